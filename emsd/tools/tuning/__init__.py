"""Identifying the alternator from a test, and tuning the regulator for it."""
