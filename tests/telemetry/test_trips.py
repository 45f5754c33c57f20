import json
from math import nan

import pytest

from emsd.common.schema.messages import TRIP_KEYS
from emsd.daemon.telemetry.trips import Trips
from tests.telemetry.test_state import UNKNOWN

KEY_ON = {"sensor_mode": 3, "power_mode": 6, "engine_rpm": 0, "speed_kmh": 0, "mode": 2}
DRIVING = {"sensor_mode": 3, "power_mode": 7, "engine_rpm": 1500, "mode": 10}
AUTO_STOP = {"engine_rpm": 0, "speed_kmh": 0, "mode": 3}
KEY_OFF = {"sensor_mode": 2, "power_mode": 0, "engine_rpm": 0, "mode": 1}


class Driver:
    def __init__(self):
        self.reported, self.urgent_at_s = [], []
        self.trips = Trips(
            400, lambda trip: self.reported.append(json.loads(trip.payload)), self.plan
        )
        self.outputs, self.clock_s = UNKNOWN | {"time_s": 0}, 1e9

    def plan(self, soon):
        if soon:
            self.urgent_at_s.append(self.outputs["time_s"])

    def hold(self, seconds, awake=True, **changes):
        for _ in range(seconds):
            self.outputs = self.outputs | changes | {"time_s": self.outputs["time_s"] + 1}
            self.trips.sample(self.outputs, awake, self.clock_s + self.outputs["time_s"])


@pytest.fixture
def driver():
    return Driver()


def test_a_trip_with_an_auto_stop_is_one_summary(driver):
    driver.hold(10, **KEY_ON, soc_pct=80, charge_in_ah=100, charge_out_ah=50, voltage_v=12.4)
    driver.trips.crank(9.5)
    driver.hold(300, **DRIVING, speed_kmh=60, voltage_v=14.4, fuel_l_per_h=6)
    driver.hold(90, **AUTO_STOP, voltage_v=12.5, faults=8, fuel_l_per_h=0)
    driver.trips.crank(nan)
    driver.hold(100, **DRIVING, speed_kmh=36, faults=0, charge_in_ah=103, charge_out_ah=51)
    driver.hold(1, speed_kmh=0, soc_pct=82.5)
    driver.hold(60, **KEY_OFF, soc_pct=70, voltage_v=5)
    (trip,) = driver.reported
    assert set(trip) == {"event", "id", *TRIP_KEYS}
    assert trip == trip | {
        "start_time_s": 1e9 + 1, "end_time_s": 1e9 + 501, "time_s": 1e9 + 501, "duration_s": 500,
        "ended_by": "ignition_off", "distance_km": 5 + 1, "engine_on_s": 400,
        "soc_start_pct": 80, "soc_end_pct": 82.5, "charge_in_ah": 3, "charge_out_ah": 1,
        "min_voltage_v": 9.5, "max_voltage_v": 14.4, "crank_count": 2,
        "time_in_mode_s": {"waiting": 10, "normal": 400, "auto_stop": 90},
        "faults_seen": ["can_down"], "fault_bits": 8,
    }  # fmt: skip
    assert trip["fuel_l"] == pytest.approx(0.5, abs=0.002)
    # The engine's start, the two halts, and the key.
    assert driver.urgent_at_s == [11, 311, 501, 502]


def test_what_the_vehicle_cannot_measure_is_null(driver):
    driver.hold(60, **DRIVING)
    driver.trips.end("shutdown")
    (trip,) = driver.reported
    assert (trip["ended_by"], trip["duration_s"]) == ("shutdown", 59)
    for key in ("distance_km", "fuel_l", "soc_end_pct", "charge_in_ah", "min_voltage_v"):
        assert trip[key] is None


@pytest.mark.parametrize("step_s", [365 * 86400, -3600])
def test_a_step_of_the_wall_clock_moves_the_whole_trip(driver, step_s):
    driver.hold(50, **DRIVING)
    driver.clock_s += step_s
    driver.hold(51)
    driver.hold(5, **KEY_OFF)
    (trip,) = driver.reported
    assert (trip["duration_s"], trip["start_time_s"]) == (100, 1e9 + step_s + 1)


def test_neither_the_key_alone_nor_a_charger_on_a_silent_bus_is_a_trip(driver):
    driver.hold(900, **KEY_ON)
    driver.hold(900, awake=False, power_mode=7, engine_rpm=nan)
    assert driver.trips.interim_summary() is None
    driver.hold(10, **KEY_OFF)
    assert (driver.reported, driver.urgent_at_s) == ([], [])


def test_a_dropout_is_the_same_trip_and_standby_ends_it_at_once(driver):
    driver.hold(10, **DRIVING)
    driver.hold(3, awake=False, **KEY_OFF)
    driver.hold(10, **DRIVING)
    driver.hold(1, **KEY_OFF | {"sensor_mode": 1})
    assert [trip["duration_s"] for trip in driver.reported] == [22]


def test_a_long_stop_with_the_ignition_on_separates_two_trips(driver):
    for _ in range(2):
        driver.hold(10, **DRIVING)
        driver.hold(700, **AUTO_STOP)
    assert [(t["ended_by"], t["engine_on_s"]) for t in driver.reported] == [("engine_off", 10)] * 2
    assert len({trip["id"] for trip in driver.reported}) == 2


def test_the_interim_summary_has_the_id_of_its_final_summary(driver):
    driver.hold(10, **DRIVING)
    early = json.loads(driver.trips.interim_summary().payload)
    driver.hold(5, **KEY_OFF)
    assert (early["ended_by"], early["id"]) == ("interrupted", driver.reported[0]["id"])
    assert driver.trips.interim_summary() is None
