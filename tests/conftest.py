import os
from functools import cache

import ldfparser.parser
import pytest
from hypothesis import settings

from emsd.common import shipped
from emsd.common.buses import can_wiring, lin_wiring
from tests.rigs import chromium
from tests.rigs.harness import DATA

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin on the other cores

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CACHE_DIRECTORY", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session", autouse=True)
def shipped_files_are_parsed_once():
    """ldfparser's grammar among them. Parsing is most of the time that loading a vehicle takes."""

    def once(load):
        cached = cache(load)
        return lambda path: (cached if path.parent == shipped.DBC_DIR else load)(path)

    lark = ldfparser.parser.Lark
    parsers = {}

    def parser_for(grammar, **options):
        if grammar not in parsers:
            parsers[grammar] = lark(grammar, **options)
        return parsers[grammar]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(can_wiring, "load_dbc", once(can_wiring.load_dbc))
        patch.setattr(lin_wiring, "load_ldf", once(lin_wiring.load_ldf))
        patch.setattr(ldfparser.parser, "Lark", parser_for)
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of public measurements, which is not part of the repository."""
    if not DATA.is_dir():
        pytest.skip(f"no public data at {DATA}: set EMSD_DATA")
    return DATA.resolve()


@pytest.fixture(scope="module")
def browser():
    """Closed with each module: while Playwright is open, its thread cannot run an event loop."""
    if not chromium.PATH:
        pytest.skip("no chromium on PATH")
    with chromium.headless() as opened:
        yield opened


@pytest.fixture
def unit_socket(tmp_path, monkeypatch):
    """Keeps status and doctor from asking a daemon that is installed on this machine."""
    path = tmp_path / "run" / "status.sock"
    monkeypatch.setattr("emsd.daemon.status_address.UNIT_SOCKET", str(path))
    return path


@pytest.fixture
def write(tmp_path):
    def write_file(text, name="vehicle.toml"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return str(path)

    return write_file


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as a failure")
    parser.addoption("--postgresql", action="store_true", help="also test on a PostgreSQL server")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome = "failed"
    return report
