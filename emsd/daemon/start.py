"""What comes before the daemon's imports."""

import gc
import os
import sys
from importlib import import_module
from types import ModuleType

MAX_PRIORITY = 99
PRIORITY_VARIABLE = "EMSD_PRIORITY"


def import_can_without_log_formats() -> None:
    """python-can imports them all, with SQLite, and with pandas where asammdf is installed.

    The daemon reads no log. If a driver uses one of these names, they are imported then.
    """
    if "can" in sys.modules:
        return
    placeholder = sys.modules["can.io"] = ModuleType("can.io")
    vars(placeholder)["__getattr__"] = lambda _: placeholder
    try:
        can = import_module("can")
    finally:
        del sys.modules["can.io"]
    postponed = {name for name, value in vars(can).items() if value is placeholder}
    for name in postponed:
        delattr(can, name)

    def import_postponed(name: str) -> object:
        if name == "io":
            return import_module("can.io")
        if name in postponed:
            return getattr(import_module("can.io"), name)
        raise AttributeError(f"module 'can' has no attribute {name!r}")

    vars(can)["__getattr__"] = import_postponed


def start(config_name: str, priority: int) -> None:
    """Run the daemon until it is stopped. Raises UserError."""
    refusal = None
    try:
        if priority:  # before any thread starts, since each inherits it
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
    except OSError as error:
        refusal = f"real-time priority {priority} was refused: {error.strerror}"
    gc.disable()  # the start makes little garbage, and many objects to search it in
    import_can_without_log_formats()
    from emsd.daemon import process

    process.run(config_name, refusal)
