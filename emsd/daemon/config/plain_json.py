"""Plain data as JSON, with the types that JSON lacks.

Unlike a pickle, it holds no code and cannot name a function. Decoding creates only built-in values,
emsd's own named tuples and dataclasses, and a reference to an output's class.
"""

import json
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from datetime import date, datetime, time
from functools import cache
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from emsd.common.outputs.interface import Output

_PACKAGES = ("emsd.common.", "emsd.daemon.config.resolved", "emsd.daemon.config.child")


def encode(value: object) -> bytes:
    """Raises TypeError for what is not plain data."""
    return json.dumps(_tagged(value), separators=(",", ":")).encode()


def decode(data: bytes) -> Any:
    """Raises ValueError."""
    try:
        return json.loads(data, object_hook=_untagged)
    except (LookupError, TypeError, AttributeError, ImportError, RecursionError) as error:
        raise ValueError(f"not emsd's plain data: {error}") from None


def _tagged(value: Any) -> Any:
    """Each JSON object has one key, which names a type."""
    kind = type(value)
    if value is None or isinstance(value, int | float | str):
        return value
    if kind is list:
        return [*map(_tagged, value)]
    if kind in (tuple, frozenset):
        return {kind.__name__: _tagged([*value])}
    if kind is dict:
        return {"dict": [_tagged([*value]), _tagged([*value.values()])]}
    if kind is SimpleNamespace:
        return {"namespace": _tagged(vars(value))}
    if kind is bytes:
        return {"bytes": value.hex()}
    if kind in (date, datetime, time):  # TOML has them, so can.options may
        return {kind.__name__: value.isoformat()}
    if isinstance(value, Path):
        return {"path": str(value)}
    if isinstance(value, type) and _is_output(value):
        return {"output": [value.__module__, value.__name__]}
    if _is_record(kind):
        items = [getattr(value, f.name) for f in fields(kind)] if is_dataclass(kind) else [*value]
        return {"record": [kind.__module__, kind.__name__, *_tagged(items)]}
    raise TypeError(f"a {kind.__name__} is not plain data")


def _is_record(kind: type) -> bool:
    return is_dataclass(kind) or (issubclass(kind, tuple) and hasattr(kind, "_fields"))


def _is_output(kind: type) -> bool:
    return issubclass(kind, Output)


@cache
def _own_class(module: str, name: str, is_allowed: Callable[[type], bool]) -> Any:
    kind = getattr(import_module(module), name) if module.startswith(_PACKAGES) else None
    if not (isinstance(kind, type) and kind.__module__ == module and is_allowed(kind)):
        raise TypeError(f"{module}.{name} is not allowed")
    return kind


_DECODERS: dict[str, Callable[[Any], Any]] = {
    "tuple": tuple,
    "frozenset": frozenset,
    "dict": lambda columns: dict(zip(*columns, strict=True)),
    "namespace": lambda values: SimpleNamespace(**values),
    "bytes": bytes.fromhex,
    "date": date.fromisoformat,
    "datetime": datetime.fromisoformat,
    "time": time.fromisoformat,
    "path": Path,
    "output": lambda name: _own_class(name[0], name[1], _is_output),
    "record": lambda items: _own_class(items[0], items[1], _is_record)(*items[2:]),
}


def _untagged(tagged: dict[str, Any]) -> Any:
    ((tag, content),) = tagged.items()
    return _DECODERS[tag](content)
