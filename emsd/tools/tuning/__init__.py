"""Identifying the generator from a test, and tuning the regulator for it."""
