"""The daemon in the vehicle: the tick and what runs beside it."""
