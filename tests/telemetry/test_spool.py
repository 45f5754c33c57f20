import asyncio
import errno
import json
import os
from unittest.mock import Mock

import pytest

from emsd.daemon.telemetry import spool as module
from emsd.daemon.telemetry.spool import MAX_IN_MEMORY, Spool
from tests.telemetry.test_spool_folder import drain, event


async def deliver(spool):
    received = []

    async def send(leaf):
        while True:
            oldest = await spool.oldest(leaf)
            received.append(json.loads(oldest.payload))
            spool.delivered(oldest)

    senders = asyncio.gather(send("event"), send("summary"), return_exceptions=True)
    await spool.drained()
    senders.cancel()
    return received


def times(events):
    return [each["time_s"] for each in events]


def test_with_a_broker_no_event_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", synced := Mock())

    async def main():
        spool = Spool(tmp_path, lambda: None)
        await deliver(spool)
        spool.add(event("fault", 1))
        assert times(await deliver(spool)) == [1]
        await spool.close()

    asyncio.run(main())
    assert not synced.called


def test_events_come_in_order_from_an_earlier_run_the_disk_and_memory(tmp_path):
    async def main():
        earlier = Spool(tmp_path, lambda: event("trip", 2))
        earlier.add(event("mode", 1))
        await earlier.close()
        spool = Spool(tmp_path, lambda: None)
        spool.add(event("fault", 3))
        spool.save()
        spool.add(event("fault", 4))
        assert times(await deliver(spool)) == [1, 2, 3, 4]
        await spool.close()

    asyncio.run(main())
    assert drain(tmp_path) == []


def test_an_event_that_is_saved_on_its_way_is_not_sent_again(tmp_path):
    async def main():
        spool = Spool(tmp_path, lambda: None)
        spool.add(event("fault", 1))
        on_its_way = await spool.oldest("event")
        await spool.saved()
        spool.delivered(on_its_way)
        assert await deliver(spool) == []
        await spool.close()

    asyncio.run(main())


def test_a_full_disk_loses_nothing_and_is_logged_once(tmp_path, monkeypatch, caplog):
    async def main():
        spool = Spool(tmp_path, lambda: None)
        for time_s in range(4):
            spool.add(event("fault", time_s))
            with monkeypatch.context() as patch:
                if time_s in (1, 2):
                    patch.setattr(os, "fsync", Mock(side_effect=OSError(errno.ENOSPC, "No space")))
                await spool.saved()
        await spool.close()

    asyncio.run(main())
    assert times(drain(tmp_path)) == [0, 1, 2, 3]
    assert caplog.text.count("No space") == 1


@pytest.mark.parametrize("disk", ["off", "broken"])
def test_without_a_disk_the_changes_of_mode_go_first_and_are_counted(tmp_path, disk):
    (tmp_path / "file").touch()

    async def main():
        spool = Spool(None if disk == "off" else tmp_path / "file/spool", lambda: None)
        for time_s in range(3000):
            spool.add(event("mode" if time_s % 10 else "fault", time_s))
        await spool.saved()
        return await deliver(spool)

    first, loss, *rest = asyncio.run(main())
    assert len(rest) + 1 == MAX_IN_MEMORY
    assert (loss["mode_changes"], loss["other_events"]) == (3000 - MAX_IN_MEMORY, 0)
    assert times(e for e in (first, *rest) if e["event"] == "fault") == list(range(0, 3000, 10))


def test_a_day_of_urgent_events_is_saved_within_the_rate_limit(tmp_path, monkeypatch):
    saves = []
    monkeypatch.setattr(Spool, "_work", lambda _: saves.append(now_s))
    monkeypatch.setattr(module.asyncio, "get_running_loop", lambda: loop)
    loop = Mock(time=lambda: now_s)
    spool, fault = Spool(tmp_path, lambda: None), event("fault", 0)
    for now_s in range(0, 86400, 10):
        if now_s >= spool._save_at_s:
            spool.save()
        spool._queues["event"].unsaved.clear()
        spool.add(fault)
    assert saves[:3] == [10, 20, 30]
    assert 86400 / 90 <= len(saves) <= 100 + 2 * 86400 / 90


def test_one_huge_file_does_not_stop_the_spool(tmp_path):
    with (tmp_path / "events-0000000000.v1").open("wb") as file:
        file.truncate(17 << 20)

    async def main():
        spool = Spool(tmp_path, lambda: event("trip", 1))
        await spool.saved()
        spool.add(event("fault", 2))
        received = await deliver(spool)
        await spool.close()
        return received

    assert [each["event"] for each in asyncio.run(main())] == ["lost", "fault"]


def test_without_a_disk_summaries_go_after_modes_and_before_faults():
    async def main():
        spool = Spool(None, lambda: None)
        for time_s in range(2400):
            spool.add(event(("fault", "summary", "mode")[time_s % 3], time_s))
        return await deliver(spool)

    received = asyncio.run(main())
    (loss,) = (each for each in received if each["event"] == "lost")
    assert (loss["mode_changes"], loss["summaries"], loss["other_events"]) == (800, 600, 0)
    assert len(received) == MAX_IN_MEMORY + 1


def test_damaged_summaries_are_counted_in_an_event(tmp_path):
    (tmp_path / "summaries-0000000000.v2").write_text("torn\n")

    async def main():
        spool = Spool(tmp_path, lambda: None)
        received = await deliver(spool)
        await spool.close()
        return received

    assert [(each["event"], each["summaries"]) for each in asyncio.run(main())] == [("lost", 1)]
