"""The [can.request] settings, resolved against the DBC files."""

from collections.abc import Callable, Mapping
from math import inf
from typing import Literal

from cantools.database.can import Message, Signal
from crccheck.checksum import Checksum8, ChecksumXor8
from crccheck.crc import ALLCRCCLASSES

from emsd.common.buses.binding import SignalError, reported
from emsd.common.buses.can_ids import is_addressed
from emsd.common.buses.can_outputs import all_ones, check_sendable, sent_message, signal_format
from emsd.common.buses.dbc import find_message, is_j1939, signal_of
from emsd.common.buses.j1939 import addressed_to, sent_id
from emsd.common.buses.sent_signals import FieldSignal, SentSignals, raw_range
from emsd.common.buses.signal_format import SignalFormat, is_stated, sent_signal
from emsd.common.config.output_settings import RequestFrame, SignalValue
from emsd.common.config.problems import Report
from emsd.common.config.settings import Settings
from emsd.common.errors import suggest
from emsd.common.limits import MAX_MORE_FRAMES
from emsd.common.outputs.can_encoder import Checksum, RequestLayout, SentFrame
from emsd.common.outputs.interface import PwmCode
from emsd.common.outputs.setpoint import MAX_CODE, check_reach, duty_line, request_limits_v

KEY = "can.request"
MAX_STOP_OVER_V_PER_CELL = 0.05  # over the default request
FLOAT_STEP_V = 0.001
CHECKSUMS: dict[str, Callable[[bytes], int]] = {
    "sum": Checksum8.calc,
    "xor": ChecksumXor8.calc,
    **{name: crc.calc for crc in ALLCRCCLASSES if crc.width() == 8 for name in crc._names},
}


def request_layout(
    settings: Settings, messages: list[Message], report: Report
) -> RequestLayout | None:
    config = settings.can.request
    message = config.message and _sendable(config.message, messages, f"{KEY}.message", report)
    if not message:
        return None
    roles: dict[str, Signal] = {}
    for role, name in (("pwm", config.pwm), ("counter", config.counter), ("crc", config.crc)):
        with reported(report, f"{KEY}.{role}"):
            if (
                name
                and role != "pwm"
                and all(one.name != name.rpartition(".")[2] for one in message.signals)
            ):
                hint = suggest(name, (one.name for one in message.signals))
                raise SignalError(
                    f"{message.name} has no {name}. Set this to false if it has none. {hint}"
                )
            if name:
                roles[role] = _role_signal(role, signal_of(message, name), roles)
    if len(roles) < sum(map(bool, (config.pwm, config.counter, config.crc))) or "pwm" not in roles:
        return None
    frames = [_frame(message, config.signals, roles, f"{KEY}.signals", settings, report)]
    frames += _more_frames(settings, messages, message, report)
    setpoint = signal_format(roles["pwm"], frames[0].j1939)
    counts = _counts(config, roles.get("counter"), report)
    checksum = _checksum(config, roles["crc"], counts, report) if "crc" in roles else None
    with reported(report, f"{KEY}.pwm"):
        unit = _setpoint_unit(setpoint, settings, report)
        if coding := _coding(setpoint, unit, settings, report):
            code, raw_per_code = coding
            stop = _stop(roles["pwm"], setpoint, unit, code.step_v > 0, settings, report)
            return RequestLayout(
                config.bus, tuple(frames), roles["pwm"].name, raw_per_code, code,
                roles["counter"].name if "counter" in roles else None, counts, checksum, stop,
            )  # fmt: skip
    return None


def _sendable(name: str, messages: list[Message], key: str, report: Report) -> Message | None:
    with reported(report, key):
        message = find_message(messages, name)
        check_sendable(message)
        for signal in message.signals:
            signal_of(message, signal.name)
        return message
    return None


def _role_signal(role: str, signal: Signal, taken: dict[str, Signal]) -> Signal:
    if signal in taken.values():
        raise SignalError("the setpoint, the counter and the checksum must be different signals.")
    if signal.is_multiplexer:
        raise SignalError("this is the frame's multiplexer. Give its value in can.request.signals.")
    if role != "pwm" and (signal.is_signed or signal.is_float or signal.length > 16):
        raise SignalError("must be an unsigned signal of at most 16 bits.")
    first_bit = 7 if signal.byte_order == "big_endian" else 0
    if role == "crc" and (signal.length != 8 or signal.start % 8 != first_bit):
        raise SignalError("the checksum must fill exactly one byte of the frame.")
    return signal


def _more_frames(
    settings: Settings, messages: list[Message], request: Message, report: Report
) -> list[SentFrame]:
    wanted = {n: one for n, one in settings.can.request.more_frames.items() if one is not None}
    if len(wanted) > MAX_MORE_FRAMES:
        report.error(f"{KEY}.more_frames", f"over the limit of {MAX_MORE_FRAMES} messages.")
        return []
    frames = []
    for name, entries in wanted.items():
        key = f"{KEY}.more_frames.{name}"
        message = _sendable(name, messages, key, report)
        if message and message.frame_id == request.frame_id:
            report.error(key, "this is the request frame. Use can.request.signals for it.")
        elif message:
            frames.append(_frame(message, entries, {}, key, settings, report))
    return frames


