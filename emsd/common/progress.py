"""Progress of long work, on standard error where that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event, Thread

SHOWN_AFTER_S = 0.5
REFRESH_S = 0.2


@contextmanager
def progress(
    label: str, total: float | None = None, done: Callable[[], float] = lambda: 0
) -> Iterator[None]:
    """Another thread calls `done`, so the work is not slowed. Without `total`, only time shows."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    finished = Event()
    thread = Thread(target=_draw, args=(label, total, done, finished), daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


def _draw(label: str, total: float | None, done: Callable[[], float], finished: Event) -> None:
    if finished.wait(SHOWN_AFTER_S):
        return
    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn() if total else bars.TimeElapsedColumn(),
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as bar:
        task = bar.add_task("".join(filter(str.isprintable, label)), total=total)
        while not finished.is_set():
            bar.update(task, completed=done(), refresh=True)
            finished.wait(REFRESH_S)
