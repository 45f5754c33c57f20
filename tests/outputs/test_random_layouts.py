"""Whatever the layout and the inputs, what cantools decodes from the wire is within the limits."""

from random import Random

import cantools
import pytest

from emsd.common.config.problems import ConfigError
from tests.outputs.support import HEAD
from tests.rigs.sender import Sender

PROFILES = {"bus-24v": (25.4, 30.5, 28.0), "car-12v": (11.75, 15.5, 14.0)}
LAYOUTS_PER_SEED = 25


def random_layout(random, profile):
    """The DBC, the config, and the line from the setpoint's physical value to volts."""
    low_v, high_v, _ = PROFILES[profile]
    unit = random.choice(["V", "V", "mV", "%"])
    span = (
        (0, 100) if unit == "%" else (low_v - random.uniform(0, 8), high_v + random.uniform(0, 30))
    )
    bits, signed = random.choice([5, 6, 7, 8, 10, 12, 16, 20, 32]), random.random() < 0.2
    codes = (1 << bits - signed) - random.choice([1, 1, 4])
    factor = 1000 if unit == "mV" else 1
    scale, offset = (span[1] - span[0]) * factor / codes, span[0] * factor
    if random.random() < 0.3:
        scale, offset = -scale, span[1] * factor
    first = random.randrange(8, 48 - bits + 1)
    place = f"{first}|{bits}@1" if random.random() < 0.5 else f"{first ^ 7}|{bits}@0"
    frame_id = random.choice([0x42C, 0x8C1E1A80, 0x8C1E1AFE])  # the last is J1939
    dbc = (
        f"{HEAD}BO_ {frame_id} Gen: 8 A\n"
        f' SG_ Set : {place}{"-" if signed else "+"} ({scale!r},{offset!r}) [0|0] "{unit}" A\n'
        f' SG_ Count : 0|4@1+ (1,0) [0|0] "" A\n SG_ Check : 56|8@1+ (1,0) [0|0] "" A\n'
        f' SG_ Top : 48|8@1+ ({random.choice([0.15, 0.25, 0.5])},0) [0|0] "V" A\n'
    )
    ends_v = [low_v - 1, high_v + 1][:: random.choice([1, -1])]
    stop = random.choice(["false", "false", '"silence"', '"all-ones"', '"default"', low_v, high_v])
    toml = (
        f"generator.pwm_points = [[0, {ends_v[0]}], [100, {ends_v[1]}]]\n"
        f"generator.remote_sense = {random.choice(['true', 'false'])}\n"
        'can.status.enabled = false\n[can.request]\nmessage = "Gen"\npwm = "Set"\n'
        f'counter = "Count"\ncrc = "Check"\nstop = {stop}\n'
        f'signals.Top = "{random.choice(["request_v", "target_v"])}"\n'
    )
    line = ((ends_v[1] - ends_v[0]) / 100, ends_v[0]) if unit == "%" else (1 / factor, 0)
    return dbc, toml, line


@pytest.mark.parametrize("seed", range(8))
def test_the_decoded_request_never_leaves_the_limits(write, seed):
    random, accepted = Random(seed), 0
    for number in range(LAYOUTS_PER_SEED):
        profile = random.choice(list(PROFILES))
        low_v, high_v, usual_v = PROFILES[profile]
        dbc, toml, (gain, offset_v) = random_layout(random, profile)
        try:
            path = write(dbc, f"{number}.dbc")
            sender = Sender(profile, f'can.dbc = "{path}"\n{toml}')
        except ConfigError:
            continue
        accepted += 1
        frames = []
        for _ in range(6):
            frames += sender.run(
                200,
                voltage_v=usual_v * random.choice([0.5, 0.85, 0.95, 1, 1.15]),
                current_a=random.uniform(-100, 200),
                temp_c=random.uniform(-30, 70),
                engine_rpm=random.choice([0, 900, 900, 2500]),
                power_mode=random.choice([6, 7, 7, 7]),
            )
        running = len(frames)
        frames += sender.stop()
        assert running
        message = cantools.database.load_string(dbc, "dbc").messages[0]
        for index, frame in enumerate(frames):
            signals = message.decode(frame.data)
            if index == running and message.decode(frame.data, scaling=False)["Set"] == (
                (1 << message.get_signal_by_name("Set").length) - 1
            ):
                assert message.frame_id & 0xFF == 0xFE  # J1939's "not available"
                continue
            for volts in (signals["Set"] * gain + offset_v, signals["Top"]):
                assert low_v - 2e-3 <= volts <= high_v + 2e-3, (dbc, toml)
    assert accepted >= LAYOUTS_PER_SEED / 3
