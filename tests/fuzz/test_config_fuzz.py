"""A config and its files are either refused in words, or make a vehicle that runs."""

import re
from math import inf, nan
from random import Random

import can
import pytest

from emsd.common import shipped
from emsd.common.buses._lin import Master
from emsd.common.buses.can_inputs import CanReceiver
from emsd.common.buses.lin_inputs import LinReceiver
from emsd.common.buses.sent_frames import status_frames
from emsd.common.config.describe import declared, limits
from emsd.common.config.input_settings import InputMapping
from emsd.common.config.problems import ConfigError, as_toml
from emsd.common.schema.fields import to_record
from emsd.common.vehicle import load_vehicle
from emsd.tools.commissioning.request_preview import request_previews
from tests.fuzz.mutation import SCALE, examples, mutated

pytestmark = pytest.mark.slow

VALUES = [
    *(True, False, 0, -1, 1, 2**63, 10**400, 0.5, 5e-324, 1e308, -1e308, inf, nan),
    *(
        "",
        " ",
        ".",
        "x",
        "\0",
        "a.b.c",
        "é\n",
        "x" * 300,
        "EEC1.EngineSpeed",
        "Coarse.CoarseCounter",
    ),
    *([], [[]], [1, "x"], [0, 0, 0], [1e-320, 1, 1e308], [{}], {}, {"a": {"b": 1}}),
    *(["EEC1.EngineSpeed"] * 130, {"9" * 400: 1}, {"0": 10**30}),
    *([[0, 0], [0, 0]], [[-1e308, 14], [1e308, 14]], [[0, -1e308], [100, 1e308]]),
    *([[0, 0], [5e-324, 14]], [[0, 0], [100, 5e-324]], [[0, 12], [100, 12 + 1e-14]]),
]
INPUT_KEYS = [
    (f"inputs.{name}.{key}", field)
    for name in ("engine_speed", "power_mode", "battery_current")
    for key, field in InputMapping.model_fields.items()
]
KEYS = [*declared(), *INPUT_KEYS]
SIGNALS = {
    "engine_speed": ("can", "EEC1.EngineSpeed"),
    "power_mode": ("can", "BodyStatus.PowerMode"),
    "battery_current": ("lin", "Coarse.CoarseCurrent"),
}


def runs(config):
    """Do with it all that the daemon would. False if it is refused."""
    try:
        vehicle = load_vehicle(config, online=True)
    except ConfigError as error:
        assert all(problem.message for problem in error.problems)
        return False
    random, core = Random(0), vehicle.new_core()
    can_receiver = CanReceiver(vehicle.can.inputs, core)
    lin_inputs = [item for lin in vehicle.lin.values() for item in lin.inputs]
    lin_receiver = LinReceiver(lin_inputs, core)
    for plan in (lin.plan for lin in vehicle.lin.values()):
        for slots in plan.tables.values():
            Master(-1, plan.baud, True, 0, plan.wake_up_s).start(slots, 0, 0)
    for time_s in (0, 0.01, 0.02, 1, 60):
        for item in vehicle.can.inputs:
            frame = can.Message(
                arbitration_id=item.frame_id,
                is_extended_id=item.message.is_extended_frame,
                data=random.randbytes(8),
            )
            can_receiver.receive(frame, time_s)
        for item in lin_inputs:
            lin_receiver.receive(item.frame_id, random.randbytes(8), time_s)
        core.step(time_s)
        to_record(core.outputs())
        status_frames(vehicle.can.status, core.outputs())
    request_previews(vehicle)
    return True


def config_with(table):
    for key in list(table):
        if key.startswith("inputs."):
            name = key.split(".")[1]
            table.setdefault(f"inputs.{name}.{SIGNALS[name][0]}", SIGNALS[name][1])
    return 'extends = "car-12v"\n' + "".join(f"{k} = {as_toml(v)}\n" for k, v in table.items())


@pytest.mark.parametrize("path", sorted(shipped.PROFILE_DIR.rglob("*.toml")), ids=lambda p: p.stem)
def test_a_damaged_profile(write, tmp_path, path):
    (tmp_path / "parts").symlink_to(shipped.PROFILE_DIR / "parts")
    original = re.sub(rb"(?m)(^| +)#.*", b"", path.read_bytes())
    config = write('extends = ["bus-24v", "damaged.toml"]')
    for random in examples(path.stem, 20):
        damaged = write(mutated(original, random), "damaged.toml")
        runs(damaged if b"extends" in original else config)


@pytest.mark.parametrize("section", sorted({key.split(".")[0] for key, _ in KEYS}))
def test_wrong_types_and_extremes_under_every_key(write, section):
    for key, field in KEYS:
        if key.split(".")[0] == section:
            for value in [*limits(field), *Random(key).sample(VALUES, min(2 * SCALE, len(VALUES)))]:
                runs(write(config_with({key: value})))


def test_many_keys_at_the_ends_of_their_ranges(write):
    ranged = [(key, limits(field)) for key, field in KEYS if limits(field)]
    accepted = 0
    for random in examples("ends", 150):
        table = {key: random.choice(ends) for key, ends in random.sample(ranged, 8)}
        accepted += runs(write(config_with(table)))
    assert accepted > 5


@pytest.mark.parametrize(
    ("name", "extends", "key", "count"),
    [
        ("j1939.dbc", '"car-12v"', "can.dbc", 80),
        ("emsd.dbc", '"car-12v"', "can.dbc", 80),
        ("reference-sensor.ldf", '"bus-24v"', "lin.ldf", 12),
        ("hella-ibs-200x.ldf", '["car-12v", "hella-ibs"]', "lin.ldf", 12),
        ("car-generator.csv", '"car-12v"', "generator.efficiency_map", 40),
        ("car-engine.csv", '"car-12v"', "efficient_charge.engine_map", 40),
    ],
)
def test_a_damaged_dbc_ldf_or_map(write, name, extends, key, count):
    # Without the comments and the repeated slots, more of the damage lands where it matters.
    original = re.sub(rb"//.*|Coarse delay \d+ ms;\n", b"", shipped.data_file(name).read_bytes())
    original = re.sub(rb"(\s*Coarse delay \d+ ms;)+", rb"\1", original)
    config = write(f'extends = {extends}\n{key} = "{name}"')
    write(original, name)
    assert runs(config)
    for random in examples(name, count):
        write(mutated(original, random), name)
        runs(config)
