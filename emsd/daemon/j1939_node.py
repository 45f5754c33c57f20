"""emsd as a J1939 node: it claims its address, answers requests, and reports faults as DM1."""

from __future__ import annotations

import asyncio
import logging
import random
import time
from collections.abc import Callable
from enum import Enum, auto
from math import inf
from typing import TYPE_CHECKING

import can

from emsd._core import Core, Fault
from emsd.common.buses import j1939
from emsd.common.buses.can_ids import J1939_NULL_ADDRESS, SOURCE_ADDRESS_MASK, pgn_mask
from emsd.common.retry import TokenBucket
from emsd.daemon.bus import HealthReporter
from emsd.daemon.can_port import CanPort
from emsd.daemon.config.resolved import CanUsage

if TYPE_CHECKING:
    from emsd.common.config.can_settings import J1939


# J1939-81. A node at one of these addresses waits for an objection. The others start at once.
SELF_CONFIGURABLE_ADDRESSES = range(128, 248)
CLAIM_WAIT_S = 0.25
MAX_CANNOT_CLAIM_DELAY_S = 0.153  # all losers send the same id, so they must not send together
DM1_PERIOD_S = 1.0
BAM_GAP_S = 0.06  # J1939-21 allows 50 to 200 ms
FORGET_LOSS_S = 30.0
# A node that asks without pause must not fill the transmit queue ahead of the request.
ANSWER_BURST, ANSWER_EVERY_S = 5, 0.05

log = logging.getLogger(__name__)


class Claim(Enum):
    UNCLAIMED = auto()  # the vehicle sleeps, or the port has not taken the claim
    WAITING = auto()
    CLAIMED = auto()
    LOST = auto()


class _Timer:
    """One pending call. Starting it again replaces that call."""

    def __init__(self) -> None:
        self._handle: asyncio.TimerHandle | None = None

    def start(self, delay_s: float, call: Callable[[], object]) -> None:
        self.cancel()
        self._handle = asyncio.get_running_loop().call_later(delay_s, call)

    def cancel(self) -> None:
        if self._handle:
            self._handle.cancel()


class AddressClaim:
    """One source address. `send` is false if the frame did not leave."""

    def __init__(
        self,
        address: int,
        name: int,
        send: Callable[[can.Message], bool],
        reporters: list[HealthReporter],
    ) -> None:
        self.address, self.name = address, name
        self.state = Claim.UNCLAIMED
        self.winner: int | None = None  # the NAME that last took the address
        self._send = send
        self._reporters = reporters
        self._timer = _Timer()
        self._answer_pending, self._answered_s = False, -inf

    def start(self) -> None:
        self._timer.cancel()
        if not self._send(j1939.address_claim(self.address, self.name)):
            self.state = Claim.UNCLAIMED
        elif self.address in SELF_CONFIGURABLE_ADDRESSES or self.winner is not None:
            self.state = Claim.WAITING
            self._timer.start(CLAIM_WAIT_S, self._succeed)
        else:
            self._succeed()

    def forget_loss(self) -> None:
        if self.winner is not None:
            self.state = Claim.UNCLAIMED
            self._report(True)

    def contest(self, other_name: int) -> None:
        """The lower NAME wins. Of two equal ones, the later claim wins, so that only one sends."""
        if other_name <= self.name and self.state != Claim.LOST:
            log.error("the node 0x%016X has taken the address 0x%02X", other_name, self.address)
            self._timer.cancel()
            self.state, self.winner = Claim.LOST, other_name
            self._report(False)
            self.answer()

    def answer(self) -> None:
        """Answers that come too close together are joined into one, and none is dropped."""
        if self._answer_pending:
            return
        delay_s = max(self._answered_s + ANSWER_EVERY_S - time.monotonic(), 0)
        if self.state == Claim.LOST:
            delay_s += random.uniform(0, MAX_CANNOT_CLAIM_DELAY_S)
        self._answer_pending = True
        asyncio.get_running_loop().call_later(delay_s, self._send_answer)

    def _send_answer(self) -> None:
        self._answer_pending, self._answered_s = False, time.monotonic()
        source = J1939_NULL_ADDRESS if self.state == Claim.LOST else self.address
        self._send(j1939.address_claim(source, self.name))

    def _succeed(self) -> None:
        self.state, self.winner = Claim.CLAIMED, None
        self._report(True)

    def _report(self, healthy: bool) -> None:
        for report in self._reporters:
            report(healthy)