def _frame(
    message: Message,
    entries: Mapping[str, SignalValue | None],
    roles: Mapping[str, Signal],
    key: str,
    settings: Settings,
    report: Report,
) -> SentFrame:
    config, frame_id = settings.can.request, message.frame_id
    j1939 = is_j1939(message) if config.j1939 is None else config.j1939
    if j1939 and not message.is_extended_frame:
        report.error(f"{KEY}.j1939", f"{message.name} has an 11-bit id, so it is not J1939.")
    moves_address = settings.can.j1939.source_address is not None
    if j1939:
        frame_id = sent_id(frame_id, settings.can.j1939)
    elif config.j1939 is None and message.is_extended_frame and moves_address:
        advice = f"To send it from this address, set {KEY}.j1939 = true."
        report.warning(
            "can.j1939.source_address", f"the DBC does not mark {message.name} as J1939. {advice}"
        )
    if config.destination_address is not None:
        if j1939 and is_addressed(frame_id):
            frame_id = addressed_to(frame_id, config.destination_address)
        elif roles:
            problem = f"{message.name} is not a J1939 message with a destination."
            report.error([f"{KEY}.destination_address", f"{KEY}.message"], problem)

    constants: dict[str, float] = {}
    fields: list[FieldSignal] = []
    written = {name: entry for name, entry in entries.items() if entry}
    for name, entry in written.items():
        with reported(report, f"{key}.{name}"):
            signal = signal_of(message, name)
            if signal in roles.values():
                raise SignalError("emsd fills this: it is the setpoint, counter or checksum.")
            limits_v = request_limits_v(settings.generator)
            carried = sent_signal(signal_format(signal, j1939), entry, limits_v)
            if isinstance(carried, FieldSignal):
                fields.append(carried)
            else:
                constants[signal.name] = carried

    present = [signal for signal in message.signals if _is_selected(signal, constants)]
    missing = []
    for signal in message.signals:
        filled = signal.name in written or signal in roles.values()
        if signal.is_multiplexer and signal in present and signal.name not in constants:
            report.error([f"{key}.{signal.name}", key], f"{signal.name} needs a constant value.")
        elif signal not in present:
            if filled:
                problem = f"{signal.name} is not sent with this {signal.multiplexer_signal}."
                report.error([f"{key}.{signal.name}", key], problem)
        elif not filled:
            not_available = signal_format(signal, j1939).not_available if j1939 else None
            if not_available is None:
                missing.append(signal.name)
            else:
                constants[signal.name] = not_available
    if missing and report.usable(key):
        may_be_j1939 = message.is_extended_frame and not j1939
        hint = f' If it is a J1939 frame, {KEY}.j1939 = true sends "not available".' * may_be_j1939
        report.error(
            [key, f"{KEY}.message"] if roles else key,
            f"say under [{key}] what these signals of {message.name} carry: {', '.join(missing)}. "
            f"Each takes a number or an output field.{hint}",
        )
    signals = SentSignals(constants, tuple(fields))
    return SentFrame(sent_message(message, config.fill), frame_id, j1939, signals)


def _is_selected(signal: Signal, constants: Mapping[str, float]) -> bool:
    selector = signal.multiplexer_signal
    return selector is None or constants.get(selector) in (signal.multiplexer_ids or ())


def _counts(config: RequestFrame, counter: Signal | None, report: Report) -> int:
    if counter is None:
        return 1
    if (config.counter_max or 0) > all_ones(counter):
        report.error(f"{KEY}.counter_max", f"{counter.name} holds at most {all_ones(counter)}.")
    return (config.counter_max or all_ones(counter)) + 1


def _checksum(config: RequestFrame, signal: Signal, counts: int, report: Report) -> Checksum | None:
    if config.checksum_suffix and len(config.checksum_suffix) != counts:
        report.error(f"{KEY}.checksum_suffix", f"needs one byte for each of {counts} counts.")
    for name, calculate in CHECKSUMS.items():
        if name.lower() == config.checksum.lower():
            prefix, suffixes = bytes(config.checksum_prefix), bytes(config.checksum_suffix)
            # An 8-bit CRC, like XOR, depends only on its last value XOR the next byte.
            initial = calculate(b"")
            table = bytes(calculate(bytes([initial ^ index])) for index in range(256))
            return Checksum(
                signal.start // 8, initial, None if name == "sum" else table, prefix, suffixes
            )
    report.error(f"{KEY}.checksum", f"unknown checksum. {suggest(config.checksum, CHECKSUMS)}")
    return None


