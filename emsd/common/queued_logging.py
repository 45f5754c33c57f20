"""Logging that never makes the tick wait."""

import logging
import os
import queue
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Thread

MAX_WAITING_RECORDS = 1000
FLUSH_TIMEOUT_S = 2.0


class _DroppingHandler(logging.Handler):
    def __init__(self, records: queue.Queue[logging.LogRecord | None]) -> None:
        super().__init__()
        self._records = records

    def emit(self, record: logging.LogRecord) -> None:
        try:
            record.msg = self.format(record)  # now, because its arguments may change
        except Exception:
            self.handleError(record)
            return
        record.args = record.exc_info = record.exc_text = record.stack_info = None
        with suppress(queue.Full):
            self._records.put_nowait(record)


def _journal_handler() -> logging.Handler | None:
    """Only if standard error leads there: without journald, it would discard in silence."""
    with suppress(ImportError, OSError, ValueError):
        stderr = os.fstat(sys.stderr.fileno())
        if os.environ.get("JOURNAL_STREAM") == f"{stderr.st_dev}:{stderr.st_ino}":
            from systemd.journal import JournalHandler

            handler: logging.Handler = JournalHandler(SYSLOG_IDENTIFIER="emsd")
            return handler
    return None


def _write(records: queue.Queue[logging.LogRecord | None]) -> None:
    stderr = logging.StreamHandler()
    stderr.setFormatter(logging.Formatter("%(levelname)s %(message)s"))
    handler = _journal_handler() or stderr
    while record := records.get():
        handler.handle(record)


@contextmanager
def queued_logging() -> Iterator[None]:
    records: queue.Queue[logging.LogRecord | None] = queue.Queue(MAX_WAITING_RECORDS)
    handler = _DroppingHandler(records)
    # The libraries would repeat each failure at every retry. The ports log it once.
    handler.addFilter(logging.Filter("emsd"))
    logging.getLogger().addHandler(handler)
    logging.getLogger("emsd").setLevel(logging.INFO)
    writer = Thread(target=_write, args=(records,), name="log", daemon=True)
    writer.start()
    try:
        yield
    finally:
        with suppress(queue.Full):
            records.put_nowait(None)
        writer.join(FLUSH_TIMEOUT_S)
