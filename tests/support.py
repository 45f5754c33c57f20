"""Ways to drive the core and the command line."""

import csv
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from unittest.mock import patch

from emsd.cli.main import main
from emsd.common.schema.fields import to_record
from emsd.tools.replay.replay import replay
from tests.rigs.harness import vehicle

REPOSITORY = Path(__file__).resolve().parent.parent
PWM_STEP_V = 0.065 * 5 / 3


def outputs(core, time_s):
    core.step(time_s)
    return to_record(core.outputs())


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


def replayed_rows(*logs, **options):
    """With the monitor profile, and the summary."""
    rows = []
    return rows, replay(vehicle("monitor"), [*map(Path, logs)], rows.append, **options)
