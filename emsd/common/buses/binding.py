"""One bus signal feeding one of the core's inputs, whichever bus it is on."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import inf

from emsd import _core
from emsd.common.buses.bit_fields import BitField
from emsd.common.buses.readers import ReaderPlan
from emsd.common.buses.units import conversion, known_units
from emsd.common.config.input_settings import InputMapping
from emsd.common.config.problems import Report
from emsd.common.errors import suggest
from emsd.common.schema.inputs import INPUTS, Input


class SignalError(Exception):
    """A config key names something that its DBC or LDF does not offer."""

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key  # a neighbouring key, where that one is at fault


@contextmanager
def reported(report: Report, key: str) -> Iterator[None]:
    try:
        yield
    except SignalError as error:
        report.error(f"{key.rpartition('.')[0]}.{error.key}" if error.key else key, str(error))


@dataclass(frozen=True)
class Encoding:
    """What a DBC or LDF says of a signal. The limits are physical values."""

    scale: float = 1
    offset: float = 0
    unit: str = ""
    low: float = -inf
    high: float = inf
    j1939_bits: int = 0
    width: int = 64


@dataclass(frozen=True)
class Binding:
    input_name: str
    bus: str
    signal: str
    source: Mapping[str, float]  # as the core takes it
    flags: tuple[str, ...]
    counter: str | None
    values: dict[float, int] | None
    encoding: Encoding
    selection: Mapping[str, int]  # raw values of other signals
    range_flag: str | None
    range_scales: tuple[float, ...]
    rate_window_s: float | None
    rollover: int

    @property
    def signals(self) -> set[str]:
        others = (self.counter, self.range_flag, *self.flags, *self.selection)
        return {self.signal, *filter(None, others)}


def split_name(reference: str, holder: str) -> tuple[str, str]:
    frame, _, signal = reference.partition(".")
    if not frame or not signal:
        raise SignalError(f'must be "{holder}.Signal".')
    return frame, signal


def signal_in(frame: str, name: str, signals: Collection[str], key: str | None = None) -> str:
    name = name.removeprefix(f"{frame}.")
    if name not in signals:
        raise SignalError(f"{frame} has no signal {name}. {suggest(name, signals)}", key)
    return name


def check_scaling(signal: str, scale: float, offset: float) -> None:
    if not (1e-30 < abs(scale) < 1e30 and abs(offset) < 1e30):
        raise SignalError(
            f"{signal}'s scale is 0, or it or the offset is absurd. Correct the file."
        )


def core_source(declared: Input, pace: _core.Pace, **changes: float) -> dict[str, float]:
    """A source whose raw values are already in the input's unit, unless `changes` say otherwise."""
    return {
        "input": _core.Input[declared.name.upper()],
        "pace": pace,
        "scale": 1,
        "offset": 0,
        "low": declared.low,
        "high": declared.high,
        "timeout_s": declared.timeout_s,
        "j1939_bits": 0,
    } | changes


