"""The bytes of a simulated day, counted on a TLS connection to mosquitto in both directions.

The day runs faster than real time, so this program makes the pings and the lost connections.
The arguments are drive cycles.
"""

import asyncio
import logging
import sys
from contextlib import ExitStack, suppress
from dataclasses import replace
from math import ceil, inf
from pathlib import Path
from tempfile import TemporaryDirectory

import trustme

from emsd.common.vehicle import load_vehicle
from emsd.daemon.event_reporter import EventReporter
from emsd.daemon.telemetry.publisher import Publisher
from emsd.tools.demo.broker import LOOPBACK, free_port
from emsd.tools.demo.testbed import Testbed
from emsd.tools.simulator._plant import KEY_OUT, RUNNING
from emsd.tools.simulator.chassis import CAR
from emsd.tools.simulator.closed_loop import ClosedLoop
from emsd.tools.simulator.cycle import load_cycle
from emsd.tools.simulator.phases import HOUR_S, IDLE_RPM, Phase, starting
from emsd.tools.simulator.scenarios import SCENARIOS, drive
from tests.rigs.drives import QUICK_STEP_S
from tests.rigs.mosquitto import start_broker

TRIPS, TRIP_S, PARKED_S = 8, 2 * HOUR_S, HOUR_S
RECONNECT_EVERY_S = HOUR_S
DAYS = 31
# On paper: IPv4 and TCP with timestamps, and an acknowledgement for every segment.
SEGMENT_BYTES, HEADER_BYTES, SEGMENTS_TO_OPEN_AND_CLOSE = 1348, 52, 7


class Meter:
    """A relay on loopback that counts."""

    def __init__(self, broker_port: int) -> None:
        self.bytes = {"up": 0, "down": 0}
        self.segments = self.connections = 0
        self._broker_port = broker_port
        self._writers: list[asyncio.StreamWriter] = []

    async def serve(self, reader, writer) -> None:
        broker_reader, broker_writer = await asyncio.open_connection(LOOPBACK, self._broker_port)
        self._writers = [writer, broker_writer]
        self.connections += 1
        self.segments += SEGMENTS_TO_OPEN_AND_CLOSE
        with suppress(OSError, asyncio.CancelledError):
            await asyncio.gather(
                self._copy(reader, broker_writer, "up"), self._copy(broker_reader, writer, "down")
            )

    def cut(self) -> None:
        for writer in self._writers:
            writer.close()

    async def _copy(self, reader, writer, direction: str) -> None:
        while data := await reader.read(1 << 16):
            self.bytes[direction] += len(data)
            self.segments += 2 * ceil(len(data) / SEGMENT_BYTES)
            writer.write(data)
        writer.close()


