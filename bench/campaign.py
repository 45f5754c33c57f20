"""The campaign's command line: `make campaign ARGS=...`."""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import click

from bench.control import print_table
from emsd.tools.replay.trace import open_trace
from emsd.tools.simulator.closed_loop import COLUMNS
from tests.rigs.campaign.scoring import Result, run_trial, table


def _print_failures(results: list[Result]) -> None:
    injected = Counter(result.failure for result in results if result.failure)
    visible = Counter(result.failure for result in results if result.visible)
    named = Counter(result.failure for result in results if result.visible and result.named)
    rows = [(n, str(injected[n]), str(visible[n]), str(named[n])) for n in sorted(injected)]
    print_table(("Failure", "Injected", "Visible", "Named"), rows)


@click.command()
@click.option("--seed", default=0, help="The first vehicle's seed. The others follow it.")
@click.option("--vehicles", default=500, type=click.IntRange(1), show_default=True)
@click.option("--days", default=14, type=click.IntRange(1), show_default=True)
@click.option("--jobs", type=click.IntRange(1), help="Default: one for each core.")
@click.option("--out", type=click.Path(path_type=Path), help="A trace of one vehicle, as CSV.")
def main(seed: int, vehicles: int, days: int, jobs: int | None, out: Path | None) -> None:
    """Run random simulated vehicles with emsd and with no control. Status 1 is a missed limit."""
    if out and vehicles != 1:
        raise click.UsageError("--out goes with --vehicles 1.")
    results = []
    with open_trace(out, COLUMNS) as write_row, ProcessPoolExecutor(jobs) as pool:
        run = partial(run_trial, days=days, write_row=write_row)
        for result in (map if out else pool.map)(run, range(seed, seed + vehicles)):
            results.append(result)
            for kind, detail in result.violations.items():
                again = f"--seed {result.seed} --vehicles 1 --days {days} --out trace.csv"
                print(f"Seed {result.seed}, {kind}: {detail}. {result.about}.")
                print(f"    make campaign ARGS='{again}'", flush=True)
    print(f"\nSimulated: seeds {seed} to {seed + vehicles - 1}, {days} days each.\n")
    _print_failures(results)
    rows, met = table(results)
    print_table(("Measure", "Required", "emsd", "No control"), rows)
    sys.exit(not met)


if __name__ == "__main__":
    main()
