"""Ways to drive the core and the command line."""

import csv
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import cache
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from emsd._core import Pace
from emsd.buses.binding import core_source
from emsd.cli.main import main
from emsd.schema.fields import to_record
from emsd.schema.inputs import INPUTS
from emsd.vehicle import load_vehicle

REPOSITORY = Path(__file__).resolve().parent.parent
TICK_S = 0.005
PWM_STEP_V = 0.065 * 5 / 3
RUNNING = {"power_mode": 7, "engine_rpm": 900}

_BY_COLUMN = {declared.column: declared for declared in INPUTS.values()}


@cache
def vehicle(profile, toml=""):
    with TemporaryDirectory() as folder:
        path = Path(folder, "vehicle.toml")
        path.write_text(f"extends = {json.dumps(profile)}\n{toml}")
        return load_vehicle(str(path))


def outputs(core, time_s):
    core.step(time_s)
    return to_record(core.outputs())


class Bench:
    """The core, fed by CSV column name."""

    def __init__(self, profile="bus-24v", toml="", pace=Pace.BROADCAST):
        self.core = vehicle(profile, toml).new_core()
        self.time_s = 0.0
        self._pace = pace
        self._slots = {}

    def advance(self, dt_s=TICK_S, flagged=False, **samples):
        self.time_s += dt_s
        for column, value in samples.items():
            if column not in self._slots:
                source = core_source(_BY_COLUMN[column], self._pace)
                self._slots[column] = self.core.add_source(source)
            self.core.post(self._slots[column], value, self.time_s, flagged)
        self.core.step(self.time_s)

    def record(self):
        return to_record(self.core.outputs())

    def step(self, dt_s=TICK_S, **samples):
        self.advance(dt_s, **samples)
        return self.record()

    def hold(self, duration_s, dt_s=TICK_S, **samples):
        for _ in range(round(duration_s / dt_s)):
            self.advance(dt_s, **samples)
        return self.record()


@dataclass
class Result:
    status: int
    stdout: str
    stderr: str

    @property
    def json(self):
        assert self.status == 0, self.stderr
        return json.loads(self.stdout)


def emsd(*arguments):
    """The command line, in this process. An exception that a user would see fails the test."""
    stdout, stderr = StringIO(), StringIO()
    with (
        patch.object(sys, "argv", ["emsd", *map(str, arguments)]),
        redirect_stdout(stdout),
        redirect_stderr(stderr),
    ):
        try:
            main()
        except SystemExit as ending:
            return Result(ending.code, stdout.getvalue(), stderr.getvalue())
    raise AssertionError("the command line did not exit")


def read_csv(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return [float(row[name]) for row in rows if row[name]]
