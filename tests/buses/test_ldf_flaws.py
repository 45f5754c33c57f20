"""An LDF with a flaw is read as far as the config uses it."""

import pytest

from emsd.common.buses.ldf import load_ldf, load_part_of_ldf
from emsd.common.config.problems import ConfigError
from emsd.common.vehicle import load_vehicle
from tests.buses.test_lin_frames import HELLA, HELLA_LDF, decoded
from tests.rigs.harness import vehicle

TEXT = HELLA_LDF.read_text()


def loaded_with(write, old, new, toml=""):
    assert old in TEXT
    write(TEXT.replace(old, new, 1), "my.ldf")
    return load_vehicle(write(f'extends = ["car-12v", "hella-ibs"]\nlin.ldf = "my.ldf"\n{toml}'))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("Voltage2, 24;", "Voltage2, 20;"),
        ("Voltage2, 24;", "Gone, 24;"),
        ("Voltage2, 24;", "Voltage2, 24"),
        ("Soh2, 8;\n    }", "Soh2, 8;"),
        ("Voltage2: 16", "Voltage2: 32"),
        ("0x28, Sensor2", "0x28, Nobody"),
        ("0x28, Sensor2", "0x22, emsd"),
        ("configured_NAD = 0x02;", ""),
        ("configured_NAD = 0x01;", "configured_NAD = 0x01; response_error = Gone;"),
        ("Capacity2 delay", "Gone delay"),
        ('0.1, 0, "Ah"', '0.1, 0, "Ah'),
        ("Voltage1, Voltage2", "Voltage1, Gone"),
        ("Node_attributes {", "Event_triggered_frames { E: 0x30; }\nNode_attributes {"),
    ],
)
def test_a_flaw_in_what_is_not_used_does_no_harm(write, old, new):
    loaded = loaded_with(write, old, new)
    plan, sound = loaded.lin["lin"].plan, vehicle(HELLA).lin["lin"].plan
    assert decoded(loaded, (0x22, "AB841EF42E847A")) == (12.02, 0.043, 26)
    assert (plan.tables, plan.busy_flag) == (sound.tables, sound.busy_flag)
    assert not plan.sends_sleep


def test_a_frame_that_is_asked_for_and_not_read_may_have_a_flaw(write):
    loaded = loaded_with(write, "Calibrated1, 40", "Calibrated1, 400", 'lin.schedule = "All1"')
    slots = loaded.lin["lin"].plan.tables[3]
    assert [(slot.frame_id, slot.length, slot.data) for slot in slots][2] == (0x26, 6, None)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("Voltage1, 24;", "Voltage1 24;"),
        ("Voltage1: 16", "Voltage1: sixteen"),
        ("0.001, -2000", "0,001, -2000"),
        ("Volts: Voltage1", "Volts Voltage1"),
        ("Health1 delay 10 ms; Measurement1 delay 10 ms;\n    }", "Health1 delay soon;\n    }"),
        ("configured_NAD = 0x01", "configured_NAD = one"),
    ],
)
def test_a_flaw_in_what_is_used_is_an_error_with_its_line(write, old, new):
    line = TEXT[: TEXT.index(old)].count("\n") + 1
    with pytest.raises(ConfigError, match=rf"my\.ldf, line {line}: "):
        loaded_with(write, old, new)


@pytest.mark.parametrize("name", ["Signal_representation", "Signal_encoding_types"])
def test_a_mistyped_section_does_not_leave_a_signal_unscaled(write, name):
    with pytest.raises(ConfigError, match="not a valid LDF"):
        loaded_with(write, name, name[:-1])


def test_a_part_of_each_public_ldf_is_as_in_the_whole(data):
    def layout(frame):
        signals = [(start, one.name, one.width, encoding(one)) for start, one in frame.signal_map]
        return frame.frame_id, frame.length, frame.publisher.name, signals

    def encoding(signal):
        converters = signal.encoding_type.get_converters() if signal.encoding_type else []
        return [vars(converter) for converter in converters]

    for path in data.rglob("*.ldf"):
        frames = list(load_ldf(path).get_unconditional_frames())[::2]
        part = load_part_of_ldf(path, [frame.name for frame in frames], [])
        assert [*map(layout, part.get_unconditional_frames())] == [*map(layout, frames)]
