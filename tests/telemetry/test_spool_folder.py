import json
import shutil
from collections import Counter
from contextlib import closing
from pathlib import Path

import pytest

from emsd.common.schema.messages import LOST_KEYS, SENDING_KEYS, SUMMARY_KEYS
from emsd.common.schema.states import REASONS
from emsd.daemon.telemetry import spool_folder
from emsd.daemon.telemetry.payloads import as_sent, new_event, new_summary
from emsd.daemon.telemetry.spool_folder import SpoolFolder

FORMATS = Path(__file__).with_name("formats")


def event(kind, time_s):
    return new_event(kind, {"time_s": time_s, "message": "x" * 150})


def taken(folder, leaf="event"):
    return [event for events in iter(lambda: folder.take(leaf), []) for event in events]


def drain(path, leaf="event"):
    with closing(SpoolFolder(path)) as folder:
        return [json.loads(event.payload) for event in taken(folder, leaf)]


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
        assert taken(folder) == [change] * 28800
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
        folder.take("event")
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


def test_version_2_is_read_with_its_boot_times(tmp_path):
    shutil.copytree(FORMATS / "2", tmp_path, dirs_exist_ok=True)
    with closing(SpoolFolder(tmp_path)) as folder:
        for leaf, name in (("event", "events"), ("summary", "summaries")):
            events = taken(folder, leaf)
            expected = json.loads((FORMATS / f"2.{name}.json").read_text())
            assert [json.loads(one.payload) for one in events] == expected
    assert [(one.boot, one.boot_s) for one in events] == [("5d1c09af", 200.5), ("5d1c09af", 260.5)]


def test_events_of_version_1_go_before_new_ones_and_have_no_age(tmp_path):
    shutil.copytree(FORMATS / "1", tmp_path, dirs_exist_ok=True)
    with closing(SpoolFolder(tmp_path)) as folder:
        folder.append([event("fault", 1)])
        *old, new = (json.loads(as_sent(one, "g1")) for one in taken(folder))
    expected = json.loads((FORMATS / "1.events.json").read_text())
    assert [one["id"] for one in old] == [one["id"] for one in expected]
    assert (any("age_s" in one for one in old), "age_s" in new) == (False, True)


def test_a_week_of_summaries_fits_beside_a_day_of_modes(tmp_path):
    numbers = dict.fromkeys(SUMMARY_KEYS.keys() - SENDING_KEYS.keys(), -123.4567)
    summary = new_summary(numbers | {"time_s": 1800000000.123, "id": "0" * 16}, 1e6)
    with closing(SpoolFolder(tmp_path)) as folder:
        folder.append([summary] * 7 * 1440 + [event("mode", 0)] * 28800)
        assert taken(folder, "summary") == [summary] * 7 * 1440
        assert {one.kind for one in taken(folder)} == {"mode"}


def test_modes_go_before_summaries_and_summaries_before_other_events(tmp_path, small):
    def kept(faults, summaries):
        path = tmp_path / f"{faults}-{summaries}"
        with closing(SpoolFolder(path)) as folder:
            folder.append(event("summary", n) for n in range(summaries))
            folder.append(event("mode", n) for n in range(400))
            for n in range(0, faults, 100):
                folder.append(event("fault", n + i) for i in range(100))
        assert blocks_bytes(path) <= 160 << 10
        events = drain(path) + drain(path, "summary")
        counts = Counter(one["event"] for one in events)
        made = {"mode": 400, "summary": summaries, "fault": faults}
        for kind, key in zip(made, ("mode_changes", "summaries", "other_events"), strict=True):
            assert counts[kind] + sum(one.get(key, 0) for one in events) == made[kind]
        return [counts[kind] / made[kind] for kind in made]

    modes, summaries, faults = kept(100, 300)
    assert 0 < modes < summaries == faults == 1
    modes, summaries, faults = kept(300, 400)
    assert 0 == modes < summaries < faults == 1
    modes, summaries, faults = kept(1000, 100)
    assert 0 == modes == summaries < faults < 1
