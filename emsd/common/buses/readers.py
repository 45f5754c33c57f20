"""How one signal is read from received frames, as plain data, and the readers made from that."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from can.typechecking import CanFilter

from emsd import _core
from emsd.common.buses._wire import RangeSwitch, RollingCount, SignalReader
from emsd.common.buses.bit_fields import BitField


class ReaderPlan(NamedTuple):
    frames: tuple[int, int, bool]  # an id, a mask and "extended"
    source: Mapping[str, float]  # as the core takes it
    signal: BitField
    flags: list[BitField]
    counter: BitField | None
    values: dict[float, int] | None
    selection: list[tuple[BitField, int]]
    j1939_bits: int
    range_flag: BitField | None
    range_scales: tuple[float, ...]
    zero_raw: float
    rate_window_s: float | None
    rollover: int


def signal_readers(plans: Iterable[ReaderPlan], core: _core.Core) -> list[SignalReader]:
    """Adds each to the core as a source."""
    return [_signal_reader(plan, core) for plan in plans]


def _signal_reader(plan: ReaderPlan, core: _core.Core) -> SignalReader:
    converter: RangeSwitch | RollingCount | None = None
    if plan.range_flag:
        converter = RangeSwitch(plan.range_flag.compiled(), plan.range_scales, plan.zero_raw)
    elif plan.rate_window_s:
        converter = RollingCount(plan.rollover, plan.rate_window_s, plan.source["timeout_s"])
    return SignalReader(
        *plan.frames,
        slot=core.add_source(plan.source),
        signal=plan.signal.compiled(),
        flags=[flag.compiled() for flag in plan.flags],
        counter=plan.counter.compiled() if plan.counter else None,
        values=plan.values,
        selection=[(field.compiled(), raw) for field, raw in plan.selection],
        highest_raw=_core.j1939_highest_raw(plan.j1939_bits),
        converter=converter,
    )


def can_filter(frames: tuple[int, int, bool]) -> CanFilter:
    return {"can_id": frames[0], "can_mask": frames[1], "extended": frames[2]}


def can_filters(plans: Iterable[ReaderPlan]) -> list[CanFilter]:
    return [*map(can_filter, sorted({plan.frames for plan in plans}))]
