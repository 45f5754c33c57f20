"""What comes before the daemon's imports."""

import gc
import os
import sys

MAX_PRIORITY = 99
PRIORITY_VARIABLE = "EMSD_PRIORITY"


def start(config_name: str, priority: int) -> None:
    """Run the daemon until it is stopped. Raises UserError."""
    refusal = None
    try:
        if priority:  # before any thread starts, since each inherits it
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
    except OSError as error:
        refusal = f"real-time priority {priority} was refused: {error.strerror}"
    gc.disable()  # the start makes little garbage, and many objects to search it in
    # Where it is installed, python-can would import it, and with it numpy and pandas.
    sys.modules.setdefault("asammdf", None)  # type: ignore[arg-type]
    from emsd.daemon import process

    process.run(config_name, refusal)
