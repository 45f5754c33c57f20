import json
from math import inf, nan

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emsd.common.limits import MAX_EVENTS_SHOWN, MAX_SAMPLES_PLOTTED, MAX_VEHICLES
from emsd.common.schema.cranks import CRANK_KEYS
from emsd.common.schema.fields import FIELDS
from emsd.common.schema.states import WORDS
from emsd.fleet import views
from emsd.fleet.fleet import TOPICS, Fleet
from emsd.fleet.payloads import NAMES, NUMBERS
from tests.dashboard.conftest import HEALTHY

HOUR_S = 3600


def connected():
    fleet = Fleet()
    fleet.broker_problem = None
    return fleet


@pytest.fixture
def fleet():
    return connected()


def receive(fleet, topic, payload, now_s=0.0, retained=False):
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    fleet.receive(f"emsd/{topic}", payload, retained, now_s)


def bus(fleet, now_s=0.0):
    return views.vehicle_detail(fleet, "bus", now_s)


def test_every_field_that_is_read_is_one_that_the_daemon_publishes():
    assert {*NUMBERS, *NAMES} <= set(FIELDS)


@pytest.mark.parametrize("vehicle_clock_s", [0, 4e9])
@pytest.mark.parametrize(
    ("sensor_mode", "age_s", "link"),
    [
        (3, 4.9, "live"),
        (3, 5.1, "stale"),
        (2, 5.1, "stale"),
        (1, 0, "parked"),
        (1, 4200, "parked"),
        (1, 3 * HOUR_S, "stale"),
    ],
)
def test_age_is_by_the_dashboards_clock(fleet, vehicle_clock_s, sensor_mode, age_s, link):
    receive(
        fleet, "bus/state", HEALTHY | {"sensor_mode": sensor_mode, "time_s": vehicle_clock_s}, 10
    )
    seen = bus(fleet, 10 + age_s)
    assert (seen["link"], seen["age_s"]) == (link, age_s)
    assert seen["grade"] == ("unknown" if link == "stale" else "good")


def test_only_a_fresh_state_makes_a_vehicle_live(fleet):
    receive(fleet, "bus/status", b"online", retained=True)
    receive(fleet, "bus/state", HEALTHY, retained=True)
    assert (bus(fleet)["link"], bus(fleet)["voltage_v"]) == ("waiting", None)
    receive(fleet, "bus/state", HEALTHY)
    receive(fleet, "bus/status", b"offline", 1)
    assert bus(fleet, 1)["link"] == "offline"
    receive(fleet, "bus/status", b"online", 60)
    receive(fleet, "bus/event", {"time_s": 1, "event": "trip"}, 60)
    receive(fleet, "bus/state", {}, 60)
    assert bus(fleet, 60)["link"] == "stale"
    receive(fleet, "bus/status", b"")
    assert bus(fleet) is None


def test_after_a_lost_broker_a_parked_vehicle_must_report_again(fleet):
    receive(fleet, "bus/state", HEALTHY | {"sensor_mode": 1})
    fleet.lose_broker("gone")
    assert bus(fleet)["link"] == "no_broker"
    fleet.broker_problem = None
    assert bus(fleet)["link"] == "stale"
    receive(fleet, "bus/status", b"online")
    assert bus(fleet)["link"] == "parked"


