"""The control's settings and maps, when they are wrong."""

import pytest

from tests.support import emsd

HEADER = "engine_rpm,torque_pct,generator_a,fuel_g_per_kwh\n"


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("charging.boost_v = 1.2", "charging.boost_v must be from 0 to 0.6"),
        ("modes.headlamps_v = 27.8", "modes.headlamps_v must be from 12 to 15.6"),
        ("charging.max_v = 29", "it must be from 13.2 to 15.6"),
        ("economy.middle_soc_pct = 85", "must rise in this order"),
        ("loads.low_v = 12.5", "loads.low_v (12.5), loads.release_v (12)"),
        ("loads.shed_ah = [4, 2, 8]", "rise from each step to the next"),
        ("recuperation.min_rpm = 100", "engine.running_rpm (500), recuperation.min_rpm (100)"),
        ("faults.debounce_s = { overvoltage = 1 }", "Did you mean over_voltage?"),
        ("loads.shed_ah = [4, 8]", "a list of 3 rising numbers"),
        ("efficient_charge.currents = [[70, 20], [60, 40]]", "the first number must rise"),
        ("charging.current_derating = [[0, 1.0], [60, 0.2]]", "must be from 1 to 100"),
        (
            'efficient_charge.engine_map = false\nmodes.strategy = "smart"',
            "needs efficient_charge.engine_map",
        ),
        ('efficient_charge.engine_map = "none.csv"', "cannot read"),
    ],
)
def test_a_wrong_setting_is_explained(write, toml, message):
    result = emsd("check", "-c", write(f'extends = "car-12v"\n{toml}'))
    assert result.status == 78
    assert message in result.stderr


def test_a_mode_without_its_inputs_is_warned_of(write):
    result = emsd("check", "-c", write('extends = "bus-24v"\nrecuperation.enabled = true'))
    assert result.status == 0
    assert "maps accelerator_pedal, fuel_rate" in result.stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER, "has no rows"),
        (HEADER + "1000,10,20,300\n2000,20,20,300\n", "no row for engine_rpm 1000, torque_pct 20"),
        (HEADER + "1000,10,20,300\n1000,10,20,310\n", "line 3: an earlier row"),
        (HEADER + "1000,10,20,\n", "line 2: each of"),
        (HEADER + "1000,10,20,0.3\n", "fuel_g_per_kwh goes up to 0.3"),
        (HEADER + "1000,320,20,300\n", "torque_pct goes up to 320"),
        ("engine_rpm,torque_nm,generator_a,fuel_g_per_kwh\n", "no column is named torque_pct"),
    ],
)
def test_a_wrong_map_is_explained(write, text, message):
    write(text, "engine.csv")
    config = write('extends = "car-12v"\nefficient_charge.engine_map = "engine.csv"')
    result = emsd("check", "-c", config)
    assert result.status == 78
    assert message in result.stderr
