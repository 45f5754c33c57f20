"""The commands that calibrate a config from logs: fit and tune."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from emsd.cli.options import (
    DEFAULT_CONFIG_HELP,
    Decorator,
    channel_option,
    columns_option,
    config_option,
    json_option,
    logs_argument,
    optional_config_option,
    out_file_option,
    refuse_to_overwrite,
    require_extra,
    required_config,
)
from emsd.common.replacing import replacing
from emsd.installation import default_config

if TYPE_CHECKING:
    from emsd.tools.logs.columns import Columns
    from emsd.tools.tuning.tune import Tuning

WORSE_RATIO = 1.05  # a config that was right already does as well, by chance a little better

_MARGINS = (
    ("gain margin", "gain_margin", "{:.1f}"),
    ("phase margin", "phase_margin_deg", "{:.0f} deg"),
    ("delay margin", "delay_margin_s", "{:.2f} s"),
    ("peak sensitivity", "peak_sensitivity", "{:.2f}"),
)


overlay_option = out_file_option("TOML", "Write the result as a config overlay.")


def hold_out_option(meaning: str) -> Decorator:
    share = click.IntRange(0, 90)
    return click.option(
        "--hold-out", type=share, default=25, show_default=True, metavar="PCT", help=meaning
    )


def _write_overlay(out: Path | None, command: str, lines: list[str]) -> None:
    if out:
        advice = "Name this file in extends, after the vehicle's profile."
        with replacing(out) as file:
            print(f"# Written by emsd {command}. {advice}", *lines, sep="\n", file=file)


@click.command()
@logs_argument
@config_option()
@overlay_option
@hold_out_option("Keep this much of each log out of the fit, in blocks, to test it on.")
@json_option
@columns_option
@channel_option
def fit(
    logs: tuple[Path, ...],
    config: str,
    out: Path | None,
    hold_out: int,
    as_json: bool,
    columns: "Columns",
    channels: tuple[str, ...],
) -> None:
    """Fit the battery's parameters to logs with voltage and current.

    \b
    Example:
      emsd fit discharge.csv -c van.toml --out battery.toml
    """
    require_extra("fit", "fit")
    from emsd.common.progress import progress
    from emsd.common.vehicle import load_vehicle
    from emsd.tools.fitting.fit import fit_battery
    from emsd.tools.fitting.series import read_series

    refuse_to_overwrite(out, *logs, config)
    vehicle = load_vehicle(config)
    series = [read_series(vehicle, log, hold_out / 100, columns, channels) for log in logs]
    with progress("Fitting"):
        result = fit_battery(vehicle.settings, series)
    _write_overlay(out, "fit", result.overlay_lines())
    warnings = [warning for one in series for warning in one.warnings]
    held_out_v = result.held_out_discharge_rms_v
    if (held_out_v["after"] or 0) > WORSE_RATIO * (held_out_v["before"] or 0):
        warnings.append("the fit does worse than the config on the held-out part. Do not use it.")
    _print_fit({**asdict(result), "warnings": warnings}, as_json)


def _print_fit(fit: dict[str, Any], as_json: bool) -> None:
    from emsd.cli.printing import console_unless_json, figures_table

    console = console_unless_json(fit, as_json)
    if console is None:
        return
    table = figures_table("parameter", "value", "standard error")
    for name, estimate in fit["estimates"].items():
        error = estimate["standard_error"]
        table.add_row(
            name, f"{estimate['value']:.4g}", f"{error:.2g}" if error else "not identified"
        )
    console.print(table)
    console.print("The standard errors take the model's form to be right.")
    if not fit["estimates"]["initial_soh_pct"]["standard_error"]:
        console.print(
            "The logs do not show the capacity, so the curve is for the config's. "
            "A discharge from full to 1.75 V per cell would show it."
        )
    rms_v, discharge_v = fit["rms_v"], fit["held_out_discharge_rms_v"]
    for part, (before_v, after_v) in {
        "held-out part, at rest and on discharge": discharge_v.values(),
        "fitted part, with the charges": [one["fitted"] for one in rms_v.values()],
        "held-out part, with the charges": [one["held_out"] for one in rms_v.values()],
    }.items():
        if after_v is not None:
            console.print(
                f"Voltage error on the {part}: "
                f"{1000 * before_v:.0f} mV rms before, {1000 * after_v:.0f} mV after."
            )


@click.command()
@click.argument("log", type=click.Path(path_type=Path))
@optional_config_option(
    "A config file or a shipped profile, for a CAN log or a pwm_raw column. "
    f"Default for those: {DEFAULT_CONFIG_HELP}."
)
@overlay_option
@hold_out_option("Keep this share of the steps, the last ones, out of the fit, to test it on.")
@json_option
@columns_option
@channel_option
def tune(
    log: Path,
    config: str | None,
    out: Path | None,
    hold_out: int,
    as_json: bool,
    columns: "Columns",
    channels: tuple[str, ...],
) -> None:
    """Tune the regulator from a recorded step or binary test.

    \b
    Example:
      emsd tune steps.csv -c van.toml --out regulator.toml
    """
    require_extra("tune", "fit")
    from emsd.common.vehicle import load_vehicle
    from emsd.tools.tuning.log import NeedsConfigError
    from emsd.tools.tuning.tune import tune_regulator

    def tune_with(config: str | None) -> "Tuning":
        refuse_to_overwrite(out, log, config)
        vehicle = load_vehicle(config) if config else None
        return tune_regulator(log, vehicle, hold_out / 100, columns, channels)

    try:
        tuning = tune_with(config)
    except NeedsConfigError:
        if default_config() is None:
            raise
        tuning = tune_with(required_config(None))
    _write_overlay(out, "tune", tuning.overlay_lines())
    _print_tuning(asdict(tuning), as_json)


def _print_tuning(tuning: dict[str, Any], as_json: bool) -> None:
    from emsd.cli.printing import console_unless_json, figures_table

    console = console_unless_json(tuning, as_json)
    if console is None:
        return
    steps, arx, pid = tuning["steps"], tuning["arx"], tuning["pid"]
    console.print(
        f"{steps} step{'s' * (steps != 1)} in {tuning['duration_s']:.1f} s, "
        f"with a voltage sample every {tuning['spacing_s']:g} s."
    )
    settings = figures_table("setting", "value", "standard error")
    for name, value in tuning["regulator"].items():
        error = tuning["standard_errors"].get(name)
        settings.add_row(name, f"{value:g}", "-" if error is None else f"{error:.2g}")
    console.print(settings)
    console.print(f"PID: K {pid['k']:.3f}, Ti {pid['ti_s']:.3f} s, Td {pid['td_s']:.3f} s.")
    console.print(
        f"ARX: order {len(arx['a']) - 1}, gain {sum(arx['b']) / sum(arx['a']):.3f}, "
        f"a delay of {arx['delay_samples']} samples of {arx['period_s']:g} s."
    )
    models = figures_table("", "first order", "ARX")
    for part in ("fitted", "held_out"):
        scores = [parts[part] for parts in tuning["scores"].values()]
        if all(scores):
            cells = (f"{s['fit_pct']:.0f} %, {1000 * s['rms_v']:.0f} mV rms" for s in scores)
            models.add_row(f"free run, {part.replace('_', ' ')}", *cells)
    for label, key, form in _MARGINS:
        models.add_row(label, *(form.format(one[key]) for one in tuning["margins"].values()))
    console.print(models)
