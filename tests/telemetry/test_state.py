import json
from math import nan

from hypothesis import given
from hypothesis import strategies as st

from emsd.common.schema.fields import FIELDS, NUMERIC_FIELDS, to_record
from emsd.common.schema.messages import CODED_FIELDS, STATE_KEYS
from emsd.common.schema.states import WORDS
from emsd.daemon.telemetry.payloads import state_json
from tests.rigs.harness import RUNNING, Bench

UNKNOWN = dict.fromkeys(FIELDS, nan) | {"faults": 0}
# As first released. Stored series hold these numbers, so a new word goes at the end.
RELEASED = {
    "mode": "monitor off waiting auto_stop fallback fixed warm_up headlamps wipers startup normal "
    "fuel_economy efficient_charge recuperation",
    "mode_reason": "listen_only ignition_off bus_silent engine_not_running generator_not_charging "
    "engine_stopped no_voltage fixed_target test_signal cold_engine headlamps_on wipers_on "
    "after_crank economy_disabled input_missing soc_untrusted too_cold too_hot refresh_due low_soc "
    "high_load low_voltage spare_charge holding_soc engine_inefficient engine_efficient overrun",
    "limited_by": "voltage current acceptance generator",
    "charge_stage": "bulk absorption float refresh",
    "soc_region": "discharge slow_discharge supply light_charge strong_charge",
}


@given(st.floats(-1e12, 1e12) | st.sampled_from([nan, -1e-9, 0.5, 2.0005]))
def test_the_state_holds_what_every_other_output_holds(value):
    outputs = UNKNOWN | dict.fromkeys(NUMERIC_FIELDS, value)
    text = state_json(outputs, 1700000000.25)
    state = json.loads(text)
    assert set(state) == {*FIELDS, *STATE_KEYS}
    assert state.items() >= to_record(outputs | {"time_s": 1700000000.25}).items()
    assert ":-0.000," not in text.replace(":-0.0000,", ":-0.000,")


def test_mode_reason_and_faults_are_among_the_numbers_that_telegraf_keeps():
    bench = Bench()
    bench.hold(20, 0.1, supply_voltage_v=28.2, **RUNNING)
    state = json.loads(state_json(bench.core.outputs() | {"faults": 0b1001}, 0))
    assert (state["mode"], state["mode_code"]) == ("normal", 10)
    assert (state["mode_reason"], state["mode_reason_code"]) == ("economy_disabled", 13)
    assert (state["soc_region"], state["soc_region_code"]) == (None, None)
    assert state["faults"] == ["battery_sensor_lost", "can_down"]
    assert (state["fault_bits"], state["fault_count"]) == (9, 2)


def test_a_code_keeps_its_meaning():
    for name in CODED_FIELDS:
        assert WORDS[name].items() >= dict(enumerate(RELEASED[name].split())).items()
