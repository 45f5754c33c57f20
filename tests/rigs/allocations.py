"""What the core allocates through a start, a load step and a stop, call by call."""

import ctypes
import json
import os
import subprocess
import sys
from dataclasses import replace
from operator import setitem
from pathlib import Path
from tempfile import TemporaryDirectory

from emsd.common.schema.inputs import INPUTS_BY_COLUMN
from emsd.tools.simulator.closed_loop import ClosedLoop
from emsd.tools.simulator.phases import parked
from emsd.tools.simulator.scenarios import SCENARIOS
from tests.rigs.calls import Call, calls_for, make
from tests.rigs.harness import TICK_S, Bench, vehicle

HERE = Path(__file__).resolve().parent


def count_allocations() -> dict[str, int]:
    """In a process where Python's own allocator is malloc too, and malloc counts."""
    with TemporaryDirectory() as folder:
        library = str(Path(folder, "count_malloc.so"))
        subprocess.run(
            ["cc", "-shared", "-fPIC", "-o", library, HERE / "count_malloc.c"], check=True
        )
        environment = os.environ | {"LD_PRELOAD": library, "PYTHONMALLOC": "malloc"}
        command = [sys.executable, "-m", "tests.rigs.allocations"]
        return json.loads(subprocess.check_output(command, cwd=HERE.parents[1], env=environment))


def _simulated_ticks() -> list[dict[str, float]]:
    scenario, rows = SCENARIOS["start"], []
    phases = (*scenario.phases[:-1], parked(3))
    loop = ClosedLoop(vehicle("car-12v"), scenario, rows.append)
    loop.run(tuple(replace(phase, row_s=TICK_S) for phase in phases))
    return [
        {name: row[name] for name in INPUTS_BY_COLUMN if row.get(name) is not None} for row in rows
    ]


def _allocations(calls: list[Call]) -> int:
    counter = memoryview(ctypes.c_long.in_dll(ctypes.CDLL(None), "allocations")).cast("B")
    before, after = (memoryview(bytearray(len(counter))) for _ in range(2))
    # The counter is copied as bytes: to read it as an int would allocate.
    make([(setitem, before, slice(None), counter), *calls, (setitem, after, slice(None), counter)])
    return after.cast("l")[0] - before.cast("l")[0]


def main() -> None:
    bench, ticks = Bench("car-12v"), _simulated_ticks()
    counts = {
        "steps": len(ticks),
        "in_steps": _allocations(calls_for(bench, ticks)),
        "in_outputs": _allocations([(bench.core.outputs,)]),  # which shows that counting works
        "cranks": bench.core.crank_count,
    }
    print(json.dumps(counts))


if __name__ == "__main__":
    main()
