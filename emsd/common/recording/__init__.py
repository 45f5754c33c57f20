"""Recordings of the core: their format, and the folders that hold them."""
