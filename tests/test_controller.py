"""emsd.Controller, the public Python class, and its page in the docs."""

import asyncio
import gzip
import json
import os
import re
import subprocess
import sys
from math import inf, nan, nextafter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import emsd
from emsd import Controller
from emsd.common.schema.fields import FIELDS, NUMERIC_FIELDS, rounded, to_record
from emsd.common.schema.inputs import INPUTS_BY_COLUMN
from emsd.common.storage.format import decode
from emsd.daemon.config.resolve import resolve
from emsd.daemon.state_store import StateStore
from emsd.tools.replay.replay import replay
from tests.rigs.harness import Bench, vehicle
from tests.support import REPOSITORY

PAGE = (REPOSITORY / "docs" / "changing" / "interfaces.md").read_text()
HOUR_S = 3600
PARKED = {"power_mode": 0, "voltage_v": 12.5, "current_a": -0.02, "temp_c": 20}


def python(code, **options):
    return subprocess.check_output([sys.executable, "-c", code], text=True, **options).strip()


def used_car():
    """It has cranked once, then given 10 A for an hour, and is parked."""
    controller = Controller("car-12v")
    for step in range(400):
        cranking = 100 <= step < 260
        current_a = -600 + 2 * (step - 100) if cranking else -2 - step % 2 / 100
        controller.step(
            step * 0.005,
            power_mode=9 if cranking else 6,
            voltage_v=12.6 + 0.005 * current_a,
            current_a=current_a,
            temp_c=20,
        )
    for minute in range(1, 61):
        controller.step(2 + 60 * minute, power_mode=4, voltage_v=12.3, current_a=-10, temp_c=20)
    for minute in range(61, 71):
        fields = controller.step(2 + 60 * minute, **PARKED)
    assert fields["crank_count"] == 1
    return controller, fields


def test_the_pages_example_charges_its_battery(capsys):
    example, restoring = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    names = {}
    exec(example, names)
    fields = names["fields"]
    assert names["voltage_v"] == approx(14.3 + 10 * 0.03, abs=0.05)
    assert fields["request_v"] == approx(names["voltage_v"] + 0.3, abs=0.1)
    assert fields["charge_in_ah"] == approx((names["soc"] - 0.6) * 80, rel=0.001)
    assert fields["charge_in_ah"] == approx((14.6 - 12.43) / 0.08 / 6, rel=0.03)
    assert fields["faults"] == []
    assert f"It prints `{capsys.readouterr().out.strip()}`" in PAGE
    exec(restoring, names)
    assert names["controller"].step(0, **PARKED)["charge_in_ah"] == fields["charge_in_ah"]


def test_importing_emsd_loads_neither_pydantic_nor_the_core():
    code = (
        "import emsd, sys; print([m for m in sys.modules if m.startswith(('emsd.', 'pydantic'))])"
    )
    assert python(code) == "[]"


def test_the_public_names():
    assert emsd.__all__ == ["Controller", "__version__"]
    assert "Controller" in dir(emsd)
    assert not hasattr(emsd, "Control")


@pytest.mark.parametrize("home", ["absent/home", "a-file/home"])
def test_it_needs_no_home_no_state_directory_and_no_secret(tmp_path, write, home):
    write("", "a-file")  # nothing can be made under it, even by root
    config = write(
        'extends = "car-12v"\nstate.directory = "state"\n'
        '[mqtt]\nusername = "car"\npassword_file = "no-such-file"'
    )
    code = (
        f"import emsd; controller = emsd.Controller({config!r}); controller.state();"
        "print(controller.step(0, voltage_v=12.5)['voltage_v'])"
    )
    environment = {"HOME": str(tmp_path / home), "PATH": os.environ["PATH"]}
    assert python(code, env=environment, cwd=tmp_path, stderr=subprocess.STDOUT) == "12.5"
    assert not (tmp_path / "state").exists()


def test_it_equals_replay_where_the_loop_makes_no_difference(write):
    columns = ["time_s", "power_mode", "voltage_v", "current_a", "temp_c", "headlamps"]
    rows = [[1000 + 600 * i, None if i else 0, 12.6, -0.02, 20, None] for i in range(20)]
    rows += [[13000 + 10 * i, 4, 12.3 - i / 1000, -15, None, i % 2] for i in range(50)]
    rows += [[13500, 4, nan, nan, 500, None], [13500, None, 12.2, None, 21, None]]
    rows += [[50000, 0, 12.5, -0.02, 10, 0]]
    lines = [",".join("" if cell is None else str(cell) for cell in r) for r in [columns, *rows]]
    replayed = []
    replay(vehicle("car-12v"), [Path(write("\n".join(lines), "log.csv"))], replayed.append)

    controller = Controller("car-12v")
    assert [controller.step(**dict(zip(columns, row, strict=True))) for row in rows] == replayed
    assert replayed[-1]["charge_out_ah"] > 2


