"""Offline work on logs."""
