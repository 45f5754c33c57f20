"""The tick: collect the inputs, step the core, send what it decided."""

import asyncio
import logging
import time
from functools import partial

import can

from emsd._core import Fault, Mode, SensorMode
from emsd.buses.can_inputs import CanReceiver, can_filters
from emsd.buses.lin_inputs import LinReceiver
from emsd.schema.cranks import crank_record
from emsd.schema.faults import FAULTS, active_faults
from emsd.schema.states import REASONS, WORDS
from emsd.service.can_port import CanPort
from emsd.service.lin_port import LinPort
from emsd.service.timing import Pacer, Ticker
from emsd.service.transmitter import Transmitter
from emsd.telemetry.publisher import Publisher
from emsd.vehicle import Vehicle

STATE_PERIOD_S = 1.0
DRIVING_MODES = {Mode.AUTO_STOP, Mode.FUEL_ECONOMY, Mode.EFFICIENT_CHARGE, Mode.RECUPERATION}

log = logging.getLogger(__name__)


class Daemon:
    def __init__(self, vehicle: Vehicle) -> None:
        settings = vehicle.settings
        self._core = vehicle.new_core()
        self._ticker = Ticker()
        self._state_pacer = Pacer(STATE_PERIOD_S)
        self._sensor_mode = 0
        self._faults = 0
        self._crank_count = 0
        self._mode = self._reason = -1
        self._healthy: dict[Fault, bool] = {}
        self._stopping = False

        self._can_receiver = CanReceiver(vehicle.can.inputs, self._core)
        self._can = CanPort(
            settings.can,
            can_filters(vehicle.can.inputs),
            self._on_can_frame,
            partial(self._on_health, Fault.CAN_DOWN),
        )
        self._transmitter = vehicle.can.request and Transmitter(
            settings.can, vehicle.can.request, vehicle.can.status, self._can.send
        )
        self._lin = vehicle.lin and LinPort(
            settings.lin,
            vehicle.lin.plan,
            LinReceiver(vehicle.lin.inputs, self._core),
            self._on_lin_sample,
            partial(self._on_health, Fault.LIN_DOWN),
        )
        self._publisher = vehicle.broker and Publisher(vehicle.broker)

    async def run(self, stop: asyncio.Future[None]) -> None:
        """Run until `stop` is done, and raise its exception if it has one."""
        loop = asyncio.get_running_loop()
        async with asyncio.TaskGroup() as group:
            links = (self._can, self._lin, self._publisher)
            tasks = [group.create_task(link.run()) for link in links if link]
            try:
                loop.add_reader(self._ticker.fd, self._on_tick)
                self._step()
                await stop
            finally:
                self._stopping = True
                loop.remove_reader(self._ticker.fd)
                self._ticker.close()
                if self._transmitter:
                    self._transmitter.release()
                for task in tasks:
                    task.cancel()
        log.info("stopped after %d ticks, %d missed", self._ticker.ticks, self._ticker.missed)
        if self._lin:
            counts = (f"{count} {how.name.lower()}" for how, count in self._lin.outcomes.items())
            log.info("LIN slots: %s", ", ".join(counts) or "none")

    def _on_tick(self) -> None:
        # With the ignition off, the step follows the sample that the tick asks for.
        if self._ticker.acknowledge() and not (self._lin and self._lin.begin_sample()):
            self._step()

    def _on_lin_sample(self) -> None:
        if self._sensor_mode == SensorMode.STANDBY:
            self._state_pacer.hurry()  # the next may be an hour away
        self._step()

    def _on_can_frame(self, frame: can.Message, time_s: float) -> None:
        # The next tick may be an hour away, and the crank will not wait for it.
        if self._can_receiver.receive(frame, time_s) and self._core.power_mode_changed(time_s):
            self._step()

    def _on_health(self, fault: Fault, healthy: bool) -> None:
        if self._healthy.get(fault, True) == healthy:
            return
        self._healthy[fault] = healthy
        self._core.set_condition(fault, not healthy)
        loop = asyncio.get_running_loop()
        loop.call_soon(self._step)
        loop.call_later(FAULTS[fault.name.lower()].debounce_s + 0.1, self._step)

    def _step(self) -> None:
        if self._stopping:
            return
        core = self._core
        if self._lin:
            self._lin.collect()
        now_s = time.monotonic()
        core.step(now_s)
        if self._transmitter:
            self._transmitter.tick(core, now_s)
        if core.sensor_mode != self._sensor_mode:
            self._change_sensor_mode(now_s)
        if core.faults != self._faults:
            self._report_faults()
        if core.mode_reason != self._reason or core.mode != self._mode:
            self._report_mode()
        if core.crank_count != self._crank_count:
            self._report_crank(now_s)
        if self._state_pacer.due(now_s, core.period_s):
            if self._publisher:
                self._publisher.state(core.outputs())
            if self._lin:
                self._lin.check_health()

    def _change_sensor_mode(self, now_s: float) -> None:
        self._sensor_mode = self._core.sensor_mode
        self._ticker.restart(now_s, self._core.period_s)
        self._state_pacer.hurry()
        if self._lin:
            self._lin.enter(self._sensor_mode)
        log.info("sensor mode %d: a step every %g s", self._sensor_mode, self._core.period_s)

    def _report_mode(self) -> None:
        before, self._mode, self._reason = self._mode, self._core.mode, self._core.mode_reason
        mode, reason = WORDS["mode"][self._mode], WORDS["mode_reason"][self._reason]
        missing = WORDS["missing_input"].get(self._core.outputs()["missing_input"])
        message = f"{REASONS[reason]} It is {missing}." if missing else REASONS[reason]
        # These modes take turns every few seconds, and would fill the journal.
        routine = {before, self._mode} <= DRIVING_MODES
        log.log(logging.DEBUG if routine else logging.INFO, "mode %s: %s", mode, message)
        if self._publisher:
            previous = WORDS["mode"].get(before)
            self._publisher.event(
                "mode", mode=mode, previous=previous, reason=reason, message=message
            )

    def _report_crank(self, now_s: float) -> None:
        self._crank_count = self._core.crank_count
        crank = self._core.last_crank()
        crank["time_s"] += time.time() - now_s
        record = crank_record(crank)
        log.info("crank: %s", record)
        if self._publisher:
            self._publisher.event("crank", **record)

    def _report_faults(self) -> None:
        changed, self._faults = self._faults ^ self._core.faults, self._core.faults
        for name in active_faults(changed):
            fault = FAULTS[name]
            active = name in active_faults(self._faults)
            message = f"{fault.meaning} {fault.check}" if active else "Cleared."
            log.log(logging.WARNING if active else logging.INFO, "fault %s: %s", name, message)
            if self._publisher:
                self._publisher.event("fault", fault=name, active=active, message=message)
