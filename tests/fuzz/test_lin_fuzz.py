"""Whatever is received on LIN, the master goes on and delivers only frames that are whole."""

import json
import os
import select
from concurrent.futures import ThreadPoolExecutor

import pytest

from emsd.common.buses._lin import Outcome, interpret, protected_id
from emsd.common.buses.lin_inputs import LinReceiver
from emsd.common.buses.lin_plan import Slot
from emsd.common.vehicle import load_vehicle
from tests.buses.test_lin_master import PATIENCE_S, Wire
from tests.fuzz.mutation import examples
from tests.support import outputs


def whole(slot, data):
    pid = protected_id(slot.frame_id)
    total = sum(data) + (pid if slot.enhanced else 0)
    while total > 0xFF:
        total -= 0xFF
    return bytes([0x55, pid, *data, ~total & 0xFF])


def random_slot(random):
    length = random.randint(1, 8)
    data = random.choice([None, None, random.randbytes(length)])
    return Slot(random.randrange(0x3C), length, random.random() < 0.5, data, 0.0)


def random_answer(slot, random):
    frame = bytearray(whole(slot, slot.data or random.randbytes(slot.length)))
    noise = random.randbytes(random.choice([1, 3, 62, 64, 300]))
    flipped = frame.copy()
    flipped[random.randrange(len(frame))] ^= 1 << random.randrange(8)
    cut = frame[: random.randrange(len(frame))]
    choices = [
        frame,
        flipped,
        cut,
        noise,
        noise + frame,
        frame + noise,
        cut + frame,
        frame[:2] * 40,
    ]
    return bytes(random.choice(choices))


def test_only_a_whole_frame_is_classified_as_good():
    seen = set()
    for random in examples("judge", 5000):
        slot = random_slot(random)
        received = random_answer(slot, random)
        outcome, data = interpret(slot, received)
        seen.add(outcome)
        assert whole(slot, data) in received if outcome == Outcome.GOOD else data == b""
    assert seen == set(Outcome)


def play(wire, slot, answer):
    """One slot, answered once its header has gone out."""
    wire.master.start([slot], repeat=False, then_sleep=False)
    header, received = bytes([0x55, protected_id(slot.frame_id)]), b""
    while header not in received:
        assert select.select([wire.pty.fd], [], [], PATIENCE_S)[0]
        received += wire.pty.read()
    wire.pty.write(answer)
    counts = wire.await_pass()
    wire.pty.read()
    return counts


@pytest.mark.parametrize("break_by_baud", [True, False])
def test_the_master_outlasts_noise_on_its_port(break_by_baud):
    with ThreadPoolExecutor() as pool:
        wire = Wire(pool, break_by_baud, margin_s=0)
        try:
            sent = b""
            for number, random in enumerate(examples("noise", 200), start=1):
                slot = random_slot(random)
                answer = random_answer(slot, random)
                # A late answer may be received in a later slot.
                sent += answer
                assert sum(play(wire, slot, answer).values()) == number
                for frame_id, data, _ in wire.master.take():
                    assert (frame_id, len(data)) == (slot.frame_id, slot.length)
                    assert whole(slot, data) in sent
            while not wire.master.take():
                play(wire, Slot(0x20, 4, False, None, 0.0), bytes.fromhex("55 20 4A5593E5 E6"))
        finally:
            wire.master.stop()
        assert wire.running.result(PATIENCE_S) == 0
    wire.pty.close()
    os.close(wire.port)


@pytest.mark.parametrize("extends", ['"bus-24v"', '["car-12v", "hella-ibs"]'])
def test_random_frames_leave_every_output_finite_or_unknown(write, extends):
    vehicle = load_vehicle(write(f"extends = {extends}"))
    frame_ids = [item.frame_id for item in vehicle.lin["lin"].inputs]
    for random in examples(extends, 20):
        core, time_s = vehicle.new_core(), 0.0
        receiver = LinReceiver(vehicle.lin["lin"].inputs, core)
        for _ in range(200):
            time_s += random.choice([0, 0.005, 0.005, 1, 5000])
            frame_id = random.choice([*frame_ids, random.randrange(64)])
            receiver.receive(frame_id, random.randbytes(random.randint(0, 8)), time_s)
            json.dumps(outputs(core, time_s), allow_nan=False)
