"""`emsd run` against the live simulated vehicle: request rate, and the 0.5 V cable drop."""

from contextlib import ExitStack
from itertools import takewhile
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

from emsd.tools.demo.testbed import Testbed

PROFILES = (["bus-24v"], ["bus-24v-no-sensor"])
DURATION_S = 45
STEADY_FOR_S = 4
PWM_STEP_V = 0.108
LOADED = "air conditioning on"

Row = dict[str, str]


def run(profiles: list[str]) -> list[Row]:
    with TemporaryDirectory() as folder, ExitStack() as stack:
        testbed = Testbed(Path(folder), stack)
        testbed.start_daemon(profiles, testbed.start_vehicle("start"), None)
        return list(takewhile(lambda row: float(row["time_s"]) < DURATION_S, testbed.truth()))


def rate_hz(rows: list[Row], counter: str) -> float:
    first, last = rows[20], rows[-1]
    return (int(last[counter]) - int(first[counter])) / (
        float(last["time_s"]) - float(first["time_s"])
    )


def drop(rows: list[Row]) -> tuple[float, float]:
    """For the second load step: what is left of the drop, and when the battery was back."""
    _, start = [
        index
        for index in range(1, len(rows))
        if rows[index]["phase"] == LOADED and rows[index - 1]["phase"] != LOADED
    ][:2]
    volts = [float(row["true_voltage_v"]) for row in rows]
    before_v = fmean(volts[start - 20 : start])
    loaded_v = volts[start : start + 100]
    left_v = fmean(loaded_v[-10 * STEADY_FOR_S :]) - before_v
    back = next(i for i, v in enumerate(loaded_v) if abs(v - before_v) < PWM_STEP_V)
    return left_v, back / 10


def main() -> None:
    print("| Profile | Requests/s | Malformed | LIN responses/s | Drop left | Back within a step |")
    print("|---|---|---|---|---|---|")
    for profiles in PROFILES:
        rows = run(profiles)
        left_v, back_s = drop(rows)
        print(
            f"| {' + '.join(profiles)} | {rate_hz(rows, 'good_requests'):.1f} "
            f"| {rows[-1]['bad_requests']} | {rate_hz(rows, 'lin_responses'):.0f} "
            f"| {left_v:+.3f} V | {back_s:.1f} s |"
        )


if __name__ == "__main__":
    main()
