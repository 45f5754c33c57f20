"""The daemon in the test's own event loop, with python-can's virtual buses round it."""

import asyncio
import time
from collections import defaultdict
from contextlib import ExitStack

import can

from emsd.common.schema.fields import to_record
from emsd.common.systemd import Systemd
from emsd.daemon.config.resolve import resolve
from emsd.daemon.daemon import Daemon
from emsd.daemon.tick_loop import TickLoop
from tests.rigs.harness import vehicle

OFFLINE = "mqtt.enabled = false\nstate.enabled = false\nstatus.enabled = false\n"


def frame(text):
    """As cansend takes it."""
    frame_id, data = text.split("#")
    return can.Message(
        arbitration_id=int(frame_id, 16), is_extended_id=len(frame_id) > 3, data=bytes.fromhex(data)
    )


RUNNING = [frame("18FF5121#07FFFFFFFFFFFFFF"), frame("0CF00400#FFFFFF0019FFFFFF")]
KEY_OUT = [frame("18FF5121#00FFFFFFFFFFFFFF"), frame("0CF00400#FFFFFF0000FFFFFF")]


class Network:
    def __init__(self, daemon, buses):
        self.daemon, self.buses = daemon, buses
        self.repeated = RUNNING  # on the default bus
        self.received = defaultdict(list)

    @property
    def state(self):
        return to_record(self.daemon._core.outputs())

    def status(self, bus="can"):
        return self.daemon.can_status()[bus]

    def send(self, text, bus="can"):
        self.buses[bus].send(frame(text))

    def ids(self, bus="can"):
        return [one.arbitration_id for one in self.received[bus]]

    def frames(self, frame_id, bus="can"):
        return [one for one in self.received[bus] if one.arbitration_id == frame_id]

    async def until(self, condition):
        async with asyncio.timeout(60):
            while not condition():
                for one in self.repeated if "can" in self.buses else ():
                    self.buses["can"].send(one)
                await asyncio.sleep(0.02)
                for name, bus in self.buses.items():
                    self.received[name].extend(iter(lambda bus=bus: bus.recv(0), None))

    async def during(self, duration_s):
        """For showing that something is not sent."""
        end_s = time.monotonic() + duration_s
        await self.until(lambda: time.monotonic() > end_s)


def run_daemon(scenario, toml, profile="bus-24v-no-sensor"):
    loaded = vehicle(profile, OFFLINE + toml)

    async def main(buses):
        stop, daemon = (
            asyncio.get_running_loop().create_future(),
            Daemon(resolve(loaded), None, "unused"),
        )
        running = asyncio.create_task(daemon.run(stop, Systemd()))
        network = Network(daemon, buses)
        try:
            await network.until(lambda: all(bus["open"] for bus in daemon.can_status().values()))
            await scenario(network)
        finally:
            stop.set_result(None)
            await running

    with ExitStack() as stack:
        buses = {
            name: stack.enter_context(can.Bus(bus.channel, "virtual", ignore_config=True))
            for name, bus in loaded.settings.can_buses.items()
            if bus.interface == "virtual"
        }
        stack.enter_context(asyncio.Runner(loop_factory=TickLoop)).run(main(buses))
