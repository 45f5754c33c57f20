"""Fitting the battery model to logs."""
