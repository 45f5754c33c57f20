"""Battery state: every figure of docs/results.md, the filter beside the counting baseline."""

from math import isnan

from bench.harness import DATA
from bench.recorded import METHODS, POROUS_SOH_PCT, Score, measured, porous
from bench.simulated import WATCH_AMBIENTS_C, seasons

# Profile, method, own curve, starter model.
SIMULATED = (
    ("bus-24v", "kalman", False, 1),
    ("bus-24v", "counting", False, 1),
    ("bus-24v", "kalman", True, 2),
    ("car-12v", "kalman", False, 1),
    ("car-12v", "counting", False, 1),
    ("car-12v", "kalman", True, 2),
)


def cell(value: float, form: str) -> str:
    return "-" if isnan(value) else format(value, form)


def print_scores(scores: list[Score]) -> None:
    print("| Case | Method | SOC rms | SOC worst | SOH error | Within 2 sigma | Median sigma |")
    print("|---" * 7 + "|")
    for s in scores:
        print(
            f"| {s.case} | {s.method} | {s.rms:.1f} | {s.worst:.1f} | {cell(s.soh_error, '+.1f')} "
            f"| {cell(s.within_2_sigma_pct / 100, '.0%')} | {cell(s.median_sigma, '.1f')} |"
        )


def main() -> None:
    scores = []
    if DATA.is_dir():
        scores += [porous(DATA, trace, method) for trace in POROUS_SOH_PCT for method in METHODS]
        discharges = (score for method in METHODS for score in measured(DATA, method))
        scores += sorted(discharges, key=lambda score: score.case)
    else:
        print(f"No public data at {DATA}: set EMSD_DATA for the recorded cases.\n")
    runs = [seasons(*case) for case in SIMULATED]
    print_scores(scores + [run.soc for run in runs])

    watches = ", ".join(map(str, WATCH_AMBIENTS_C))
    print(
        f"\n| Case | Method | Starter model | Resistance | Next minimum | Watch at {watches} °C |"
    )
    print("|---" * 6 + "|")
    for (*_, starter_model), run in zip(SIMULATED, runs, strict=True):
        print(
            f"| {run.soc.case} | {run.soc.method} | {starter_model} "
            f"| {run.resistance_error_pct:.1f} % | {run.crank_error_v_per_12_v:.2f} V "
            f"| {', '.join(f'{error:+.0f} %' for error in run.watch_errors_pct)} |"
        )


if __name__ == "__main__":
    main()
