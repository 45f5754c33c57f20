"""Trust in SOC, the verdict and the start limit, on the campaign's vehicles with no failure."""

from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from math import inf
from statistics import median

import click

from bench.control import print_table
from tests.rigs.campaign.duties import DAY_S
from tests.rigs.verdicts import (
    KEEP,
    REPLACE,
    SOUND_SOH_PCT,
    WORN_SOH_PCT,
    Outcome,
    has_sensor,
    has_stop_start,
    seeds,
    town_outcome,
    verdict_outcome,
)

LIMIT_WITHIN_K = 5


def _share(flags: Iterable[bool]) -> str:
    listed = list(flags)
    return f"{sum(listed)} of {len(listed)}"


def _told(outcomes: list[Outcome], verdicts: tuple[str, ...]) -> str:
    return _share(outcome.fields["battery_verdict"] in verdicts for outcome in outcomes)


def _verdict_row(name: str, worn: list[Outcome], sound: list[Outcome]) -> tuple[str, ...]:
    errors_k = [
        inf if (limit_c := o.fields["start_limit_c"]) is None else abs(limit_c - o.true_limit_c)
        for o in worn + sound
    ]
    return (
        name, _told(worn, REPLACE), _told(sound, KEEP), _told(sound, REPLACE),
        _share(error_k <= LIMIT_WITHIN_K for error_k in errors_k), f"{median(errors_k):.1f} K",
    )  # fmt: skip


def _trust_row(outcomes: list[Outcome]) -> tuple[str, ...]:
    trusted = [outcome for outcome in outcomes if outcome.trusted_s < inf]
    return (
        f"{len(trusted)} of {len(outcomes)}",
        f"{median(outcome.trusted_s for outcome in outcomes) / DAY_S:.1f} days",
        f"{sum(outcome.within_2_sigma_share for outcome in trusted) / len(trusted):.0%}",
    )


@click.command()
@click.option("--seed", default=0, help="The first seed that is tried.")
@click.option("--vehicles", default=100, show_default=True, help="For each figure.")
def main(seed: int, vehicles: int) -> None:
    rows = []
    with ProcessPoolExecutor() as pool:
        town = list(pool.map(town_outcome, seeds(seed, vehicles, has_stop_start)))
        print_table(("Trusted", "Median time", "Within 2 sigma"), [_trust_row(town)])
        for name, wanted, rated in (
            ("Sensor and rating", has_sensor, True),
            ("Sensor", has_sensor, False),
            ("No sensor", lambda trial: not has_sensor(trial), False),
        ):
            chosen = seeds(seed, 2 * vehicles, wanted)
            soh_pcts = [WORN_SOH_PCT] * vehicles + [SOUND_SOH_PCT] * vehicles
            outcomes = list(pool.map(verdict_outcome, chosen, soh_pcts, [rated] * len(chosen)))
            rows.append(_verdict_row(name, outcomes[:vehicles], outcomes[vehicles:]))
    header = ("Worn: replace", "Sound: keep", "Sound: replace", "Limit within 5 K", "Median error")
    print_table(("Vehicle", *header), rows)


if __name__ == "__main__":
    main()
