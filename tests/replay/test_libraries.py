"""What the log readers assume of python-can and asammdf."""

import subprocess
import sys
from inspect import signature

import can
import pytest


def test_the_order_of_a_messages_parameters():
    assert list(signature(can.Message).parameters)[:8] == [
        "timestamp", "arbitration_id", "is_extended_id", "is_remote_frame", "is_error_frame",
        "channel", "dlc", "data",
    ]  # fmt: skip


def test_python_can_loads_while_asammdf_is_hidden():
    script = "import sys; sys.modules['asammdf'] = None; import can; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


def test_the_attributes_of_an_mdf_that_are_read():
    if sys.modules.get("asammdf", ...) is None:  # as the command line leaves it
        del sys.modules["asammdf"]
    asammdf = pytest.importorskip("asammdf")
    with asammdf.MDF() as mdf:
        mdf.append([asammdf.Signal([12.0, 12.5], [0.0, 1.0], name="U")])
        assert (list(mdf.channels_db["U"]), mdf.masters_db[0]) == ([(0, 1)], 0)
        assert (mdf.groups[0].channel_group.cycles_nr, len(mdf.groups[0].channels)) == (2, 2)
