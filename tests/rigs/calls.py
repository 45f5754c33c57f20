"""Calls to a core, prepared beforehand, so that making them costs nothing else."""

from collections import deque
from collections.abc import Iterable, Mapping
from itertools import starmap
from operator import call
from typing import Any

from tests.rigs.harness import TICK_S, Bench

Call = tuple[Any, ...]  # a function and its arguments


def calls_for(bench: Bench, ticks: Iterable[Mapping[str, float]]) -> list[Call]:
    """Each tick's samples, by CSV column name, and then its step."""
    post, step, calls = bench.core.post, bench.core.step, []
    for samples in ticks:
        bench.time_s += TICK_S
        for name, value in samples.items():
            calls.append((post, bench.slot(name), float(value), bench.time_s))
        calls.append((step, bench.time_s))
    return calls


def make(calls: Iterable[Call]) -> None:
    deque(starmap(call, calls), maxlen=0)
