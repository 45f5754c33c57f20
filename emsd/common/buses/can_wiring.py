"""The [can] settings, resolved against the DBC files."""

from dataclasses import dataclass, field
from pathlib import Path

import can
from cantools.database.can import Message

from emsd.common.buses.binding import SignalError, reported
from emsd.common.buses.can_inputs import CanInput, map_can_input
from emsd.common.buses.can_outputs import check_sendable, sent_message, status_signal
from emsd.common.buses.dbc import find_signal, is_j1939, load_dbc, total_bytes
from emsd.common.buses.j1939 import sent_id
from emsd.common.buses.sent_frames import StatusFrame
from emsd.common.config.can_settings import CanBus
from emsd.common.config.problems import Report
from emsd.common.config.settings import Settings
from emsd.common.errors import UserError, suggest
from emsd.common.limits import MAX_DBC_BYTES, in_words
from emsd.common.schema.fields import FIELDS

_SET_BY_EMSD = ("interface", "channel", "bitrate", "can_filters", "ignore_config")


@dataclass(frozen=True)
class CanWiring:
    inputs: list[CanInput] = field(default_factory=list)
    status: list[StatusFrame] = field(default_factory=list)  # none when listening only

    def inputs_on(self, bus: str) -> list[CanInput]:
        return [item for item in self.inputs if item.binding.bus == bus]


def load_messages(settings: Settings, report: Report) -> list[Message] | None:
    """None if a DBC is missing, since a signal that is not found may well be in it."""
    names = settings.can.dbc
    if total_bytes(names) > MAX_DBC_BYTES:
        size = f"together, the DBC files are over the limit of {in_words(MAX_DBC_BYTES)}"
        report.unusable("can.dbc", f"{size}. Remove the messages that emsd does not need.")
        return None
    messages: list[Message] = []
    for name in dict.fromkeys(names):
        try:
            messages += load_dbc(Path(name))
        except UserError as error:
            report.unusable(f"can.dbc:{name}", str(error))
    complete = report.usable("can.dbc") and all(report.usable(f"can.dbc:{n}") for n in names)
    return messages if complete else None


def wire_can(settings: Settings, messages: list[Message] | None, report: Report) -> CanWiring:
    for name, bus in settings.can_buses.items():
        _check_interface(settings.bus_key(name), bus, report)
    if messages is None:
        return CanWiring()
    inputs = []
    for name, mapping in settings.mapped_inputs.items():
        for reference in mapping.can:
            with reported(report, f"inputs.{name}.can"):
                inputs.append(map_can_input(name, mapping, reference, messages))
    sends_status = settings.can.status.enabled and not settings.can.listen_only
    return CanWiring(inputs, _status_layout(settings, messages, report) if sends_status else [])


def _check_interface(key: str, config: CanBus, report: Report) -> None:
    if config.interface not in can.VALID_INTERFACES:
        hint = suggest(config.interface, can.VALID_INTERFACES)
        report.error(f"{key}.interface", f"python-can has no such interface. {hint}")
    if config.interface == "socketcan" and "/" in str(config.channel):
        report.error(
            [f"{key}.channel", f"{key}.interface"],
            'socketcan takes a network device, such as "can0". For a serial adapter, '
            'set interface = "slcan".',
        )
    for option in config.options.keys() & _SET_BY_EMSD:
        report.error(
            f"{key}.options.{option}", f"emsd sets this itself, from the other [{key}] keys."
        )


def _status_layout(
    settings: Settings, messages: list[Message], report: Report
) -> list[StatusFrame]:
    layout: dict[Message, StatusFrame] = {}
    for name, reference in settings.can.status.signals.items():
        with reported(report, f"can.status.signals.{name}"):
            if reference and name in FIELDS:  # any other name has been reported
                message, signal = find_signal(messages, reference)
                if message.is_multiplexed() or any(other.is_float for other in message.signals):
                    raise SignalError(f"{message.name} is multiplexed or holds a float.")
                check_sendable(message)
                frame_id, j1939 = message.frame_id, is_j1939(message)
                if j1939:
                    frame_id = sent_id(frame_id, settings.can.j1939)
                frame = layout.setdefault(
                    message, StatusFrame(sent_message(message), frame_id, j1939, {})
                )
                frame.signals[name] = status_signal(name, message, signal)
    for message, frame in layout.items():
        carried = {signal.name for signal in frame.signals.values()}
        unset = [one.name for one in message.signals if one.name not in carried]
        if unset and not frame.j1939:
            report.warning(
                f"can.status.signals.{next(iter(frame.signals))}",
                f"{', '.join(unset)} in {message.name} will be all ones. To give them values, "
                "send that message through can.request.more_frames.",
            )
    return list(layout.values())
