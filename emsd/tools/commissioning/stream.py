"""One signal from one sender: how often it came, and what a core made of it."""

from collections import Counter
from collections.abc import Mapping
from math import inf, isnan, nan

from emsd import _core
from emsd.common.buses.can_inputs import CanInput
from emsd.common.buses.lin_inputs import LinInput

J1939_HIGHEST_TOP_BYTE = 0xFA


def _is_reserved(raw: float, j1939_bits: int) -> bool:
    if j1939_bits >= 8:
        return int(raw) >> j1939_bits - 8 > J1939_HIGHEST_TOP_BYTE
    return j1939_bits >= 2 and raw >= (1 << j1939_bits) - 2


class Stream:
    """Its core is its own: in a shared one, a sender with a valid value would hide the others."""

    def __init__(self, item: CanInput | LinInput, sender: int | None, core: _core.Core) -> None:
        self.binding = item.binding
        self.sender = sender
        self.valid_count = 0
        self.refusals: Counter[str] = Counter()
        self.refused_raw = nan
        self.value, self.lowest, self.highest = nan, inf, -inf
        self.first_s = self.last_s = nan  # of the valid samples
        self.longest_gap_s = 0.0
        self._fields = item.fields
        self._core = core
        self._count: float | None = None

    @property
    def rate_hz(self) -> float:
        span_s = self.last_s - self.first_s
        return (self.valid_count - 1) / span_s if span_s > 0 else nan

    def note(self, data: bytes | bytearray, time_s: float) -> None:
        """Call once the core has been given this frame."""
        binding = self.binding
        raws = ((name, field.read(data)) for name, field in self._fields.items())
        signals = {name: raw for name, raw in raws if raw is not None}
        value = self._core.input_value(_core.Input[binding.input_name.upper()])
        count = signals.get(binding.counter or "")
        repeated, self._count = count is not None and count == self._count, count
        if binding.signal not in signals:
            self.refusals["signal_absent"] += 1
        elif repeated:
            self.refusals["counter_stuck"] += 1
        elif isnan(value):
            self.refused_raw = signals[binding.signal]
            self.refusals[self._why_invalid(signals)] += 1
        else:
            self._take(value, time_s)

    def _why_invalid(self, signals: Mapping[str, float]) -> str:
        binding, raw = self.binding, self.refused_raw
        if any(signals.get(flag, 1) for flag in binding.flags):
            return "flagged_invalid"
        if isnan(raw) or _is_reserved(raw, int(binding.source["j1939_bits"])):
            return "not_available"
        return "out_of_range" if binding.values is None else "unlisted_value"

    def _take(self, value: float, time_s: float) -> None:
        if self.valid_count:
            self.longest_gap_s = max(self.longest_gap_s, time_s - self.last_s)
        else:
            self.first_s = time_s
        self.valid_count += 1
        self.value, self.last_s = value, time_s
        self.lowest, self.highest = min(self.lowest, value), max(self.highest, value)
