"""LDF files, and finding a signal in them."""

from collections.abc import Collection
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

import ldfparser

from emsd.common.buses.binding import SignalError, signal_in, split_name
from emsd.common.buses.ldf_text import used_part
from emsd.common.buses.parser_limits import parser_limits
from emsd.common.errors import UserError, cannot_read, reason, suggest
from emsd.common.limits import MAX_LDF_BYTES
from emsd.common.textfile import read_text

# ldfparser's objects carry no type information.
Ldf = Any
LinFrame = Any
LinSignal = Any


def load_ldf(path: Path) -> Ldf:
    text = _read(path)
    with parser_limits(path, text):
        return _load(path, text)


def load_part_of_ldf(path: Path, frames: Collection[str], tables: Collection[str]) -> Ldf:
    """Only what these frames and schedule tables need, so that a flaw elsewhere does no harm."""
    text = _read(path)
    with parser_limits(path, text):
        return _load(path, used_part(text, frames, tables) or text)


def _read(path: Path) -> str:
    try:
        text = read_text(path, MAX_LDF_BYTES)
    except OSError as error:
        raise cannot_read(path, error) from error
    # The parser would quote the file, and one named by mistake may hold a secret.
    if "LIN_description_file" not in text:
        raise UserError(f"{path} is not a valid LDF file: it has no LIN_description_file line.")
    return text


def _load(path: Path, text: str) -> Ldf:
    try:
        return _parse(path, text)
    except MemoryError:
        raise
    except Exception as error:  # the parser raises whatever its fault happens to lead to
        raise UserError(_explain(path, text, error)) from error


def _parse(path: Path, text: str) -> Ldf:
    if path.read_bytes() == text.encode():
        return ldfparser.parse_ldf(str(path), encoding="utf-8")
    # It takes only a path, and reads its own grammar in the same encoding as the file.
    with NamedTemporaryFile("w", encoding="utf-8", suffix=".ldf") as copy:
        copy.write(text)
        copy.flush()
        return ldfparser.parse_ldf(copy.name, encoding="utf-8")


def _explain(path: Path, text: str, error: Exception) -> str:
    lines, number = text.split("\n"), getattr(error, "line", None)
    if not (isinstance(number, int) and 0 < number <= len(lines)):
        return f"{path} is not a valid LDF file: {reason(error)[:200]}."
    return (
        f"{path}, line {number}: not a valid LDF file from column {getattr(error, 'column', 1)} of "
        f"{lines[number - 1][:120]!r}. Correct it, or what comes just before."
    )


def repeats_an_id(ldf: Ldf) -> bool:
    """The parser accepts that, and gives the first such frame the publisher of the last."""
    ids = [frame.frame_id for frame in ldf.get_unconditional_frames()]
    return len(set(ids)) < len(ids)


def signals_of(frame: LinFrame) -> dict[str, tuple[int, LinSignal]]:
    """Each signal with its first bit."""
    return {signal.name: (start, signal) for start, signal in frame.signal_map}


def find_lin_signal(ldf: Ldf, reference: str) -> tuple[LinFrame, LinSignal]:
    frame_name, name = split_name(reference, "Frame")
    frames = {frame.name: frame for frame in ldf.get_unconditional_frames()}
    if frame_name not in frames:
        raise SignalError(f"the LDF has no frame {frame_name}. {suggest(frame_name, frames)}")
    signals = signals_of(frames[frame_name])
    return frames[frame_name], signals[signal_in(frame_name, name, signals)][1]


def master_publishes(ldf: Ldf, frame: LinFrame) -> bool:
    return frame.publisher is ldf.get_master()
