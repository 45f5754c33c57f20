"""The HTML file."""

from collections.abc import Sequence
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from emsd import __version__
from emsd.common.schema.drive_summary import DRIVE_FIELDS
from emsd.common.schema.faults import FAULTS
from emsd.common.schema.states import MODES
from emsd.tools.report import charts, formatting
from emsd.tools.report.charge import ACTIVITIES
from emsd.tools.report.findings import findings, is_weak
from emsd.tools.report.run import Run

MAX_CRANKS_LISTED = 10
_TEMPLATES = Environment(
    loader=PackageLoader("emsd.tools.report", "."),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}


def render(runs: Sequence[Run]) -> str:
    page = _TEMPLATES.get_template("page.html").render(
        runs=runs,
        labels=_labels(runs),
        version=__version__,
        charts=charts,
        fmt=formatting,
        findings=findings,
        is_weak=is_weak,
        listed_cranks=_listed_cranks,
        drive_cell=_drive_cell,
        ACTIVITIES=ACTIVITIES,
        FAULTS=FAULTS,
        MODES=MODES,
        DRIVE_FIELDS=DRIVE_FIELDS,
        asset=_asset,
    )
    # A file's name need not be valid UTF-8.
    return page.encode(errors="replace").decode()


def _asset(package: str, name: str) -> str:
    return files(package).joinpath(name).read_text(encoding="utf-8")


def _labels(runs: Sequence[Run]) -> list[str]:
    """The first property in which the runs differ."""
    origins = [run.origin for run in runs]
    candidates = (
        [origin.name for origin in origins],
        [origin.config or "as recorded" for origin in origins],
        [origin.details.get("Strategy", "") for origin in origins],
        [", ".join(origin.files) for origin in origins],
    )
    return next((labels for labels in candidates if len(set(labels)) > 1), candidates[0])


def _listed_cranks(run: Run) -> list[dict[str, Any]]:
    """Those that failed, then those that dipped lowest, in order of time."""
    worst = sorted(
        run.cranks, key=lambda one: (one["success"] is not False, one["min_voltage_v"] or 0)
    )
    return sorted(worst[:MAX_CRANKS_LISTED], key=lambda one: one["time_s"])


def _drive_cell(value: float | None, unit: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return formatting.figure(value, unit, 1 if unit == "s" else 2)
