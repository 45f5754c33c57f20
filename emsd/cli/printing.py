"""Results, for a terminal or as JSON."""

import json
from itertools import zip_longest
from typing import Any

import click
from rich import box
from rich.console import Console
from rich.table import Table

from emsd.common.errors import printable
from emsd.common.schema.drive_summary import DRIVE_FIELDS
from emsd.common.schema.fields import NUMERIC_FIELDS
from emsd.tools.replay.recording import agreement

MAX_CRANKS_SHOWN = 10
STRATEGY_COLUMNS = {
    "corrected_fuel_g": "loads g",
    "all_fuel_g": "all g",
    "battery_out_ah": "out Ah",
    "soc_change_pct": "ΔSOC",
    "battery_life_years": "life a",
    "recharge_s": "recharge s",
}


def _cell(value: float | None) -> str:
    return "-" if value is None else f"{value:.10g}"


def figures_table(first: str, *others: str) -> Table:
    table = Table(first, box=box.SIMPLE_HEAD)
    for heading in others:
        table.add_column(heading, justify="right")
    return table


def _fields_table(summary: dict[str, Any]) -> Table:
    table = figures_table("field", "min", "max", "last")
    for name in NUMERIC_FIELDS:
        if name != "time_s" and summary["min"][name] is not None:
            values = (summary["min"][name], summary["max"][name], summary[name])
            table.add_row(name, *map(_cell, values))
    return table


def _scores_table(title: str, scores: dict[str, dict[str, Any]]) -> Table:
    timed = any("recharge_s" in score for score in scores.values())
    last = "recharged in" if timed else "worst settling"
    table = figures_table(title, "mean error, measured", "at the terminals", last, "wear")
    for name, score in scores.items():
        time_s = score.get("recharge_s" if timed else "worst_settling_s")
        table.add_row(
            name,
            f"{_cell(score.get('mean_error_v'))} V",
            f"{_cell(score.get('true_mean_error_v'))} V",
            "never" if time_s is None else f"{time_s:g} s",
            _wear(score),
        )
    return table


def _wear(score: dict[str, Any]) -> str:
    return f"{sum(score['battery_wear_ppm'].values()):.1f} ppm"


def _strategies_table(scores: dict[str, dict[str, Any]]) -> Table:
    keys = [key for key in STRATEGY_COLUMNS if key in scores["own"]]
    table = figures_table("strategy", *(STRATEGY_COLUMNS[key] for key in keys), "wear")
    for name, score in scores.items():
        table.add_row(name, *(_cell(score[key]) for key in keys), _wear(score))
    return table


def _modes_table(summary: dict[str, Any]) -> Table:
    table = figures_table("mode", "s", "reason", "s")
    times = (summary["time_in_mode_s"].items(), summary["time_by_reason_s"].items())
    for pairs in zip_longest(*times):
        table.add_row(*(cell for p in pairs for cell in ((p[0], f"{p[1]:.1f}") if p else ("", ""))))
    return table


def _drive_table(summary: dict[str, Any]) -> Table:
    table = figures_table("drive", "value")
    for key in DRIVE_FIELDS:
        value = summary[key]
        table.add_row(key, ("no", "yes")[value] if isinstance(value, bool) else _cell(value))
    return table


def _cranks_table(cranks: list[dict[str, Any]]) -> Table:
    table = figures_table("crank at", "started", "s", "min V", "peak A", "rpm", "mΩ")
    for crank in cranks[-MAX_CRANKS_SHOWN:]:
        figures = ("duration_s", "min_voltage_v", "peak_current_a", "cranking_rpm")
        table.add_row(
            f"{crank['time_s']:.1f} s",
            {True: "yes", False: "NO", None: "?"}[crank["success"]],
            *(_cell(crank[name]) for name in figures),
            crank["resistance_refused"] or _cell(crank["resistance_mohm"]),
        )
    return table


def _verdict(summary: dict[str, Any]) -> str:
    verdict, limit_c = summary["battery_verdict"] or "unknown", summary["start_limit_c"]
    text = (
        f"Battery verdict: {verdict.replace('_', ' ')}. {summary['battery_verdict_reason'] or ''}"
    )
    if limit_c is None:
        return text
    return f"{text}\nLowest temperature for a cold start: {round(limit_c)} °C"


def console_unless_json(result: dict[str, Any], as_json: bool) -> Console | None:
    for warning in result.get("warnings", ()):
        click.echo(printable(f"warning: {warning}"), err=True)
    if as_json:
        click.echo(json.dumps(result, allow_nan=False))
        return None
    return Console(highlight=False, markup=False)


def print_summary(summary: dict[str, Any], as_json: bool) -> None:
    console = console_unless_json(summary, as_json)
    if console is None:
        return
    if "scenario" in summary:
        console.print(f"Simulated {summary['duration_s']:.1f} s of {summary['scenario']}.")
    else:
        frames = f"{summary['frames']} frames, " if summary["frames"] else ""
        console.print(f"Replayed {summary['duration_s']:.1f} s: {frames}{summary['rows']} rows.")
    if "recording" in summary:
        console.print(agreement(summary["recording"]))
    console.print(_fields_table(summary))
    if summary["cranks"]:
        console.print(_cranks_table(summary["cranks"]))
    console.print(_modes_table(summary))
    if "soc_change_pct" in summary:
        console.print(_drive_table(summary))
    if "strategies" in summary:
        console.print(_strategies_table(summary["strategies"]))
    elif "mean_error_v" in summary and "fuel_economy" not in summary["time_in_mode_s"]:
        key = next((key for key in ("tunings", "voltages") if key in summary), "run")
        console.print(_scores_table(key, summary.get(key, {"as configured": summary})))
    invalid = [f"{name} {count}" for name, count in summary["invalid_samples"].items()]
    console.print(_verdict(summary), soft_wrap=True)
    console.print(f"Faults seen: {', '.join(summary['faults_seen']) or 'none'}")
    console.print(f"Invalid samples left out: {', '.join(invalid) or 'none'}")
