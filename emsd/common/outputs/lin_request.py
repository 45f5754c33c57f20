"""A setpoint in a LIN frame, for an alternator's regulator on a port of its own."""

from collections.abc import Mapping
from functools import partial

from emsd._core import Core, SensorMode
from emsd.common.buses._lin import frame_bytes
from emsd.common.buses._wire import Field
from emsd.common.buses.binding import SignalError, reported, signal_in
from emsd.common.buses.bit_fields import BitField, FrameLayout
from emsd.common.buses.ldf import LinFrame, LinSignal, find_lin_signal, master_publishes, signals_of
from emsd.common.buses.lin_inputs import signal_encoding
from emsd.common.buses.lin_plan import Slot
from emsd.common.buses.lin_schedule import pack
from emsd.common.buses.lin_wiring import LinWiring
from emsd.common.buses.sent_signals import FieldSignal, SentSignals, raw_range
from emsd.common.buses.signal_format import SignalFormat, is_stated, sent_signal
from emsd.common.config.problems import Report
from emsd.common.config.settings import Settings
from emsd.common.outputs.interface import PwmCode
from emsd.common.outputs.lin_request_output import CommandLayout, LinRequestOutput
from emsd.common.outputs.setpoint import MAX_CODE, check_reach, duty_line, request_limits_v
from emsd.common.outputs.wiring import Buses, OutputWiring, WireExample

PERIOD_S = 0.02  # between the updates of what the LIN thread repeats
MAX_HOLD_S = 5.0
# LIN leaves unused bits at one. A regulator with a wider setpoint would take those for volts.
UNUSED_BITS = 0x00
_BATTERY_INPUTS = ("battery_voltage", "battery_current", "battery_temperature")


def _format(signal: LinSignal) -> SignalFormat:
    encoding, _ = signal_encoding(signal, signed=False)
    codes = 0, (1 << signal.width) - 1
    low, high = raw_range(encoding.scale, encoding.offset, encoding.low, encoding.high)
    valid = max(low, codes[0]), min(high, codes[1])
    return SignalFormat(signal.name, encoding.unit, encoding.scale, encoding.offset, codes, valid)


def _code(
    setpoint: SignalFormat, hold_s: float, settings: Settings, report: Report
) -> PwmCode | None:
    keys, usable = ["lin_request.setpoint"], setpoint.valid
    line = setpoint.line_to("V")
    if not (is_stated(setpoint.unit) and (line or setpoint.line_to("%"))):
        raise SignalError(f'{setpoint.name} needs a physical_value in "V" or "%" in the LDF.')
    if line is None:
        keys.append("generator.pwm_points")
        line = duty_line(settings.generator, setpoint.scale, setpoint.offset, report)
    if line is None:
        return None
    code = PwmCode(line[1], line[0], int(min(setpoint.codes[1], MAX_CODE)), hold_s)
    # Code 0 may leave the regulator unexcited.
    usable = max(usable[0], 1), min(usable[1], code.no_request_raw - 1)
    check_reach(code, usable, settings.generator, keys, report)
    return code


def _hold_s(table: list[Slot], frame_id: int) -> float:
    """The longest time from one command to the next."""
    longest_s = since_s = 0.0
    for slot in table * 2:
        since_s = slot.duration_s + (0 if slot.frame_id == frame_id else since_s)
        longest_s = max(longest_s, since_s)
    return longest_s


def _other_signals(
    frame: LinFrame, setpoint: str, settings: Settings, report: Report
) -> SentSignals:
    signals = signals_of(frame)
    constants: dict[str, float] = {}
    fields: list[FieldSignal] = []
    for name, entry in settings.lin_request.signals.items():
        with reported(report, f"lin_request.signals.{name}"):
            if entry is None:
                continue
            signal = signals[signal_in(frame.name, name, signals)][1]
            if signal.name == setpoint:
                raise SignalError("emsd fills this: it is the setpoint.")
            carried = sent_signal(_format(signal), entry, request_limits_v(settings.generator))
            if isinstance(carried, FieldSignal):
                fields.append(carried)
            else:
                constants[signal.name] = carried
    return SentSignals(constants, tuple(fields))


def _layout(
    frame: LinFrame, signal: LinSignal, settings: Settings, lin: LinWiring, report: Report
) -> CommandLayout | None:
    if not master_publishes(lin.ldf, frame):
        raise SignalError(f"the regulator sends {frame.name}. Name a frame that the master sends.")
    table = lin.plan.tables.get(SensorMode.ENGINE_ON)
    if table is None:
        return None
    slot = next((slot for slot in table if slot.frame_id == frame.frame_id), None)
    hold_s = _hold_s(table, frame.frame_id)
    if slot is None or hold_s > MAX_HOLD_S:
        raise SignalError(
            f"the port's schedule must send {frame.name} every {MAX_HOLD_S:g} s or less."
        )
    signals = _other_signals(frame, signal.name, settings, report)
    code = _code(_format(signal), hold_s, settings, report)
    if code is None:
        return None
    fields = {name: BitField(start, one.width) for name, (start, one) in signals_of(frame).items()}
    bits = FrameLayout(pack(frame, {}, UNUSED_BITS), fields)
    return CommandLayout(settings.lin_request.bus, bits, slot, signal.name, code, signals)


def _examples(
    layout: CommandLayout,
    frame: LinFrame,
    core: Core,
    code: int | None,
    outputs: Mapping[str, float],
) -> list[WireExample]:
    data = None if code is None else layout.data(core, code, outputs)
    if data is None:
        return []
    decoded = {}
    for name, (start, signal) in signals_of(frame).items():
        raw, signal_format = Field(start, signal.width).read(data) or 0, _format(signal)
        value = raw * signal_format.scale + signal_format.offset
        decoded[name] = f"{value:.6g} {signal_format.unit}".strip()
    sent = frame_bytes(layout.slot._replace(data=data)).hex(" ").upper()
    wire = f"{frame.name} 0x{layout.slot.frame_id:02X}: PID {sent[:2]}, {sent[3:-3]}"
    return [WireExample(f"{wire}, checksum {sent[-2:]}", decoded)]


def wire(settings: Settings, buses: Buses, report: Report) -> OutputWiring | None:
    lin = buses.lin.get(settings.lin_request.bus)
    if lin is None:
        return None
    for item in lin.inputs:
        if item.binding.input_name in _BATTERY_INPUTS:
            report.error(
                ["lin_request.bus", f"inputs.{item.binding.input_name}"],
                "the regulator's port falls silent when emsd sends no request, so it cannot have "
                "the battery sensor too. Give the regulator its own port in [lin.ports].",
            )
    with reported(report, "lin_request.setpoint"):
        frame, signal = find_lin_signal(lin.ldf, settings.lin_request.setpoint or "")
        if layout := _layout(frame, signal, settings, lin, report):
            examples = partial(_examples, layout, frame)
            return OutputWiring(layout.code, PERIOD_S, LinRequestOutput, layout, examples, frame)
    return None
