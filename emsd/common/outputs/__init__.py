"""The ways to command a generator: one module for each, and the interface that they share."""
