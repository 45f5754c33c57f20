"""The daemon with everything on: the live simulated bus, LIN, CAN, MQTT and the recorder."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from emsd.tools.demo.broker import free_port
from emsd.tools.demo.testbed import Testbed
from tests.rigs.mosquitto import start_broker

ONE_OF_EACH = 'extends = "bus-24v"'
# Two CAN buses and two LIN ports, with the request on the second LIN port.
FOUR_BUSES = """extends = ["car-12v", "lin-alternator"]
can.buses.body.channel = "can1"
[inputs]
power_mode = { can = "BodyStatus.PowerMode", bus = "body" }
headlamp_switch = { can = "BodyStatus.Headlamps", bus = "body" }
vehicle_speed = { can = "CCVS.WheelBasedVehicleSpeed", bus = "body" }
"""


class Running:
    def __init__(self, testbed: Testbed, scenario: str, more_toml: str, vehicle_toml: str) -> None:
        self.testbed = testbed
        self.config = testbed.folder / "emsd.toml"
        self._port = free_port()
        self.start_broker()
        vehicle = testbed.folder / "vehicle.toml"
        vehicle.write_text(vehicle_toml)
        ports = testbed.start_vehicle(scenario, "-c", vehicle)
        more_toml = f"recorder.enabled = true\n{more_toml}"
        testbed.start_daemon([str(vehicle)], ports, self._port, more_toml)
        self._truth = testbed.truth()

    def start_broker(self) -> None:
        start_broker(self.testbed, self._port)

    def until(self, time_s: float = 0) -> dict[str, str]:
        """The vehicle's next row, at that time or later."""
        return next(row for row in self._truth if float(row["time_s"]) >= time_s)


@contextmanager
def running(
    scenario: str,
    more_toml: str = "",
    daemon_command: list[str] | None = None,
    vehicle_toml: str = ONE_OF_EACH,
) -> Iterator[Running]:
    with TemporaryDirectory() as folder, ExitStack() as stack:
        testbed = Testbed(Path(folder), stack)
        testbed.daemon_command = daemon_command or testbed.daemon_command
        yield Running(testbed, scenario, more_toml, vehicle_toml)
