"""Inputs, output fields and faults, each declared once."""
