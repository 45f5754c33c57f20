"""What loading a config has looked up outside the process. A cached config depends on that."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import TypeVar, TypeVarTuple

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")
Lookup = tuple[str, tuple[object, ...], str]  # a function's name, its arguments, and a digest

_noted: ContextVar[set[Lookup] | None] = ContextVar("lookups", default=None)


def digest(result: object) -> str:
    return hashlib.sha256(
        result if isinstance(result, bytes) else ascii(result).encode()
    ).hexdigest()


def lookup(function: Callable[[*Arguments], Result]) -> Callable[[*Arguments], Result]:
    """Marks a function whose result may change between two starts."""

    @wraps(function)
    def noting(*arguments: *Arguments) -> Result:
        result = None
        try:
            result = function(*arguments)
            return result
        finally:  # a failure may shape the config too
            if (noted := _noted.get()) is not None:
                noted.add((function.__name__, arguments, digest(result)))

    return noting


@contextmanager
def noting_lookups() -> Iterator[set[Lookup]]:
    """Those within it are hidden from an outer one."""
    noted: set[Lookup] = set()
    token = _noted.set(noted)
    try:
        yield noted
    finally:
        _noted.reset(token)
