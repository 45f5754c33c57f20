"""The tick: poll the buses, step the core, send what it decided."""

import asyncio
import logging
import time
from functools import partial
from math import inf

from emsd._core import Core, Fault, SensorMode
from emsd.common.buses._wire import CanDecoder, LinDecoder
from emsd.common.buses.j1939 import source_addresses
from emsd.common.buses.readers import can_filters, signal_readers
from emsd.common.mqtt.access import BrokerAccess
from emsd.common.outputs.interface import Connections
from emsd.common.schema.fields import in_standby, to_record
from emsd.common.systemd import Systemd
from emsd.daemon._timer import Delays, Ticker, suspended_s
from emsd.daemon.bus import Bus
from emsd.daemon.can_port import CanPort
from emsd.daemon.conditions import Conditions
from emsd.daemon.config.child import Reloaded
from emsd.daemon.config.resolved import ResolvedConfig
from emsd.daemon.event_reporter import EventReporter
from emsd.daemon.j1939_node import J1939Node
from emsd.daemon.lin_port import LinPort
from emsd.daemon.power_down import PowerDown
from emsd.daemon.recorder import Recorder
from emsd.daemon.reload import Reloader
from emsd.daemon.state_store import StateStore
from emsd.daemon.status_server import StatusServer
from emsd.daemon.telemetry.publisher import Publisher
from emsd.daemon.tick_loop import TickLoop
from emsd.daemon.timing import Pacer, summary_ms
from emsd.daemon.transmitter import Transmitter

STATE_PERIOD_S = 1.0
TICK_OVERDUE_S = 2.0
MIN_SUSPEND_S = 2.0
CANCEL_AGAIN_S = 2.0

log = logging.getLogger(__name__)


async def _await_cancelled(tasks: list[asyncio.Task[None]]) -> None:
    """asyncio.wait_for swallows a cancellation that comes with its result, and aiomqtt uses it."""
    while running := (await asyncio.wait(tasks, timeout=CANCEL_AGAIN_S))[1]:
        for task in running:
            task.cancel()