class J1939Node:
    """It stands between the outputs and a port, and holds back frames from an unclaimed address."""

    def __init__(
        self,
        port: CanPort,
        usage: CanUsage,
        config: J1939,
        core: Core,
        health_reporter: Callable[[Fault], HealthReporter],
    ) -> None:
        self._port, self._config, self._core = port, config, core
        self._silent_from_s = -inf
        self._own_pgns = set(map(j1939.pgn_of, usage.j1939_ids))
        self._dm1_address = next(
            iter(j1939.own_addresses(usage.j1939_ids, config, config.dm1)), None
        )
        addresses = j1939.own_addresses(usage.j1939_ids, config, config.claim_address)
        self._claims: dict[int, AddressClaim] = {}
        for index, address in enumerate(addresses):
            reporters = [health_reporter(Fault.ADDRESS_LOST)]
            if address in j1939.source_addresses(usage.j1939_request_ids):
                reporters.append(health_reporter(Fault.REQUEST_CONFLICT))  # the core then stops
            name = j1939.node_name(config, index)
            self._claims[address] = AddressClaim(address, name, self._send_if_awake, reporters)
        self._claims_by_id = {
            frame_id: self._claims.get(frame_id & SOURCE_ADDRESS_MASK)
            for frame_id in usage.j1939_ids
        }
        self._answers = TokenBucket(ANSWER_BURST, ANSWER_EVERY_S)
        self._second_timer, self._packet_timer = _Timer(), _Timer()
        self._sending_dm1 = False
        # Without a claim the address may be another node's, and so may the requests to it.
        if self._claims:
            watches = {j1939.ADDRESS_CLAIMED: self._on_claim, j1939.REQUEST: self._on_request}
            for pgn, on_frame in watches.items():
                port.watch((pgn << 8, pgn_mask(pgn << 8), True), on_frame)
        port.on_opened, port.on_recovered = self._on_opened, self._on_recovered

    def send(self, frame: can.Message) -> None:
        claim = self._claims_by_id.get(frame.arbitration_id)
        if claim and claim.state is Claim.UNCLAIMED:
            claim.start()
        if claim is None or claim.state is Claim.CLAIMED:
            self._port.send(frame)
        elif claim.state is Claim.UNCLAIMED:
            self._port.judge_as_refused(frame)

    def watch(
        self, frames: tuple[int, int, bool], on_frame: Callable[[int, bytes, float], None]
    ) -> None:
        self._port.watch(frames, on_frame)

    def set_silent_from(self, time_s: float) -> None:
        """Infinity, when the vehicle comes into use. Otherwise the end of the run-on."""
        was_awake, self._silent_from_s = self._is_awake(), time_s
        if time_s < inf:
            return
        for claim in self._claims.values():
            if not was_awake or claim.state == Claim.LOST:
                claim.start()
        if not was_awake:
            # Between two bursts of status frames, since the transmit queue is short.
            self._second_timer.start(DM1_PERIOD_S / 2, self._each_second)

    def status(self) -> list[dict[str, object]]:
        return [
            {
                "address": claim.address,
                "name": f"{claim.name:016X}",
                "state": claim.state.name.lower(),
                "lost_to": None if claim.winner is None else f"{claim.winner:016X}",
            }
            for claim in self._claims.values()
        ]

    def _is_awake(self) -> bool:
        return time.monotonic() <= self._silent_from_s

    def _send_if_awake(self, frame: can.Message) -> bool:
        return self._is_awake() and self._port.send(frame)

    def _on_opened(self) -> None:
        for claim in self._claims.values():
            claim.start()

    def _on_recovered(self) -> None:
        """An slcan adapter refuses a frame only afterwards, so a claim may never have left."""
        for claim in self._claims.values():
            if claim.state == Claim.CLAIMED:
                claim.answer()

    def _each_second(self) -> None:
        if not self._is_awake():
            self._second_timer.start(FORGET_LOSS_S, self._forget_losses)
            return
        self._second_timer.start(DM1_PERIOD_S, self._each_second)
        for claim in self._claims.values():
            if claim.state == Claim.UNCLAIMED:
                claim.start()
        self._send_dm1()

    def _forget_losses(self) -> None:
        """Where only the request shows that the vehicle is in use, a loss would never end."""
        for claim in self._claims.values():
            claim.forget_loss()

    def _on_claim(self, frame_id: int, data: bytes, time_s: float) -> None:
        claim = self._claims.get(frame_id & SOURCE_ADDRESS_MASK)
        if claim and len(data) == 8 and self._is_awake():
            claim.contest(int.from_bytes(data, "little"))
            if claim.state != Claim.LOST:
                claim.answer()

    def _on_request(self, frame_id: int, data: bytes, time_s: float) -> None:
        if len(data) < 3 or not self._is_awake():
            return
        pgn, destination = int.from_bytes(data[:3], "little"), frame_id >> 8 & 0xFF
        for address, claim in self._claims.items():
            if destination not in (address, j1939.GLOBAL_ADDRESS):
                continue
            if pgn == j1939.ADDRESS_CLAIMED:
                claim.answer()
            elif pgn == j1939.DM1 and address == self._dm1_address:
                if not self._sending_dm1 and self._answers.take(time_s):
                    self._send_dm1()
            elif destination == address and pgn not in self._own_pgns:  # those come by themselves
                requester = frame_id & SOURCE_ADDRESS_MASK
                if claim.state == Claim.CLAIMED and self._answers.take(time_s):
                    self._send_if_awake(j1939.negative_acknowledgement(address, requester, pgn))

    def _send_dm1(self) -> None:
        if self._dm1_address is not None and not self._sending_dm1:
            frames = j1939.dm1_frames(self._dm1_address, self._core.faults, self._config.amber_lamp)
            self._send_packets(frames)

    def _send_packets(self, frames: list[can.Message]) -> None:
        """The first now, and the rest later. One that does not leave ends the message."""
        claim = self._claims.get(frames[0].arbitration_id & SOURCE_ADDRESS_MASK)
        sent = (claim is None or claim.state == Claim.CLAIMED) and self._send_if_awake(frames[0])
        self._sending_dm1 = sent and len(frames) > 1
        if self._sending_dm1:
            self._packet_timer.start(BAM_GAP_S, lambda: self._send_packets(frames[1:]))
