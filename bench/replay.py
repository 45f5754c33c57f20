"""Replay's CPU time beside that of merely reading the log, and how it grows with the log."""

import tracemalloc
from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import can
import numpy as np

from bench.ratios import cpu_s, in_turns, print_ratio
from emsd.common.schema.fields import FIELDS, NUMERIC_FIELDS
from emsd.tools.logs.can_log import read_frames
from emsd.tools.logs.log_file import log_format
from emsd.tools.replay.replay import replay
from emsd.tools.replay.trace import open_trace
from tests.rigs.harness import vehicle

ROWS = 200_000
FRAMES = 100_000
PROFILE = "bus-24v"

Work = Callable[[Path], None]

# A bus's powertrain traffic, as periods in ms. emsd reads the first seven.
J1939_PERIODS_MS = {
    0x0CF00400: 10, 0x0CF00300: 50, 0x18FEF100: 100, 0x18FEF200: 100, 0x18FF5121: 100,
    0x18FEF700: 1000, 0x18FED500: 1000,
    0x0CF00203: 10, 0x0C000003: 10, 0x18F0090B: 20, 0x0CFE6CEE: 50, 0x18F0010B: 100,
    0x18F00503: 100, 0x18FEBF0B: 100, 0x18F0000F: 100, 0x18FEDF00: 250, 0x18FEEF00: 500,
    0x18FEF600: 500, 0x18FEEE00: 1000, 0x18FECA00: 1000,
}  # fmt: skip


def write_csv(path: Path, rows: int, period_s: float) -> Path:
    """An hour's drive and an hour parked, in turns, with a sensor's noise."""
    time_s = np.arange(rows) * period_s
    noise = np.random.default_rng(1).normal(size=(3, rows))
    running = time_s % 7200 < 3600
    columns = {
        "time_s": time_s,
        "voltage_v": np.where(running, 28.2, 25.2) + 0.02 * noise[0],
        "current_a": np.where(running, 6, -5.5) + 0.3 * noise[1],
        "temp_c": 20 + 5 * np.sin(time_s / 14000),
        "engine_rpm": running * (1200 + 500 * np.sin(time_s / 20) + 5 * noise[2]),
    }
    table, forms = np.transpose([*columns.values()]), ["%.3f", "%.3f", "%.3f", "%.1f", "%.1f"]
    np.savetxt(path, table, forms, ",", header=",".join(columns), comments="")
    return path


def write_trace(path: Path, log: Path) -> Path:
    with open_trace(path, FIELDS) as write_row:
        replay(vehicle(PROFILE), [log], write_row)
    return path


def payload(frame_id: int, time_s: float) -> bytes:
    def word(value: float) -> bytes:
        return int(value).to_bytes(2, "little")

    swing = np.sin(time_s / 20)
    return {
        0x0CF00400: b"\xf0\x7d\xa5" + word(8 * (1200 + 500 * swing)),
        0x0CF00300: b"\xf1\x50\x28",
        0x18FEF100: b"\xff" + word(256 * (30 + 25 * swing)) + b"\x00",
        0x18FEF200: word(20 * (12 + 8 * swing)),
        0x18FF5121: b"\x07\x00",
        0x18FEF700: b"\xff\xff" + 3 * word(20 * (28.2 + 0.2 * swing)),
        0x18FED500: b"\xff\xff\x01",
    }.get(frame_id, word(1000 + 900 * swing)).ljust(8, b"\xff")  # fmt: skip


def write_can(path: Path, frames: int) -> Path:
    traffic = (
        (tick_ms / 1000 + place * 0.0004, frame_id)
        for tick_ms in range(0, 10 * frames, 10)
        for place, (frame_id, period_ms) in enumerate(J1939_PERIODS_MS.items())
        if tick_ms % period_ms == 0
    )
    with can.Logger(path) as logger:
        for time_s, frame_id in islice(traffic, frames):
            logger(can.Message(1.7e9 + time_s, frame_id, data=payload(frame_id, time_s), channel=0))
    return path


def replayed(path: Path) -> None:
    replay(vehicle(PROFILE), [path], None)


def read_with_python_can(path: Path) -> None:
    with can.LogReader(path) as reader:
        deque(reader, maxlen=0)


def read_with_emsd(path: Path) -> None:
    with path.open("rb") as stream:
        deque(read_frames(path, stream, log_format(path), print), maxlen=0)


def loadtxt(path: Path) -> None:
    """It takes neither text nor empty cells, so it gets the columns that have none."""
    with path.open() as file:
        names, *rows = (line.rstrip().split(",") for line in islice(file, 3))
    full = [at for at, name in enumerate(names) if all(row[at] for row in rows)]
    numeric = [at for at in full if names[at] in NUMERIC_FIELDS]
    np.loadtxt(path, delimiter=",", skiprows=1, usecols=numeric)


def compare(
    name: str, path: Path, count: int, read: Work, most: float, ours: Work = replayed
) -> None:
    def each_us(work: Work) -> float:
        return 1e6 * cpu_s(partial(work, path)) / count

    pairs = in_turns(partial(each_us, ours), partial(each_us, read))
    print_ratio(name, pairs, "µs a row or frame", most)


def peak_kib(path: Path) -> float:
    tracemalloc.start()
    replayed(path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak_bytes / 1024


def growth(name: str, short: Path, long: Path) -> None:
    timed = (partial(cpu_s, partial(replayed, path)) for path in (long, short))
    print_ratio(f"{name} ten times as long, time", in_turns(*timed), "s", 11)
    peaks = [(peak_kib(long), peak_kib(short))]
    print_ratio(f"{name} ten times as long, memory allocated", peaks, "KiB", 1.1)


def main() -> None:
    vehicle(PROFILE)
    with TemporaryDirectory() as name:
        folder = Path(name)
        for label, period_s in (("200 Hz", 0.005), ("10 Hz", 0.1), ("a row a minute", 60)):
            log = write_csv(folder / f"{period_s}.csv", ROWS, period_s)
            compare(f"CSV replay, {label}, over loadtxt", log, ROWS, loadtxt, 3)
        short = write_csv(folder / "short.csv", ROWS // 10, 0.005)
        trace = write_trace(folder / "trace.csv", short)
        compare("CSV replay, an --out trace, over loadtxt", trace, ROWS // 10, loadtxt, 3)
        growth("CSV", short, folder / "0.005.csv")

        for suffix in ("log", "asc", "trc", "blf"):
            log = write_can(folder / f"bus.{suffix}", FRAMES)
            compare(
                f"CAN replay, .{suffix}, over python-can", log, FRAMES, read_with_python_can, 1.5
            )
            if suffix != "blf":  # a fast path is worth keeping only while this is under 1
                title = f"Reading .{suffix}, over python-can"
                compare(title, log, FRAMES, read_with_python_can, 1, read_with_emsd)
        growth("candump", write_can(folder / "short.log", FRAMES // 10), folder / "bus.log")


if __name__ == "__main__":
    main()
