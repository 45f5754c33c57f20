"""Battery state: every figure of docs/results.md, the filter beside the counting baseline."""

from math import isnan

from tests.rigs.harness import DATA
from tests.rigs.recorded import Score, with_ocv_table, without_ocv_table
from tests.rigs.simulated import WATCH_AMBIENTS_C, seasons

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


def soh_cell(score: Score) -> str:
    sigma = "" if isnan(score.soh_sigma) else f" ± {score.soh_sigma:.1f}"
    return cell(score.soh_error, "+.1f") + sigma


def print_scores(scores: list[Score]) -> None:
    print("| Case | Method | SOC rms | SOC worst | SOH error | Within 2 sigma | Median sigma |")
    print("|---" * 7 + "|")
    for s in scores:
        print(
            f"| {s.case} | {s.method} | {s.rms:.1f} | {s.worst:.1f} | {soh_cell(s)} "
            f"| {cell(s.within_2_sigma_pct / 100, '.0%')} | {cell(s.median_sigma, '.1f')} |"
        )


def main() -> None:
    if DATA.is_dir():
        for title, scores_of in (("Without", without_ocv_table), ("With", with_ocv_table)):
            print(f"{title} ocv_table:\n")
            print_scores(scores_of(DATA))
            print()
    else:
        print(f"No public data at {DATA}: set EMSD_DATA for the recorded cases.\n")
    runs = [seasons(*case) for case in SIMULATED]
    print_scores([run.soc for run in runs])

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
