import pytest

from emsd.daemon._timer import Delays
from emsd.daemon.timing import summary_ms


def test_the_last_4096_delays_are_ranked():
    delays = Delays()
    assert set(summary_ms("late", delays).values()) == {None}
    for delay_s in [9.0] * 100 + [n * 1e-5 for n in range(4096, 0, -1)]:
        delays.add(delay_s)
    expected = {"late_median_ms": 20.48, "late_p99_ms": 40.56, "late_max_ms": 40.96}
    assert summary_ms("late", delays) == pytest.approx(expected, abs=0.002)
