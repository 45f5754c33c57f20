"""A run from each kind of source."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any

from emsd.common.errors import UserError
from emsd.common.vehicle import Vehicle
from emsd.tools.logs.columns import Columns
from emsd.tools.logs.log_file import log_format
from emsd.tools.logs.timestamps import Calendar
from emsd.tools.replay.recording import first_recorded_vehicle
from emsd.tools.replay.replay import replay
from emsd.tools.report.batches import Spacing
from emsd.tools.report.output_file import output_columns, output_rows
from emsd.tools.report.run import Battery, Origin, Run, Window
from emsd.tools.simulator.runs import simulate
from emsd.tools.simulator.scenarios import Scenario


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
        for row in output_rows(path, warnings.append):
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
    channel: str | None,
    window: Window,
) -> Run:
    formats = set(map(log_format, paths))
    recorded = formats == {"recording"}
    origin = _origin("recording" if recorded else "log", paths, config)
    battery = Battery.of(vehicle or first_recorded_vehicle(paths))
    spacing = Spacing.LOGGED if "csv" in formats else Spacing.STEPPED
    run = Run(origin, battery, Spacing.RECORDED if recorded else spacing, window)
    summary = replay(vehicle, paths, run.write_row, channel, columns, Calendar(unix=True))
    origin.open_loop = not recorded or summary["recording"]["what_if"]
    if recorded:
        origin.name = summary["recording"]["vehicle_id"] or origin.name
        origin.details["Replay"] = _agreement(summary["recording"])
    return run.finish(summary)


def _agreement(recording: Mapping[str, Any]) -> str:
    steps, differing = recording["steps"], recording["differing_steps"]
    text = f"{differing:,} of {steps:,} steps differ from the vehicle's decisions."
    if recording["what_if"]:
        return (
            f"What if, with other settings in {', '.join(recording['differing_sections'])}: {text}"
        )
    return text if differing else f"All {steps:,} steps match the vehicle's decisions."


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
