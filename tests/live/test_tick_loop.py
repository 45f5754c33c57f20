"""The event loop sleeps through ticks, but not through the work that they give it."""

import asyncio
import time

import pytest

from emsd.daemon._timer import Ticker
from emsd.daemon.tick_loop import TickLoop

MAX_TICKS = 20_000


def ticks_until_done(arrange):
    """`arrange` gives the loop something that sets a future's result."""

    async def main():
        loop, ticker = asyncio.get_running_loop(), Ticker()
        done = loop.create_future()

        def on_tick():
            if ticker.ticks == 3:
                arrange(loop, lambda: done.set_result(None))
            elif ticker.ticks == MAX_TICKS:
                loop.call_soon_threadsafe(lambda: None)  # ends a test that would hang

        ticker.restart(time.monotonic(), 0.001)
        loop.start_ticking(ticker, on_tick)
        try:
            await done
            return ticker.ticks
        finally:
            loop.stop_ticking()
            ticker.close()

    with asyncio.Runner(loop_factory=TickLoop) as runner:
        return runner.run(main())


@pytest.mark.parametrize(
    "arrange",
    [
        pytest.param(lambda loop, finish: finish(), id="future"),
        pytest.param(lambda loop, finish: loop.call_soon(finish), id="callback"),
        pytest.param(lambda loop, finish: loop.call_later(0.01, finish), id="timer"),
    ],
)
def test_what_a_tick_schedules_is_run(arrange):
    assert ticks_until_done(arrange) < MAX_TICKS
