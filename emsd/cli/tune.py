"""The tune command."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from emsd.cli.options import (
    columns_option,
    hold_out_option,
    json_option,
    overlay_option,
    refuse_to_overwrite,
    require_extra,
)

if TYPE_CHECKING:
    from emsd.tools.logs.columns import Columns

_MARGINS = (
    ("gain margin", "gain_margin", "{:.1f}"),
    ("phase margin", "phase_margin_deg", "{:.0f} deg"),
    ("delay margin", "delay_margin_s", "{:.2f} s"),
    ("peak sensitivity", "peak_sensitivity", "{:.2f}"),
)


@click.command()
@click.argument("log", type=click.Path(path_type=Path))
@click.option(
    "-c",
    "--config",
    metavar="FILE",
    help="A config file or a shipped profile. Needed for a CAN log, or a pwm_raw column.",
)
@overlay_option
@hold_out_option("Keep this share of the steps, the last ones, out of the fit, to test it on.")
@json_option
@columns_option
def tune(
    log: Path,
    config: str | None,
    out: Path | None,
    hold_out: int,
    as_json: bool,
    columns: "Columns",
) -> None:
    """Tune the regulator from a recorded step or binary test."""
    require_extra("tune", "fit")
    from emsd.common.replacing import replacing
    from emsd.common.vehicle import load_vehicle
    from emsd.tools.tuning.tune import overlay_toml, tune_regulator

    refuse_to_overwrite(out, log, *([Path(config)] if config else []))
    vehicle = load_vehicle(config) if config else None
    tuning = tune_regulator(log, vehicle, hold_out / 100, columns)
    if out:
        with replacing(out) as file:
            file.write(overlay_toml(tuning))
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
