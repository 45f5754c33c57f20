"""Opens the fleet's database, and brings its schema up to date."""

import hashlib
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Table, create_engine, inspect, make_url, select, text
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.event import listen
from sqlalchemy.exc import ArgumentError, DBAPIError, SQLAlchemyError

from emsd.common.errors import UserError, reason
from emsd.fleet.history import schema

SCHEMA_VERSION = 1
LOCKED_TIMEOUT_S = 20
CONNECT_TIMEOUT_S = 10
MIGRATION_LOCK = 0x656D7364  # any number that other users of the server are unlikely to take
_EXAMPLES = "such as sqlite:///fleet.db or postgresql://emsd@localhost/fleet"


class DatabaseError(UserError):
    """It may pass, as when the server restarts."""


def default_path() -> Path:
    if unit_folder := os.environ.get("STATE_DIRECTORY"):
        return Path(unit_folder.partition(":")[0], "fleet.db")
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    return Path(state, "emsd", "fleet.db")


def _url(given: str | None) -> URL:
    """A file's name will do too."""
    if not given or not re.match(r"\w+://|(postgres|sqlite)[\w+]*:", given):
        return URL.create("sqlite", database=str(given or default_path()))
    try:
        url = make_url(given)
    except (ArgumentError, ValueError):  # the text may hold a password
        raise UserError(f"--database is no valid URL. Give one {_EXAMPLES}.") from None
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "postgresql":
        return url.set(query={"connect_timeout": str(CONNECT_TIMEOUT_S), **url.query})
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise UserError(f"--database must be an SQLite file or PostgreSQL, {_EXAMPLES}.")
    return url


def _prepare_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.isolation_level = None  # the driver's own BEGIN would come too late to lock
    connection.execute(f"PRAGMA busy_timeout = {1000 * LOCKED_TIMEOUT_S}")
    # What is acknowledged must outlast a power cut.
    connection.execute("PRAGMA synchronous = FULL")


class Database:
    def __init__(self, url: str | None, create: bool = True) -> None:
        parsed = _url(url)
        self._is_sqlite = parsed.get_backend_name() == "sqlite"
        shown = parsed.set(drivername=parsed.get_backend_name(), query={})
        self.name = str(parsed.database if self._is_sqlite else shown)  # with no password
        try:
            self._engine = create_engine(parsed, pool_pre_ping=not self._is_sqlite)
        except (ImportError, ArgumentError):
            raise UserError(
                f"there is no driver for {parsed.drivername}. For postgresql://, install emsd with "
                "its postgresql extra, or add that driver: pip install 'psycopg[binary]'."
            ) from None
        if self._is_sqlite:
            listen(self._engine, "connect", _prepare_sqlite)
            self._prepare_file(Path(self.name), create)
        if self._version(create) != SCHEMA_VERSION:
            self._migrate()
        with self.reading() as connection:
            fleet_id = connection.execute(select(schema.fleet.c.id)).scalar_one()
        # A copy must get a session of its own, or it would take the original's messages.
        place = Path(self.name).resolve() if self._is_sqlite else parsed.database
        self.session_id = hashlib.sha256(ascii(f"{fleet_id} {place}").encode()).hexdigest()[:8]

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        try:
            with self._engine.connect() as connection:
                yield connection
        except SQLAlchemyError as error:
            cause = error.orig if isinstance(error, DBAPIError) and error.orig else error
            raise DatabaseError(f"cannot use the database {self.name}: {reason(cause)}.") from error

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """One transaction. SQLite has no locks on rows, so it is locked as a whole."""
        with self.reading() as connection:
            if self._is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            connection.commit()

    def insert(self, table: Table) -> Any:
        """An INSERT that can say what to do on a conflict."""
        return (sqlite if self._is_sqlite else postgresql).insert(table)

    def close(self) -> None:
        self._engine.dispose()

    def _prepare_file(self, path: Path, create: bool) -> None:
        try:
            if create:
                path.parent.mkdir(parents=True, exist_ok=True)
            elif not path.exists():
                raise self._no_history()
        except OSError as error:
            raise DatabaseError(f"cannot use the database {path}: {reason(error)}.") from None

    def _no_history(self) -> UserError:
        return UserError(
            f"there is no fleet's history in {self.name}. Run emsd dashboard or emsd collect "
            "first, or name their database with --database."
        )

    def _version(self, create: bool) -> int:
        with self.reading() as connection:
            tables = set(inspect(connection).get_table_names())
            if "schema_version" in tables:
                version = connection.scalar(text("SELECT version_num FROM schema_version"))
                if version in map(str, range(1, SCHEMA_VERSION + 1)):
                    return int(version)
                raise UserError(
                    f"the database {self.name} has version {version}, and this emsd knows only "
                    f"versions up to {SCHEMA_VERSION}. Upgrade emsd."
                )
        if not create:
            raise self._no_history()
        if taken := sorted(tables & set(schema.metadata.tables)):
            raise UserError(
                f"the database {self.name} already has a table {taken[0]} that is not emsd's. "
                "Give emsd a database of its own."
            )
        return 0

    def _migrate(self) -> None:
        from alembic import command, config

        if self._is_sqlite:
            # Readers then never wait. Of two that start together, one switch is enough.
            with suppress(DatabaseError), self.reading() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")
        with self.writing() as connection:
            if not self._is_sqlite:  # several collectors may start together
                connection.execute(text(f"SELECT pg_advisory_xact_lock({MIGRATION_LOCK})"))
            settings = config.Config(attributes={"connection": connection})
            settings.set_main_option("script_location", "emsd.fleet.history:migrations")
            command.upgrade(settings, "head")