def test_the_weakest_come_first_whatever_their_voltage(fleet):
    weakest_first = [
        ({"next_crank_min_v": 6.9, "start_margin_v": -0.3}, "critical", "low start margin"),
        ({"faults": ["start_at_risk"]}, "critical", "start at risk"),
        ({"soc_pct": 36, "soh_pct": None}, "weak", "low SOC"),  # 6 / 30
        # 0.5 V is 3.5 % of 14.4 V, and the smaller 0.4 V is 5.6 % of 7.2 V.
        ({"next_crank_min_v": 14.9, "start_margin_v": 0.5}, "weak", "low start margin"),
        ({"next_crank_min_v": 7.6, "start_margin_v": 0.4}, "weak", "low start margin"),
        ({"soh_pct": 70}, "weak", "low SOH"),  # 20 / 25
        (
            dict.fromkeys(["soc_pct", "soh_pct", "start_margin_v"]),
            "unknown",
            "unsure of SOC, SOH, start margin",
        ),
        ({"soc_pct": 70, "soc_sigma_pct": 20}, "unknown", "unsure of SOC"),
        ({"soh_pct": None}, "unknown", "unsure of SOH"),
        ({"soc_pct": 65}, "good", ""),
        ({}, "good", ""),
    ]
    for index, (changes, _, _) in enumerate(weakest_first):
        receive(fleet, f"{99 - index}/state", HEALTHY | changes)
    assert [(row["id"], row["grade"], row["cause"]) for row in views.fleet_rows(fleet, 0)] == [
        (str(99 - index), grade, cause) for index, (_, grade, cause) in enumerate(weakest_first)
    ]


@pytest.mark.parametrize(
    ("verdict", "changes", "grade", "cause"),
    [
        ("replace", {}, "critical", "replace now"),
        ("replace", {"soc_pct": 10}, "critical", "replace now, low SOC"),
        ("replace_soon", {}, "weak", "replace soon"),
        ("replace_soon", {"soc_pct": 10}, "critical", "replace soon, low SOC"),
        (
            "charge",
            dict.fromkeys(["soc_pct", "soh_pct", "start_margin_v", "current_a"]),
            "weak",
            "needs charging",
        ),
        ("charge", {"soc_pct": 45}, "good", "recharging"),
        ("good", {"faults": ["no_charge"]}, "critical", "no charge"),
        ("good", {"soh_pct": None}, "good", ""),
        ("good", {"soh_sigma_pct": 20}, "good", ""),
        ("good", {"soh_pct": None, "soc_sigma_pct": 20}, "unknown", "unsure of SOC"),
        ("good", {"faults": ["start_at_risk"]}, "critical", "start at risk"),
        ("unknown", {"soh_pct": None}, "unknown", "unsure of SOH"),
        ("unknown", {}, "unknown", "no verdict"),
        ("of_a_newer_daemon", {}, "good", ""),
        (None, {"soh_pct": None}, "unknown", "unsure of SOH"),
    ],
)
def test_the_verdict_enters_the_grade(fleet, verdict, changes, grade, cause):
    receive(fleet, "bus/state", HEALTHY | {"battery_verdict": verdict} | changes)
    assert (bus(fleet)["grade"], bus(fleet)["cause"]) == (grade, cause)


def test_no_reason_for_a_verdict_is_cut_short(fleet):
    for reason in WORDS["battery_verdict_reason"].values():
        receive(fleet, "bus/state", HEALTHY | {"battery_verdict_reason": reason})
        assert bus(fleet)["battery_verdict_reason"] == reason


def test_a_flat_battery_stays_critical_when_its_gateway_dies(fleet):
    receive(fleet, "bus/state", HEALTHY | {"soc_pct": 10})
    receive(fleet, "bus/status", b"offline")
    assert bus(fleet, 48 * HOUR_S)["grade"] == "critical"


@pytest.mark.parametrize("wrong", [nan, inf, 10**400, 1e300, "12", True, [1], {}], ids=type)
def test_a_wrong_value_is_unknown_and_the_rest_is_kept(fleet, wrong):
    receive(fleet, "bus/state", HEALTHY | {"voltage_v": wrong, "faults": wrong, "new_field": 1})
    seen = bus(fleet)
    assert (seen["voltage_v"], seen["faults"], seen["soc_pct"]) == (None, None, 90)
    assert seen["history"]["voltage_v"] == [None]


