"""The daemon's cached config: when it is used, what it holds, and what happens to a bad one."""

import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from emsd.common import shipped
from emsd.common.errors import UserError
from emsd.common.vehicle import load_vehicle
from emsd.daemon.config import cache, plain_json
from emsd.daemon.config.load import load_config
from emsd.daemon.config.release import release_digest
from emsd.daemon.config.resolve import resolve
from emsd.daemon.config.validator import answer
from tests.support import REPOSITORY

SECRET = "correct-horse"
OVERLAYS = [n for n in shipped.profile_names() if not n.startswith(("bus-", "car-", "monitor"))]
OWN_FILES = {
    "base.toml": shipped.PROFILE_DIR / "cellular.toml",
    "own.dbc": shipped.DBC_DIR / "battery-limits.dbc",
    "own.ldf": shipped.DBC_DIR / "reference-sensor.ldf",
    "own.csv": shipped.MAP_DIR / "car-engine.csv",
}
CONFIG = """extends = ["car-12v", "base.toml"]
can.dbc = ["own.dbc", "j1939.dbc"]
lin.ldf = "own.ldf"
efficient_charge.engine_map = "own.csv"
state.directory = "state"
parking.flag_file = "flag"
mqtt = { username = "van", password_file = "password" }
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("CACHE_DIRECTORY", str(tmp_path / "cache"))
    return tmp_path / "cache" / "configs"


@pytest.fixture
def config(tmp_path, write):
    for name, original in OWN_FILES.items():
        shutil.copy(original, tmp_path / name)
    write(SECRET, "password")
    return write(CONFIG)


def validated(name):
    """As the child process does it."""
    return plain_json.decode(answer(name, release_digest()))


def cached(name):
    validated(name)
    assert cache.load(name)
    return name


def assert_same(first, second, place="config"):
    """In types too, except that an enum becomes its number. NaN is the same as NaN."""
    if hasattr(first, "__dict__") and not isinstance(first, int | type | Path):
        assert type(first) is type(second), place
        first, second = vars(first), vars(second)
    if isinstance(first, dict):
        assert [*first] == [*second], place
        for key in first:
            assert_same(first[key], second[key], f"{place}.{key}")
    elif isinstance(first, list | tuple):
        assert (type(first), len(first)) == (type(second), len(second)), place
        for index, pair in enumerate(zip(first, second, strict=True)):
            assert_same(*pair, f"{place}.{index}")
    else:
        assert isinstance(first, type(second)), place
        assert first == second or (first != first and second != second), place


@pytest.mark.parametrize(
    "profiles",
    [[name] for name in shipped.profile_names() if name not in OVERLAYS]
    + [["bus-24v" if "j1939" in name else "car-12v", name] for name in OVERLAYS],
    ids="+".join,
)
def test_each_shipped_config_comes_from_the_cache_as_it_was_validated(write, profiles):
    name = cached(write(f"extends = {json.dumps(profiles)}"))
    assert_same(resolve(load_vehicle(name, online=True)), cache.load(name))


def test_every_kind_of_toml_value_comes_from_the_cache(write):
    options = "a = 2026-01-02, b = 03:04:05, c = 2026-01-02T03:04:05Z, d = [inf, { record = 1 }]"
    name = cached(write(f'extends = "monitor"\ncan.options = {{ {options} }}', "é \udcff.toml"))
    assert cache.load(name).settings.can.options == load_vehicle(name).settings.can.options


def test_the_child_gives_what_the_cache_gives_next_time(config):
    first, second = load_config(config), load_config(config)
    assert (first[2], second[2]) == (False, True)
    assert_same(first[:2], second[:2])


@pytest.mark.parametrize("name", ["vehicle.toml", *OWN_FILES])
def test_a_change_to_any_file_is_noticed_though_its_size_and_time_stay(tmp_path, config, name):
    cached(config)
    path = tmp_path / name
    before, content = path.stat(), path.read_bytes()
    path.write_bytes(content[:-1] + b" ")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert cache.load(config) is None
    path.unlink()
    assert cache.load(config) is None
    path.write_bytes(content)
    assert cache.load(config)


def test_every_file_that_the_validation_opens_is_noted(tmp_path, folder, config):
    """In a process of its own, because an audit hook cannot be removed."""
    script = """import sys
