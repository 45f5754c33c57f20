"""Alembic's migrations of the fleet's database. A released one is never changed."""
