"""Events that wait for the broker. Only one that has had to wait is written to the disk."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

from emsd.common.errors import reason
from emsd.common.retry import TokenBucket
from emsd.daemon.telemetry.payloads import LOST, MODE, Event, lost
from emsd.daemon.telemetry.spool_folder import SpoolFolder

MAX_IN_MEMORY = 1000
# An important event is saved if the broker has not taken it by then, within a rate limit.
SAVE_SOON_S = 1.0
SOON_BURST = 100
SAVE_LATER_S = 90.0

log = logging.getLogger(__name__)


class Spool:
    """In the order of their age, events are in `_loaded`, on the disk, and in `_unsaved`."""

    def __init__(self, path: Path | None, interim_trip: Callable[[], Event | None]) -> None:
        self._path = path
        self._interim_trip = interim_trip
        self._loaded: deque[Event] = deque()
        self._unsaved: deque[Event] = deque()
        self._saved_trip: Event | None = None
        self._last_delivered: Event | None = None
        self._on_disk = path is not None  # there may be some
        self._changed = asyncio.Event()
        self._rate_limit = TokenBucket(SOON_BURST, SAVE_LATER_S)
        self._timer: asyncio.TimerHandle | None = None
        self._save_at_s = inf
        self._save_wanted = self._load_wanted = self._working = False
        self._failure: str | None = None
        self._folder: SpoolFolder | None = None  # the thread's, while it works

    @property
    def empty(self) -> bool:
        return not (self._loaded or self._on_disk or self._unsaved)

    def add(self, event: Event) -> None:
        self._unsaved.append(event)
        if len(self._unsaved) > MAX_IN_MEMORY:
            self._drop_one()
        self._changed.set()
        self.plan_save(soon=event.kind != MODE)

    async def oldest(self) -> Event:
        """It stays until `delivered`."""
        while True:
            if self._loaded:
                return self._loaded[0]
            if self._on_disk:
                self._load_wanted = True
                self._work()
            elif self._unsaved:
                return self._unsaved[0]
            await self._change()

    def delivered(self, event: Event) -> None:
        self._last_delivered = event
        for waiting in (self._loaded, self._unsaved):
            if waiting and waiting[0] is event:
                waiting.popleft()
        self._changed.set()

    async def drained(self) -> None:
        while not self.empty:
            await self._change()

    def plan_save(self, *, soon: bool) -> None:
        if not self._path:
            return
        loop = asyncio.get_running_loop()
        now_s = loop.time()
        urgent = soon and now_s + SAVE_SOON_S < self._save_at_s and self._rate_limit.take(now_s)
        at_s = now_s + (SAVE_SOON_S if urgent else SAVE_LATER_S)
        if at_s < self._save_at_s:
            self._cancel_timer()
            self._save_at_s, self._timer = at_s, loop.call_at(at_s, self.save)

    def save(self) -> None:
        self._cancel_timer()
        self._save_wanted = self._path is not None
        self._work()

    async def close(self) -> None:
        self.save()
        while self._working:
            await self._change()
        if self._folder:
            self._folder.close()

    async def _change(self) -> None:
        self._changed.clear()
        await self._changed.wait()

    def _cancel_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._save_at_s, self._timer = inf, None

    def _drop_one(self) -> None:
        """The first may be on its way to the broker, so the report of the loss comes second."""
        events = self._unsaved
        first = events.popleft()
        gone = [events.popleft()] if events[0].kind == LOST else []
        index = next((i for i, event in enumerate(events) if event.kind == MODE), 0)
        gone.append(events[index])
        del events[index]
        events.extendleft((lost(gone), first))

    def _work(self) -> None:
        """One job at a time. No task waits for it, so none can cancel it half way."""
        if self._save_wanted and not self._working:
            self._save_wanted = False
            events, trip = list(self._unsaved), self._interim_trip()
            if events or trip != self._saved_trip:
                self._on_disk |= bool(events)
                job = partial(_save, events, trip, trip != self._saved_trip)
                self._start(job, partial(self._on_saved, events, trip))
        if self._load_wanted and not self._working:
            self._start(SpoolFolder.take, self._on_loaded)

    def _start(self, job: Callable[[SpoolFolder], Any], then: Callable[[Any], None]) -> None:
        def finish(done: asyncio.Future[Any]) -> None:
            self._working = False
            then(done.result())
            self._changed.set()
            self._work()

        self._working = True
        asyncio.get_running_loop().run_in_executor(None, self._do, job).add_done_callback(finish)

    def _do(self, job: Callable[[SpoolFolder], Any]) -> Any:
        """On another thread. None if it failed: a disk error must not stop the control."""
        assert self._path
        try:
            if self._folder and self._folder.is_gone():
                self._folder.close()
                self._folder = None
            self._folder = self._folder or SpoolFolder(self._path)
            return job(self._folder)
        except Exception as error:
            if reason(error) != self._failure:
                self._failure = reason(error)
                log.warning("events wait in memory, not in %s: %s", self._path, self._failure)
            return None

    def _on_saved(self, events: list[Event], trip: Event | None, saved: bool | None) -> None:
        if saved:
            self._saved_trip, self._failure = trip, None
            written = set(map(id, events))
            self._unsaved = deque(event for event in self._unsaved if id(event) not in written)

    def _on_loaded(self, events: list[Event] | None) -> None:
        self._load_wanted, self._on_disk = False, bool(events)
        # It may have been saved while it was on its way.
        self._loaded.extend(event for event in events or () if event != self._last_delivered)


def _save(events: list[Event], trip: Event | None, trip_changed: bool, folder: SpoolFolder) -> bool:
    folder.append(events)
    if trip_changed:
        folder.keep_trip(trip)
    return True
