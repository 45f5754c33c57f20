"""The compiled decoder and links, against cantools and python-can."""

import os
import socket
import tty

import can
import pytest
from can.interfaces.socketcan.socketcan import build_can_frame
from cantools.database.can import Message, Signal
from hypothesis import given
from hypothesis import strategies as st

from emsd.common.buses._wire import (
    CanDecoder,
    CanMonitor,
    Field,
    Order,
    SignalReader,
    SlcanLink,
    SocketLink,
)

FRAMES = [
    can.Message(arbitration_id=0x123, is_extended_id=False, data=b"\x07\x01"),
    can.Message(arbitration_id=0x18FF5027, data=bytes(range(9, 17))),
    can.Message(arbitration_id=0x18FF5027, is_fd=True, data=bytes(range(0xA0, 0xAC))),
]


@given(
    st.data(), st.integers(1, 53), st.booleans(), st.booleans(), st.binary(min_size=8, max_size=8)
)
def test_a_field_reads_as_cantools_does(data, width, motorola, signed, payload):
    first = data.draw(st.integers(0, 64 - width))
    start = first ^ 7 if motorola else first
    signal = Signal("S", start, width, "big_endian" if motorola else "little_endian", signed)
    message = Message(1, "M", 8, [signal])
    field = Field(start, width, Order.MOTOROLA if motorola else Order.LITTLE, signed)
    for length in range(9):
        expected = message.decode(payload[:length], scaling=False, allow_truncated=True)
        assert field.read(payload[:length]) == expected.get("S")


def test_floats_and_lin_byte_arrays():
    assert Field(0, 32, is_float=True).read(bytes.fromhex("00004841")) == 12.5
    assert (
        Field(7, 64, Order.MOTOROLA, is_float=True).read(bytes.fromhex("4029" + "00" * 6)) == 12.5
    )
    assert Field(8, 24, Order.SWAPPED).read(bytes.fromhex("FF1EAB90")) == 0x1EAB90


@pytest.fixture
def received():
    return []


@pytest.fixture
def decoder(received):
    """The first byte of every frame."""
    readers = [
        SignalReader(0, 0, extended, 0, Field(0, 8), [], None, None) for extended in (False, True)
    ]
    return CanDecoder(
        readers, lambda slot, raw, time_s, flagged, sender: received.append((raw, sender))
    )


@pytest.fixture
def sockets():
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with ours, theirs:
        yield ours, theirs


def test_socketcan_frames_are_as_python_can_makes_them(decoder, received, sockets):
    ours, theirs = sockets
    link = SocketLink(None, ours.fileno(), decoder)
    for frame in FRAMES:
        assert link.send(frame)
        sent, expected = theirs.recv(100), build_can_frame(frame)
        assert (sent[:5], sent[8:]) == (expected[:5], expected[8:])
        theirs.send(expected)
    theirs.send(build_can_frame(can.Message(arbitration_id=1, is_remote_frame=True, dlc=8)))
    theirs.send(build_can_frame(can.Message(arbitration_id=0x40, is_error_frame=True, data=[1])))
    link.read(0)
    assert received == [(7, 0), (9, 0x27), (0xA0, 0x27)]
    assert (link.error_frames, link.bus_off, link.more_waiting) == (1, True, False)


def test_a_monitor_gets_every_data_frame_whole(sockets):
    ours, theirs = sockets
    frames = []
    link = SocketLink(None, ours.fileno(), CanMonitor(lambda *frame: frames.append(frame)))
    for frame in FRAMES:
        theirs.send(build_can_frame(frame))
    link.read(5)
    assert frames == [(f.arbitration_id, f.is_extended_id, f.data, 5) for f in FRAMES]


def test_a_full_socket_refuses_at_once(decoder, sockets):
    link = SocketLink(None, sockets[0].fileno(), decoder)
    assert not all(link.send(FRAMES[1]) for _ in range(100_000))


def test_requests_do_not_pile_up_before_an_adapter_that_pauses(decoder):
    ours, theirs = socket.socketpair()  # unlike a pty, it tells how much is unsent
    with ours, theirs:
        link = SlcanLink(None, ours.fileno(), decoder)
        for _ in range(2):
            assert [link.send(FRAMES[1]) for _ in range(100)] == 10 * [True] + 90 * [False]
            assert theirs.recv(4096).count(b"\r") == 10
        for _ in range(100):
            assert link.send(FRAMES[1])
            theirs.recv(4096)


@pytest.fixture
def adapter(decoder):
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    bus = can.Bus(os.ttyname(theirs), "slcan", sleep_after_open=0, ignore_config=True)
    while not os.read(ours, 100).endswith(b"O\r"):
        pass
    yield ours, bus, SlcanLink(bus, bus.fileno(), decoder)
    bus.shutdown()
    os.close(ours)
    os.close(theirs)


def line_from(fd):
    line = b""
    while not line.endswith(b"\r"):
        line += os.read(fd, 1)
    return line


def test_slcan_lines_are_as_python_can_makes_them(adapter, received):
    fd, bus, link = adapter
    for frame in FRAMES:
        bus.send(frame)
        expected = line_from(fd)
        assert link.send(frame)
        assert line_from(fd) == expected
        for byte in expected:
            os.write(fd, bytes([byte]))
            link.read(0)
    while len(received) < 3:
        link.read(0)
    assert received == [(7, 0), (9, 0x27), (0xA0, 0x27)]


def test_slcan_ignores_all_but_whole_data_frames(adapter, received):
    fd, _, link = adapter
    junk = [b"t1232FF", b"t1239" + b"11" * 9, b"r1231", b"t12G111", b"Z", b"t1231" + b"1" * 200]
    os.write(fd, b"\r".join([*junk, b"\at1231ab1234\r"]))
    while not received:
        link.read(0)
    assert received == [(0xAB, 0)]
