"""The daemon with everything on: the live simulated bus, LIN, CAN, MQTT and the recorder."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from emsd.tools.demo.broker import free_port
from emsd.tools.demo.testbed import Testbed
from tests.rigs.mosquitto import start_broker


class Running:
    def __init__(self, testbed: Testbed, scenario: str, more_toml: str) -> None:
        self.testbed = testbed
        self.config = testbed.folder / "emsd.toml"
        self._port = free_port()
        self.start_broker()
        ports = testbed.start_vehicle(scenario)
        testbed.start_daemon(
            ["bus-24v"], ports, self._port, f"recorder.enabled = true\n{more_toml}"
        )
        self._truth = testbed.truth()

    def start_broker(self) -> None:
        start_broker(self.testbed, self._port)

    def until(self, time_s: float = 0) -> dict[str, str]:
        """The vehicle's next row, at that time or later."""
        return next(row for row in self._truth if float(row["time_s"]) >= time_s)


@contextmanager
def running(
    scenario: str, more_toml: str = "", daemon_command: list[str] | None = None
) -> Iterator[Running]:
    with TemporaryDirectory() as folder, ExitStack() as stack:
        testbed = Testbed(Path(folder), stack)
        testbed.daemon_command = daemon_command or testbed.daemon_command
        yield Running(testbed, scenario, more_toml)
