"""The fault conditions that only the daemon can see, passed to the core."""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from emsd._core import Core, Fault
from emsd.daemon._timer import Ticker
from emsd.daemon.timing import MIN_RATE_WINDOW_S

MAX_MISSED_SHARE = 0.2
MARGIN_S = 0.1


class Conditions:
    def __init__(self, core: Core, step: Callable[[], object]) -> None:
        self._core = core
        self._step = step
        self._failing: dict[Fault, set[object]] = defaultdict(set)
        self._follow_ups: dict[Fault, asyncio.TimerHandle] = {}
        self._on_tick_health = self.reporter(Fault.TICK_OVERRUN)
        self._ticks = self._missed = 0
        self._counted_s = 0.0

    def reporter(self, fault: Fault) -> Callable[[bool], None]:
        """The condition is present while any of its reporters, such as one bus, is not healthy."""
        return partial(self._report, fault, object())

    def check_ticks(self, ticker: Ticker, now_s: float) -> None:
        if now_s - self._counted_s < MIN_RATE_WINDOW_S:
            return
        missed = ticker.missed - self._missed
        deadlines = ticker.ticks - self._ticks + missed
        self._on_tick_health(missed <= MAX_MISSED_SHARE * deadlines)
        self._ticks, self._missed, self._counted_s = ticker.ticks, ticker.missed, now_s

    def _report(self, fault: Fault, reporter: object, healthy: bool) -> None:
        failing = self._failing[fault]
        was_present = bool(failing)
        if healthy:
            failing.discard(reporter)
        else:
            failing.add(reporter)
        if (present := bool(failing)) == was_present:
            return
        self._core.set_condition(fault, present)
        # In stand-by, no tick would come to time the debounce.
        loop = asyncio.get_running_loop()
        if fault in self._follow_ups:
            self._follow_ups[fault].cancel()
        loop.call_soon(self._step)
        self._follow_ups[fault] = loop.call_later(
            self._core.debounce_s(fault, present) + MARGIN_S, self._step
        )
