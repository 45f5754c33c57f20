"""What counts as a violation, and the campaign's table."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from statistics import median

from emsd.tools.replay.trace import WriteRow
from tests.rigs.campaign.failures import FAILURES
from tests.rigs.campaign.trial import (
    HOT_C,
    ControlledRun,
    Outcome,
    Trial,
    UncontrolledRun,
    random_trial,
)

MAX_DISCHARGE_S = 10
MAX_FALSE_FAULT_PCT = 1
MIN_NAMED_PCT = 95
# Cooler than this, a battery that makes too much gas has not begun to run away.
RUNAWAY_C = 45
# Less than this loses under 0.6 V in a loose terminal, as it does in a battery that is nearly full.
LOOSE_SHOWS_A = 2


@dataclass(frozen=True)
class Result:
    seed: int
    about: str
    failure: str | None
    visible: bool
    named: bool
    emsd: Outcome
    uncontrolled: Outcome

    @property
    def violations(self) -> dict[str, str]:
        ours, plain = self.emsd, self.uncontrolled
        # Two cranks of one trip differ by seconds.
        found = {
            "failed start": ours.failed_start_s + 60 < plain.failed_start_s
            and f"at {ours.failed_start_s:.0f} s",
            "hot battery": ours.hot_s < plain.failed_start_s
            and plain.hottest_c <= HOT_C
            and f"{ours.hottest_c:.1f} °C against {plain.hottest_c:.1f}",
            "unintended discharge": ours.unintended_discharge_s > MAX_DISCHARGE_S
            and f"{ours.unintended_discharge_s:.0f} s, to {ours.unintended_discharge_end_s:.0f} s",
            "false fault": not self.failure
            and ", ".join(f"{name} at {time_s:.0f} s" for name, time_s in ours.unfounded_s.items()),
            "not named": self.visible
            and not self.named
            and f"raised {', '.join(ours.raised_s) or 'nothing'}",
        }
        return {kind: detail for kind, detail in found.items() if detail}


def _is_visible(trial: Trial, outcome: Outcome) -> bool:
    """Decided from the vehicle and the plant alone, never from what emsd made of them."""
    if not trial.failure or outcome.failed_start_s < trial.failure.start_s:
        return False
    name, failure = trial.failure.name, FAILURES[trial.failure.name]
    return (
        bool(failure.faults)
        and (failure.needs is None or trial.vehicle.has_input(failure.needs))
        and (name != "terminal-loose" or abs(outcome.current_at_break_a) > LOOSE_SHOWS_A)
        and (name != "terminal-open" or outcome.generator_turned_at_break)
        and (name != "drain" or trial.gateway == "on")
        and (name != "thermal-runaway" or outcome.hottest_c > RUNAWAY_C)
    )


def run_trial(seed: int, days: int, write_row: WriteRow | None = None) -> Result:
    trial = random_trial(seed, days)
    ours, failure = ControlledRun(trial, write_row).run(), trial.failure
    named = failure is not None and any(
        time_s >= failure.start_s
        for fault in FAILURES[failure.name].faults
        for time_s in ours.raised_s.get(fault, [])
    )
    battery = trial.vehicle.configured.settings.battery
    about = (
        f"{trial.vehicle.profile}, {battery.capacity_ah:g} Ah {battery.chemistry}, "
        f"SOH {trial.vehicle.soh_pct:.0f} %, {trial.duty.name}, {trial.duty.mean_temp_c:.0f} °C, "
        f"gateway {trial.gateway}, "
        + (f"{failure.name} at {failure.start_s:.0f} s" if failure else "healthy")
    )
    return Result(
        seed, about, failure and failure.name, _is_visible(trial, ours), named, ours,
        UncontrolledRun(trial).run(),
    )  # fmt: skip


def _share(part: int, whole: int) -> str:
    return f"{part} of {whole} ({100 * part / max(whole, 1):.1f} %)"


def _failed_starts(outcomes: list[Outcome]) -> int:
    return sum(outcome.failed_start_s < inf for outcome in outcomes)


def _hot_batteries(outcomes: list[Outcome]) -> int:
    return sum(outcome.hottest_c > HOT_C for outcome in outcomes)


def _median_lowest_soc_pct(outcomes: list[Outcome]) -> int:
    return round(median(outcome.lowest_soc_pct for outcome in outcomes))


def table(results: list[Result]) -> tuple[list[tuple[str, str, str, str]], bool]:
    """The rows, and whether every requirement is met."""
    count = Counter(kind for result in results for kind in result.violations)
    healthy = sum(not result.failure for result in results)
    visible = sum(result.visible for result in results)
    named = visible - count["not named"]
    ours, plain = [r.emsd for r in results], [r.uncontrolled for r in results]
    longest_s = max(outcome.unintended_discharge_s for outcome in ours)

    def both(measure: Callable[[list[Outcome]], int]) -> tuple[str, str]:
        return str(measure(ours)), str(measure(plain))

    rows = [
        ("Failed starts that no control avoids", "0", str(count["failed start"]), ""),
        (f"Batteries over {HOT_C} °C that no control avoids", "0", str(count["hot battery"]), ""),
        ("Longest unintended discharge", f"{MAX_DISCHARGE_S} s", f"{longest_s:.1f} s", ""),
        (
            "Healthy vehicles with a false fault", f"{MAX_FALSE_FAULT_PCT} %",
            _share(count["false fault"], healthy), "",
        ),
        ("Visible failures named rightly", f"{MIN_NAMED_PCT} %", _share(named, visible), ""),
        ("Vehicles with a failed start", "", *both(_failed_starts)),
        (f"Batteries over {HOT_C} °C", "", *both(_hot_batteries)),
        ("Lowest SOC in %, median", "", *both(_median_lowest_soc_pct)),
    ]  # fmt: skip
    met = (
        not (count["failed start"] or count["hot battery"] or count["unintended discharge"])
        and 100 * count["false fault"] <= MAX_FALSE_FAULT_PCT * healthy
        and 100 * named >= MIN_NAMED_PCT * visible
    )
    return rows, met
