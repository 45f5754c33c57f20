"""What stands in for a battery sensor: the ECU's voltage, and two other temperatures."""

from math import exp

import pytest
from pytest import approx

from tests.core.battery import DAY_S, HOUR_S, Battery
from tests.rigs.harness import RUNNING, Bench

IGNITION_ON = {"power_mode": 6, "engine_rpm": 0, "supply_voltage_v": 25.1}
DRIVING = RUNNING | {"supply_voltage_v": 28.2}


@pytest.fixture
def bus():
    return Bench("bus-24v-no-sensor")


@pytest.mark.parametrize(
    ("temperatures", "battery_c"),
    [
        ({"ambient_c": -10, "engine_temp_c": -10}, -10),
        ({"ambient_c": 0, "engine_temp_c": -8}, -8),  # the morning's air is ahead
        ({"ambient_c": -10, "engine_temp_c": 90}, 2),
        ({"ambient_c": -10, "coolant_c": 90}, 2),
        ({"ambient_c": -10, "engine_temp_c": 40, "coolant_c": 90}, -4),
        ({"ambient_c": 30}, 30),
        ({"engine_temp_c": -22}, -22),
        ({"engine_temp_c": 70}, 26),  # over the assumed 20 °C
        ({}, None),
    ],
)
def test_the_first_estimate_of_the_batterys_temperature(bus, temperatures, battery_c):
    record = bus.hold(3, 0.1, **IGNITION_ON, **temperatures)
    assert record["estimated_temp_c"] == (battery_c and approx(battery_c, abs=0.1))
    assert record["temp_c"] is None


def test_the_battery_warms_over_hours_and_the_target_follows(bus):
    bus.hold(3, 0.1, **IGNITION_ON, ambient_c=-16, engine_temp_c=-16)
    assert bus.hold(60, 0.1, **DRIVING, ambient_c=-16, engine_temp_c=0)["target_v"] > 29.25
    record = bus.hold(3 * HOUR_S, 0.4, **DRIVING, ambient_c=-16, engine_temp_c=84)
    assert record["estimated_temp_c"] == approx(-16 + 12 * (1 - exp(-1)), abs=0.1)
    assert record["target_v"] == approx(29.3 - 0.06 * 7.6, abs=0.03)


def test_a_night_without_data_is_caught_up_at_the_next_ignition(bus):
    bus.hold(600, 0.4, **DRIVING, ambient_c=10, engine_temp_c=90)
    bus.hold(14 * HOUR_S, 600, power_mode=0)
    record = bus.hold(3, 0.1, **IGNITION_ON, engine_temp_c=-5, ambient_c=-2)
    assert record["estimated_temp_c"] == approx(-5, abs=0.3)


def test_a_probe_is_preferred_and_an_estimate_raises_no_alarm():
    hot = {"ambient_c": 60, "engine_temp_c": 100, "voltage_v": 27, "current_a": 5}
    assert Bench("bus-24v").hold(60, 0.1, **RUNNING, **hot, temp_c=10)["target_v"] == 28.33
    record = Bench("bus-24v-no-sensor").hold(120, 0.1, **DRIVING, ambient_c=60, engine_temp_c=100)
    assert record["target_v"] < 26.7
    assert "over_temperature" not in record["faults"]


def crank(bus, cranking_v, rpm, **temperatures):
    """The ECU reports its voltage once a second."""
    bus.hold(DAY_S, HOUR_S, power_mode=0)
    bus.hold(5, 0.1, **IGNITION_ON, **temperatures)
    for tick in range(200):
        cranking = tick < 100
        volts = {"supply_voltage_v": cranking_v if cranking else 25} if tick % 50 == 25 else {}
        bus.advance(
            0.02, engine_rpm=rpm if cranking else 650, power_mode=9 if cranking else 7, **volts,
            **temperatures,
        )  # fmt: skip
    return bus.hold(5, 0.1, **IGNITION_ON, **temperatures)


def test_a_frosty_morning_lowers_the_forecast_and_is_no_wear(bus):
    for _ in range(6):
        mild = crank(bus, 22.9, 160, engine_temp_c=20)
    assert mild["battery_verdict"] == "good"
    bus.hold(DAY_S, HOUR_S, power_mode=0)
    frosty = bus.hold(15, 0.1, **IGNITION_ON, engine_temp_c=-22)
    assert frosty["next_crank_min_v"] < mild["next_crank_min_v"] - 3
    for _ in range(6):
        frosty = crank(bus, 20.7, 100, engine_temp_c=-22)
    assert frosty["battery_verdict"] == "good"
    assert frosty["crank_trend_pct"] == approx(100, abs=8)


