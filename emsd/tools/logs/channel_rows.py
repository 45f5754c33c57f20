"""Signals that each have their own times, joined into the rows of a table."""

from array import array
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

ROWS_AT_ONCE = 16384


def joined(channels: Sequence[Any]) -> Iterator["array[float]"]:
    """Each channel is its times, in order, over its values. A row is at each of those times."""
    times_s = np.unique(np.concatenate([[], *(channel[0] for channel in channels)]))
    for start in range(0, times_s.size, ROWS_AT_ONCE):
        block_s = times_s[start : start + ROWS_AT_ONCE]
        rows = np.full((block_s.size, 1 + len(channels)), np.nan)
        rows[:, 0] = block_s
        for column, (at_s, values) in enumerate(channels, start=1):
            inside = slice(at_s.searchsorted(block_s[0]), at_s.searchsorted(block_s[-1], "right"))
            rows[block_s.searchsorted(at_s[inside]), column] = values[inside]
        yield array("d", rows.tobytes())


def in_order(samples: Any) -> Any:
    """Of times over values."""
    return samples[:, np.argsort(samples[0], kind="stable")]
