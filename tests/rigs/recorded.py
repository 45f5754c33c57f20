"""SOC and SOH on recorded data, from a cold start: the filter beside two counting baselines."""

import csv
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from emsd.common.vehicle import load_vehicle
from emsd.tools.replay.replay import replay

METHODS = ("kalman", "counting", "counting, last capacity")
POROUS_SOH_PCT = {"commuter-new": 100, "commuter-aged": 75, "taxi-aged": 85}
POROUS_AH, MEASURED_AH = 80, 17
SHALLOW_CYCLES_SOH_PCT = 113
SECOND_UNIT_SOH_PCT = 100 * 14.1 / MEASURED_AH
CUT_OFF_V = 10.6
FULL_V, FULL_C_RATE = 14, 0.02
KEPT = (
    "time_s", "voltage_v", "current_a", "soc_pct", "soc_sigma_pct", "soh_pct", "soh_sigma_pct",
    "charge_balance_ah",
)  # fmt: skip

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Score:
    """Errors in points. NaN where the method gives no such figure, or says that it is unknown."""

    case: str
    method: str
    rms: float
    worst: float
    soh_error: float
    soh_sigma: float
    within_2_sigma_pct: float
    median_sigma: float


def score(case: str, method: str, out: Columns, true_pct: np.ndarray, soh_pct: float) -> Score:
    """Over the rows that have a true SOC, and SOH at the last. An unknown SOC counts as 50 %."""
    rows = np.isfinite(true_pct)
    errors = (np.nan_to_num(out["soc_pct"], nan=50) - true_pct)[rows]
    sigmas = out["soc_sigma_pct"][rows]
    covered_pct = 100 * np.mean(np.abs(errors) <= 2 * sigmas) if method == "kalman" else np.nan
    return Score(
        case, method, np.sqrt(np.mean(errors**2)), np.abs(errors).max(),
        out["soh_pct"][rows][-1] - soh_pct, out["soh_sigma_pct"][rows][-1], covered_pct,
        np.nanmedian(sigmas) if method == "kalman" else np.nan,
    )  # fmt: skip


def counted_with_last_capacity(out: Columns, nameplate_ah: float) -> Columns:
    """It begins at plain counting's first SOC, and is set at each end of charge."""
    soc_pct, soh_pct = np.empty_like(out["time_s"]), np.full_like(out["time_s"], np.nan)
    capacity_ah, since_full_ah = nameplate_ah, np.nan
    soc = out["soc_pct"][np.isfinite(out["soc_pct"])][0] / 100
    steps_ah = np.nan_to_num(np.diff(out["charge_balance_ah"], prepend=np.nan))
    rows = zip(out["voltage_v"], out["current_a"], steps_ah, strict=True)
    for row, (voltage_v, current_a, step_ah) in enumerate(rows):
        if soc == 1 or (voltage_v > FULL_V and 0 < current_a < FULL_C_RATE * nameplate_ah):
            soc, since_full_ah = 1, 0
        soc = min(max(soc + step_ah / capacity_ah, 0), 1)
        since_full_ah -= step_ah
        if voltage_v < CUT_OFF_V and -nameplate_ah / 2 < current_a < 0 < since_full_ah:
            soc, capacity_ah = 0, since_full_ah
            soh_pct[row:] = 100 * capacity_ah / nameplate_ah
        soc_pct[row] = 100 * soc
    return out | {"soc_pct": soc_pct, "soh_pct": soh_pct}


def estimate(log: Path, nameplate_ah: float, method: str, toml: str = "") -> Columns:
    """With only the cells, the nameplate and the chemistry, unless a config is given."""
    rows = []
    battery = f'cells = 6\ncapacity_ah = {nameplate_ah}\nchemistry = "agm"'
    toml = toml or f'extends = "monitor"\n[battery]\n{battery}'
    with TemporaryDirectory() as folder:
        config = Path(folder, "battery.toml")
        config.write_text(f'{toml}\n[estimator]\nmethod = "{method.partition(",")[0]}"')
        replay(load_vehicle(str(config)), [log], lambda row: rows.append([row[k] for k in KEPT]))
    out = dict(zip(KEPT, np.array(rows, dtype=float).T, strict=True))
    return counted_with_last_capacity(out, nameplate_ah) if method == METHODS[2] else out


def porous(data: Path, trace: str, method: str, own_curve: bool) -> Score:
    folder = data / "porous"
    toml = (folder / "battery.toml").read_text() if own_curve else ""
    out = estimate(folder / f"{trace}.csv.gz", POROUS_AH, method, toml)
    truth = np.loadtxt(folder / f"{trace}.truth.csv.gz", delimiter=",", skiprows=1)
    # The truth has a row a minute. Between those, the current turns too often to interpolate it.
    rows = np.searchsorted(out["time_s"], truth[:, 0] - 1e-4)
    at_truth = {name: column[rows] for name, column in out.items()}
    return score(trace, method, at_truth, truth[:, 1], POROUS_SOH_PCT[trace])


def _with_true_soc(case: str, log: Path, method: str, soh_pct: float) -> Score:
    out = estimate(log, MEASURED_AH, method)
    truth = np.genfromtxt(log, delimiter=",", names=True)
    true_pct = np.interp(out["time_s"], truth["time_s"], truth["true_soc_pct"])
    return score(case, method, out, true_pct, soh_pct)


def shallow_cycles(data: Path, method: str) -> Score:
    log = data / "battery" / "joined_17ah_shallow_cycles.csv"
    return _with_true_soc("shallow cycles", log, method, SHALLOW_CYCLES_SOH_PCT)


def second_unit(data: Path, method: str) -> Score:
    log = data / "battery" / "measured_17ah_second_unit.csv"
    return _with_true_soc("second unit", log, method, SECOND_UNIT_SOH_PCT)


def full_discharges(data: Path, method: str) -> Iterator[Score]:
    """Only they have a true SOC: what is left of the charge that the discharge gave."""
    out = estimate(data / "battery" / "measured_17ah.csv", MEASURED_AH, method)
    with (data / "battery" / "measured_17ah_segments.csv").open() as file:
        discharges = [row for row in csv.DictReader(file) if row["kind"] == "discharge"]
    for number, segment in enumerate(discharges, start=1):
        if float(segment["min_v"]) > CUT_OFF_V:
            continue
        time_s, balance_ah = out["time_s"], out["charge_balance_ah"]
        during = (time_s >= float(segment["start_s"])) & (time_s <= float(segment["end_s"]))
        first_ah, last_ah = balance_ah[during][[0, -1]]
        true_pct = np.where(during, 100 * (balance_ah - last_ah) / (first_ah - last_ah), np.nan)
        soh_pct = -100 * float(segment["ah"]) / MEASURED_AH
        yield score(f"discharge {number}", method, out, true_pct, soh_pct)


def _by_case(scores_of: Callable[[str], list[Score]]) -> list[Score]:
    return [s for case in zip(*map(scores_of, METHODS), strict=True) for s in case]


def without_ocv_table(data: Path) -> list[Score]:
    return _by_case(
        lambda method: [
            *full_discharges(data, method),
            second_unit(data, method),
            shallow_cycles(data, method),
            *(porous(data, trace, method, own_curve=False) for trace in POROUS_SOH_PCT),
        ]
    )


def with_ocv_table(data: Path) -> list[Score]:
    return _by_case(lambda method: [porous(data, t, method, True) for t in POROUS_SOH_PCT])
