"""The fleet's history, in SQLite or PostgreSQL."""
