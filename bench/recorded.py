"""SOC and SOH on recorded data: the filter beside the counting baseline."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from emsd.analysis.replay import replay
from emsd.vehicle import load_vehicle

METHODS = ("kalman", "counting")
POROUS_SOH_PCT = {"commuter-new": 100, "commuter-aged": 75, "taxi-aged": 85}
MEASURED = 'extends = "monitor"\nbattery = { cells = 6, capacity_ah = 17, chemistry = "agm" }'
MEASURED_NAMEPLATE_AH = 17
CUT_OFF_V = 10.6
KEPT = ("time_s", "soc_pct", "soc_sigma_pct", "soh_pct", "charge_balance_ah")


@dataclass(frozen=True)
class Score:
    """Errors in points. NaN where the method gives no such figure."""

    case: str
    method: str
    rms: float
    worst: float
    soh_error: float
    within_2_sigma_pct: float
    median_sigma: float


def score(
    case: str, method: str, errors: np.ndarray, sigmas: np.ndarray, soh_error: float
) -> Score:
    covered_pct = 100 * np.mean(np.abs(errors) <= 2 * sigmas) if method == "kalman" else np.nan
    rms, worst = np.sqrt(np.mean(errors**2)), np.abs(errors).max()
    return Score(case, method, rms, worst, soh_error, covered_pct, np.median(sigmas))


def estimate(log: Path, toml: str, method: str) -> dict[str, np.ndarray]:
    rows = []
    with TemporaryDirectory() as folder:
        config = Path(folder, "battery.toml")
        config.write_text(f'{toml}\n[estimator]\nmethod = "{method}"')
        replay(load_vehicle(str(config)), [log], lambda row: rows.append([row[k] for k in KEPT]))
    return dict(zip(KEPT, np.array(rows, dtype=float).T, strict=True))


def porous(data: Path, trace: str, method: str) -> Score:
    """Over the last two thirds of the trace."""
    folder = data / "porous"
    out = estimate(folder / f"{trace}.csv.gz", (folder / "battery.toml").read_text(), method)
    truth = np.loadtxt(folder / f"{trace}.truth.csv.gz", delimiter=",", skiprows=1)
    late = out["time_s"] >= out["time_s"][-1] / 3
    errors = out["soc_pct"] - np.interp(out["time_s"], *truth.T)
    soh_error = out["soh_pct"][-1] - POROUS_SOH_PCT[trace]
    return score(trace, method, errors[late], out["soc_sigma_pct"][late], soh_error)


def measured(data: Path, method: str) -> Iterator[Score]:
    """Each full discharge after the first. Its SOH error is the worst at any time during it."""
    out = estimate(data / "battery" / "measured_17ah.csv", MEASURED, method)
    with (data / "battery" / "measured_17ah_segments.csv").open() as file:
        discharges = [row for row in csv.DictReader(file) if row["kind"] == "discharge"]
    for number, segment in enumerate(discharges, start=1):
        if number == 1 or float(segment["min_v"]) > CUT_OFF_V:
            continue
        time_s = out["time_s"]
        during = (time_s >= float(segment["start_s"])) & (time_s <= float(segment["end_s"]))
        drawn_ah = out["charge_balance_ah"][during][0] - out["charge_balance_ah"][during]
        errors = out["soc_pct"][during] - 100 * (1 - drawn_ah / drawn_ah[-1])
        soh_errors = out["soh_pct"][during] + 100 * float(segment["ah"]) / MEASURED_NAMEPLATE_AH
        soh_error = soh_errors[np.argmax(np.abs(soh_errors))]
        yield score(f"discharge {number}", method, errors, out["soc_sigma_pct"][during], soh_error)
