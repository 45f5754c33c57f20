"""Reading logs as loggers and people write them: CSV, the CAN formats and MF4."""
