"""The settings as a JSON Schema of one file, which may hold any part of a config."""

import json
import re
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, get_args

from pydantic import TypeAdapter
from pydantic.fields import FieldInfo

from emsd.common import shipped
from emsd.common.config.describe import allowed, declared, entry_type, is_section
from emsd.common.config.output_settings import SignalValue
from emsd.common.config.section import AnyCase, Section
from emsd.common.config.settings import Settings
from emsd.common.schema.faults import FAULTS
from emsd.common.schema.fields import FIELDS, NUMERIC_FIELDS
from emsd.common.schema.inputs import INPUTS

SCHEMA_NAME = "emsd.schema.json"

Schema = dict[str, Any]

_UNSET: Schema = {"const": False, "description": "Takes back what a profile has set."}
# The tables whose keys are names declared elsewhere, with each name's meaning.
_NAMES = {
    "inputs": {name: one.meaning for name, one in INPUTS.items()},
    "faults.debounce_s": {name: one.meaning for name, one in FAULTS.items()},
    "can.status.signals": {name: FIELDS[name].meaning for name in (*NUMERIC_FIELDS, "faults")},
}


def _table(properties: Mapping[str, Schema]) -> Schema:
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _in_any_case(words: list[str]) -> Schema:
    """Editors complete from the enum. A pattern has no flag for case."""
    pattern = re.sub("[a-z]", lambda letter: f"[{letter[0]}{letter[0].upper()}]", "|".join(words))
    return {"anyOf": [{"enum": words}, {"type": "string", "pattern": f"^({pattern})$"}]}


def _as_written(schema: Schema) -> Schema:
    """From pydantic's schema of a value, to what TOML can say and the loader takes."""
    if schema.get("type") == "null":
        return _UNSET
    if "anyOf" in schema:
        return schema | {"anyOf": [*map(_as_written, schema["anyOf"])]}
    if schema.get("items", {}).get("type") == "string":
        return {"anyOf": [schema["items"], schema]}
    return schema


def _entries(key: str, kind: Any) -> Schema | None:
    """For a table whose names each take a table."""
    entry = entry_type(kind)
    if entry is None:
        return None
    table = _section(entry, f"{key}.") if is_section(entry) else _entries(key, entry)
    short_form = [{"type": ["number", "string"]}] if entry is SignalValue else []
    return table and {
        "type": "object",
        "additionalProperties": {"anyOf": [table, *short_form, _UNSET]},
    }


def _value(key: str, field: FieldInfo) -> Schema:
    if AnyCase in field.metadata:
        return _in_any_case(list(get_args(field.annotation)))
    if entries := _entries(key, field.annotation):
        return entries
    declaration: Any = (field.annotation, Ellipsis, *field.metadata)
    return _as_written(TypeAdapter(Annotated[declaration]).json_schema())


def _section(section: type[Section], prefix: str, **more: Schema) -> Schema:
    properties = dict(more)
    for name, field in section.model_fields.items():
        kind: Any = field.annotation
        key = prefix + name
        if is_section(kind):
            properties[name] = _section(kind, f"{key}.")
        elif key in _NAMES:
            entry = {"$ref": f"#/definitions/{key}"}
            names = {n: {"description": text, "allOf": [entry]} for n, text in _NAMES[key].items()}
            properties[name] = _table(names) | {"description": field.description}
        else:
            about: Schema = {"description": f"{field.description} Allowed: {allowed(field)}."}
            if not field.is_required() and field.default is not None:
                about["default"] = field.default
            properties[name] = _value(key, field) | about
    return _table(properties)


def _entry(key: str) -> Schema:
    """What each name in one of those tables takes."""
    return _as_written(_value(key, dict(declared())[key])["additionalProperties"])


def config_schema() -> Schema:
    parent = {"anyOf": [{"enum": shipped.profile_names()}, {"type": "string", "minLength": 1}]}
    extends = {
        "description": "A shipped profile or a file, or a list of them. Later ones win.",
        "anyOf": [parent, {"type": "array", "items": parent}],
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "emsd config",
        "description": "One file of a config. emsd check also compares the keys with each other.",
        "definitions": {key: _entry(key) for key in _NAMES},
        **_section(Settings, "", extends=extends),
    }


@cache
def schema_text() -> str:
    return json.dumps(config_schema(), indent=1, sort_keys=True) + "\n"