def test_the_loop_is_closed_so_a_plant_that_ignores_the_request_is_a_fault():
    controller = Controller("bus-24v")
    for step in range(1200):
        fields = controller.step(
            step / 10, voltage_v=25 + step % 2 / 1000, current_a=-5, temp_c=20, engine_rpm=1500
        )
    assert "generator_not_following" in fields["faults"]


def test_none_is_no_sample_and_nan_an_invalid_one():
    controller = Controller("car-12v")
    controller.step(0, temp_c=20)
    assert controller.step(1, temp_c=None)["temp_c"] == 20
    assert controller.step(2)["temp_c"] == 20
    assert controller.step(3, temp_c=nan)["temp_c"] is None


def test_long_parked_steps_do_not_make_it_trust_a_silent_sensor_for_long():
    controller = Controller("car-12v")
    for step in range(5):
        controller.step(300 * step, voltage_v=12.6, power_mode=0)
    for step in range(1, 101):
        controller.step(1200 + step / 10, voltage_v=14.1 + step / 1000, power_mode=7)
    assert controller.step(1210.5)["voltage_v"] == 14.2
    assert controller.step(1215)["voltage_v"] is None


def test_a_current_holds_for_the_interval_that_it_ends():
    controller = Controller("car-12v")
    controller.step(0, current_a=0)
    assert controller.step(HOUR_S, current_a=-10)["charge_out_ah"] == 10


def test_bools_and_numpy_scalars_are_numbers():
    fields = Controller("car-12v").step(
        np.int64(3), voltage_v=np.float32(12.5), temp_c=np.float64(20), brake=True, clutch=np.False_
    )
    names = ("time_s", "voltage_v", "temp_c", "brake", "clutch")
    assert [fields[name] for name in names] == [3, 12.5, 20, 1, 0]


def test_every_input_has_a_column():
    fields = Controller("car-12v").step(0, **dict.fromkeys(INPUTS_BY_COLUMN, 1))
    assert list(fields) == list(FIELDS)


@pytest.mark.parametrize(
    ("time_s", "columns", "error", "message"),
    [
        (20, {"voltage": 12}, TypeError, "Did you mean voltage_v"),
        (20, {"curent_a": None}, TypeError, "Did you mean current_a"),
        (20, {"engine_speed": 900}, TypeError, "column is engine_rpm"),
        (20, {"temp_c": "20"}, TypeError, "temp_c is '20', which is not a number"),
        (20, {"temp_c": np.ones(2)}, TypeError, "not a number"),
        (20, {"temp_c": np.complex128(1)}, TypeError, "not a number"),
        (20, {"temp_c": 10**400}, ValueError, "too large"),
        (None, {}, TypeError, "time_s is None"),
        (nan, {}, ValueError, "finite"),
        (inf, {}, ValueError, "finite"),
        (9, {}, ValueError, "went back from 10.0 to 9.0"),
    ],
)
def test_a_refused_step_changes_nothing(time_s, columns, error, message):
    refused, untouched = Controller("car-12v"), Controller("car-12v")
    for controller in (refused, untouched):
        controller.step(10, current_a=-1, engine_rpm=900)
    with pytest.raises(error, match=message):
        refused.step(time_s, current_a=-50, voltage_v=12.0, **columns)
    # A voltage column that had been added would now be missed.
    for later_s in (15, 30, 60):
        assert refused.step(later_s, engine_rpm=900) == untouched.step(later_s, engine_rpm=900)
    assert refused.state() == untouched.state()


def test_a_bad_config_names_every_error(write):
    path = Path(write('extends = "car-12v"\nbattery.capacity_ah = -1\ncharging.hot = 50'))
    with pytest.raises(ValueError, match=r"(?s)2 errors.*capacity_ah.*hot_c"):
        Controller(path)
    with pytest.raises(ValueError, match="Did you mean car-12v"):
        Controller("car-12")
    with pytest.raises(TypeError, match="profile's name or a file's path"):
        Controller({"battery": {}})


def test_a_configs_warning_is_passed_on(write):
    with pytest.warns(UserWarning, match="regulates nothing"):
        Controller(write('extends = "car-12v"\nregulator.tuning = "binary-test"'))


@pytest.mark.parametrize(
    ("state", "error", "message"),
    [
        (b"", ValueError, "empty, cut short"),
        (gzip.compress(b"{}")[:-4], ValueError, "empty, cut short"),
        (gzip.compress(b'{"version": 999}'), ValueError, "newer emsd's. Upgrade"),
        ("state.json.gz", TypeError, "read_bytes"),
    ],
    ids=["empty", "cut", "newer", "a path"],
)
def test_a_state_that_cannot_be_used(state, error, message):
    with pytest.raises(error, match=message):
        Controller("car-12v", state=state)


