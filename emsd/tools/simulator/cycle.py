"""Drive cycles: a speed, and perhaps a grade, against time."""

from array import array
from dataclasses import dataclass
from os.path import lexists
from pathlib import Path

from emsd.common import shipped
from emsd.common.errors import UserError, suggest
from emsd.common.limits import MAX_CYCLE_ROWS
from emsd.common.textfile import decode_stream
from emsd.tools.logs.columns import Columns
from emsd.tools.logs.csv_log import CsvLog
from emsd.tools.logs.log_file import open_log

MAX_SPEED_KMH = 300
MAX_GRADE_PCT = 40
MAX_ACCELERATION_M_S2 = 15
MAX_CYCLE_S = 86400

_COLUMNS = Columns(units={"time_s": "s", "speed_kmh": "km/h", "grade_pct": "%"})


@dataclass(frozen=True)
class Cycle:
    name: str
    times_s: "array[float]"  # from 0
    speeds_kmh: "array[float]"
    grades_pct: "array[float]"
    warnings: list[str]


def _find(name: str) -> Path:
    if name in shipped.cycle_names() and not Path(name).is_file():
        return shipped.CYCLE_DIR / f"{name}.csv"
    if not (lexists(name) or Path(name).suffix or "/" in name):
        raise UserError(f"no file or shipped cycle {name}. {suggest(name, shipped.cycle_names())}")
    return Path(name)


def load_cycle(name: str) -> Cycle:
    """`name` is a CSV file or a shipped cycle."""
    path = _find(name)
    cycle = Cycle(name, array("d"), array("d"), array("d"), [])
    with open_log(path) as stream:
        table = CsvLog(path, decode_stream(stream), _COLUMNS, "speed_kmh", cycle.warnings.append)
        for column in table.names:
            if column.startswith(("grad", "slope")) and column != "grade_pct":
                cycle.warnings.append(f'{path}: "{column}" is not used. Did you mean grade_pct?')
        names = ["speed_kmh", *["grade_pct"] * ("grade_pct" in table.names)]
        start_s = None
        for time_s, (speed_kmh, *grade) in table.timed_rows(names):
            if speed_kmh is not None:
                start_s = time_s if start_s is None else start_s
                _add_row(cycle, table, time_s - start_s, speed_kmh, grade[0] if grade else None)
    if "grade_pct" in names and not any(cycle.grades_pct):
        cycle.warnings.append(f"{path}: grade_pct is empty or zero throughout: the road is flat.")
    if len(cycle.times_s) < 2:
        raise UserError(f"{path} needs at least two rows with time_s and speed_kmh.")
    return cycle


def _add_row(
    cycle: Cycle, table: CsvLog, time_s: float, speed_kmh: float, grade_pct: float | None
) -> None:
    if grade_pct is None:
        grade_pct = cycle.grades_pct[-1] if cycle.grades_pct else 0
    if not 0 <= speed_kmh <= MAX_SPEED_KMH:
        raise table.error(f"speed_kmh is {speed_kmh:g}. It must be from 0 to {MAX_SPEED_KMH}.")
    if not abs(grade_pct) <= MAX_GRADE_PCT:
        raise table.error(f"grade_pct is {grade_pct:g}. It must be within ±{MAX_GRADE_PCT}.")
    if time_s > MAX_CYCLE_S:
        raise table.error("the cycle is over a day long. Is time_s in another unit?")
    if len(cycle.times_s) >= MAX_CYCLE_ROWS:
        raise table.error(f"over the limit of {MAX_CYCLE_ROWS} rows. Ten a second are plenty.")
    if cycle.times_s:
        span_s = time_s - cycle.times_s[-1]
        # A speedometer's last digit may flip between any two rows.
        if abs(speed_kmh - cycle.speeds_kmh[-1]) > 1 + 3.6 * MAX_ACCELERATION_M_S2 * span_s:
            raise table.error(
                f"the speed jumps from {cycle.speeds_kmh[-1]:g} to {speed_kmh:g} km/h in "
                f"{span_s:g} s, which no vehicle can follow. Correct the row, or remove it."
            )
        if span_s == 0:
            return
    cycle.times_s.append(time_s)
    cycle.speeds_kmh.append(speed_kmh)
    cycle.grades_pct.append(grade_pct)
