"""When the daemon saves, which clock it trusts, and what it makes of another battery."""

import asyncio
import json
import threading
from math import isnan

import pytest

from emsd.common.storage.clock import Stamp, outage_s
from emsd.daemon.config.resolve import resolve
from emsd.daemon.state_store import StateStore
from tests.rigs.harness import Bench, vehicle
from tests.support import emsd

DAY_S = 86400.0
SAVED = Stamp(boot_id="a", boot_s=500.0, unix_s=1e9, trusted=True)


@pytest.mark.parametrize(
    ("now", "expected_s"),
    [
        ({"boot_id": "a", "boot_s": 560.0, "unix_s": 1e9 + 365 * DAY_S}, 60),
        ({"boot_id": "a", "boot_s": 560.0, "unix_s": 1e9 - 3600}, 60),
        ({"unix_s": 1e9 + DAY_S}, DAY_S),
        ({"unix_s": 1e9 + DAY_S, "trusted": False}, None),
        ({"unix_s": 1e9 - 3600}, None),
        ({"unix_s": 1e9 + 30, "boot_s": 900.0}, None),
    ],
    ids=["a year on", "an hour back", "NTP", "no NTP", "backwards", "shorter than the uptime"],
)
def test_only_a_trusted_clock_times_an_outage(now, expected_s):
    found_s = outage_s(SAVED, Stamp(**{"boot_id": "b", "boot_s": 20.0, "trusted": True} | now))
    assert isnan(found_s) if expected_s is None else found_s == expected_s


def test_a_clock_that_was_wrong_at_the_save_is_no_better():
    now = Stamp(boot_id="b", boot_s=20.0, unix_s=1e9 + DAY_S, trusted=True)
    assert isnan(outage_s(Stamp(**vars(SAVED) | {"trusted": False}), now))


def life(folder, toml="", discharge_s=0):
    """One run of the daemon's state store. Returns the fields that it began with."""
    toml = f"state.directory = {json.dumps(str(folder))}\n{toml}"
    bench = Bench("car-12v", toml)

    async def run():
        store = StateStore(resolve(vehicle("car-12v", toml)), bench.core, lambda _: None)
        store.restore()
        first = bench.step()
        bench.hold(discharge_s, 0.5, power_mode=4, voltage_v=12.3, current_a=-10)
        await store.close()
        return first

    return asyncio.run(run())


@pytest.mark.parametrize(
    ("toml", "soc_known", "out_ah", "old_records"),
    [
        ("charging.boost_v = 0.1", True, 1, 0),
        ("battery.ocv_table = [[0, 11.8], [100, 12.8]]", False, 1, 0),
        ("battery.capacity_ah = 95", False, None, 1),
        ('battery.chemistry = "efb"', False, None, 1),
    ],
)
def test_a_changed_battery_config_is_noticed(tmp_path, toml, soc_known, out_ah, old_records):
    life(tmp_path, discharge_s=360)
    first = life(tmp_path, toml)
    assert (first["soc_pct"] is not None) == soc_known
    assert first["charge_out_ah"] == pytest.approx(out_ah, abs=0.01)
    assert len(list(tmp_path.glob("battery-*"))) == old_records


def test_reset_battery_keeps_each_old_record(tmp_path, write):
    folder = tmp_path / "state"
    config = write('extends = "car-12v"\nstate.directory = "state"')
    assert emsd("reset-battery", "-c", config, "--json").json == {"old_record": None}
    for count in (1, 2):
        assert life(folder, discharge_s=360)["charge_out_ah"] is None
        assert life(folder)["charge_out_ah"] > 0.9
        assert "new battery" in emsd("reset-battery", "-c", config).stdout
        assert [path.name[:8] for path in folder.iterdir()] == ["battery-"] * count


def test_whatever_happens_a_day_writes_under_5_mb(tmp_path):
    toml = f"state.directory = {json.dumps(str(tmp_path))}\nstate.save_period_s = 1"
    bench = Bench("car-12v", toml)
    store = StateStore(resolve(vehicle("car-12v", toml)), bench.core, lambda _: None)
    outputs, saves = bench.core.outputs(), 0
    for second in range(86400):
        store.save_if_due(outputs | {"soc_pct": second % 100}, second)
        saves += store.busy
        store._wanted.clear()
    assert 1000 < saves <= 5e6 / 4096


def test_half_a_point_of_soc_is_saved_without_waiting(tmp_path):
    bench = Bench("car-12v")
    store = StateStore(resolve(vehicle("car-12v")), bench.core, lambda _: None)
    saved_at = []
    for second in range(400):
        store.save_if_due(bench.core.outputs() | {"soc_pct": 70 + min(second, 64) / 64}, second)
        saved_at += [second] * store.busy
        store._wanted.clear()
    assert saved_at == [0, 32, 64, 364]


def test_the_save_before_a_power_down_is_not_rate_limited():
    bench = Bench("car-12v")
    store = StateStore(resolve(vehicle("car-12v")), bench.core, lambda _: None)
    for count in range(200):
        store._wanted.clear()
        store.save_if_due(outputs := bench.core.outputs() | {"crank_count": count}, 0)
    assert not store.busy
    store.save_if_due(outputs | {"may_power_down": 1}, 0)
    assert store.busy


def test_a_save_that_hangs_is_a_fault_and_holds_nothing_up(monkeypatch):
    bench, health, disk_answers = Bench("car-12v"), [], threading.Event()
    monkeypatch.setattr("emsd.daemon.disk_job.OVERDUE_S", 0)
    monkeypatch.setattr(StateStore, "_write", lambda *_: disk_answers.wait(60))

    async def main():
        store = StateStore(resolve(vehicle("car-12v")), bench.core, health.append)
        store.save_if_due(bench.core.outputs(), 0)
        running = asyncio.create_task(store.run((saved := asyncio.Event()).set))
        while store.busy:
            await asyncio.sleep(0)
        assert health == [False]
        disk_answers.set()
        await saved.wait()
        running.cancel()

    asyncio.run(main())
    assert health == [False, True]
