"""Alembic runs this, inside the transaction that emsd.fleet.history.database has begun."""

from alembic import context

context.configure(
    connection=context.config.attributes["connection"], version_table="schema_version"
)
context.run_migrations()
