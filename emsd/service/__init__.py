"""The daemon: the tick and what runs beside it."""