def _setpoint_unit(setpoint: SignalFormat, settings: Settings, report: Report) -> str:
    """As it is spelled. It converts either to volts or to per cent."""
    written, points = settings.can.request.unit, settings.generator.pwm_points
    unit = setpoint.unit if written is None else written
    if is_stated(setpoint.unit) and setpoint.line_to("V") and not setpoint.line_to("V", unit):
        message = (
            f"the DBC says that {setpoint.name} is a voltage. Remove this, or correct the DBC."
        )
        raise SignalError(message, "unit")
    if is_stated(unit) and setpoint.line_to("V", unit):
        return unit
    if points and all(pct == volts for pct, volts in points):
        return "V"  # the line says so itself
    if is_stated(unit) and setpoint.line_to("%", unit):
        return unit
    ends = sorted(round(end * setpoint.scale + setpoint.offset, 6) for end in setpoint.valid)
    if not is_stated(unit) and ends[0] == 0 and 100 - abs(setpoint.scale) < ends[1] <= 100:
        advice = f'has no unit, and is taken as per cent. Confirm that with {KEY}.unit = "%".'
        report.warning(f"{KEY}.pwm", advice)
        return "%"
    found = f'the unit "{unit}"' if is_stated(unit) else "no unit"
    raise SignalError(
        f"{setpoint.name} has {found}, so emsd cannot tell what it asks for. "
        f'Set {KEY}.unit to "V", "mV" or "%".',
        None if written is None else "unit",
    )


def _coding(
    setpoint: SignalFormat, unit: str, settings: Settings, report: Report
) -> tuple[PwmCode, float] | None:
    """The code's line, and the raw value for each code."""
    generator, keys = settings.generator, [f"{KEY}.pwm"]
    (low, high), line = setpoint.valid, setpoint.line_to("V", unit)
    if line is None:
        keys.append("generator.pwm_points")
        low, high = raw_range(setpoint.scale, setpoint.offset, 0, 100, whole=False)
        low, high = max(low, setpoint.codes[0]), min(high, setpoint.codes[1])
        line = duty_line(generator, setpoint.scale, setpoint.offset, report)
    if line is None:
        return None
    raw_per_code = FLOAT_STEP_V / abs(line[0]) if setpoint.is_float else 1
    no_request = int(min(setpoint.codes[1] / raw_per_code, MAX_CODE))
    code = PwmCode(line[1], line[0] * raw_per_code, no_request, settings.can.request.period_s)
    usable = low / raw_per_code, min(high / raw_per_code, no_request - 1)
    check_reach(code, usable, generator, keys, report)
    reserved = setpoint.not_available
    if (
        reserved is not None
        and usable[0] <= reserved <= usable[1]
        and _is_within_limits(code.volts(reserved), settings)
    ):
        raise SignalError(
            f'the DBC says that code {setpoint.not_available} is "not available", and it lies '
            "between generator.min_request_v and generator.max_request_v. Narrow those."
        )
    return code, raw_per_code


def _is_within_limits(volts: float, settings: Settings) -> bool:
    low_v, high_v = request_limits_v(settings.generator)
    return low_v <= volts <= high_v


def _stop(
    signal: Signal,
    setpoint: SignalFormat,
    unit: str,
    rises: bool,
    settings: Settings,
    report: Report,
) -> float | Literal["silence", "all-ones", "default"]:
    stop, ones = settings.can.request.stop, all_ones(signal)
    value = ones * setpoint.scale + setpoint.offset
    # As in emsd's own frame: the DBC says that a duty ends at 100 %, and all ones is beyond that.
    is_duty = setpoint.line_to("V", unit) is None and rises and ones > 0
    is_no_duty = is_duty and (signal.maximum or inf) <= 100 < value - 1e-6
    means_no_request = not signal.is_float and (ones == setpoint.not_available or is_no_duty)
    if stop is None:
        return "all-ones" if means_no_request else "silence"
    if stop == "all-ones" and not means_no_request:
        report.error(
            [f"{KEY}.stop", f"{KEY}.pwm"],
            f"all ones in {signal.name} would ask for {value:g} {unit}. Stop with "
            '"silence" or "default". If the receiver takes that code for "not available", name '
            "it so in a VAL_ line of the DBC.",
        )
    if isinstance(stop, float | int) and not _is_within_limits(stop, settings):
        keys = [f"{KEY}.stop", "generator.min_request_v", "generator.max_request_v"]
        report.error(keys, f"{KEY}.stop, {stop:g} V, is outside the request limits.")
    elif isinstance(stop, float | int):
        default_v = settings.generator.default_request_v or inf
        if stop > (most_v := default_v + MAX_STOP_OVER_V_PER_CELL * settings.battery.cells):
            message = f"may stay in force for a long time, so it must be at most {most_v:.2f} V."
            report.error(f"{KEY}.stop", message)
    return stop
