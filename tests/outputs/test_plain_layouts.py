"""The daemon encodes frames without the libraries. They are the reference here."""

from random import Random

import pytest
from cantools.database.can import Message, Signal
from cantools.database.conversion import BaseConversion

from emsd.common.buses.can_outputs import sent_message, status_signal
from emsd.common.buses.sent_frames import StatusFrame, status_frames
from emsd.common.config.output_settings import RequestFrame
from emsd.common.config.problems import Report
from emsd.common.outputs.can_layout import CHECKSUMS, _checksum


def random_signals(random, length, big_endian):
    """With gaps between them. Each with a raw value, often at an end of its range."""
    position = random.randrange(4)
    while (width := random.choice([1, 2, 7, 8, 13, 16, 32, 33, 64])) + position <= 8 * length:
        is_float = width in (32, 64) and random.random() < 0.5
        is_signed = not is_float and random.random() < 0.5
        low = -(1 << width - 1) if is_signed else 0
        high = low + (1 << width) - 1
        raw = random.choice([low, high, random.randint(low, high)])
        signal = Signal(
            f"S{position}", position ^ 7 if big_endian else position, width,
            "big_endian" if big_endian else "little_endian", is_signed,
            conversion=BaseConversion.factory(is_float=is_float),
        )  # fmt: skip
        yield signal, random.uniform(-1e6, 1e6) if is_float else raw
        position += width + random.randrange(4)


def test_a_frame_has_the_bytes_that_cantools_gives():
    random, compared = Random(1), 0
    for _ in range(500):
        length, fill = random.choice([3, 8, 64]), random.choice([0, 0xA5, 0xFF])
        values = dict(random_signals(random, length, big_endian=random.random() < 0.5))
        raws = {signal.name: raw for signal, raw in values.items()}
        if raws:
            message = Message(1, "M", length, [*values], unused_bit_pattern=fill)
            expected = message.encode(raws, scaling=False, padding=True, strict=False)
            assert sent_message(message, fill).layout.encode(raws) == expected
            compared += 1
    assert compared > 300


@pytest.mark.parametrize(("signed", "raw"), [(False, 256), (False, -1), (True, 128), (True, -129)])
def test_a_raw_value_that_does_not_fit_is_never_cut_short(signed, raw):
    message = Message(1, "M", 1, [Signal("S", 0, 8, is_signed=signed)])
    with pytest.raises(ValueError, match="does not fit S"):
        sent_message(message).layout.encode({"S": raw})


def test_a_signed_j1939_status_signal_that_is_out_of_range_says_so():
    signal = Signal("Current", 0, 8, is_signed=True)
    message = Message(0x18FF00FE, "M", 1, [signal], is_extended_frame=True)
    signals = {"current_a": status_signal("current_a", message, signal)}
    layout = [StatusFrame(sent_message(message), message.frame_id, True, signals)]
    assert status_frames(layout, {"current_a": 200.0})[0].data == b"\xfe"


@pytest.mark.parametrize("name", CHECKSUMS)
def test_each_checksum_is_that_of_crccheck(name):
    config = RequestFrame(checksum=name, checksum_prefix=[7, 0xF0], checksum_suffix=[9, 0x81])
    checksum = _checksum(config, Signal("Crc", 16, 8), 2, Report(None))
    for data in map(Random(1).randbytes, range(3, 65)):
        assert checksum.of(data, 1) == CHECKSUMS[name](b"\x07\xf0" + data[:2] + data[3:] + b"\x81")
