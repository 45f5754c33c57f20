"""What the signals of a frame that emsd sends carry, whichever bus it is on."""

from collections.abc import Mapping
from math import ceil, floor, inf, isfinite
from typing import NamedTuple

# These command a voltage, so the request's limits hold for them.
COMMAND_FIELDS = ("request_v", "target_v")
ROUNDING_STEPS = 1e-6


def raw_range(
    scale: float, offset: float, low: float, high: float, whole: bool = True
) -> tuple[float, float]:
    """The raw values that stand for `low` to `high`."""
    first, last = sorted(((low - offset) / scale, (high - offset) / scale))
    if not whole:
        return first, last
    return (
        ceil(first - ROUNDING_STEPS) if isfinite(first) else first,
        floor(last + ROUNDING_STEPS) if isfinite(last) else last,
    )


class FieldSignal(NamedTuple):
    """A signal that carries an output field."""

    field: str
    name: str
    valid: tuple[float, float]  # the raw values that stand for a value
    is_float: bool
    scale: float  # from the raw value to the field's unit
    offset: float
    unknown_raw: float | None  # None: nothing may be sent while the field is unknown

    def raw_from(self, outputs: Mapping[str, float], limits_v: tuple[float, float]) -> float | None:
        """A value beyond the signal's range saturates, and a command keeps to the limits."""
        value = outputs[self.field]
        low, high = limits_v if self.field in COMMAND_FIELDS else (-inf, inf)
        if not isfinite(value):
            return self.unknown_raw
        whole = not self.is_float
        first, last = raw_range(self.scale, self.offset, low, high, whole)
        first, last = max(first, self.valid[0]), min(last, self.valid[1])
        raw = (value - self.offset) / self.scale
        return min(max(round(raw) if whole else raw, first), last) if first <= last else None


class SentSignals(NamedTuple):
    constants: Mapping[str, float]  # raw
    fields: tuple[FieldSignal, ...] = ()

    def unsendable(self, outputs: Mapping[str, float], limits_v: tuple[float, float]) -> list[str]:
        """The fields for which `raws` gives None."""
        return [item.field for item in self.fields if item.raw_from(outputs, limits_v) is None]

    def raws(
        self, outputs: Mapping[str, float], limits_v: tuple[float, float]
    ) -> dict[str, float] | None:
        """None if a field is unknown, and its signal has no way to say so."""
        raws = dict(self.constants)
        for item in self.fields:
            raw = item.raw_from(outputs, limits_v)
            if raw is None:
                return None
            raws[item.name] = raw
        return raws
