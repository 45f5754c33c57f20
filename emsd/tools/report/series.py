"""A quantity over any length of time, in a bounded number of points."""

from math import ceil, log2

import numpy as np
from numpy.typing import NDArray

from emsd.tools.arrays import Flags, Floats

MAX_BUCKETS = 1500
MAX_UNTHINNED_POINTS = 4000


class Series:
    """Of each stretch of time it keeps the ends, the lowest, the highest and any gap (NaN)."""

    def __init__(self) -> None:
        self.time_s: Floats = np.empty(0)
        self.values: Floats = np.empty(0)

    def add(self, time_s: Floats, values: Floats, gap: Flags | None = None) -> None:
        """`gap` says of each interval between these points whether the line breaks there."""
        if gap is not None:
            after = np.flatnonzero(gap) + 1
            time_s = np.insert(time_s, after, time_s[after - 1])
            values = np.insert(values, after, np.nan)
        self.time_s = np.concatenate((self.time_s, time_s))
        self.values = np.concatenate((self.values, values))
        if self.values.size > MAX_UNTHINNED_POINTS:
            self._thin()

    @property
    def known(self) -> Floats:
        return self.values[~np.isnan(self.values)]

    def _thin(self) -> None:
        elapsed_s, values = self.time_s - self.time_s[0], self.values
        # As the width doubles, buckets only merge, so what was dropped is never wanted later.
        width_s = 2.0 ** ceil(log2(max(elapsed_s[-1], 1.0) / MAX_BUCKETS))
        begins = np.diff(elapsed_s // width_s, prepend=-1) != 0
        starts, bucket = np.flatnonzero(begins), np.cumsum(begins) - 1
        kept, unknown = np.zeros(values.size, dtype=bool), np.isnan(values)
        for extreme in (np.fmin, np.fmax):
            kept[_one_per_bucket(bucket, values == extreme.reduceat(values, starts)[bucket])] = True
        for flags in (unknown, ~unknown):
            kept[_one_per_bucket(bucket, flags)] = True
            kept[::-1][_one_per_bucket(bucket[::-1], flags[::-1])] = True
        self.time_s, self.values = self.time_s[kept], values[kept]


def _one_per_bucket(bucket: NDArray[np.intp], flags: Flags) -> NDArray[np.intp]:
    found = np.flatnonzero(flags)
    first: Flags = np.diff(bucket[found], prepend=-1) != 0
    return found[first]
