"""MF4 files, through asammdf: logged CAN frames, or channels of decoded signals."""

import heapq
import logging
import os
import sys
from array import array
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from functools import partial
from gzip import GzipFile
from importlib import import_module
from itertools import islice
from operator import itemgetter
from pathlib import Path
from shutil import copyfileobj
from tempfile import TemporaryFile
from typing import IO, Any, NamedTuple, TypeAlias

import can
import numpy as np

from emsd.common.buses.can_ids import EXTENDED_MASK, STANDARD_MASK
from emsd.common.csv_table import plain_name
from emsd.common.errors import UserError, Warn
from emsd.installation import install_advice
from emsd.tools.logs.channel_rows import in_order, joined
from emsd.tools.logs.child_reader import read_in_child
from emsd.tools.logs.columns import Columns
from emsd.tools.logs.compression import gunzipped
from emsd.tools.logs.csv_log import Words
from emsd.tools.logs.mf4_links import check_lists_end
from emsd.tools.logs.row_order import MAX_STEP_BACK_S

Mdf = Any
Frame = tuple[float, int, bool, int, bytes]  # time, id, whether extended, channel, data
# Runs a function on the opened file, in a child process.
WithMdf: TypeAlias = Callable[[Callable[[Mdf], Iterator[Any]]], Generator[Any, None, None]]

RECORDS_AT_ONCE = 16384
_FRAME = "CAN_DataFrame"


class _Channel(NamedTuple):
    name: str
    unit: str
    group: int
    place: int  # in its group


def _asammdf(path: Path) -> Any:
    if sys.modules.get("asammdf", ...) is None:
        del sys.modules["asammdf"]  # hidden from python-can by the command line
    try:
        module = import_module("asammdf")
    except ImportError:
        raise UserError(
            f"{path} is an MF4 file, which needs asammdf. {install_advice('mf4')}"
        ) from None
    logging.getLogger("asammdf").disabled = True
    return module


@contextmanager
def read_mf4(
    path: Path, stream: IO[bytes], columns: Columns, warn: Warn
) -> Iterator["Channels | Iterator[can.Message]"]:
    """The frames, unless there are none or --column asks for channels."""
    asammdf = _asammdf(path)

    def with_mdf(read: Callable[[Mdf], Iterator[Any]]) -> Generator[Any, None, None]:
        return read_in_child(path, "MF4", lambda: read(_open(asammdf, path, stream.fileno())))

    with closing(with_mdf(partial(_content, frames_wanted=not columns.chosen))) as content:
        channels = next(content)
        if channels is None:
            yield (
                can.Message(time_s, frame_id, extended, channel=channel, data=data)
                for frames in content
                for time_s, frame_id, extended, channel, data in frames
            )
            return
    yield Channels(path, with_mdf, channels, columns, warn)


def _open(asammdf: Any, path: Path, descriptor: int) -> Mdf:
    """In the child, whose end closes the files. The shared descriptor shows the progress."""
    with gunzipped(path, os.fdopen(os.dup(descriptor), "rb")) as stream:
        start = stream.read(16)
        # asammdf writes to a file that its logger did not finalise, and seeks in any.
        if not start.startswith(b"MDF ") or isinstance(stream, GzipFile):
            copy = TemporaryFile()  # noqa: SIM115
            copy.write(start)
            copyfileobj(stream, copy)
            stream = copy
    if start[8:9] == b"4":
        check_lists_end(stream)
    stream.seek(0)
    return asammdf.MDF(stream, process_bus_logging=False)


def _content(mdf: Mdf, frames_wanted: bool) -> Iterator[list[_Channel] | list[Frame] | None]:
    """The list of channels. Or None, and then the frames, some at a time."""
    groups = dict(mdf.channels_db.get(_FRAME, ()))
    if groups and frames_wanted:
        yield None
        frames = heapq.merge(*(_frames(mdf, *place) for place in groups.items()), key=itemgetter(0))
        while some := list(islice(frames, RECORDS_AT_ONCE)):
            yield some
    else:
        yield [
            _Channel(channel.name, mdf.get_channel_unit(None, group, place), group, place)
            for group, content in enumerate(mdf.groups)
            for place, channel in enumerate(content.channels)
            if place != mdf.masters_db.get(group)
        ]


