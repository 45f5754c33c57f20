"""Sending the request's CAN frames, and noticing another sender of them."""

import asyncio
import logging
import time
from math import inf

from emsd._core import Core, Fault
from emsd.common.buses.can_ids import (
    EXTENDED_MASK,
    SOURCE_ADDRESS_MASK,
    STANDARD_MASK,
    is_addressed,
)
from emsd.common.buses.j1939 import GLOBAL_ADDRESS
from emsd.common.outputs.can_encoder import RequestEncoder, RequestLayout
from emsd.common.outputs.interface import Connections, Output, Pause

# Several of the longest periods, so that emsd does not speak between the other sender's frames.
CONFLICT_CLEAR_S = 30.0
J1939_WITHOUT_PRIORITY = 0x03FFFFFF
PROPRIETARY_PDU_FORMAT = 0xEF

log = logging.getLogger(__name__)


def rival_frames(frame_id: int, extended: bool, j1939: bool) -> set[tuple[int, int, bool]]:
    """The frames that the receiver would take for this one: each an id, a mask and "extended"."""
    mask = J1939_WITHOUT_PRIORITY if j1939 else EXTENDED_MASK if extended else STANDARD_MASK
    ids = [frame_id]
    if j1939 and is_addressed(frame_id) and frame_id >> 16 & 0xFF != PROPRIETARY_PDU_FORMAT:
        # A standard command means the same from any sender, and when it is sent to all.
        mask &= ~SOURCE_ADDRESS_MASK
        ids.append(frame_id | GLOBAL_ADDRESS << 8)
    return {(one & mask, mask, extended) for one in ids}


class CanFrameOutput(Output):
    """Nothing repeats a frame, so none outlives its tick. The receiver times out when they stop."""

    def __init__(self, layout: RequestLayout, connections: Connections) -> None:
        self._encoder = RequestEncoder(layout)
        self._bus = connections.can[layout.bus]
        self._on_sole_sender = connections.health_reporter(Fault.REQUEST_CONFLICT)
        self._pause = Pause(connections)
        self._conflict = asyncio.Event()
        self._rival_heard_s = -inf
        for frame in layout.frames:
            for rival in rival_frames(frame.frame_id, frame.message.is_extended_frame, frame.j1939):
                self._bus.watch(rival, self._on_rival)

    def send(self, core: Core, expires_s: float) -> None:
        outputs = core.outputs() if self._encoder.needs_outputs else {}
        frames = self._encoder.running(core, core.pwm_raw, outputs)
        for frame in frames:
            self._bus.send(frame)
        if outputs:
            self._pause.update([] if frames else self._encoder.unsendable(core, outputs))

    def release(self, core: Core) -> None:
        if not self._conflict.is_set():
            for frame in self._encoder.stopping(core, core.outputs()):
                self._bus.send(frame)

    async def run(self) -> None:
        while True:
            await self._conflict.wait()
            while (left_s := self._rival_heard_s + CONFLICT_CLEAR_S - time.monotonic()) > 0:
                await asyncio.sleep(left_s)
            self._conflict.clear()
            self._on_sole_sender(True)

    def _on_rival(self, frame_id: int, data: bytes, time_s: float) -> None:
        self._rival_heard_s = time_s
        if not self._conflict.is_set():
            log.error("another node sends 0x%X, so emsd sends no request", frame_id)
            self._conflict.set()
            self._on_sole_sender(False)  # the core then stops requesting
