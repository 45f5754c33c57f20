"""Weakens each protective rule of rules.toml in turn, and fails if the core's tests still pass.

One copy of the core holds all the mutants, and an environment variable switches one of them on.
"""

import argparse
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from subprocess import TimeoutExpired

import pytest

from tests.mutants.scratch import CORE_TESTS, REPOSITORY, build, require_pass, run_tests
from tests.mutants.table import SWITCH, Mutant, TableError, load_mutants, mutated_sources

FOLDER = REPOSITORY / "build" / "mutants"
WORKERS = 2
KILLED = "killed"


def trial(mutant: Mutant) -> tuple[str, str]:
    """The verdict, and the test or error behind it."""
    hinted = [f"{CORE_TESTS}/{mutant.hint}"] if mutant.hint else []
    for tests in (*hinted, CORE_TESTS):
        try:
            result = run_tests(FOLDER, [tests], **{SWITCH: str(mutant.number)})
        except TimeoutExpired:
            return "ERROR", "the tests did not end"
        failed = re.search(rf"^(?:FAILED|ERROR) {CORE_TESTS}/([\w./:]+)", result.stdout, re.M)
        if result.returncode == pytest.ExitCode.TESTS_FAILED and failed:
            return KILLED, failed[1]
        # A crash, or tests that cannot start, say nothing about the rule.
        if result.returncode:
            return "ERROR", f"pytest ended with status {result.returncode}:\n{result.stdout}"
    return "SURVIVED", f"ext/{mutant.file}: `{mutant.original}` can be `{mutant.weak}`"


def main() -> None:
    parser = argparse.ArgumentParser(prog="make mutants", description=__doc__)
    parser.add_argument("names", nargs="*", help="only mutants whose name contains one of these")
    names = parser.parse_args().names
    try:
        mutants = load_mutants()
        sources = mutated_sources(mutants)
    except TableError as error:
        sys.exit(str(error))
    for name in names:
        if not any(name in mutant.name for mutant in mutants):
            sys.exit(f"No mutant's name contains {name}. See tests/mutants/rules.toml.")
    chosen = [m for m in mutants if not names or any(name in m.name for name in names)]

    build(FOLDER, sources, c_flags=["-O1"])
    print("Running the tests with no mutant.", flush=True)
    require_pass(run_tests(FOLDER, [CORE_TESTS, f"--numprocesses={WORKERS}"], **{SWITCH: "0"}))

    width, killed = max(len(mutant.name) for mutant in chosen), 0
    with ThreadPoolExecutor(WORKERS) as pool:
        for mutant, (verdict, detail) in zip(chosen, pool.map(trial, chosen), strict=True):
            print(f"{mutant.name:{width}}  {verdict:8}  {detail}", flush=True)
            killed += verdict == KILLED
    print(f"The tests noticed {killed} of {len(chosen)} mutants.")
    sys.exit(killed < len(chosen))


if __name__ == "__main__":
    main()