def _records(mdf: Mdf, group: int, index: int) -> Iterator[Any]:
    """A channel, a part at a time."""
    count = mdf.groups[group].channel_group.cycles_nr
    for start in range(0, count, RECORDS_AT_ONCE):
        part = mdf.get(
            group=group,
            index=index,
            record_offset=start,
            record_count=RECORDS_AT_ONCE,
            ignore_invalidation_bits=True,
        )
        if len(part) < min(count - start, RECORDS_AT_ONCE):
            raise ValueError(f"{part.name} has {start + len(part)} of its {count} records")
        if not np.isfinite(part.timestamps).all():
            raise ValueError(f"{part.name} has a time that is not a number")
        yield part


def _frames(mdf: Mdf, group: int, index: int) -> Iterator[Frame]:
    start_s = mdf.header.start_time.timestamp()
    for part in _records(mdf, group, index):
        members = {name.rpartition(".")[2]: part[name] for name in part.samples.dtype.names}
        # A member that has a conversion comes as floats.
        whole = {
            name: np.rint(members[name]).astype(np.int64)
            for name in members.keys() & {"ID", "IDE", "BusChannel", "DataLength", "DLC"}
        }
        ids = whole["ID"]
        if "DataLength" not in whole:
            whole["DataLength"] = np.array([can.util.dlc2len(dlc) for dlc in whole["DLC"]])
        cells = (
            part.timestamps + start_s,
            ids & EXTENDED_MASK,
            whole.get("IDE", ids > STANDARD_MASK).astype(bool),
            whole.get("BusChannel", np.ones_like(ids)),
            whole["DataLength"],
        )
        rows = zip(*(cell.tolist() for cell in cells), members["DataBytes"], strict=True)
        for time_s, frame_id, extended, channel, length, data in rows:
            yield time_s, frame_id, extended, channel, data.tobytes()[:length]


class Channels:
    """As a table, with a row at each time at which a channel that is asked for has a sample."""

    def __init__(
        self, path: Path, with_mdf: WithMdf, channels: list[_Channel], columns: Columns, warn: Warn
    ) -> None:
        self._path = path
        self._with_mdf = with_mdf
        self._channels = channels
        self._warn = warn
        self.headings = [channel.name for channel in channels]
        units = [channel.unit for channel in channels]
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
        def read(mdf: Mdf) -> Iterator["array[float] | str"]:
            channels = [self._samples(mdf, name, words or {}) for name in names]
            for name, (times_s, _) in zip(names, channels, strict=True):
                back_s = (np.maximum.accumulate(times_s) - times_s).max(initial=0)
                step = f'the time of "{self.headings[self.names.index(name)]}" goes back'
                if back_s > MAX_STEP_BACK_S:
                    raise self.error(f"{step}. Split the file there.")
                if back_s:
                    yield f"{step} by up to {back_s:.3g} s. Its samples are sorted by time."
            channels = [in_order(channel) for channel in channels]
            yield from joined(channels)

        for part in self._with_mdf(read):
            if isinstance(part, str):
                self._warn(f"{self._path}: {part}")
            else:
                yield part

    def _samples(self, mdf: Mdf, name: str, words: Words) -> Any:
        """Times over values."""
        if self.names.count(name) > 1:
            heading = self.headings[self.names.index(name)]
            raise self.error(
                f"two channels are {name}. Choose one, as with --column '{name}={heading}#1'."
            )
        at = self.names.index(name)
        use, parts = self._uses[at], [np.empty((2, 0))]
        for part in _records(mdf, self._channels[at].group, self._channels[at].place):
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
        return np.hstack(parts)
