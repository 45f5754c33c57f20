"""A daemon's status, on one screen."""

from datetime import timedelta
from itertools import zip_longest

from emsd.common.schema.fields import FIELDS
from emsd.common.schema.states import REASONS
from emsd.tools.commissioning.status_client import Status
from emsd.tools.commissioning.terminal import on_one_line, wrapped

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
    lines += [*_loop(status), ""]
    for left, right in zip_longest(*_COLUMNS):
        lines.append(on_one_line(f"{_cell(status, left):<40}{_cell(status, right)}").rstrip())
    return "\n".join(lines)
