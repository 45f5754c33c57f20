"""Events and summaries that wait for the broker. Only one that had to wait goes to the disk."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

from emsd.common.errors import reason
from emsd.common.retry import TokenBucket
from emsd.daemon.telemetry.payloads import EVENT, LEAVES, LOST, MODE, SUMMARY, Event, lost
from emsd.daemon.telemetry.spool_folder import SpoolFolder

MAX_IN_MEMORY = 1000
# An important event is saved if the broker has not taken it by then, within a rate limit.
SAVE_SOON_S = 1.0
SOON_BURST = 100
SAVE_LATER_S = 90.0

log = logging.getLogger(__name__)


@dataclass
class Queue:
    """One topic's. In the order of their age, they are in `loaded`, on the disk, and `unsaved`."""

    on_disk: bool  # there may be some
    loaded: deque[Event] = field(default_factory=deque)
    unsaved: deque[Event] = field(default_factory=deque)
    last_delivered: Event | None = None
    load_wanted: bool = False


class Spool:
    """Events and summaries queue apart, so that a topic that is denied holds back no other."""

    def __init__(self, path: Path | None, interim_trip: Callable[[], Event | None]) -> None:
        self._path = path
        self._interim_trip = interim_trip
        self._queues = {leaf: Queue(on_disk=path is not None) for leaf in LEAVES}
        self._saved_trip: Event | None = None
        self._changed = asyncio.Event()
        self._rate_limit = TokenBucket(SOON_BURST, SAVE_LATER_S)
        self._timer: asyncio.TimerHandle | None = None
        self._save_at_s = inf
        self._save_wanted = self._working = False
        self._failure: str | None = None
        self._folder: SpoolFolder | None = None  # the thread's, while it works

    @property
    def empty(self) -> bool:
        return not any(q.loaded or q.on_disk or q.unsaved for q in self._queues.values())

    def add(self, event: Event) -> None:
        self._queues[event.leaf].unsaved.append(event)
        if sum(len(queue.unsaved) for queue in self._queues.values()) > MAX_IN_MEMORY:
            self._drop_one()
        self._changed.set()
        self.plan_save(soon=event.kind not in (MODE, SUMMARY))

    async def oldest(self, leaf: str) -> Event:
        """It stays until `delivered`."""
        queue = self._queues[leaf]
        while True:
            if queue.loaded:
                return queue.loaded[0]
            if queue.on_disk:
                queue.load_wanted = True
                self._work()
            elif queue.unsaved:
                return queue.unsaved[0]
            await self._change()

    def delivered(self, event: Event) -> None:
        queue = self._queues[event.leaf]
        queue.last_delivered = event
        for waiting in (queue.loaded, queue.unsaved):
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

    async def saved(self) -> None:
        self.save()
        while self._working:
            await self._change()

    async def close(self) -> None:
        await self.saved()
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
        """A queue's first may be on its way to the broker, so the report of a loss comes second."""
        events, summaries = self._queues[EVENT].unsaved, self._queues[SUMMARY].unsaved
        gone = [_pop(events, 1)] if len(events) > 1 and events[1].kind == LOST else []
        mode = next((i for i, event in enumerate(events) if i and event.kind == MODE), None)
        if mode is None and len(summaries) > 1:
            gone.append(_pop(summaries, 1))
        else:
            gone.append(_pop(events, mode or 1))
        events.insert(1, lost(gone))

    def _work(self) -> None:
        """One job at a time. No task waits for it, so none can cancel it half way."""
        if self._save_wanted and not self._working:
            self._save_wanted = False
            events = [event for queue in self._queues.values() for event in queue.unsaved]
            trip = self._interim_trip()
            if events or trip != self._saved_trip:
                for queue in self._queues.values():
                    queue.on_disk |= bool(queue.unsaved)
                job = partial(_save, events, trip, trip != self._saved_trip)
                self._start(job, partial(self._on_saved, events, trip))
        for leaf, queue in self._queues.items():
            if queue.load_wanted and not self._working:
                self._start(partial(SpoolFolder.take, leaf=leaf), partial(self._on_loaded, queue))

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
            for queue in self._queues.values():
                queue.unsaved = deque(event for event in queue.unsaved if id(event) not in written)
        self._note_losses()

    def _on_loaded(self, queue: Queue, events: list[Event] | None) -> None:
        queue.load_wanted, queue.on_disk = False, bool(events)
        for event in events or ():
            if self._queues[event.leaf] is not queue:  # it counts damaged summaries
                self.add(event)
            elif event != queue.last_delivered:  # it may have been saved while it was on its way
                queue.loaded.append(event)

    def _note_losses(self) -> None:
        """To make room, the folder may have replaced summaries by an event."""
        self._queues[EVENT].on_disk |= bool(self._folder and self._folder.has_files(EVENT))


def _pop(events: deque[Event], index: int) -> Event:
    event = events[index]
    del events[index]
    return event


def _save(events: list[Event], trip: Event | None, trip_changed: bool, folder: SpoolFolder) -> bool:
    folder.append(events)
    if trip_changed:
        folder.keep_trip(trip)
    return True
