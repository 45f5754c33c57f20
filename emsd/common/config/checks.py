"""Checks that involve more than one key."""

import re
from collections.abc import Sequence
from itertools import pairwise

from emsd.common.config.bus_checks import check_buses
from emsd.common.config.chemistry import CHEMISTRIES
from emsd.common.config.control_checks import check_control_settings
from emsd.common.config.input_settings import InputMapping
from emsd.common.config.problems import Report
from emsd.common.config.section import rises
from emsd.common.config.settings import Settings
from emsd.common.errors import suggest
from emsd.common.limits import MAX_INPUT_SIGNALS
from emsd.common.schema.faults import FAULTS
from emsd.common.schema.fields import NUMERIC_FIELDS
from emsd.common.schema.inputs import INPUTS

_HOST = re.compile(r"[\w.-]+|([0-9A-Fa-f]{0,4}:){2,7}[0-9A-Fa-f.]*(%[\w.-]+)?")
_CAN_ONLY = ("source_address", "j1939")
_LIN_ONLY = ("byte_order", "signed")


def check_across_keys(settings: Settings, report: Report) -> None:
    _check_battery(settings, report)
    _check_targets(settings, report)
    check_control_settings(settings, report)
    if not settings.can.listen_only and report.usable("can.listen_only"):
        _check_control(settings, report)
    for name, mapping in settings.inputs.items():
        if name not in INPUTS:
            report.error(f"inputs.{name}", f"unknown input. {suggest(name, INPUTS)}")
        elif mapping:
            _check_input(name, mapping, report)
    if sum(len(m.can + m.lin) for m in settings.mapped_inputs.values()) > MAX_INPUT_SIGNALS:
        report.error("inputs", f"over the limit of {MAX_INPUT_SIGNALS} signals. Map fewer.")
    for name in settings.can.status.signals:
        if name not in (*NUMERIC_FIELDS, "faults"):
            message = f"not a numeric output field. {suggest(name, NUMERIC_FIELDS)}"
            report.error(f"can.status.signals.{name}", message)
    for name in settings.faults.debounce_s.keys() - FAULTS.keys():
        report.error(f"faults.debounce_s.{name}", f"unknown fault. {suggest(name, FAULTS)}")
    check_buses(settings, report)
    _check_mqtt(settings, report)


def _check_per_cell(key: str, volts: Sequence[float], settings: Settings, report: Report) -> None:
    cells, per_cell = settings.battery.cells, CHEMISTRIES[settings.battery.chemistry].ranges[key]
    low_v, high_v = round(per_cell.low * cells, 6), round(per_cell.high * cells, 6)
    outside = [value for value in volts if not low_v <= value <= high_v]
    if outside:
        report.error(
            [key, "battery.cells"],
            f"{outside[0]:g} V in {key} does not suit {cells} cells: "
            f"it must be from {low_v:g} to {high_v:g} V.",
        )


def _check_battery(settings: Settings, report: Report) -> None:
    for key in ("start.min_v", "charging.max_v"):
        if (volts := settings.effective(key)) is not None:
            _check_per_cell(key, [volts], settings, report)
    key = "battery.ocv_table"
    if not settings.battery.ocv_table:
        return
    socs_pct, volts = zip(*settings.battery.ocv_table, strict=True)
    if not (rises(socs_pct) and rises(volts)):
        report.error(key, "both SOC and voltage must rise from each pair to the next.")
    elif (socs_pct[0], socs_pct[-1]) != (0, 100):
        report.error(key, "must begin at 0 and end at 100 % SOC.")
    _check_per_cell(key, volts, settings, report)


def _check_targets(settings: Settings, report: Report) -> None:
    generator = settings.generator
    if generator.target_v is not None:
        _check_per_cell("generator.target_v", [generator.target_v], settings, report)
    if generator.charge_curve:
        key = "generator.charge_curve"
        if generator.target_v is None and report.set_later("battery.chemistry", than=key):
            report.warning(
                "battery.chemistry",
                f"does not change the charge voltage, because the profile sets {key}. "
                "Set that to the battery's own curve, or to false for the chemistry's.",
            )
        temps_c, volts = zip(*generator.charge_curve, strict=True)
        if not rises(temps_c):
            report.error(key, "the temperatures must rise from each pair to the next.")
        elif any(colder < warmer for colder, warmer in pairwise(volts)):
            report.error(key, "the voltage must not rise with temperature: that boils a battery.")
        _check_per_cell(key, volts, settings, report)


def _check_control(settings: Settings, report: Report) -> None:
    generator = settings.generator
    needed = {
        "generator.min_request_v": generator.min_request_v,
        "generator.max_request_v": generator.max_request_v,
        "generator.default_request_v": generator.default_request_v,
    }
    for key, value in needed.items():
        if value is None:
            report.error(key, "needed to control a generator. Set it, or set can.listen_only.")
    if generator.pwm_points:
        (first_pct, first_v), (second_pct, second_v) = generator.pwm_points
        if not 0 <= first_pct < second_pct <= 100:
            report.unusable("generator.pwm_points", "the PWM must rise, within 0 to 100.")
        elif second_pct - first_pct < 0.1 or not 0.01 <= abs(second_v - first_v) <= 100:
            report.unusable("generator.pwm_points", "must be 0.1 % and 0.01 to 100 V apart.")
    _check_request_limits(settings, report)

    mapped = settings.mapped_inputs.keys()
    if not mapped & {"power_mode", "engine_speed", "battery_current"}:
        report.error("inputs", "map power_mode or engine_speed, so that a running engine shows.")
    if settings.regulator.tuning != "open-loop" and not mapped & {
        "battery_voltage",
        "supply_voltage",
    }:
        report.error("inputs", "map battery_voltage or supply_voltage: the regulator needs one.")