def test_invalid_messages_are_counted_and_make_no_vehicle(fleet):
    invalid = [b"\xff\xfe\x00", b"{", b"[]", b"null", b"{}", b"[" * 9000, b"9" * 9000]
    invalid.append(HEALTHY | {"event": "trip", "padding": "x" * 20000})
    for payload in invalid:
        for leaf in TOPICS:
            receive(fleet, f"bus/{leaf}", payload)
    for vehicle_id in ("", " ", "x" * 65, "bus\u202e714"):
        receive(fleet, f"{vehicle_id}/state", HEALTHY)
    receive(fleet, "bus/new_topic", HEALTHY)
    assert (len(fleet.vehicles), fleet.unreadable) == (0, len(invalid) * len(TOPICS) + 4)


KEYS = st.sampled_from([*HEALTHY, *CRANK_KEYS, "event", "fault", "crank", "active", "message"])
SCALARS = st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3)


@settings(max_examples=40)
@given(st.dictionaries(KEYS, SCALARS | st.lists(SCALARS, max_size=2)))
def test_any_values_give_an_answer_that_a_browser_can_parse(changes):
    fleet = connected()
    receive(fleet, "bus/status", b"online")
    for leaf in TOPICS:
        receive(fleet, f"bus/{leaf}", HEALTHY | {"event": "crank"} | changes)
    answer = json.dumps([bus(fleet), *views.fleet_rows(fleet, 0)], allow_nan=False)
    assert [view["id"] for view in json.loads(answer)] == ["bus", "bus"]


def test_a_full_list_drops_only_vehicles_that_have_long_been_silent(fleet):
    for index in range(MAX_VEHICLES + 50):
        receive(fleet, f"{index}/status", b"online")
    assert (len(fleet.vehicles), fleet.turned_away) == (MAX_VEHICLES, 50)
    receive(fleet, "0/state", HEALTHY, 3 * HOUR_S)
    receive(fleet, "bus/state", HEALTHY, 3 * HOUR_S)
    assert len(fleet.vehicles) == MAX_VEHICLES
    assert fleet.vehicles.keys() & {"0", "1", "bus"} == {"0", "bus"}


def test_history_and_events_are_bounded_and_modes_do_not_push_out_a_fault(fleet):
    receive(fleet, "bus/event", {"time_s": -1, "event": "fault", "fault": "no_charge"})
    for second in range(1000):
        receive(fleet, "bus/state", HEALTHY | {"current_a": second}, second)
        receive(fleet, "bus/event", {"time_s": second, "event": "mode", "mode": "normal"}, second)
    seen = bus(fleet, 999)
    assert seen["history"]["current_a"] == [*range(1000 - MAX_SAMPLES_PLOTTED, 1000)]
    assert seen["history"]["age_s"][0] == MAX_SAMPLES_PLOTTED - 1
    assert len(seen["events"]) == MAX_EVENTS_SHOWN
    assert seen["events"][-1]["title"] == "Fault: no charge"


def test_late_events_take_their_own_place_in_time(fleet):
    receive(fleet, "bus/last_crank", {"time_s": 500, "min_voltage_v": 19}, retained=True)
    cleared = {"time_s": 300, "event": "fault", "fault": "no_charge", "active": False}
    crank = {"time_s": 100, "event": "crank", "success": False, "min_voltage_v": 12.5}
    unknown = {"time_s": 200, "event": "tyre_change", "duration_s": 90, "spare": None, "id": "7f"}
    unknown |= {"start_time_s": 110, "wheels": ["left", "right"], "more": {"a": 1}}
    for event in (cleared, crank, unknown, unknown):
        receive(fleet, "bus/event", event)
    assert [(event["title"], event["detail"]) for event in bus(fleet)["events"]] == [
        ("Fault cleared: no charge", ""),
        ("Tyre change", "duration 90 s, wheels: left right"),
        ("Failed start", "min voltage 12.5 V"),
    ]
    assert bus(fleet)["last_crank"]["min_voltage_v"] == 19
    receive(fleet, "bus/event", crank | {"time_s": 600})
    assert bus(fleet)["last_crank"]["min_voltage_v"] == 12.5
