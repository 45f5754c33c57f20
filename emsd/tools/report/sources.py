"""A run from each kind of source: a log, a recording, a simulation, or the CSV of --out."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any

from emsd.common.errors import UserError, Warn
from emsd.common.schema.faults import FAULTS
from emsd.common.schema.states import VERDICTS
from emsd.common.textfile import bounded_lines, decode_stream
from emsd.common.vehicle import Vehicle
from emsd.tools.logs.columns import Columns
from emsd.tools.logs.log_file import log_format, open_log
from emsd.tools.logs.timestamps import Calendar
from emsd.tools.replay.recording import agreement, first_recorded_vehicle
from emsd.tools.replay.replay import replay
from emsd.tools.report.batches import CODES, NUMBERS, Spacing
from emsd.tools.report.run import Battery, Origin, Run, Window
from emsd.tools.simulator.runs import simulate
from emsd.tools.simulator.scenarios import Scenario

_REQUIRED_COLUMNS = {"time_s", "faults", "target_v", "charge_out_ah", *CODES}
MAX_NUMBER = 1e15


def _origin(kind: str, paths: Sequence[Path], config: str | None) -> Origin:
    more = f" and {len(paths) - 1} more" if paths[1:] else ""
    simulated = any("true_soc_pct" in output_columns(path) for path in paths)
    name = paths[0].absolute().name + more
    return Origin(kind, name, config, list(map(str, paths)), simulated=simulated)


def from_output(
    paths: Sequence[Path], vehicle: Vehicle | None, config: str | None, window: Window
) -> Run:
    """The rows as they are. The config only says what battery it was."""
    run = Run(_origin("output", paths, config), Battery.of(vehicle), Spacing.EITHER, window)
    warnings: list[str] = []
    last_time_s = -inf
    for path in paths:
        for row in _output_rows(path, warnings.append):
            if row["time_s"] < last_time_s:
                raise UserError(
                    f"{path} starts before the previous file ends. "
                    "Name them in order of time, or compare them with --vs."
                )
            last_time_s = row["time_s"]
            run.write_row(row)
    return run.finish({"warnings": warnings})


def from_replay(
    paths: Sequence[Path],
    vehicle: Vehicle | None,
    config: str | None,
    columns: Columns,
    channels: tuple[str, ...],
    window: Window,
) -> Run:
    formats = set(map(log_format, paths))
    recorded = formats == {"recording"}
    origin = _origin("recording" if recorded else "log", paths, config)
    battery = Battery.of(vehicle or first_recorded_vehicle(paths))
    spacing = Spacing.LOGGED if "csv" in formats else Spacing.STEPPED
    run = Run(origin, battery, Spacing.RECORDED if recorded else spacing, window)
    summary = replay(vehicle, paths, run.write_row, channels, columns, Calendar(unix=True))
    origin.open_loop = not recorded or summary["recording"]["what_if"]
    if recorded:
        origin.name = summary["recording"]["vehicle_id"] or origin.name
        origin.details["Replay"] = agreement(summary["recording"])
    return run.finish(summary)


def from_simulation(
    vehicle: Vehicle, scenario: Scenario, about: Mapping[str, Any], config: str, window: Window
) -> Run:
    details = {"Scenario": about["scenario"]}
    if "cycle" in about:
        details["Cycle"] = about["cycle"]
    details["Strategy"] = about["strategy"]
    if scenario.injected_faults:
        details["Injected"] = ", ".join(
            f"{one.name} from {one.start_s:.15g} s"
            + (f" to {one.end_s:.15g} s" * (one.end_s < inf))
            for one in scenario.injected_faults
        )
    origin = Origin("simulation", about["scenario"], config, details=details, simulated=True)
    run = Run(origin, Battery.of(vehicle), Spacing.STEPPED, window)
    # The report does not show the scenario's own baselines, so they are not run.
    summary = simulate(vehicle, replace(scenario, comparison=None), run.write_row)
    return run.finish({**about, **summary})


def output_columns(path: Path) -> list[str]:
    """Empty for any other kind of file."""
    if log_format(path) != "csv":
        return []
    with open_log(path) as stream:
        names = next(bounded_lines(path, decode_stream(stream)), "").strip().split(",")
    return names if set(names) >= _REQUIRED_COLUMNS else []


def _output_rows(path: Path, warn: Warn) -> Iterator[dict[str, Any]]:
    with open_log(path) as stream:
        lines = enumerate(bounded_lines(path, decode_stream(stream)), start=1)
        names = next(lines)[1].strip().split(",")
        last_time_s = -inf
        for number, line in lines:
            if not line.strip(", \n"):
                continue
            try:
                cells = next(csv.reader([line]))
                if len(cells) < len(names) and not line.endswith("\n"):
                    warn(f"{path}, line {number}: cut short, and left out.")
                    return
                row = _parse(names, cells, last_time_s)
            except (ValueError, csv.Error) as error:
                raise UserError(
                    f"{path}, line {number}: {error}. Write the file again with --out."
                ) from None
            last_time_s = row["time_s"]
            yield row


def _parse(names: list[str], cells: list[str], last_time_s: float) -> dict[str, Any]:
    if len(cells) != len(names):
        raise ValueError(f"{len(cells)} cells under {len(names)} columns")
    text = dict(zip(names, cells, strict=True))
    row: dict[str, Any] = {name: _number(name, text[name]) for name in NUMBERS if text.get(name)}
    if "time_s" not in row or row["time_s"] < last_time_s:
        raise ValueError("time_s is missing or goes back")
    row |= {name: text[name] for name in CODES} | {"faults": text["faults"].split()}
    # A file of the first release has no verdict.
    row |= {name: text.get(name) or None for name in ("battery_verdict", "battery_verdict_reason")}
    for name, known in (("mode", CODES["mode"]), ("faults", FAULTS), ("battery_verdict", VERDICTS)):
        for word in row["faults"] if name == "faults" else filter(None, [row[name]]):
            if word not in known:
                raise ValueError(f"{name} has {word[:40]!r}, which this emsd does not know")
    return row


def _number(name: str, cell: str) -> float:
    try:
        value = float(cell)
    except ValueError:
        value = inf
    if not abs(value) < MAX_NUMBER:
        raise ValueError(f"{name} is {cell[:40]!r}, not a plausible number")
    return value
