"""make arm-test: replays logs with the amd64 package and, under qemu-user, the ARM ones."""

import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
# Debian's name for each processor, with the kernel's name and the emulator.
MACHINES = {
    "amd64": ("x86_64", []),
    "arm64": ("aarch64", ["qemu-aarch64"]),
    "armhf": ("armv7l", ["qemu-arm", "-cpu", "cortex-a7"]),
}
SCENARIOS = {
    "hot-climate": "bus-24v",
    "drive": "car-12v",
    "cold-starts-aged": "bus-24v",
    "silent-watch": "bus-24v",
}
RECORDED = {
    "battery/measured_17ah.csv": "monitor",
    "porous/commuter-aged.csv.gz": "porous/battery.toml",
    "cranking/genesis_start_100hz.csv": "monitor",
    "can/j1939_bike_start_ride_stop.log.gz": "monitor",
    "can/j1939_bike_start_stop.trc": "monitor",
}


@dataclass
class Tally:
    values: int = 0
    unequal: int = 0
    outside: int = 0


class Build:
    """The Debian package of one architecture, unpacked and run by that architecture's Python."""

    def __init__(self, arch: str, work: Path) -> None:
        machine, emulator = MACHINES[arch]
        root = REPOSITORY / f"build/{arch}-root" if emulator else Path("/")
        prefix = [*emulator, "-L", root] if emulator else []
        self.arch, self._work = arch, work
        self._python = [*prefix, root / "usr/bin/python3", "-S"]  # none of this machine's packages
        self._out = work / f"{arch}.csv"
        [package] = REPOSITORY.glob(f"dist/emsd_*_{arch}.deb")
        subprocess.run(["dpkg-deb", "--extract", package, work / arch], check=True)
        [self._site] = (work / arch).glob("usr/lib/emsd/lib/*/site-packages")
        # The emulator would take ten times as long to compile what it imports.
        subprocess.run(["/usr/bin/python3", "-m", "compileall", "-q", self._site], check=True)
        probe = "import os, systemd.daemon, systemd.journal; print(os.uname().machine)"
        modules = "import emsd.common.buses._lin, emsd.daemon._timer, emsd.tools.simulator._plant"
        if self.python("-c", f"{modules}; {probe}").strip() != machine:
            sys.exit(f"{self._python[0]} does not run as {machine}.")
        # For `install --wheels`, this architecture's pip must accept each wheel.
        wheels = REPOSITORY / f"dist/wheels-{machine}"
        [pip] = wheels.glob("pip-*.whl")
        options = ["--dry-run", "--no-deps", "--no-index", "--target", work / "unused"]
        self.python(pip / "pip", "--isolated", "install", *options, *wheels.glob("*.whl"))

    def python(self, *arguments: object) -> str:
        command = [*map(str, (*self._python, *arguments))]
        done = subprocess.run(
            command,
            env={"PATH": os.environ["PATH"], "PYTHONPATH": str(self._site)},
            cwd=self._work,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
        return done.stdout

    def replay(self, log: Path, config: object) -> Iterator[tuple[str, str]]:
        """Every value of the summary and of the rows, as printed, with its place."""
        options = ["-c", config, "--out", self._out, "--json"]
        yield from leaves("", json.loads(self.python("-m", "emsd", "replay", log, *options)))
        with self._out.open() as file:
            for number, row in enumerate(csv.DictReader(file), 1):
                yield from leaves(f"row {number}", row)


def leaves(place: str, value: object) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(f"{place}/{key}", item)
    else:
        yield place, str(value)


def within_tolerance(one: str, other: str) -> bool:
    """Decimals may be one apart in the last printed place. Nothing else may differ."""
    try:
        difference = abs(float(one) - float(other))
    except ValueError:
        return False
    decimals = max(len(text.partition(".")[2]) for text in (one, other))
    return decimals > 0 and difference < 1.5 * 10**-decimals


def compare(reference: list[tuple[str, str]], arm: Build, log: Path, config: object) -> Tally:
    tally = Tally()
    for expected, got in zip_longest(reference, arm.replay(log, config), fillvalue=("the end", "")):
        tally.values += 1
        if got == expected:
            continue
        tally.unequal += 1
        if got[0] != expected[0] or not within_tolerance(got[1], expected[1]):
            tally.outside += 1
            if tally.outside <= 5:
                print(f"  amd64 {expected}, {arm.arch} {got}")
    return tally


def logs(x86: Build, work: Path) -> Iterator[tuple[Path, object]]:
    for scenario, config in SCENARIOS.items():
        log = work / f"{scenario}.csv"
        x86.python("-m", "emsd", "sim", scenario, "-c", config, "--out", log, "--json")
        yield log, config
    data = (REPOSITORY / os.environ.get("EMSD_DATA", "../shared/data")).resolve()
    if not data.is_dir():
        print(f"No recorded logs in {data}: see EMSD_DATA in docs/changing/architecture.md.")
        return
    for name, config in RECORDED.items():
        yield data / name, data / config if config.endswith(".toml") else config


def main() -> None:
    if not shutil.which("qemu-aarch64"):
        sys.exit("This needs: apt-get install qemu-user")
    failed = False
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        x86, *arms = (Build(arch, work) for arch in MACHINES)
        for log, config in logs(x86, work):
            reference = list(x86.replay(log, config))
            for arm in arms:
                tally = compare(reference, arm, log, config)
                failed |= tally.outside > 0
                print(
                    f"{arm.arch}, {log.name}: {tally.values} values, {tally.unequal} unequal, "
                    f"{tally.outside} outside the tolerance",
                    flush=True,
                )
    sys.exit("ARM and amd64 disagree." if failed else 0)


if __name__ == "__main__":
    main()