def _scaling(declared: Input, mapping: InputMapping, encoding: Encoding) -> dict[str, float]:
    unit = encoding.unit if mapping.unit is None else mapping.unit
    if mapping.rate_window_s:
        unit, encoding = f"{unit.strip() or '?'}/s", replace(encoding, offset=0)
    if mapping.rate_window_s or mapping.range_flag:
        # The core gets a derived raw value, so the reader tests the signal's own.
        encoding = replace(encoding, low=-inf, high=inf, j1939_bits=0)
    factors = conversion(unit, declared.unit)
    if factors is None and mapping.rate_window_s:
        raise SignalError(
            f'a rate in "{unit}" does not convert to {declared.unit}. Set unit to what the signal '
            'counts, such as "µl", "l", "m" or "Ah".'
        )
    if factors is None:
        raise SignalError(
            f'the unit "{unit}" does not convert to {declared.unit}. If this is the right signal, '
            f"set unit to one of {', '.join(known_units(declared.unit))}.",
            None if mapping.unit is None else "unit",
        )
    gain = -mapping.scale if mapping.invert else mapping.scale

    def converted(physical: float) -> float:
        return (physical * factors[0] + factors[1]) * gain + mapping.offset

    # Half a raw step of room, so that rounding cannot push a limit's own value outside.
    room = abs(encoding.scale) / 2
    lowest = encoding.low + (room if declared.lowest_is_placeholder else -room)
    low, high = sorted((converted(lowest), converted(encoding.high + room)))
    # Many DBC files have placeholder ranges, so min and max may widen them as well.
    keeps_lowest = declared.lowest_is_placeholder and encoding.low == encoding.offset
    if mapping.min is not None and not keeps_lowest:
        low = -inf
    if mapping.max is not None:
        high = inf
    return {
        "scale": encoding.scale * factors[0] * gain,
        "offset": converted(encoding.offset),
        "low": max(low, declared.low if mapping.min is None else mapping.min),
        "high": min(high, declared.high if mapping.max is None else mapping.max),
        "j1939_bits": encoding.j1939_bits,
    }


def bind(
    name: str,
    mapping: InputMapping,
    reference: tuple[str, str],
    siblings: Collection[str],
    encoding: Encoding,
) -> Binding:
    declared, (frame, signal) = INPUTS[name], reference
    source = core_source(
        declared,
        _core.Pace.POLLED if mapping.lin else _core.Pace.BROADCAST,
        timeout_s=mapping.timeout_s or declared.timeout_s,
        **(_scaling(declared, mapping, encoding) if mapping.values is None else {}),
    )
    if source["low"] >= source["high"]:
        raise SignalError(
            f"no value of this signal is a valid {name} ({declared.low:g} to {declared.high:g}). "
            "Check the signal, its unit, scale, offset and sign."
        )

    # With several frames, each takes the flags and the counter that are its own.
    def own(names: list[str], key: str) -> tuple[str, ...]:
        others = {other.partition(".")[0] for other in (*mapping.can, *mapping.lin)} - {frame}
        mine = (wanted for wanted in names if wanted.partition(".")[0] not in others)
        return tuple(signal_in(frame, wanted, siblings, key) for wanted in mine)

    counters = own(mapping.counter, "counter")
    if len(counters) > 1:
        raise SignalError(f"name one counter for {frame}.", "counter")
    return Binding(
        input_name=name,
        bus=mapping.bus_name,
        signal=signal,
        source=source,
        flags=own(mapping.invalid_flag, "invalid_flag"),
        counter=counters[0] if counters else None,
        values=None
        if mapping.values is None
        else {int(raw): value for raw, value in mapping.values.items() if raw.isdecimal()},
        encoding=encoding,
        selection={
            signal: raw
            for wanted, raw in mapping.select.items()
            for signal in own([wanted], "select")
        },
        range_flag=next(iter(own([*filter(None, [mapping.range_flag])], "range_flag")), None),
        range_scales=tuple(mapping.range_scales),
        rate_window_s=mapping.rate_window_s,
        rollover=mapping.rollover or 1 << encoding.width,
    )


def reader_plan(
    binding: Binding, fields: Mapping[str, BitField], frames: tuple[int, int, bool]
) -> ReaderPlan:
    return ReaderPlan(
        frames=frames,
        source=binding.source,
        signal=fields[binding.signal],
        flags=[fields[name] for name in binding.flags],
        counter=fields[binding.counter] if binding.counter else None,
        values=binding.values,
        selection=[(fields[name], raw) for name, raw in binding.selection.items()],
        j1939_bits=binding.encoding.j1939_bits,
        range_flag=fields[binding.range_flag] if binding.range_flag else None,
        range_scales=binding.range_scales,
        zero_raw=-binding.encoding.offset / binding.encoding.scale,
        rate_window_s=binding.rate_window_s,
        rollover=binding.rollover,
    )
