"""Fails unless the core's tests run every executable line of the protective code.

Cython marks its C with the lines of the .pxi files, so gcov counts those, also without the GIL.
"""

import json
import subprocess
import sys
from collections import Counter, defaultdict
from pathlib import Path

from tests.mutants.scratch import CORE_TESTS, EXT, REPOSITORY, build, require_pass, run_tests

COVERED = (
    "control/anti_windup.pxi",
    "control/limiter.pxi",
    "control/supervisor.pxi",
    "control/discharge.pxi",
    "control/oscillation.pxi",
    "safety/*.pxi",
    "diagnosis/*.pxi",
)
FOLDER = REPOSITORY / "build" / "coverage"
# An inline function that nothing calls must be compiled too, or its lines would not be counted.
C_FLAGS = ("-O0", "--coverage", "-DCYTHON_INLINE=", "-fkeep-static-functions")


def line_counts() -> dict[Path, Counter[int]]:
    """How often each executable line ran, by file of ext/."""
    report = subprocess.check_output(["gcov", "--json-format", "--stdout", "_core.o"], cwd=FOLDER)
    counts: dict[Path, Counter[int]] = defaultdict(Counter)
    for file in json.loads(report)["files"]:
        path = (FOLDER / file["file"]).resolve()
        if path.is_relative_to(FOLDER / "ext"):
            for line in file["lines"]:
                counts[REPOSITORY / path.relative_to(FOLDER)][line["line_number"]] += line["count"]
    return counts


def report_file(path: Path, counts: Counter[int]) -> bool:
    """Prints the lines that did not run. True if all did."""
    name, lines = path.relative_to(REPOSITORY), path.read_text().splitlines()
    if not counts:
        print(f"{name}: no code was measured. Does ext/_core.pyx include it?")
        return False
    missed = sorted(number for number, count in counts.items() if not count)
    print(f"{name}: {len(counts) - len(missed)} of {len(counts)} lines ran")
    for number in missed:
        print(f"  {name}:{number}: {lines[number - 1].strip()}")
    return not missed


def covered_files() -> list[Path]:
    """A pattern that matches nothing is fatal, or a renamed file would leave the gate unnoticed."""
    paths = []
    for pattern in COVERED:
        if not (matches := sorted(EXT.glob(pattern))):
            sys.exit(f"ext/{pattern}: no such file. Correct COVERED in {Path(__file__).name}.")
        paths += matches
    return paths


def main() -> None:
    paths = covered_files()
    (FOLDER / "_core.gcda").unlink(missing_ok=True)  # counts add up over runs
    build(FOLDER, {}, ["--line-directives"], C_FLAGS)
    require_pass(run_tests(FOLDER, [CORE_TESTS, *sys.argv[1:]]))
    counts = line_counts()
    complete = [report_file(path, counts[path]) for path in paths]
    if not all(complete):
        sys.exit(f"{CORE_TESTS} must run every line of these files. Add tests for those listed.")


if __name__ == "__main__":
    main()
