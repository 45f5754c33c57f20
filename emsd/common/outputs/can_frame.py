"""The default output: a setpoint in a CAN frame, for the engine ECU or the regulator."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import can
from cantools.database.can import Message

from emsd._core import Core
from emsd.common.buses.dbc import find_message
from emsd.common.config.problems import Report
from emsd.common.config.settings import Settings
from emsd.common.outputs.can_encoder import RequestEncoder, RequestLayout, SentFrame
from emsd.common.outputs.can_frame_output import CanFrameOutput
from emsd.common.outputs.can_layout import request_layout
from emsd.common.outputs.wiring import Buses, OutputWiring, WireExample


def _example(sent: SentFrame, message: Message, frame: can.Message) -> WireExample:
    data = bytes(frame.data)
    raws: Any = message.decode_simple(data, decode_choices=False, scaling=False)
    decoded = {}
    for name, raw in raws.items():
        signal = message.get_signal_by_name(name)
        decoded[name] = f"{raw * signal.scale + signal.offset:.6g} {signal.unit or ''}".strip()
        if signal.choices and raw in signal.choices:
            decoded[name] = str(signal.choices[raw])
        elif sent.j1939 and signal.length > 1 and raw == (1 << signal.length) - 1:
            decoded[name] = "not available"
    frame_id = f"{frame.arbitration_id:0{8 if frame.is_extended_id else 3}X}"
    return WireExample(f"{message.name} 0x{frame_id}: {data.hex(' ').upper()}", decoded)


def _examples(
    layout: RequestLayout,
    messages: list[Message],
    core: Core,
    code: int | None,
    outputs: Mapping[str, float],
) -> list[WireExample]:
    encoder = RequestEncoder(layout)
    frames = (
        encoder.stopping(core, outputs) if code is None else encoder.running(core, code, outputs)
    )
    return [*map(_example, layout.frames, messages, frames)]


def wire(settings: Settings, buses: Buses, report: Report) -> OutputWiring | None:
    for key in ("can.request.message", "can.request.pwm"):
        if settings.written(key) is None and report.usable("can.listen_only"):
            report.error(key, "needed to control a generator. Set it, or set can.listen_only.")
    if not (buses.messages and (layout := request_layout(settings, buses.messages, report))):
        return None
    request_ids = {frame.frame_id for frame in layout.frames}
    for status in buses.can.status:
        if status.frame_id in request_ids and settings.can.status.bus == layout.bus:
            report.error(
                f"can.status.signals.{next(iter(status.signals))}",
                "the request frame cannot carry status as well. Use can.request.signals.",
            )
    period_s = settings.can.request.period_s
    messages = [find_message(buses.messages, frame.message.name) for frame in layout.frames]
    examples = partial(_examples, layout, messages)
    return OutputWiring(layout.code, period_s, CanFrameOutput, layout, examples, messages[0])