def _check_request_limits(settings: Settings, report: Report) -> None:
    generator = settings.generator
    low_v, high_v = generator.min_request_v, generator.max_request_v
    if low_v is None or high_v is None:
        return
    limit_keys = ["generator.min_request_v", "generator.max_request_v"]
    for key, limit_v in zip(limit_keys, (low_v, high_v), strict=True):
        _check_per_cell(key, [limit_v], settings, report)
    if low_v >= high_v:
        report.error(limit_keys, f"min_request_v ({low_v:g}) must be under the max ({high_v:g}).")
        return

    wanted = {"generator.default_request_v": [generator.default_request_v]}
    if generator.target_v is not None:
        wanted["generator.target_v"] = [generator.target_v]
    elif report.usable("generator.target_v") and report.usable("battery.cells"):
        wanted["generator.charge_curve"] = [volts for _, volts in settings.charge_curve]
    for key, volts in wanted.items():
        outside = [v for v in volts if v is not None and not low_v <= round(v, 6) <= high_v]
        if outside:
            report.error(
                [key, *limit_keys],
                f"{outside[0]:g} V in {key} is outside the request limits, "
                f"{low_v:g} to {high_v:g} V. Change one of them.",
            )


def _check_input(name: str, mapping: InputMapping, report: Report) -> None:
    key, declared = f"inputs.{name}", INPUTS[name]
    if bool(mapping.can) == bool(mapping.lin):
        report.error(
            key,
            'needs either can = "Message.Signal" or lin = "Frame.Signal". '
            "An entry replaces the profile's whole, so repeat all of it.",
        )
    elif misplaced := mapping.model_fields_set & {*(_LIN_ONLY if mapping.can else _CAN_ONLY)}:
        report.error(f"{key}.{min(misplaced)}", f"only for {'LIN' if mapping.can else 'CAN'}.")
    if mapping.scale == 0:
        report.error(f"{key}.scale", "must not be 0.")
    for limit_name, limit in (("min", mapping.min), ("max", mapping.max)):
        if limit is not None and not declared.low <= limit <= declared.high:
            message = f"must be from {declared.low:g} to {declared.high:g}."
            report.error(f"{key}.{limit_name}", message)
    if mapping.min is not None and mapping.max is not None and mapping.min >= mapping.max:
        report.error(f"{key}.min", f"must be under max ({mapping.max:g}).")
    if bool(mapping.range_flag) != (len(mapping.range_scales) > 1):
        message = "range_flag and two or more range_scales go together, as in [1, 10]."
        report.error([f"{key}.range_flag", f"{key}.range_scales"], message)
    if mapping.rate_window_s is None and mapping.rollover and report.usable(f"{key}.rate_window_s"):
        report.error(f"{key}.rollover", "only with rate_window_s.")
    elif (mapping.rate_window_s or 0) >= (timeout_s := mapping.timeout_s or declared.timeout_s):
        report.error(f"{key}.rate_window_s", f"must be under the input's timeout_s, {timeout_s:g}.")
    conversions = [n for n in ("values", "range_flag", "rate_window_s") if getattr(mapping, n)]
    if len(conversions) > 1:
        report.error(f"{key}.{conversions[1]}", f"cannot be combined with {conversions[0]}.")
    if mapping.values is None:
        return
    if not declared.is_state:
        report.error(f"{key}.values", "only for a state, such as power_mode. Use scale and offset.")
    elif mapping.model_fields_set & {"scale", "offset", "invert", "unit"}:
        report.error(f"{key}.values", "cannot be combined with scale, offset, invert or unit.")
    elif not all(
        raw.isdecimal() and len(raw) <= 20 and declared.low <= value <= declared.high
        for raw, value in mapping.values.items()
    ):
        report.unusable(
            f"{key}.values",
            f"must pair raw values with {declared.low:g} to {declared.high:g}, "
            "as in { 0 = 0, 1 = 1 }.",
        )


def _check_mqtt(settings: Settings, report: Report) -> None:
    mqtt = settings.mqtt
    if mqtt.password_file and not mqtt.username and report.usable("mqtt.username"):
        report.error("mqtt.password_file", "needs mqtt.username too.")
    if mqtt.key_file and not mqtt.cert_file:
        report.error("mqtt.key_file", "needs mqtt.cert_file too.")
    for name in ("ca_file", "cert_file", "alpn"):
        if getattr(mqtt, name) and not mqtt.tls and report.usable("mqtt.tls"):
            report.error(f"mqtt.{name}", "has no effect without mqtt.tls = true.")
    if not _HOST.fullmatch(mqtt.host):
        others = "mqtt.port, mqtt.tls, mqtt.username and mqtt.password_file"
        report.error("mqtt.host", f"must be a bare name or address. Use {others}.")
