"""The fault conditions that only the daemon can see, handed to the core."""

import asyncio
from collections.abc import Callable
from functools import partial

from emsd._core import Core, Fault
from emsd.daemon._timer import Ticker

MAX_MISSED_SHARE = 0.2
MAX_ERROR_FRAMES_PER_S = 10
MIN_WINDOW_S = 0.5
MARGIN_S = 0.1


class Conditions:
    def __init__(self, core: Core, step: Callable[[], object]) -> None:
        self._core = core
        self._step = step
        self._healthy: dict[Fault, bool] = {}
        self._follow_ups: dict[Fault, asyncio.TimerHandle] = {}
        self._ticks = self._missed = self._error_frames = 0
        self._counted_s = 0.0

    def reporter(self, fault: Fault) -> Callable[[bool], None]:
        return partial(self._report, fault)

    def watch_rates(self, ticker: Ticker, error_frames: int, now_s: float) -> None:
        if now_s - self._counted_s < MIN_WINDOW_S:
            return
        missed, errors = ticker.missed - self._missed, error_frames - self._error_frames
        deadlines = ticker.ticks - self._ticks + missed
        self._report(Fault.TICK_OVERRUN, missed <= MAX_MISSED_SHARE * deadlines)
        self._report(Fault.CAN_ERRORS, errors <= MAX_ERROR_FRAMES_PER_S * (now_s - self._counted_s))
        self._ticks, self._missed, self._error_frames = ticker.ticks, ticker.missed, error_frames
        self._counted_s = now_s

    def _report(self, fault: Fault, healthy: bool) -> None:
        if self._healthy.get(fault, True) == healthy:
            return
        self._healthy[fault] = healthy
        self._core.set_condition(fault, not healthy)
        # In stand-by, no tick would come to time the debounce.
        loop = asyncio.get_running_loop()
        if fault in self._follow_ups:
            self._follow_ups[fault].cancel()
        loop.call_soon(self._step)
        self._follow_ups[fault] = loop.call_later(
            self._core.debounce_s(fault, not healthy) + MARGIN_S, self._step
        )
