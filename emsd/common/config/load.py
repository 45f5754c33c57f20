"""From a file or a profile's name to settings, with a report of what is wrong with them."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from emsd.common.config.checks import check_across_keys
from emsd.common.config.control_checks import with_intended_strategy
from emsd.common.config.describe import allowed, declared, locate
from emsd.common.config.layers import merge_layers, not_found
from emsd.common.config.paths import find_config
from emsd.common.config.problems import ConfigError, Problem, Report
from emsd.common.config.settings import Settings
from emsd.common.errors import suggest

# Only so that the remaining checks can run. A config that needed them is refused.
_PLACEHOLDER_BATTERY = {"cells": 6, "capacity_ah": 80}


def load_settings(name: str, controlling: bool = False) -> tuple[Settings, Report]:
    """The settings are fit for use only if the report has no errors.

    With `controlling`, they are as they will be once can.listen_only is false.
    """
    path = find_config(name, Path())
    if path is None:
        raise ConfigError([Problem(name, None, None, not_found(name))])
    report = Report(path)
    table = merge_layers(path, report)
    if "battery" not in table and not report.incomplete:
        report.error(
            "extends",
            "this file describes no vehicle. Extend a vehicle's profile, naming an overlay after "
            'it, as in extends = ["car-12v", "hella-ibs"].',
        )
        report.incomplete = True
    settings = with_intended_strategy(_validate(table, report), report)
    if controlling:
        can = settings.can.model_copy(update={"listen_only": False})
        settings = settings.model_copy(update={"can": can})
    check_across_keys(settings, report)
    return settings, report


def _validate(table: dict[str, Any], report: Report) -> Settings:
    table.setdefault("battery", {})
    try:
        return Settings.model_validate(table)
    except ValidationError as failure:
        for error in failure.errors():
            key, holder = _report_error(error, report), table
            while len(key) > 1 and isinstance(holder.get(key[0]), dict):
                key, holder = key[1:], holder[key[0]]
            holder.pop(key[0], None)
    table["battery"] = _PLACEHOLDER_BATTERY | table.get("battery", {})
    return Settings.model_validate(table)


def _report_error(error: ErrorDetails, report: Report) -> tuple[str, ...]:
    key, field, siblings = locate(error["loc"])
    dotted = ".".join(key)
    if field is None:
        report.unusable(dotted, f"unknown key. {_suggest_key(key, siblings)}")
    elif error["type"] == "missing":
        if not report.incomplete:
            report.unusable(dotted, f"missing. Set it to {allowed(field)}, or extend a profile.")
    elif key[0] == "inputs" and len(key) == 2:
        report.unusable(dotted, 'must be a table such as { can = "Message.Signal" }, or false.')
    elif key[:3] == ("can", "status", "signals") and len(key) == 4:
        report.unusable(dotted, 'must be "Message.Signal", or false.')
    elif "value" in siblings and dotted not in report.origins:  # a signal's short form
        message = 'must be a number, a field\'s name, "not available", a table, or false.'
        report.unusable(dotted.rpartition(".")[0], message)
    else:
        report.unusable(dotted, f"must be {allowed(field)}.")
    return key


def _suggest_key(key: tuple[str, ...], siblings: list[str]) -> str:
    if key[-1] == "extends":
        return "extends belongs at the top of the file, before any [section]."
    elsewhere = [known for known, _ in declared() if known.rpartition(".")[2] == key[-1]]
    if len(elsewhere) == 1 and key[0] != "inputs" and len(key) < 4:
        section = elsewhere[0].rpartition(".")[0]
        return f"It belongs {f'under [{section}]' if section else 'before any [section]'}."
    return suggest(key[-1], [*siblings, "extends"] if len(key) == 1 else siblings)
