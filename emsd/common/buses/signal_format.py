"""What a config puts in a signal that emsd sends, checked against its DBC or LDF."""

from dataclasses import dataclass

from emsd.common.buses.binding import SignalError
from emsd.common.buses.sent_signals import COMMAND_FIELDS, ROUNDING_STEPS, FieldSignal
from emsd.common.buses.units import conversion, known_units
from emsd.common.config.output_settings import NOT_AVAILABLE, SignalValue
from emsd.common.errors import suggest
from emsd.common.schema.fields import FIELDS, NUMERIC_FIELDS
from emsd.common.schema.states import WORDS

MEASURED_FIELDS = ("voltage_v", "current_a", "temp_c")
SENDABLE_FIELDS = (*NUMERIC_FIELDS, *WORDS)


@dataclass(frozen=True)
class SignalFormat:
    """What a DBC or LDF says of a signal."""

    name: str
    unit: str
    scale: float
    offset: float
    codes: tuple[float, float]  # the lowest and highest raw value that fit
    valid: tuple[float, float]  # those of them that stand for a value
    not_available: int | None = None  # its raw code, if it has one
    is_float: bool = False

    def line_to(self, wanted: str, unit: str | None = None) -> tuple[float, float] | None:
        """Scale and offset from the raw value to the unit `wanted`, if it converts."""
        factors = conversion(self.unit if unit is None else unit, wanted)
        return factors and (self.scale * factors[0], self.offset * factors[0] + factors[1])


def sent_signal(
    signal: SignalFormat, entry: SignalValue, limits_v: tuple[float, float]
) -> float | FieldSignal:
    """A constant's raw value, or the field that the signal carries."""
    if entry.value is not None and entry.raw is not None:
        raise SignalError("give either value or raw, not both.")
    if entry.field is not None:
        carried = _field_signal(signal, entry, entry.field, limits_v[1])
        if (
            entry.field in COMMAND_FIELDS
            and carried.raw_from({entry.field: limits_v[0]}, limits_v) is None
        ):
            raise SignalError(f"no value of {signal.name} lies within the request limits.")
        return carried
    if entry.value == "silence" or (entry.value is None and entry.raw is None):
        raise SignalError("give it a value, a raw code or a field.")
    return _constant(signal, entry, limits_v[1])


def _field_signal(
    signal: SignalFormat, entry: SignalValue, field: str, max_v: float
) -> FieldSignal:
    if field not in SENDABLE_FIELDS:
        raise SignalError(f"not an output field. {suggest(field, SENDABLE_FIELDS)}")
    wanted, unit = FIELDS[field].unit, signal.unit if entry.unit is None else entry.unit
    line = signal.line_to(wanted, unit)
    if line is None or (field in COMMAND_FIELDS and not is_stated(unit)):
        raise SignalError(
            f'{field} does not convert to the unit "{unit}". If this is the right signal, write '
            f'{{ field = "{field}", unit = "..." }} with one of {", ".join(known_units(wanted))}.'
        )
    if entry.invert and field in COMMAND_FIELDS:
        raise SignalError(f"{field} is a command, and cannot be inverted.")
    unknown_raw: float | None = signal.not_available
    if entry.value == "silence":
        if field not in (*MEASURED_FIELDS, *COMMAND_FIELDS):
            raise SignalError(
                f"{field} can be unknown for days, and emsd would send no request in that time. "
                f'Give a number to stand in for it. "silence" is for {", ".join(MEASURED_FIELDS)}.'
            )
        unknown_raw = None
    elif entry.value is not None or entry.raw is not None:
        unknown_raw = _constant(signal, entry, max_v)
    elif unknown_raw is None and field not in COMMAND_FIELDS:
        raise SignalError(
            f"say what {signal.name} carries while {field} is unknown, as in "
            f'{{ field = "{field}", value = 0 }}.'
        )
    sign = -1 if entry.invert else 1
    return FieldSignal(
        field, signal.name, signal.valid, signal.is_float, sign * line[0], sign * line[1],
        unknown_raw,
    )  # fmt: skip


def is_stated(unit: str) -> bool:
    return unit.strip() not in ("", "-")


def _constant(signal: SignalFormat, entry: SignalValue, max_v: float) -> float:
    if entry.value == NOT_AVAILABLE:
        if signal.not_available is None:
            raise SignalError(
                f'{signal.name} is not known to have a code for "not available". '
                "Give its code, as in { raw = 0x7FFF }, or give a value."
            )
        return signal.not_available
    if entry.raw is not None:
        raw, (low, high) = float(entry.raw) if signal.is_float else entry.raw, signal.codes
        if not low <= raw <= high:
            raise SignalError(f"{signal.name} takes raw codes from {low:g} to {high:g}.")
    else:
        assert isinstance(entry.value, float | int)
        raw = min(max((entry.value - signal.offset) / signal.scale, -1e300), 1e300)
        raw = raw if signal.is_float else round(raw)
        if not signal.valid[0] <= raw <= signal.valid[1]:
            low, high = sorted(end * signal.scale + signal.offset for end in signal.valid)
            raise SignalError(
                f"{signal.name} takes {low:g} to {high:g} {signal.unit}".strip() + "."
            )
        if entry.value and abs(raw * signal.scale + signal.offset) < ROUNDING_STEPS * abs(
            signal.scale
        ):
            raise SignalError(f"would be sent as 0: {signal.name} has steps of {signal.scale:g}.")
    unit = signal.unit if entry.unit is None else entry.unit
    if is_stated(unit) and (line := signal.line_to("V", unit)) and entry.raw is None:
        volts = raw * line[0] + line[1]
        if volts > max_v + ROUNDING_STEPS:
            raise SignalError(
                f"{volts:g} V is over generator.max_request_v, {max_v:g} V. If the alternator "
                f"does not take this signal as a command, write {{ raw = {raw:g} }}."
            )
    return raw
