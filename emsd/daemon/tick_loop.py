"""An asyncio event loop that serves the tick before anything else.

As an ordinary reader, the tick would wait for asyncio's own bookkeeping. With cold caches that is
twice as long as the kernel takes to wake the process.
"""

import asyncio
import selectors
from collections.abc import Callable

from emsd.daemon._timer import Ticker


class _Selector(selectors.EpollSelector):
    tick: tuple[Ticker, Callable[[], None]] | None = None

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if self.tick is None:
            return super().select(timeout)
        ticker, on_tick = self.tick
        others_ready = ticker.serve(on_tick, self.fileno(), timeout)
        return super().select(0) if others_ready else []


class TickLoop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        self._tick_selector = _Selector()
        super().__init__(self._tick_selector)

    def start_ticking(self, ticker: Ticker, on_tick: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                on_tick()
            except Exception as error:  # as for any other callback
                self.call_exception_handler({"message": "the tick failed", "exception": error})

        self._tick_selector.tick = ticker, guarded

    def stop_ticking(self) -> None:
        self._tick_selector.tick = None