class Daemon:
    def __init__(
        self, config: ResolvedConfig, broker: BrokerAccess | None, config_name: str
    ) -> None:
        settings = config.settings
        core = self._core = Core(config.core_params)
        self._ticker = Ticker()
        self._state_pacer = Pacer(STATE_PERIOD_S)
        self._conditions = Conditions(core, self._step)
        self._ignition_on, self._period_s = False, 0.0
        self._ticked_s = -inf
        self._suspended_s = suspended_s()
        self._stopping = False

        health = self._conditions.reporter
        self._state_store = None
        if settings.state.enabled:
            self._state_store = StateStore(config, core, health(Fault.STORAGE_FAILED))
            self._state_store.restore()
        can = self._can = {name: self._can_port(config, name) for name in config.can}
        self._j1939 = {
            name: J1939Node(can[name], usage, settings.can.j1939, core, health)
            for name, usage in config.can.items()
            if source_addresses(usage.j1939_ids)
        }
        self._lin = {name: self._lin_port(config, name) for name in config.lin}
        self._buses: list[Bus] = [*self._lin.values(), *can.values()]
        connections = Connections({**can, **self._j1939}, self._lin, health)
        followers = [node.set_silent_from for node in self._j1939.values()]
        self._transmitter = Transmitter(config, connections, followers) if config.output else None
        self._on_config_health = health(Fault.CONFIG_REJECTED)
        self._recorder = None
        if settings.recorder.enabled:
            self._recorder = Recorder(config, core, health(Fault.RECORDER_FAILED))
        self._publisher = broker and Publisher(broker, settings, core)
        publish = self._publisher.event if self._publisher else lambda *_, **__: None
        self._event_reporter = EventReporter(core, publish)
        flush = self._publisher.flush if self._publisher else None
        self._power_down = PowerDown(settings.parking.flag_file, publish, flush)
        vehicle_id = broker.vehicle_id if broker else settings.vehicle_id
        self._status_server = StatusServer(
            config, vehicle_id, config_name, core, self.timing, self.can_status
        )
        self.reloader = Reloader(config_name, config, core, self._on_reload)

    def _can_port(self, config: ResolvedConfig, name: str) -> CanPort:
        usage, health = config.can[name], self._conditions.reporter
        return CanPort(
            config.settings.can_buses[name],
            can_filters(usage.readers),
            CanDecoder(signal_readers(usage.readers, self._core), self._core.post),
            self._on_can_input,
            health(Fault.CAN_DOWN),
            health(Fault.CAN_ERRORS),
            listen_only=config.settings.can.listen_only,
            fd_messages=usage.fd_messages,
            vital_ids=usage.vital_ids,
        )

    def _lin_port(self, config: ResolvedConfig, name: str) -> LinPort:
        usage, health = config.lin[name], self._conditions.reporter
        return LinPort(
            config.settings.lin_buses[name],
            usage.plan,
            LinDecoder(signal_readers(usage.readers, self._core), self._core.post).receive,
            self._on_lin_sample,
            health(Fault.LIN_DOWN),
            health(Fault.LIN_ERRORS),
        )

    async def run(self, stop: asyncio.Future[None], systemd: Systemd) -> None:
        """Run until `stop` is done, and raise its exception if it has one."""
        loop = asyncio.get_running_loop()
        assert isinstance(loop, TickLoop)
        async with asyncio.TaskGroup() as group:
            output = self._transmitter.output if self._transmitter else None
            jobs = [part.run for part in (*self._buses, output, self._publisher) if part]
            jobs += [
                self._status_server.run,
                partial(self.reloader.run, systemd),
                partial(systemd.run, self._is_ticking, self._status),
            ]
            if self._state_store:
                jobs.append(partial(self._state_store.run, self._signal_power_down))
            if self._recorder:
                jobs.append(self._recorder.run)
            tasks = [group.create_task(job()) for job in jobs]
            try:
                loop.start_ticking(self._ticker, self._on_tick)
                self._step()
                await stop
            finally:
                self._stopping = True
                loop.stop_ticking()
                self._ticker.close()
                self._power_down.cancel()
                if self._transmitter:
                    self._transmitter.stop(self._core)
                for task in tasks:
                    task.cancel()
                systemd.notify("STOPPING=1")
                if self._state_store:
                    await self._state_store.close()
                if self._recorder:
                    await self._recorder.close()
                await _await_cancelled(tasks)
                if self._publisher:
                    await self._publisher.close()
        log.info("stopped after %d ticks, %d missed", self._ticker.ticks, self._ticker.missed)
        for name, port in self._lin.items():
            counts = (f"{count} {how.name.lower()}" for how, count in port.outcomes.items())
            label = "LIN slots" if name == "lin" else f"LIN slots of {name}"
            log.info("%s: %s", label, ", ".join(counts) or "none")

    def timing(self) -> dict[str, float | None]:
        """The delays are those of the last 4096 ticks and requests."""
        ticker = self._ticker
        timing = {"ticks": ticker.ticks, "missed": ticker.missed}
        ages = self._transmitter.sample_ages if self._transmitter else Delays()
        return timing | summary_ms("lateness", ticker.lateness) | summary_ms("sample_age", ages)

    def can_status(self) -> dict[str, dict[str, object]]:
        claims = {name: node.status() for name, node in self._j1939.items()}
        return {
            name: port.status() | {"j1939": claims.get(name, [])}
            for name, port in self._can.items()
        }

    def _on_tick(self) -> None:
        # With the ignition off, the step follows the sample that the tick asks for.
        if self._ignition_on or not sum(bus.begin_sample() for bus in self._buses):
            self._ticked_s = self._step()

    def _on_lin_sample(self) -> None:
        if in_standby(self._core.sensor_mode):
            self._state_pacer.make_due()
        self._ticked_s = self._step()

    def _on_can_input(self, time_s: float) -> None:
        # The next tick may be an hour away. That is too late for a crank or a full record buffer.
        if self._recorder and self._recorder.buffer_is_filling:
            self._state_pacer.make_due()
            self._step()
        elif self._core.power_mode_changed(time_s):
            self._step()

    def _on_reload(self, applied: Reloaded | None) -> None:
        if applied and self._recorder:
            self._recorder.reconfigured(applied.config_block)
        if applied and self._publisher:
            self._publisher.trips.running_rpm = applied.params["engine"]["running_rpm"]
        self._on_config_health(applied is not None)
        self._step()

    def _step(self) -> float:
        """Returns its time."""
        core = self._core
        if self._stopping:
            return -inf
        now_s = time.monotonic()
        for bus in self._buses:
            bus.poll(now_s)
        if suspended_s() - self._suspended_s > MIN_SUSPEND_S:
            self._resume()
        core.step(now_s)
        if self._transmitter:
            self._transmitter.tick(core, now_s)
        # Each sensor mode has its own period, and a reload may move it.
        if core.period_s != self._period_s:
            self._change_sensor_mode(now_s)
        self._event_reporter.after_step(now_s)
        if self._state_pacer.due(now_s, core.period_s):
            self._each_second(now_s)
        return now_s

    def _each_second(self, now_s: float) -> None:
        outputs = self._core.outputs()
        if self._publisher:
            self._publisher.state(outputs)
        if self._state_store:
            self._state_store.save_if_due(outputs, now_s)
        if self._recorder:
            self._recorder.flush_if_due(now_s)
        for bus in self._buses:
            bus.check_health()
        self._conditions.check_ticks(self._ticker, now_s)
        self._event_reporter.report_faults(now_s)
        self._signal_power_down()

    def _signal_power_down(self) -> None:
        allowed = self._core.may_power_down
        # The power may go at once, so the signal waits for a save. Withdrawing it does not.
        if not (allowed and self._state_store and self._state_store.busy):
            self._power_down.set(allowed)

    def _resume(self) -> None:
        before_s, self._suspended_s = self._suspended_s, suspended_s()
        if self._suspended_s - before_s > MIN_SUSPEND_S:
            self._core.pass_outage(self._suspended_s - before_s)
            log.info("resumed after %.0f s", self._suspended_s - before_s)

    def _change_sensor_mode(self, now_s: float) -> None:
        mode, self._period_s = self._core.sensor_mode, self._core.period_s
        self._ignition_on = mode == SensorMode.ENGINE_ON
        self._ticker.restart(now_s, self._core.period_s)
        self._ticked_s = now_s
        self._state_pacer.make_due()
        for bus in self._buses:
            bus.set_sensor_mode(mode, now_s, self._period_s)
        self._event_reporter.report_sensor_mode(now_s)

    def _is_ticking(self) -> bool:
        return time.monotonic() - self._ticked_s < self._core.period_s + TICK_OVERDUE_S

    def _status(self) -> str:
        record = to_record(self._core.outputs())
        figures = (
            f"{value:.{decimals}f} {unit}"
            for name, decimals, unit in (("voltage_v", 2, "V"), ("soc_pct", 0, "% SOC"))
            if isinstance(value := record[name], float)
        )
        faults = record["faults"] if isinstance(record["faults"], list) else []
        mode = f"{record['mode']} ({record['mode_reason']})"
        return ", ".join([mode, *figures, f"faults: {' '.join(faults) or 'none'}"])
