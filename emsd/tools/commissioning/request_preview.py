"""What a config's output will send, for `emsd check --show`."""

from dataclasses import dataclass
from math import nan

from emsd.common.outputs.wiring import WireExample
from emsd.common.vehicle import Vehicle
from emsd.tools.commissioning.terminal import wrapped

# For the signals that carry a measurement. Any other field is as after a first start.
EXAMPLE_FIELDS = {"current_a": 10.0, "temp_c": 20.0, "soc_pct": 80.0, "soh_pct": 100.0}


@dataclass(frozen=True)
class RequestPreview:
    request: str  # lowest, default, highest or stopping
    request_v: float | None
    sent: list[WireExample]  # none: silence


def request_previews(vehicle: Vehicle) -> list[RequestPreview]:
    output, core = vehicle.output, vehicle.new_core()
    if output is None or output.examples is None:
        return []
    low_v, high_v = core.request_limits_v
    outputs, previews = core.outputs() | EXAMPLE_FIELDS, []
    for name, wanted_v in (("lowest", low_v), ("default", nan), ("highest", high_v)):
        code = core.nearest_code(wanted_v)
        volts = round(output.code.volts(code), 6)
        sent = output.examples(core, code, outputs | {"voltage_v": volts, "target_v": volts})
        previews.append(RequestPreview(name, volts, sent))
    outputs["voltage_v"] = output.code.volts(core.nearest_code(nan))
    return [*previews, RequestPreview("stopping", None, output.examples(core, None, outputs))]


def preview_text(previews: list[RequestPreview], listen_only: bool) -> str:
    when = "will send once can.listen_only is false" if listen_only else "sends"
    lines = [f"What emsd {when}. Any measurement in it is an example."]
    for preview in previews:
        volts = "" if preview.request_v is None else f" request, {preview.request_v:.3f} V"
        lines.append(f"  {preview.request}{volts}:{'' if preview.sent else ' nothing is sent'}")
        for example in preview.sent:
            lines += wrapped(example.wire, " " * 4)
            for name, value in example.decoded.items():
                lines += wrapped(f"{name} = {value}", " " * 6)
    return "\n".join(lines)