class Day:
    def __init__(self, vehicle, cycle_name: str, meter: Meter, runner: asyncio.Runner) -> None:
        self._meter, self._runner = meter, runner
        self._keepalive_s = vehicle.broker.keepalive_s
        cycle = load_cycle(cycle_name)
        scenario = drive(replace(SCENARIOS["drive"], chassis=CAR), cycle, 80)
        self._loop = ClosedLoop(vehicle, scenario, self._on_row, raw_rows=True)
        self._core = self._loop.core
        self._publisher = Publisher(vehicle.broker, vehicle.settings, self._core)
        self._link = self._publisher._link
        self._events: list[tuple[str, dict]] = []
        self._reporter = EventReporter(
            self._core, lambda kind, **details: self._events.append((kind, details))
        )
        self.counts = {"mode": 0, "crank": 0, "fault": 0}
        self._sampled_s, self._period_s = -inf, 0.0
        self._heard_s = self._connected_s = self._published_s = self._core.time_s
        lap_s = cycle.times_s[-1]
        lap = Phase("driving", lap_s, RUNNING, 0, IDLE_RPM, step_s=QUICK_STEP_S, cycle=cycle)
        laps = [lap] * int(TRIP_S // lap_s) + [replace(lap, duration_s=TRIP_S % lap_s or 1)]
        trip = (*starting(3), *laps, Phase("key out", PARKED_S, KEY_OUT, 0.02))
        self._phases = tuple(replace(phase, row_s=0.5) for phase in trip) * TRIPS

    def run(self) -> None:
        running = self._runner.get_loop().create_task(self._publisher.run())
        self._runner.run(self._until(lambda: self._link.online))
        self._loop.run(self._phases)
        running.cancel()
        self._runner.run(self._until(running.done))

    def _on_row(self, _row) -> None:
        core = self._core
        self._reporter.after_step(core.time_s)
        due = core.time_s - self._sampled_s > 0.9 or core.period_s != self._period_s
        if due or self._events:
            self._runner.run(self._publish(due))

    async def _publish(self, sample: bool) -> None:
        now_s, down = self._core.time_s, self._meter.bytes["down"]
        self._age_sent_messages(now_s - self._published_s)
        self._published_s = now_s
        while now_s - self._connected_s >= RECONNECT_EVERY_S:
            self._connected_s += RECONNECT_EVERY_S
            await self._reconnect()
        while now_s - self._heard_s >= self._keepalive_s:
            self._heard_s += self._keepalive_s
            await self._ping()
        for kind, details in self._events:
            self.counts[kind] += 1
            self._publisher.event(kind, **details)
        self._events.clear()
        if sample:
            self._sampled_s, self._period_s = now_s, self._core.period_s
            self._publisher.state(self._core.outputs())
        await self._link.flush(60)
        if self._meter.bytes["down"] != down:
            self._heard_s = now_s

    def _age_sent_messages(self, by_s: float) -> None:
        """A new connection repeats the last seconds' messages. In real time, that would be all."""
        sent = self._link._maybe_unsaved
        for at, (time_s, event) in enumerate(list(sent)):
            sent[at] = time_s - by_s, event

    async def _reconnect(self) -> None:
        self._link._retry.hurry()
        self._meter.cut()
        await self._until(lambda: not self._link.online)
        await self._until(lambda: self._link.online and not self._link._turn.locked())

    async def _ping(self) -> None:
        paho = self._link._client.paho
        paho._send_pingreq()
        await self._until(lambda: not paho._ping_t)

    async def _until(self, condition) -> None:
        async with asyncio.timeout(60):
            while not condition():
                await asyncio.sleep(0.001)


def measure(folder: Path, broker_port: int, profiles: list[str], cycle_name: str) -> None:
    meter = Meter(broker_port)
    with asyncio.Runner() as runner:
        server = runner.run(asyncio.start_server(meter.serve, LOOPBACK, 0))
        (config := folder / "emsd.toml").write_text(
            f"""extends = {profiles}
            vehicle_id = "north-depot-0417"
            state.enabled = false
            [mqtt]
            host = "{LOOPBACK}"
            port = {server.sockets[0].getsockname()[1]}
            tls = true
            ca_file = "ca.pem"
            """
        )
        day = Day(load_vehicle(str(config), online=True), cycle_name, meter, runner)
        day.run()
        server.close()
    up_mb, down_mb = (DAYS * size / 1e6 for size in meter.bytes.values())
    print(f"{' and '.join(profiles)}, {cycle_name}: a day has {day.counts}")
    print(f"  and {meter.connections} connections. In {DAYS} days: {up_mb + down_mb:.1f} MB,")
    print(f"  of which {down_mb:.1f} MB come from the broker.")
    print(f"  TCP/IP adds about {DAYS * meter.segments * HEADER_BYTES / 1e6:.1f} MB.", flush=True)


def main() -> None:
    logging.disable(logging.WARNING)
    with TemporaryDirectory() as name, ExitStack() as stack:
        folder, port, authority = Path(name), free_port(), trustme.CA(key_type=trustme.KeyType.RSA)
        authority.cert_pem.write_to_path(folder / "ca.pem")
        issuer = authority.create_child_ca(key_type=trustme.KeyType.RSA)
        certificate = issuer.issue_cert(LOOPBACK, key_type=trustme.KeyType.RSA)
        certificate.private_key_and_cert_chain_pem.write_to_path(pem := folder / "server.pem")
        options = f"allow_anonymous true\ncertfile {pem}\nkeyfile {pem}"
        start_broker(Testbed(folder, stack), port, options)
        for cycle_name in sys.argv[1:] or ("mixed-car", "city-bus"):
            measure(folder, port, ["car-12v", "cellular"], cycle_name)


if __name__ == "__main__":
    main()
