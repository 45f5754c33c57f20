"""The daemon with everything on: the live simulated bus, LIN, CAN, MQTT and the recorder."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from emsd.tools.demo.broker import free_port
from emsd.tools.demo.stage import Stage
from tests.rigs.mosquitto import start_broker


class Running:
    def __init__(self, stage: Stage, scenario: str, more_toml: str) -> None:
        self.stage = stage
        self.config = stage.folder / "emsd.toml"
        self._port = free_port()
        self.start_broker()
        ports = stage.start_vehicle(scenario)
        stage.start_daemon(["bus-24v"], ports, self._port, f"recorder.enabled = true\n{more_toml}")
        self._truth = stage.truth()

    def start_broker(self) -> None:
        start_broker(self.stage, self._port)

    def until(self, time_s: float = 0) -> dict[str, str]:
        """The vehicle's next row, at that time or later."""
        return next(row for row in self._truth if float(row["time_s"]) >= time_s)


@contextmanager
def running(
    scenario: str, more_toml: str = "", daemon_command: list[str] | None = None
) -> Iterator[Running]:
    with TemporaryDirectory() as folder, ExitStack() as stack:
        stage = Stage(Path(folder), stack)
        stage.daemon_command = daemon_command or stage.daemon_command
        yield Running(stage, scenario, more_toml)
