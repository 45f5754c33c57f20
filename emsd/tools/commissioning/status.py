"""Asking a running daemon for its status, and showing it on one screen."""

import json
import socket
import time
from contextlib import suppress
from datetime import timedelta
from itertools import zip_longest
from pathlib import Path
from typing import Any

from emsd.common.config.load import load_settings
from emsd.common.config.problems import ConfigError
from emsd.common.errors import UserError, reason
from emsd.common.schema.fields import FIELDS
from emsd.common.schema.states import REASONS
from emsd.daemon import status_address
from emsd.daemon.status_address import abstract_address, config_path, shortened, shown
from emsd.installation import default_config
from emsd.tools.commissioning.terminal import on_one_line, wrapped

TIMEOUT_S = 5.0
BUSY_WAIT_S = 0.01
MAX_ANSWER_BYTES = 1 << 18

Status = dict[str, Any]
MAX_DECIMALS = 2
LABEL_WIDTH = 8
_COLUMNS = (
    (
        "voltage_v", "target_v", "request_v", "current_a", "temp_c", "engine_rpm", "speed_kmh",
        "power_mode",
    ),
    (
        "soc_pct", "soc_sigma_pct", "soh_pct", "next_crank_min_v", "start_limit_c", "charge_stage",
        "limited_by", "idle_boost", "load_shed",
    ),
)  # fmt: skip


class NoDaemonError(UserError):
    pass


def _read(address: str) -> bytes:
    deadline_s = time.monotonic() + TIMEOUT_S
    with socket.socket(socket.AF_UNIX) as link, shortened(address) as short:
        link.settimeout(TIMEOUT_S)
        while time.monotonic() < deadline_s:
            with suppress(BlockingIOError):  # its queue is full
                link.connect(short)
                with link.makefile("rb") as answer:
                    return answer.readline(MAX_ANSWER_BYTES)
            time.sleep(BUSY_WAIT_S)
    raise TimeoutError


def ask(address: str) -> Status:
    place = shown(address)
    try:
        status = json.loads(_read(address))
    except (FileNotFoundError, ConnectionRefusedError):
        raise NoDaemonError(f"no daemon answers at {place}.") from None
    except TimeoutError:
        raise UserError(
            f"the daemon at {place} has not answered in {TIMEOUT_S:g} s. It is stopped, hung or "
            "flooded with questions: see its log."
        ) from None
    except PermissionError:
        raise UserError(f"this user may not open {place}. Use sudo.") from None
    except OSError as error:
        raise UserError(f"cannot ask {place}: {reason(error)}.") from error
    except ValueError:
        status = None
    if not (isinstance(status, dict) and {"daemon", "timing", "fault_details"} <= status.keys()):
        raise UserError(f"what answers at {place} is not an emsd daemon, or it is stopping.")
    return status


def ask_unit() -> Status:
    with suppress(NoDaemonError):
        if Path(status_address.UNIT_SOCKET).parent.exists():
            return ask(status_address.UNIT_SOCKET)
    raise NoDaemonError(
        f"no daemon answers at {status_address.UNIT_SOCKET}. See systemctl status emsd. For one "
        "that was started by hand, or that has status.socket set, give its config with -c."
    )


def ask_by_config(name: str) -> Status:
    """The file may have been edited since the daemon read it, so every place is tried."""
    addresses = [abstract_address(name)]
    hint = "Start it with emsd run, and give both the same file."
    try:
        config = load_settings(name)[0].status
        addresses += [config.socket] if config.socket else []
        hint = hint if config.enabled else "It has status.enabled = false."
    except ConfigError as error:
        hint = str(error.problems[0])
    for address in addresses:
        with suppress(NoDaemonError):
            return ask(address)
    with suppress(NoDaemonError):
        status = ask_unit()
        if status["daemon"]["config"] == config_path(name):
            return status
    raise NoDaemonError(f"no daemon answers for {name}. {hint}")


def ask_default() -> Status:
    """The unit's daemon, or else one that was started by hand with the default config."""
    try:
        return ask_unit()
    except NoDaemonError:
        if config := default_config():
            with suppress(NoDaemonError):
                return ask_by_config(config)
        raise


def _cell(status: Status, name: str | None) -> str:
    if name is None:
        return ""
    value, field = status.get(name), FIELDS[name]
    if value is None:
        return f"{name:<17}{'-':>10}"
    if field.decimals is not None:
        value = f"{value:.{min(field.decimals, MAX_DECIMALS)}f}"
    return f"{name:<17}{value:>10} {field.unit}"


def _labelled(label: str, text: str) -> list[str]:
    return wrapped(text, label.ljust(LABEL_WIDTH))


def _mode(status: Status) -> str:
    why, missing = status["mode_reason"], status["missing_input"]
    text = f"{status['mode']} ({why}). {REASONS.get(why, '')}"
    return f"{text} It is {missing}." if missing else text


def _loop(status: Status) -> list[str]:
    timing = status["timing"]
    lines = _labelled(
        "Loop",
        f"A step every {timing['period_s']:g} s, the last {status['age_s']:.3f} s ago. "
        f"{timing['ticks']} ticks, {timing['missed']} missed.",
    )
    for label, delay in (("Lateness", "lateness"), ("Sample age", "sample_age")):
        figures = [
            f"{name} {value:.2f} ms"
            for name in ("median", "p99", "max")
            if (value := timing.get(f"{delay}_{name}_ms")) is not None
        ]
        lines += _labelled("", f"{label}: {', '.join(figures)}.") if figures else []
    return lines


def _can_bus(name: str, bus: Status) -> list[str]:
    dialect = f", {bus['dialect']} dialect" if bus["dialect"] else ""
    parts = [
        f"{name}: {'open' if bus['open'] else 'not open'}{dialect}, "
        f"{bus['refused_frames']} frames refused, {bus['error_frames']} error frames.",
        *(f"Address 0x{claim['address']:02X}: {claim['state']}." for claim in bus["j1939"]),
        bus["fd_problem"],
    ]
    return _labelled("CAN", " ".join(filter(None, parts)))


def status_text(status: Status) -> str:
    daemon = status["daemon"]
    name = f", as {daemon['vehicle_id']}" if daemon["vehicle_id"] else ""
    uptime = timedelta(seconds=round(daemon["uptime_s"]))
    lines = _labelled("Daemon", f"emsd {daemon['version']}, pid {daemon['pid']}, up {uptime}{name}")
    lines += _labelled("Config", daemon["config"])
    lines += _labelled("Mode", _mode(status))
    if verdict := status.get("battery_verdict"):  # an older daemon has none
        lines += _labelled("Battery", f"{verdict}. {status['battery_verdict_reason'] or ''}")
    for fault in status["fault_details"]:
        lines += _labelled("FAULT", "{fault}: {meaning} {check}".format(**fault))
    if not status["fault_details"]:
        lines += _labelled("Faults", "none")
    for bus_name, bus in status.get("can", {}).items():  # an older daemon has none
        lines += _can_bus(bus_name, bus)
    lines += [*_loop(status), ""]
    for left, right in zip_longest(*_COLUMNS):
        lines.append(on_one_line(f"{_cell(status, left):<40}{_cell(status, right)}").rstrip())
    return "\n".join(lines)
