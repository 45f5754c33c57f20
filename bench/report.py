"""What the report costs for a long source, apart from making the rows."""

import resource
import time
from math import sin

from emsd.tools.report.batches import NUMBERS, Spacing
from emsd.tools.report.page import render
from emsd.tools.report.run import Battery, Origin, Run
from tests.rigs.harness import vehicle

ROWS_PER_DAY = 86400


def main() -> None:
    battery = Battery.of(vehicle("bus-24v"))
    for days in (1, 30):
        started_s = time.process_time()
        run = Run(Origin("recording", "bench", None), battery, Spacing.STEPPED)
        states = {"mode": "normal", "limited_by": "voltage", "faults": [], "power_mode": 7}
        # Every quantity changes in every row, which is the worst case for the file's size.
        rows = [dict.fromkeys(NUMBERS, round(25 + sin(at), 3)) | states for at in range(997)]
        for second in range(days * ROWS_PER_DAY):
            run.write_row(rows[second % len(rows)] | {"time_s": second})
        size_mb = len(render([run.finish({})]).encode()) / 1e6
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
        print(
            f"{days} d, {run.rows} rows: {time.process_time() - started_s:.1f} s of CPU, "
            f"{peak_mb:.0f} MB of memory at most, a file of {size_mb:.1f} MB"
        )


if __name__ == "__main__":
    main()
