import csv
import time
from io import StringIO
from itertools import permutations

import pytest

from emsd.fleet.history.schema import DAY_S, HOUR_S
from tests.support import emsd
from tests.telemetry.test_sending import PARKED, Gateway

T = time.time() - HOUR_S
WORN = {"battery_verdict": "replace_soon", "soh_pct": 60, "start_limit_c": -8}
RECHARGING = {"battery_verdict": "charge", "soc_pct": 45, "current_a": 40, "voltage_v": 14.3}


def test_a_gateway_that_powers_down_on_a_flat_battery_leaves_its_reason(depot):
    gateway = Gateway()
    gateway.hold(125, **PARKED | {"voltage_v": 11.95, "current_a": -2})
    last = gateway.sent["last_state"][-1]
    depot.add("van", "last_state", last["time_s"], last["time_s"] + DAY_S, 0, **last)
    group, titles = depot.verdict("van", last["time_s"] + 2 * DAY_S)
    assert group == "charge"
    assert {"Gateway off", "Drained while parked, as the gateway stopped"} <= set(titles)


@pytest.mark.parametrize("verdict", ["replace_soon", "unknown", ...])
def test_a_worn_battery_is_listed_and_a_sound_one_that_recharges_is_fine(depot, verdict):
    depot.add("a-sound", "summary", T, **RECHARGING)
    depot.add("b-worn", "summary", T, **WORN | {"battery_verdict": verdict})
    listed = [(row["id"], row["group"]) for row in depot.rows(T)]
    assert listed == [("b-worn", "replace_soon"), ("a-sound", "fine")]
    assert depot.verdict("a-sound", T + HOUR_S) == ("charge", ["Low charge"])


@pytest.mark.parametrize("verdict", ["replace_soon", "unknown"])
def test_a_worn_battery_that_is_low_needs_a_charge_first(depot, verdict):
    depot.add("parked", "summary", T, **WORN | {"battery_verdict": verdict, "soc_pct": 35})
    depot.add("driving", "summary", T, **RECHARGING | WORN | {"battery_verdict": verdict})
    assert depot.verdict("parked", T) == ("charge", ["Low charge", "Worn battery"])
    assert depot.verdict("driving", T) == ("replace_soon", ["Worn battery", "Recharging"])


@pytest.mark.parametrize(
    ("fault", "title"),
    [
        ("no_charge", "No charging"),
        ("over_temperature", "Hot battery"),
        ("battery_failed", "Failed battery"),
        ("battery_disconnected", "Disconnected battery"),
    ],
)
def test_an_urgent_fault_is_first_and_is_not_called_good(depot, fault, title):
    depot.add("a-worn", "summary", T, **WORN)
    depot.add("z", "summary", T)
    depot.add("z", "event", T + 1, event="fault", fault=fault, active=True)
    assert depot.rows(T)[0]["id"] == "z"
    assert depot.verdict("z", T) == ("act_now", [title])


def test_a_broken_belt_stays_listed_overnight_until_the_engine_has_run_without_it(depot):
    depot.add("bus", "summary", T, faults=["no_charge"], engine_on_s=60)
    depot.add("bus", "summary", T + 60)
    assert depot.verdict("bus", T) == ("act_now", ["No charging, when last driven"])
    for minute in range(2, 7):
        assert depot.verdict("bus", T)[0] == "act_now"
        depot.add("bus", "summary", T + 60 * minute, engine_on_s=60)
    assert depot.verdict("bus", T)[0] == "fine"


def test_a_trip_with_no_coverage_gives_the_same_row_in_any_order(depot):
    fault = {"event": "fault", "fault": "no_charge"}
    for number, order in enumerate(permutations(range(4))):
        name = f"bus-{number}"
        trip = [
            depot.message(name, "event", T, **fault, active=True),
            depot.message(name, "summary", T + 60, faults=["no_charge"], engine_on_s=60),
            depot.message(name, "event", T + 70, **fault, active=False),
            depot.message(name, "last_state", T + 80),
        ]
        depot.store.add([trip[at] for at in order])
        assert depot.verdict(name, T) == ("act_now", ["No charging, when last driven"])


