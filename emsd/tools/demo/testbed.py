"""The live vehicle and the daemon, each in its own process and joined only by the ptys."""

import csv
import json
import re
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from emsd.common.errors import UserError
from emsd.tools.demo.broker import LOOPBACK
from emsd.tools.demo.processes import child, python_module

VEHICLE_ID = "demo-bus"
PATIENCE_S = 60.0
POLL_PERIOD_S = 0.02


class Testbed:
    __test__ = False  # pytest goes by the name

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.folder = folder
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.daemon_command = python_module("emsd")
        self._stack = stack

    def start(self, name: str, command: list[str]) -> None:
        self.processes[name] = self._stack.enter_context(child(command, self.folder / name))

    def output(self, name: str) -> str:
        return (self.folder / name).read_text(errors="replace")

    def wait_for(self, condition: Callable[[], object]) -> None:
        deadline_s = time.monotonic() + PATIENCE_S
        while not condition():
            for name, process in self.processes.items():
                if process.poll() is not None:
                    raise UserError(f"the {name} stopped:\n{self.output(name)}")
            if time.monotonic() > deadline_s:
                outputs = "".join(map(self.output, self.processes))
                raise UserError(f"nothing happened for {PATIENCE_S:g} s:\n{outputs}")
            time.sleep(POLL_PERIOD_S)

    def start_vehicle(self, scenario: str, *options: str | Path) -> dict[str, Any]:
        """Returns its ports."""
        arguments = ("sim", scenario, "--live", "--json", "--out", self.folder / "truth.csv")
        self.start("vehicle", python_module("emsd", *arguments, *options))
        self.wait_for(lambda: self.output("vehicle").endswith("}\n"))
        ports: dict[str, Any] = json.loads(self.output("vehicle"))
        return ports

    def start_daemon(
        self, profiles: list[str], ports: dict[str, Any], mqtt_port: int | None, more_toml: str = ""
    ) -> None:
        """`more_toml` holds dotted keys, such as can.listen_only."""
        mqtt = f"mqtt.port = {mqtt_port}" if mqtt_port else "mqtt.enabled = false"
        named = (item for item in ports.get("settings", {}).items() if item[0].count(".") > 1)
        more_toml = "".join(f'{key} = "{value}"\n' for key, value in named) + more_toml
        config = self.folder / "emsd.toml"
        config.write_text(
            f"""extends = {json.dumps(profiles)}
            vehicle_id = "{VEHICLE_ID}"
            can.interface = "slcan"
            can.channel = "{ports["can_channel"]}"
            lin.port = "{ports["lin_port"]}"
            state.directory = "state"
            mqtt.host = "{LOOPBACK}"
            {mqtt}
            {more_toml}"""
        )
        self.start("daemon", [*self.daemon_command, "run", "-c", str(config)])

    def start_dashboard(self, mqtt_port: int, *options: str | Path) -> str:
        """Returns its address."""
        broker = ("--mqtt-host", LOOPBACK, "--mqtt-port", str(mqtt_port))
        if "--database" not in options:
            options += ("--database", self.folder / "fleet.db")
        self.start("dashboard", python_module("emsd", "dashboard", "--port=0", *broker, *options))
        self.wait_for(lambda: "/\n" in self.output("dashboard"))
        return str(re.findall(r"http://\S+", self.output("dashboard"))[0])

    def stop(self, name: str) -> int:
        process = self.processes.pop(name)
        process.terminate()
        return process.wait(PATIENCE_S)

    def truth(self) -> Iterator[dict[str, str]]:
        """The simulator's true values, row by row as it is written."""
        return csv.DictReader(self._follow(self.folder / "truth.csv"))

    def _follow(self, path: Path) -> Iterator[str]:
        file = self._stack.enter_context(path.open("rb"))
        while True:
            line = b""
            while not line.endswith(b"\n"):  # a write that crosses a page may show in two parts
                self.wait_for(lambda: path.stat().st_size > file.tell())
                line += file.readline()
            yield line.decode()
