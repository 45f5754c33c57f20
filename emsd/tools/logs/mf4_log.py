"""MF4 files, through asammdf: logged CAN frames, or channels of decoded signals."""

import gc
import heapq
import logging
import sys
from array import array
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from gzip import GzipFile
from importlib import import_module
from io import StringIO
from operator import attrgetter
from pathlib import Path
from shutil import copyfileobj
from tempfile import TemporaryFile
from traceback import clear_frames
from typing import IO, Any

import can
import numpy as np

from emsd.common.buses.can_inputs import EXTENDED_MASK, STANDARD_MASK
from emsd.common.csv_table import plain_name
from emsd.common.errors import UserError, Warn, reason
from emsd.tools.logs.columns import Columns
from emsd.tools.logs.csv_log import Words

Mdf = Any

RECORDS_AT_ONCE = 16384
_FRAME = "CAN_DataFrame"


@contextmanager
def _named_errors(path: Path) -> Iterator[None]:
    try:
        with redirect_stdout(StringIO()):  # where asammdf prints its tracebacks
            yield
    except Exception as error:  # it raises whatever the damage happens to lead to
        # A file that is half opened fails once more when it is collected.
        hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
        clear_frames(error.__traceback__)
        gc.collect()
        sys.unraisablehook = hook
        raise UserError(
            f"{path} is a damaged MF4 file, or cut short: {reason(error)[:200]}. Export it again."
        ) from None


def _asammdf(path: Path) -> Any:
    if sys.modules.get("asammdf", ...) is None:
        del sys.modules["asammdf"]  # hidden from python-can by the command line
    try:
        module = import_module("asammdf")
    except ImportError:
        raise UserError(
            f"{path} is an MF4 file, which needs asammdf. "
            "Install emsd with its mf4 extra: pip install '.[mf4]'."
        ) from None
    logging.getLogger("asammdf").disabled = True
    return module


@contextmanager
def read_mf4(
    path: Path, stream: IO[bytes], columns: Columns, warn: Warn
) -> Iterator["Channels | Iterator[can.Message]"]:
    """The frames, unless there are none or --column asks for channels."""
    asammdf = _asammdf(path)
    with TemporaryFile() as copy:
        # asammdf writes to a file that its logger did not finalise, and seeks in any.
        if stream.read(4) != b"MDF " or isinstance(stream, GzipFile):
            stream.seek(0)
            copyfileobj(stream, copy)
            stream = copy
        stream.seek(0)
        with _named_errors(path):
            mdf = asammdf.MDF(stream, process_bus_logging=False)
        with mdf:
            groups = [group for group, _ in mdf.channels_db.get(_FRAME, ())]
            if groups and not columns.chosen:
                each = (_frames(path, mdf, group) for group in groups)
                yield iter(heapq.merge(*each, key=attrgetter("timestamp")))
            else:
                yield Channels(path, mdf, columns, warn)


def _records(path: Path, mdf: Mdf, group: int, index: int) -> Iterator[Any]:
    """A channel, a part at a time."""
    count = mdf.groups[group].channel_group.cycles_nr
    for start in range(0, count, RECORDS_AT_ONCE):
        with _named_errors(path):
            part = mdf.get(
                group=group,
                index=index,
                record_offset=start,
                record_count=RECORDS_AT_ONCE,
                ignore_invalidation_bits=True,
            )
            if len(part) < min(count - start, RECORDS_AT_ONCE):
                raise ValueError(f"{part.name} has {start + len(part)} of its {count} records")
        yield part


def _frames(path: Path, mdf: Mdf, group: int) -> Iterator[can.Message]:
    start_s = mdf.header.start_time.timestamp()
    for part in _records(path, mdf, group, dict(mdf.channels_db[_FRAME])[group]):
        with _named_errors(path):
            members = {name.rpartition(".")[2]: part[name] for name in part.samples.dtype.names}
            ids = members["ID"].astype(np.uint32)
            cells = (
                part.timestamps + start_s,
                ids & EXTENDED_MASK,
                members.get("IDE", ids > STANDARD_MASK).astype(bool),
                members.get("BusChannel", np.ones_like(ids)),
                members["DataLength"],
            )
            rows = zip(*(cell.tolist() for cell in cells), members["DataBytes"], strict=True)
        for time_s, frame_id, extended, channel, length, data in rows:
            yield can.Message(
                time_s, frame_id, extended, channel=channel, data=data.tobytes()[:length]
            )


class Channels:
    """As a table, with a row at each time at which a channel that is asked for has a sample."""

    def __init__(self, path: Path, mdf: Mdf, columns: Columns, warn: Warn) -> None:
        self._path = path
        self._mdf = mdf
        self._places = [
            (group, index)
            for group, content in enumerate(mdf.groups)
            for index in range(len(content.channels))
            if index != mdf.masters_db.get(group)
        ]
        self.headings = [mdf.get_channel_name(*place) for place in self._places]
        units = [mdf.get_channel_unit(None, *place) for place in self._places]
        if "time_s" in columns.chosen:
            raise self.error("each channel of an MF4 file has its time. Remove --column time_s.")
        try:
            self._uses = columns.uses(self.headings, units, lambda note: warn(f"{path}: {note}"))
        except UserError as error:
            raise self.error(str(error)) from None
        self.names = [use.name for use in self._uses]
        if not self.names:
            raise self.error("it holds neither CAN frames nor channels.")

    def error(self, message: str) -> UserError:
        return UserError(f"{self._path}: {message}")

    def blocks(self, names: list[str], words: Words | None = None) -> Iterator["array[float]"]:
        channels = [self._samples(name, words or {}) for name in names]
        times_s = np.unique(np.concatenate([[], *(channel[0] for channel in channels)]))
        for start in range(0, times_s.size, RECORDS_AT_ONCE):
            block_s = times_s[start : start + RECORDS_AT_ONCE]
            rows = np.full((block_s.size, 1 + len(names)), np.nan)
            rows[:, 0] = block_s
            for column, (at_s, values) in enumerate(channels, start=1):
                inside = slice(
                    at_s.searchsorted(block_s[0]), at_s.searchsorted(block_s[-1], "right")
                )
                rows[block_s.searchsorted(at_s[inside]), column] = values[inside]
            yield array("d", rows.tobytes())

    def _samples(self, name: str, words: Words) -> Any:
        """Times over values."""
        if self.names.count(name) > 1:
            raise self.error(f"two channels are {name}. Choose one with --column.")
        at = self.names.index(name)
        use, parts = self._uses[at], [np.empty((2, 0))]
        for part in _records(self._path, self._mdf, *self._places[at]):
            values = part.samples
            if name in words and values.dtype.kind == "S":
                values = np.array([words[name](plain_name(x.decode("latin-1"))) for x in values])
            if values.dtype.kind not in "buif" or values.ndim > 1:
                raise self.error(f'"{part.name}" does not hold numbers. Export its raw values.')
            values = values.astype(float) * use.scale + use.offset
            values[np.isnan(values)] = np.inf
            if part.invalidation_bits is not None:
                values[np.asarray(part.invalidation_bits)] = np.inf
            parts.append(np.array([part.timestamps, values]))
        samples = np.hstack(parts)
        if not (np.isfinite(samples[0]).all() and (np.diff(samples[0]) >= 0).all()):
            raise self.error(f'the time of "{self.headings[at]}" goes back. Split the file there.')
        return samples