def test_there_is_a_forecast_though_frost_leaves_soc_unknown(bus):
    for _ in range(4):
        crank(bus, 22.9, 160, engine_temp_c=20)
    bus.hold(4 * HOUR_S, 0.4, **DRIVING, engine_temp_c=90)
    bus.hold(DAY_S, HOUR_S, power_mode=0)
    record = bus.hold(15, 0.1, **IGNITION_ON, engine_temp_c=-30)
    assert record["soc_pct"] is None
    assert record["next_crank_min_v"] < 19
    assert record["next_crank_sigma_v"] > 1


def test_deeper_and_slower_cranks_at_the_same_temperature_are_wear(bus):
    for _ in range(6):
        crank(bus, 22.9, 160, engine_temp_c=20)
    for _ in range(12):
        record = crank(bus, 18.5, 110, engine_temp_c=20)
    assert record["battery_verdict"] in ("replace_soon", "replace")
    assert record["crank_trend_pct"] == approx(100 * 110 / 160, abs=3)


def test_with_no_temperature_the_forecast_says_how_little_it_knows():
    reported, unreported = Bench("bus-24v-no-sensor"), Bench("bus-24v-no-sensor")
    for _ in range(6):
        with_temp, without = (
            crank(reported, 22.9, 160, engine_temp_c=20),
            crank(unreported, 22.9, 160),
        )
    assert without["next_crank_sigma_v"] > max(with_temp["next_crank_sigma_v"], 2)
    assert without["start_limit_c"] is None
    assert with_temp["start_limit_c"] < -12


def test_with_no_temperature_frost_is_not_read_as_wear(bus):
    for _ in range(6):
        crank(bus, 22.9, 160)
    for _ in range(12):
        assert crank(bus, 20.7, 100)["battery_verdict"] in ("good", "unknown")


def test_the_forecast_grows_uncertain_while_the_ecus_sleep(bus):
    for _ in range(6):
        awake = crank(bus, 22.9, 160, engine_temp_c=20)
    asleep = bus.hold(3 * DAY_S, HOUR_S, power_mode=0, supply_voltage_v=25.1)
    assert asleep["next_crank_sigma_v"] > 1.05 * awake["next_crank_sigma_v"]


def test_the_ecus_offset_is_learned_and_used_when_the_sensor_fails():
    bench = Bench("bus-24v")
    sensor = {"voltage_v": 28.3, "current_a": 10}
    assert bench.hold(30, 0.1, **RUNNING, **sensor, supply_voltage_v=28)["supply_offset_v"] is None
    assert bench.hold(60, 0.1, **RUNNING, **sensor, supply_voltage_v=28)["supply_offset_v"] == 0.3
    record = bench.hold(10, 0.1, **RUNNING, supply_voltage_v=27.5)
    assert record["voltage_v"] == approx(27.8, abs=0.01)


def test_a_sensor_that_disagrees_gives_no_offset():
    bench = Bench("bus-24v")
    bench.hold(90, 0.1, **DRIVING, voltage_v=28.3, current_a=10)
    record = bench.hold(600, 0.1, **DRIVING, voltage_v=27.2, current_a=10)
    assert "voltages_disagree" in record["faults"]
    assert record["supply_offset_v"] == approx(0.1, abs=0.02)


def test_ripple_hides_no_sensor_that_reads_far_too_high():
    """Its lowest samples are 1.3 V over the ECU's. 0.9 V and half the ripple are allowed."""
    bench = Bench("bus-24v")
    for step in range(1200):
        volts = {"voltage_v": 27.2 + 0.2 * (-1) ** step, "supply_voltage_v": 25.6}
        bench.advance(0.1, **RUNNING, **volts, current_a=5 + step % 3)
    assert "voltages_disagree" in bench.record()["faults"]


@pytest.mark.parametrize(("sensor_soc_pct", "faults"), [(60, []), (40, ["sensor_soc_disagrees"])])
def test_a_sensors_own_soc_that_stays_far_off_is_reported(sensor_soc_pct, faults):
    battery = Battery(6, 70)
    assert battery.flow(0, 1800, 5, sensor_soc_pct=sensor_soc_pct)["faults"] == []
    assert battery.flow(0, HOUR_S, 5, sensor_soc_pct=sensor_soc_pct)["faults"] == faults
    assert battery.flow(0, 900, 5, sensor_soc_pct=70)["faults"] == []