@pytest.mark.parametrize("outage_s", [-1, nan, inf, 1e9])
def test_an_impossible_outage(outage_s):
    with pytest.raises(ValueError, match="or None if it is unknown"):
        Controller("car-12v", state=Controller("car-12v").state(), outage_s=outage_s)


def test_an_outage_needs_a_state():
    with pytest.raises(ValueError, match="Pass state="):
        Controller("car-12v", outage_s=0)


def test_the_state_is_deterministic_and_reads_no_clock(monkeypatch):
    first, second = used_car()[0], used_car()[0]
    expected = first.state()
    with monkeypatch.context() as patch:
        for clock in ("time", "monotonic", "clock_gettime"):
            patch.delattr(f"time.{clock}")
        found = second.state()
    assert found == expected


def test_the_clock_may_begin_anywhere_after_a_restore():
    controller, before = used_car()
    healths = []
    for start_s in (-5000, 0, 1.7e9):
        restored = Controller("car-12v", state=controller.state(), outage_s=HOUR_S)
        fields = restored.step(start_s, **PARKED)
        assert fields["charge_out_ah"] == before["charge_out_ah"]
        assert fields["soc_pct"] == approx(before["soc_pct"], abs=3)
        healths.append(decode(restored.state()).core.cranks.health)
    assert healths[0] == healths[1] == healths[2]


@pytest.mark.parametrize(
    ("first_s", "second_s", "total_s"),
    [(8 * HOUR_S, 0, 8 * HOUR_S), (HOUR_S, HOUR_S, 2 * HOUR_S), (None, 0, None), (60, None, None)],
)
def test_saving_before_the_first_step_loses_nothing(first_s, second_s, total_s):
    state = used_car()[0].state()
    saved_again = Controller("car-12v", state=state, outage_s=first_s).state()
    twice = Controller("car-12v", state=saved_again, outage_s=second_s)
    once = Controller("car-12v", state=state, outage_s=total_s)
    at_once = Controller("car-12v", state=state, outage_s=0)
    assert twice.step(0, **PARKED) == once.step(0, **PARKED) != at_once.step(0, **PARKED)
    assert twice.state() == once.state()


def test_the_daemon_and_a_controller_read_each_others_state(tmp_path):
    controller, before = used_car()
    file = tmp_path / "state.json.gz"
    file.write_bytes(controller.state())
    toml = f"state.directory = {json.dumps(str(tmp_path))}"
    bench = Bench("car-12v", toml)
    keeper = StateStore(resolve(vehicle("car-12v", toml)), bench.core, lambda _: None)
    keeper.restore()
    bench.hold(361, 0.25, power_mode=4, voltage_v=12.3, current_a=-10)
    asyncio.run(keeper.close())
    fields = Controller("car-12v", state=file.read_bytes()).step(0)
    assert fields["charge_out_ah"] == approx(before["charge_out_ah"] + 1, abs=0.01)


def test_another_batterys_state_is_not_used(write):
    config = write('extends = "car-12v"\nbattery.capacity_ah = 95')
    with pytest.warns(UserWarning, match="battery.capacity_ah changed.*new battery"):
        controller = Controller(config, state=used_car()[0].state(), outage_s=60)
    assert controller.state() == Controller(config).state()
    assert controller.step(0, **PARKED) == Controller(config).step(0, **PARKED)


def test_another_model_keeps_the_counters_and_not_the_estimates(write):
    config = write('extends = "car-12v"\nbattery.ocv_table = [[0, 11.8], [100, 12.8]]')
    used, before = used_car()
    with pytest.warns(UserWarning, match="battery.ocv_table changed.*learned anew"):
        fields = Controller(config, state=used.state()).step(0)
    assert (fields["soc_pct"], fields["charge_out_ah"]) == (None, before["charge_out_ah"])


NEAR_TIES = st.builds(
    lambda whole, decimals, side: nextafter(tie := (whole + 0.5) / 10**decimals, tie + side),
    st.integers(-(10**14), 10**14) | st.integers(-3000, 3000),
    st.integers(0, 4),
    st.sampled_from([-1, 0, 1]),
)


@given(st.lists(st.floats(allow_infinity=False) | st.floats(-99, 99) | NEAR_TIES, min_size=10))
def test_the_quick_rounding_is_the_usual_one(numbers):
    for number in (nan, -0.0, -1e-9, *numbers):
        outputs = dict.fromkeys(FIELDS, number) | {"faults": 5.0, "mode": 1.0}
        record = to_record(outputs)
        for name in set(NUMERIC_FIELDS) - {"faults", "mode"}:
            assert repr(record[name]) == repr(rounded(number, FIELDS[name].decimals))
