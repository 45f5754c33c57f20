"""A first config for a vehicle: short, commented, listen-only, and checked before it is kept."""

import json
import os
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

from emsd.common.config.chemistry import CHEMISTRIES
from emsd.common.config.describe import written_values
from emsd.common.config.problems import ConfigError, Problem
from emsd.common.errors import UserError, reason
from emsd.common.shipped import OUTPUT_OVERLAYS
from emsd.common.vehicle import Vehicle, load_vehicle
from emsd.tools.commissioning.json_schema import SCHEMA_NAME

COMMENT_COLUMN = 32
_HEAD = f"""#:schema ./{SCHEMA_NAME}
# Written by emsd init. Only what differs from the profile belongs here. A line
# behind a # shows the present value, or an example: remove the # to change it.
"""
# Key, comment, and the example to show in place of the present value.
_LINES: tuple[tuple[str, str, Any], ...] = (
    ("vehicle_id", "names the vehicle in MQTT topics", "bus-417"),
    ("battery.cells", "6 for 12 V, 12 for 24 V", None),
    ("battery.capacity_ah", "nameplate; batteries in series do not add up", None),
    ("battery.chemistry", ", ".join(CHEMISTRIES), None),
    ("sensor.supply_offset_v", "battery terminals less the ECU's own reading", None),
    ("generator.pwm_points", "[PWM in %, V], for a duty", None),
    ("regulator.tuning", "for the first requests: corrects nothing", "open-loop"),
    ("can.listen_only", "sends nothing; false once commissioned", None),
    ("can.interface", "any of python-can's", None),
    ("can.channel", "a network device or a serial port", None),
    ("can.bitrate", "not for SocketCAN, which ip link sets", 250000),
    ("can.dbc", "adds to the profile's", ["vehicle.dbc"]),
    ("lin.port", "the UART with the LIN transceiver", None),
    ("lin.ports.alternator.port", "the regulator's own UART", None),
    ("pwm_pin.chip", "the PWM controller", None),
    ("pwm_pin.channel", "its channel", None),
    ("pwm_pin.inverted", "true if the driver stage inverts", None),
    ("mqtt.enabled", "emsd status needs no broker", None),
    ("mqtt.host", "the broker", None),
    ("mqtt.port", "8883 with tls = true", 1883),
    ("state.directory", "what emsd has learned of the battery", None),
    ("recorder.enabled", "for emsd tune and emsd replay", True),
    ("inputs.wiper_switch", "drops an input that the vehicle lacks", False),
)


def _toml(value: object) -> str:
    """JSON's escapes are TOML's, but JSON leaves some control characters as they are."""
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    text = json.dumps(value, ensure_ascii=False)
    if any(unicodedata.category(c) == "Cs" for c in text):
        raise UserError(f"{value!a} is not UTF-8, so a config cannot hold it. Nothing was written.")
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)


def relative_to_config(path: Path, name: str) -> str:
    """A path from the command line, as the config at `path` must spell it."""
    target, folder = Path(os.path.realpath(name)), Path(os.path.realpath(path.parent))
    return str(target.relative_to(folder) if target.is_relative_to(folder) else target)


def relative_if_file(path: Path, name: str) -> str:
    """Any other name may be that of something shipped."""
    return relative_to_config(path, name) if os.path.isfile(name) else name  # noqa: PTH113


def _extends(path: Path, profiles: Sequence[str]) -> str:
    names = [relative_if_file(path, name) for name in profiles]
    return f"extends = {_toml(names if len(names) > 1 else names[0])}\n"


def _commented(answers: Mapping[str, Any], vehicle: Vehicle) -> str:
    text, present = "", {key: value for key, _, value in written_values(vehicle.settings)}
    if not vehicle.settings.pwm_pin.enabled:
        present = {key: value for key, value in present.items() if not key.startswith("pwm_pin.")}
    for section, entries in groupby(_LINES, lambda entry: entry[0].rpartition(".")[0]):
        lines = []
        for key, comment, example in entries:
            if key in answers:
                prefix, value = "", answers[key]
            elif example is None:
                prefix, value = "# ", present.get(key)
            else:
                prefix, value = "# ", example
            if value is not None:
                assignment = f"{prefix}{key.rpartition('.')[2]} = {_toml(value)}"
                lines.append(f"{assignment:<{COMMENT_COLUMN - 2}}  # {comment}\n")
        text += "".join([f"\n[{section}]\n" if section and lines else "", *lines])
    return text


def _loaded(text: str, path: Path, check_output: bool) -> Vehicle:
    """From a file beside `path`, so that relative paths mean the same."""
    with NamedTemporaryFile("w", encoding="utf-8", dir=path.parent, prefix=".emsd-") as draft:
        draft.write(text)
        draft.flush()

        def renamed(problems: Sequence[Problem]) -> list[Problem]:
            name = Path(draft.name).name
            return [replace(p, file=str(path)) if name in p.file else p for p in problems]

        try:
            vehicle = load_vehicle(draft.name)
            if check_output:  # such as a 12 V part on a 24 V vehicle
                load_vehicle(draft.name, controlling=True)
        except ConfigError as error:
            raise ConfigError(renamed(error.problems)) from None
        return replace(vehicle, warnings=renamed(vehicle.warnings))


def draft_config(
    path: Path, profiles: Sequence[str], answers: Mapping[str, Any]
) -> tuple[str, Vehicle]:
    """The text for `path`, and the vehicle that it describes. Raises ConfigError."""
    answers = {**answers, "can.listen_only": True}
    extends = _extends(path, profiles)
    bare = "".join(f"{key} = {_toml(value)}\n" for key, value in answers.items())
    try:
        vehicle = _loaded(extends + bare, path, any(name in OUTPUT_OVERLAYS for name in profiles))
    except OSError as error:
        raise UserError(f"cannot write in {path.parent}: {reason(error)}.") from error
    return _HEAD + extends + _commented(answers, vehicle), vehicle
