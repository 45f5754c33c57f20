"""The [can] settings, resolved against the DBC files."""

from dataclasses import dataclass
from pathlib import Path

import can
from cantools.database.can import Message, Signal

from emsd.common.buses.binding import SignalError, reported
from emsd.common.buses.can_inputs import CanInput, map_can_input
from emsd.common.buses.can_outputs import RequestLayout, StatusLayout, check_sendable, crc_byte
from emsd.common.buses.dbc import find_message, find_signal, load_dbc, signal_of, total_bytes
from emsd.common.config.problems import Report
from emsd.common.config.settings import Settings
from emsd.common.errors import UserError, suggest
from emsd.common.limits import MAX_DBC_BYTES, in_words

_SET_BY_EMSD = ("interface", "channel", "bitrate", "can_filters", "ignore_config")


@dataclass(frozen=True)
class CanWiring:
    inputs: list[CanInput]
    request: RequestLayout | None  # None when listening only, or with another output
    status: StatusLayout


def wire_can(settings: Settings, report: Report) -> CanWiring:
    config = settings.can
    if config.interface not in can.VALID_INTERFACES:
        hint = suggest(config.interface, can.VALID_INTERFACES)
        report.error("can.interface", f"python-can has no such interface. {hint}")
    if config.interface == "socketcan" and "/" in str(config.channel):
        report.error(
            ["can.channel", "can.interface"],
            'socketcan takes a network device, such as "can0". For a serial adapter, '
            'set interface = "slcan".',
        )
    for option in config.options.keys() & _SET_BY_EMSD:
        report.error(f"can.options.{option}", "emsd sets this itself, from the other [can] keys.")

    if total_bytes(config.dbc) > MAX_DBC_BYTES:
        size = f"together, the DBC files are over the limit of {in_words(MAX_DBC_BYTES)}"
        report.unusable("can.dbc", f"{size}. Remove the messages that emsd does not need.")
        return CanWiring([], None, {})
    messages: list[Message] = []
    for name in dict.fromkeys(config.dbc):
        try:
            messages += load_dbc(Path(name))
        except UserError as error:
            report.unusable(f"can.dbc:{name}", str(error))
    # With a DBC missing, a signal that is not found may well be in it.
    complete = report.usable("can.dbc") and all(report.usable(f"can.dbc:{n}") for n in config.dbc)
    if not complete:
        return CanWiring([], None, {})

    inputs = []
    for name, mapping in settings.mapped_inputs.items():
        for reference in mapping.can:
            with reported(report, f"inputs.{name}.can"):
                inputs.append(map_can_input(name, mapping, reference, messages))
    if config.listen_only:
        return CanWiring(inputs, None, {})
    request = None if settings.enabled_outputs else _request_layout(settings, messages, report)
    return CanWiring(inputs, request, _status_layout(settings, messages, request, report))


def _request_layout(
    settings: Settings, messages: list[Message], report: Report
) -> RequestLayout | None:
    config = settings.can.request
    message = None
    with reported(report, "can.request.message"):
        if config.message:
            message = find_message(messages, config.message)
            check_sendable(message)
    if message is None:
        return None
    signals: dict[str, Signal] = {}
    for key, name in (("pwm", config.pwm), ("counter", config.counter), ("crc", config.crc)):
        with reported(report, f"can.request.{key}"):
            if name:
                signals[key] = _request_signal(key, signal_of(message, name), signals)
    if "pwm" not in signals:
        return None
    return RequestLayout(message, signals["pwm"], signals.get("counter"), signals.get("crc"))


def _request_signal(role: str, signal: Signal, taken: dict[str, Signal]) -> Signal:
    if signal in taken.values():
        raise SignalError("the PWM, the counter and the CRC must be three different signals.")
    if signal.is_signed or signal.scale <= 0 or signal.length > 16:
        raise SignalError("must be an unsigned signal of at most 16 bits, with a positive scale.")
    if role == "crc":
        crc_byte(signal)
    return signal


def _status_layout(
    settings: Settings, messages: list[Message], request: RequestLayout | None, report: Report
) -> StatusLayout:
    layout: dict[Message, dict[str, Signal]] = {}
    for field, reference in settings.can.status.signals.items():
        with reported(report, f"can.status.signals.{field}"):
            if reference and settings.can.status.enabled:
                message, signal = find_signal(messages, reference)
                check_sendable(message)
                if request and message.frame_id == request.message.frame_id:
                    raise SignalError("the request frame cannot carry status as well.")
                layout.setdefault(message, {})[field] = signal
    return layout