from emsd.daemon.config.validator import answer
sys.addaudithook(lambda event, arguments: event == "open" and print(arguments[0]))
answer(sys.argv[1], b"release")"""
    output = subprocess.check_output([sys.executable, "-c", script, config], text=True)
    places = tuple(map(str, (tmp_path, shipped.PROFILE_DIR, shipped.DBC_DIR)))
    opened = {name for name in output.splitlines() if name.startswith(places)}
    (entry,) = folder.iterdir()
    lookups = plain_json.decode(entry.read_bytes().split(b"\n")[1])
    noted = {str(arguments[0]) for function, arguments, _ in lookups if function == "read_bytes"}
    assert {Path(name).suffix for name in noted} == {".toml", ".dbc", ".ldf", ".csv"}
    assert {name for name in opened - noted if str(folder) not in name} == {f"{tmp_path}/password"}


@pytest.mark.parametrize("name", ["car-12v", "j1939.dbc"])
def test_a_new_file_that_hides_a_shipped_one_is_noticed(write, config, name):
    cached(config)
    write("", name)
    assert cache.load(config) is None


def test_a_name_is_looked_up_in_the_present_directory(tmp_path, write, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cached("monitor")
    write('extends = "car-12v"', "monitor")
    assert cache.load("monitor") is None
    cached("monitor")
    monkeypatch.chdir(Path(write('extends = "bus-24v"', "other/monitor")).parent)
    assert cache.load("monitor") is None


def test_a_link_that_leads_to_another_file_is_noticed(tmp_path, write):
    link = tmp_path / "link.toml"
    link.symlink_to(write('extends = "car-12v"', "car.toml"))
    cached(str(link))
    link.unlink()
    link.symlink_to(write('extends = "bus-24v"', "bus.toml"))
    assert cache.load(str(link)) is None


def test_the_host_name_matters_only_as_the_default_vehicle_id(write, config, monkeypatch):
    named = cached(write(f'vehicle_id = "van"\n{CONFIG}', "named.toml"))
    cached(config)
    monkeypatch.setattr(socket, "gethostname", lambda: "renamed")
    assert cache.load(config) is None
    assert cache.load(named)


def test_the_files_that_the_daemon_makes_change_nothing(tmp_path, config):
    cached(config)
    (tmp_path / "state").mkdir()
    (tmp_path / "flag").touch()
    assert cache.load(config)


@pytest.mark.parametrize(
    "name", ["__init__.py", "common/config/chemistry.py", "daemon/config/resolve.py", "_core.*.so"]
)
def test_a_changed_source_tree_is_another_release(tmp_path, config, monkeypatch, name):
    package = shutil.copytree(
        REPOSITORY / "emsd", tmp_path / "emsd", ignore=shutil.ignore_patterns("tools", "fleet")
    )
    monkeypatch.setattr("emsd.__path__", [str(package)])
    cached(config)
    path = next(package.glob(name))
    before = path.stat()
    path.write_bytes(path.read_bytes()[:-1] + b" ")
    if path.suffix == ".py":
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert cache.load(config) is None


def test_another_version_of_a_library_or_of_python_is_another_release(tmp_path, monkeypatch):
    (tmp_path / "cantools-1.dist-info").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    cached("monitor")
    (tmp_path / "cantools-1.dist-info").rename(tmp_path / "cantools-2.dist-info")
    assert cache.load("monitor") is None
    cached("monitor")
    monkeypatch.setattr(sys, "version", "4")
    assert cache.load("monitor") is None


def rewritten(change):
    return lambda path: path.write_bytes(change(path.read_bytes()))


def as_pipe(path):
    path.unlink()
    os.mkfifo(path, 0o600)


@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(rewritten(lambda data: b""), id="empty"),
        pytest.param(rewritten(lambda data: data[:-1]), id="cut short"),
        pytest.param(rewritten(lambda data: bytes(len(data))), id="NULs"),
        pytest.param(rewritten(lambda data: data.replace(b"80.0", b"90.0", 1)), id="one digit"),
        pytest.param(lambda path: os.truncate(path, cache.MAX_ENTRY_BYTES + 1), id="huge"),
        pytest.param(lambda path: path.chmod(0o660), id="shared"),
        pytest.param(as_pipe, id="pipe"),
    ],
)
def test_a_damaged_entry_is_not_used_and_is_replaced(folder, spoil):
    cached("car-12v")
    spoil(*folder.iterdir())
    assert cache.load("car-12v") is None
    cached("car-12v")


def test_another_users_cache_is_not_used(monkeypatch):
    cached("monitor")
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    assert cache.load("monitor") is None


def test_nothing_is_written_to_a_folder_that_others_can_read(folder):
    folder.mkdir(parents=True)
    folder.chmod(0o750)
    assert validated("monitor").settings.can.listen_only
    assert not [*folder.iterdir()]


def test_a_cache_that_cannot_be_written_costs_only_time(folder):
    folder.parent.write_text("a file")
    config, _, was_cached = load_config("monitor")
    assert (config.settings.can.listen_only, was_cached) == (True, False)


def test_a_full_disk_leaves_no_part_behind(folder, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "replace", full)
    assert validated("monitor").settings.can.listen_only
    assert not [*folder.iterdir()]


def test_with_no_home_there_is_no_cache(monkeypatch):
    def no_home():
        raise RuntimeError

    monkeypatch.delenv("CACHE_DIRECTORY")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setattr(Path, "home", no_home)
    assert validated("monitor").settings.can.listen_only
    assert cache.load("monitor") is None


def test_it_is_bounded(folder):
    for number in range(2 * cache.MAX_ENTRIES):
        cache.store(str(number), b"release", [], b"")
    assert len([*folder.iterdir()]) == cache.MAX_ENTRIES


def test_the_password_is_read_at_each_start_and_never_cached(tmp_path, folder, config):
    cached(config)
    (entry,) = folder.iterdir()
    assert SECRET.encode() not in entry.read_bytes()
    assert (folder.stat().st_mode & 0o777, entry.stat().st_mode & 0o777) == (0o700, 0o600)
    (tmp_path / "password").write_text("another")
    _, broker, was_cached = load_config(config)
    assert (broker.password, was_cached) == ("another", True)

    (tmp_path / "password").unlink()
    with pytest.raises(UserError, match=r"vehicle\.toml: mqtt\.password_file: cannot") as refusal:
        load_config(config)
    assert refusal.value.exit_status == 78


def test_a_bad_config_is_not_cached(folder, write):
    assert "battery.cells" in validated(write('extends = "monitor"\nbattery.cells = 99')).message
    assert not folder.exists()


@pytest.mark.parametrize(
    "tagged",
    [
        {"record": ["os", "getpid"]},
        {"record": ["emsd.common.shipped", "profile_names"]},
        {"record": ["emsd.common.storage.folder", "StateFolder", "."]},
        {"record": ["emsd.common.outputs.pwm_pin_output", "Connections", 1, 2, 3]},
        {"output": ["emsd.common.storage.folder", "StateFolder"]},
        {"record": []},
        {"unknown": 1},
    ],
)
def test_decoding_creates_nothing_but_plain_data(tagged):
    with pytest.raises(ValueError, match="not emsd's plain data"):
        plain_json.decode(json.dumps(tagged).encode())


def test_a_child_that_cannot_start_or_fails_is_named(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/nonexistent/python")
    with pytest.raises(UserError, match="cannot start a process to read the config"):
        load_config("monitor")
    monkeypatch.setattr(sys, "executable", shutil.which("false"))
    with pytest.raises(UserError, match="ended with status 1"):
        load_config("monitor")
