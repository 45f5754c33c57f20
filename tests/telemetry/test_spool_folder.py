import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from emsd.common.schema.messages import LOST_KEYS
from emsd.common.schema.states import REASONS
from emsd.daemon.telemetry import spool_folder
from emsd.daemon.telemetry.payloads import new_event
from emsd.daemon.telemetry.spool_folder import SpoolFolder

FORMATS = Path(__file__).with_name("formats")


def event(kind, time_s):
    return new_event(kind, {"time_s": time_s, "message": "x" * 150})


def drain(path):
    with closing(SpoolFolder(path)) as folder:
        return [json.loads(event.payload) for events in iter(folder.take, []) for event in events]


def blocks_bytes(path):
    return sum(-(-file.stat().st_size // 4096) * 4096 for file in path.iterdir())


@pytest.fixture
def small(monkeypatch):
    monkeypatch.setattr(spool_folder, "MAX_BYTES", 160 << 10)


def test_a_day_with_a_change_of_mode_every_three_seconds_fits(tmp_path):
    reason = "engine_inefficient"
    details = {"mode": "fuel_economy", "previous": "efficient_charge", "reason": reason}
    change = new_event("mode", details | {"message": REASONS[reason]})
    with closing(SpoolFolder(tmp_path)) as folder:
        folder.append([change] * (86400 // 3))
        assert [event for events in iter(folder.take, []) for event in events] == [change] * 28800
    assert not list(tmp_path.iterdir())


def test_when_it_is_full_the_oldest_changes_of_mode_go_and_are_counted(tmp_path, small):
    for run in range(0, 2000, 500):
        with closing(SpoolFolder(tmp_path)) as folder:
            folder.append(event("mode" if n % 50 else "fault", n) for n in range(run, run + 500))
        assert blocks_bytes(tmp_path) <= 160 << 10
    events = drain(tmp_path)
    times = {
        kind: [each["time_s"] for each in events if each["event"] == kind]
        for kind in ("fault", "mode")
    }
    losses = [each for each in events if each["event"] == "lost"]
    assert times["fault"] == list(range(0, 2000, 50))
    assert times["mode"] == [n for n in range(times["mode"][0], 2000) if n % 50]
    assert sum(loss["mode_changes"] for loss in losses) + len(times["mode"]) == 1960
    assert (losses[0]["time_s"], set(losses[0])) == (1, {"event", "id", *LOST_KEYS})
    assert events == sorted(events, key=lambda each: each["time_s"])


def test_with_no_change_of_mode_left_the_oldest_events_go(tmp_path, small):
    with closing(SpoolFolder(tmp_path)) as folder:
        folder.append(event("fault", n) for n in range(2000))
    assert blocks_bytes(tmp_path) <= 160 << 10
    loss, *kept = drain(tmp_path)
    count = 2000 - len(kept)
    assert (loss["other_events"], loss["time_s"], loss["end_time_s"]) == (count, 0, count - 1)
    assert [each["time_s"] for each in kept] == list(range(count, 2000))


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-40],
        lambda data: data[:-40] + bytes(4096),
        lambda data: data[:-5] + b"\n",
    ],
    ids=["cut", "zeros", "changed"],
)
def test_a_torn_tail_costs_one_event_and_spoils_no_later_one(tmp_path, damage):
    with closing(SpoolFolder(tmp_path)) as folder:
        folder.append([event("fault", 1), event("fault", 2)])
    (file,) = tmp_path.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    with closing(SpoolFolder(tmp_path)) as folder:
        folder.append([event("fault", 3)])
    first, loss, last = drain(tmp_path)
    assert (first["time_s"], loss["other_events"], last["time_s"]) == (1, 1, 3)


def test_a_file_stays_until_its_events_have_been_delivered(tmp_path):
    with closing(SpoolFolder(tmp_path)) as folder:
        folder.append([event("fault", 1)])
        folder.take()
        folder.append([event("fault", 2)])
    assert [each["time_s"] for each in drain(tmp_path)] == [1, 2]
    assert drain(tmp_path) == []


def test_version_1_is_read_and_a_newer_one_is_left(tmp_path, caplog):
    shutil.copytree(FORMATS / "1", tmp_path, dirs_exist_ok=True)
    newer = tmp_path / "events-0000000000.v999"
    newer.write_text("unknown")
    assert drain(tmp_path) == json.loads((FORMATS / "1.events.json").read_text())
    assert list(tmp_path.iterdir()) == [newer]
    assert newer.name in caplog.text
