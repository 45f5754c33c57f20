import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import create_engine, text

from emsd.common.errors import UserError
from emsd.fleet.history import schema
from emsd.fleet.history.database import SCHEMA_VERSION, Database
from tests.history.conftest import Depot
from tests.support import REPOSITORY, emsd

FORMATS = Path(__file__).with_name("formats")


def run_sql(url, *statements):
    engine = create_engine(url.replace("postgresql:", "postgresql+psycopg:"))
    with engine.begin() as connection:
        for statement in statements:
            connection.exec_driver_sql(
                statement.replace("%", "%%") if "postgres" in url else statement
            )
    engine.dispose()


def test_the_migrations_give_the_declared_schema(depot):
    with depot.database.reading() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": "schema_version"})
        assert compare_metadata(context, schema.metadata) == []


@pytest.mark.parametrize("version", range(1, SCHEMA_VERSION + 1))
def test_a_database_of_each_version_opens_whole(backend, url, version):
    """Regression snapshots. They are never rewritten."""
    run_sql(url, *(FORMATS / f"{version}.{backend}.sql").read_text().split(";\n")[:-1])
    opened = Depot(url)
    for name, rows in json.loads((FORMATS / f"{version}.json").read_text()).items():
        found = opened.table(schema.metadata.tables[name])
        assert [{key: getattr(row, key) for key in rows[0]} for row in found] == rows
    assert [row["group"] for row in opened.rows(1_800_000_600)] == ["act_now"]
    opened.database.close()


def test_collectors_may_start_together_on_an_empty_database(url):
    with ThreadPoolExecutor(3) as pool:
        opened = list(pool.map(Database, 3 * [url]))
    assert len({database.fleet_id for database in opened}) == 1


def test_a_newer_database_is_refused(depot):
    run_sql(depot.url, "UPDATE schema_version SET version_num = '99'")
    with pytest.raises(UserError, match=r"has version 99.*Upgrade emsd"):
        Database(depot.url)


def test_another_programs_tables_are_left_alone(url):
    run_sql(url, "CREATE TABLE events (what TEXT)")
    with pytest.raises(UserError, match="a table events that is not emsd's"):
        Database(url)


def test_the_manual_names_every_column_and_its_queries_run(depot):
    manual = (REPOSITORY / "docs/fleet/database.md").read_text()
    names = {column.name for table in schema.metadata.tables.values() for column in table.c}
    assert {name for name in names if f"`{name}`" not in manual} == set()
    depot.add("bus-417", "summary", 1_800_000_000)
    depot.add("bus-417", "event", 1_800_000_000, event="crank", success=False)
    queries = [block.partition("```")[0] for block in manual.split("```sql\n")[1:]]
    with depot.database.reading() as connection:
        assert [len(connection.execute(text(query)).all()) for query in queries] == [1, 1]


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ("{folder}/none.db", "there is no fleet's history in"),
        ("{folder}/notes.txt", "file is not a database"),
        ("mysql://me:secret@127.0.0.1/fleet", "must be an SQLite file or PostgreSQL"),
        ("postgresql://me:secret@127.0.0.1:port/fleet", "is no valid URL"),
    ],
)
def test_a_wrong_database_is_named_without_its_password(tmp_path, given, said):
    (tmp_path / "notes.txt").write_text("The buses are parked in the yard.\n" * 9)
    result = emsd("fleet", "--database", given.format(folder=tmp_path))
    assert (said in result.stderr, "secret" in result.stderr) == (True, False)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
