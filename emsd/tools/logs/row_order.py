"""Rows that are a little out of order, sorted as they are read."""

from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from math import inf

# A longer step back is a clock that was set, or a second log, which sorting would mix up.
MAX_STEP_BACK_S = 2.0
MAX_ROWS_HELD = 10_000


def _sorted(values: "array[float]", width: int, earliest_s: float) -> "array[float]":
    import numpy as np  # most logs are in order, and start sooner without it

    rows = np.array(values).reshape(-1, width)
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    # In a log that is too fast for all late rows to be waited for.
    rows[:, 0] = rows[:, 0].clip(min=earliest_s)
    return array("d", rows.tobytes())


def sorted_blocks(
    blocks: Iterable[tuple["array[float]", bool]], width: int
) -> Iterator["array[float]"]:
    """Each block comes with whether a time in it goes back. The newest rows wait for late ones."""
    held, passed_s = array("d"), -inf
    for block, goes_back in blocks:
        held += block
        if goes_back:
            held = _sorted(held, width, passed_s)
        starts = range(0, len(held), width)
        ready = bisect_left(starts, held[-width] - MAX_STEP_BACK_S, key=held.__getitem__)
        if end := max(ready, len(starts) - MAX_ROWS_HELD) * width:
            passed_s = held[end - width]
            yield held[:end]
            del held[:end]
    if held:
        yield held