def test_a_fault_that_a_later_trip_has_disproved_is_not_listed_when_it_comes_late(depot):
    depot.add("bus", "last_state", T + 600)
    for minute in range(7):
        faults = [] if minute else ["no_charge"]
        depot.add("bus", "summary", T + 60 * minute, faults=faults, engine_on_s=60)
    assert depot.verdict("bus", T)[0] == "fine"


def test_a_running_engine_ends_a_failed_start_and_one_of_unknown_age_is_not_the_newest(depot):
    depot.add("bus", "event", T, event="crank", success=False)
    depot.add("bus", "summary", T + 120, engine_on_s=60)
    depot.add("bus", "event", 300, T + 130, sent_s=40, age_s=..., event="crank", success=False)
    assert depot.verdict("bus", T)[0] == "fine"


def test_a_failed_start_stands_until_a_later_one_succeeds(depot):
    depot.add("bus", "event", T, event="crank", success=False, min_voltage_v=5.2)
    depot.add("bus", "event", T - 99, T + 1, sent_s=T + 1, age_s=100, event="crank", success=True)
    assert depot.verdict("bus", T) == ("act_now", ["Failed start"])
    depot.add("bus", "event", T + 60, event="crank", success=True)
    assert depot.verdict("bus", T)[0] == "fine"


def test_silence_counts_later_for_a_gateway_that_said_it_would_stop(depot):
    depot.add("lost", "summary", T)
    depot.add("off", "last_state", T, sent_because="power_down", power_down_reason="budget_used")
    groups = [[row["group"] for row in depot.rows(T + n * DAY_S)] for n in (0.9, 1.1, 7.1)]
    assert groups == [["fine", "fine"], ["silent", "fine"], ["silent", "silent"]]


def test_gateways_that_take_turns_conflict_and_a_replaced_one_does_not(depot):
    for at, gateway_id in enumerate("aabb"):
        depot.add("bus", "summary", T + 60 * at, gateway_id=gateway_id)
    assert depot.verdict("bus", T)[0] == "fine"
    depot.add("bus", "summary", T + 300, gateway_id="a")
    assert depot.verdict("bus", T) == ("act_now", ["Conflict: two gateways have this id"])


def test_who_will_not_start_at_minus_15(depot):
    depot.add("worn", "summary", T, **WORN)
    depot.add("sound", "summary", T)
    depot.add("new", "summary", T, start_limit_c=...)
    depot.add("flat", "summary", T, start_limit_c=..., faults=["under_voltage", "start_at_risk"])
    assert depot.verdict("flat", T) == ("charge", ["May not start"])
    listed = emsd("fleet", "--database", depot.url, "--no-start-at", -15, "--json").json
    assert [row["id"] for row in listed["vehicles"]] == ["flat", "worn"]
    assert listed["no_start_forecast"] == ["new"]
    text = emsd("fleet", "--database", depot.url).stdout
    assert "Replace soon: 1\n  worn: SOC 90 %, SOH 60 %, starts down to -8 °C\n    Worn" in text


def test_a_spreadsheet_gets_text_as_text(depot, tmp_path):
    names = ["=1+1", "007", "-2", "@SUM(A1)", "MAR1", "1e5", "TRUE"]
    for name in (*names, 'Müller, "B"'):
        depot.add(name, "summary", T)
    assert emsd("fleet", "--database", depot.url, "--csv", tmp_path / "list.csv").status == 0
    rows = list(csv.DictReader(StringIO((tmp_path / "list.csv").read_text("utf-8-sig"))))
    assert {row["vehicle"] for row in rows} == {*(f"'{name}" for name in names), 'Müller, "B"'}
    assert {(row["start_limit_c"], row["voltage_v"]) for row in rows} == {("-30", "12.70")}


def test_a_retired_vehicle_returns_when_it_reports(depot):
    depot.add("bus-1", "summary", T)
    assert "bus-1" in emsd("fleet", "--database", depot.url, "--retire", "bus1").stderr
    assert not emsd("fleet", "--database", depot.url, "--retire", "bus-1", "--json").json[
        "vehicles"
    ]
    depot.add("bus-1", "summary", time.time() + 1)
    assert len(depot.rows(T)) == 1
