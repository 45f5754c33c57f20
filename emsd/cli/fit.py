"""The fit command."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from emsd.cli.options import (
    columns_option,
    config_option,
    hold_out_option,
    json_option,
    logs_argument,
    overlay_option,
    refuse_to_overwrite,
    require_extra,
)

if TYPE_CHECKING:
    from emsd.tools.logs.columns import Columns

WORSE_RATIO = 1.05  # a config that was right already does as well, by chance a little better


@click.command()
@logs_argument
@config_option()
@overlay_option
@hold_out_option("Keep this much of each log out of the fit, in blocks, to test it on.")
@json_option
@columns_option
def fit(
    logs: tuple[Path, ...],
    config: str,
    out: Path | None,
    hold_out: int,
    as_json: bool,
    columns: "Columns",
) -> None:
    """Fit the battery's parameters to logs with voltage and current."""
    require_extra("fit", "fit")
    from emsd.common.progress import progress
    from emsd.common.replacing import replacing
    from emsd.common.vehicle import load_vehicle
    from emsd.tools.fitting.fit import fit_battery
    from emsd.tools.fitting.overlay import overlay_toml
    from emsd.tools.fitting.series import read_series

    refuse_to_overwrite(out, *logs, Path(config))
    vehicle = load_vehicle(config)
    series = [read_series(vehicle, log, hold_out / 100, columns) for log in logs]
    with progress("Fitting"):
        result = fit_battery(vehicle.settings, series)
    if out:
        with replacing(out) as file:
            file.write(overlay_toml(result))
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
    before_v, after_v = fit["held_out_discharge_rms_v"].values()
    if after_v is not None:
        console.print(
            "Voltage error on the held-out part, at rest and on discharge: "
            f"{1000 * before_v:.0f} mV rms before, {1000 * after_v:.0f} mV after."
        )
    for part in ("fitted", "held_out"):
        before_v, after_v = fit["rms_v"]["before"][part], fit["rms_v"]["after"][part]
        if after_v is not None:
            console.print(
                f"Voltage error on the {part.replace('_', '-')} part, with the charges: "
                f"{1000 * before_v:.0f} mV rms before, {1000 * after_v:.0f} mV after."
            )
