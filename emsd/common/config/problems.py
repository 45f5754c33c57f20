"""Everything that is wrong with a config, collected so that it is reported at once."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from emsd.common.config.secrets import is_public, may_show, without_logins
from emsd.common.errors import UserError

MAX_SHOWN_VALUE = 70


@dataclass(frozen=True)
class Problem:
    file: str
    key: str | None
    value: str | None
    message: str

    def __str__(self) -> str:
        subject = self.key if self.value is None else f"{self.key} = {self.value}"
        return ": ".join(part for part in (self.file, subject, self.message) if part)


class ConfigError(UserError):
    exit_status = 78  # EX_CONFIG

    def __init__(self, problems: Sequence[Problem]) -> None:
        count = f"{len(problems)} error{'s' if len(problems) > 1 else ''}"
        super().__init__("\n  ".join([f"the config has {count}:", *map(str, problems)]))
        self.problems = problems


@dataclass(frozen=True)
class Origin:
    file: Path
    rank: int  # a higher rank overrides a lower
    value: object = field(repr=False)


def as_toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {as_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def _shown(key: str, text: str) -> str | None:
    if not may_show(key, text):
        return None
    return text if len(text) <= MAX_SHOWN_VALUE else text[:MAX_SHOWN_VALUE] + "..."


class Report:
    def __init__(self, file: Path) -> None:
        self.file = file
        self.origins: dict[str, Origin] = {}
        self.errors: list[Problem] = []
        self.warnings: list[Problem] = []
        self.incomplete = False  # a file that it extends is missing, and with it many keys
        self._unusable: set[str] = set()

    def unusable(self, key: str, message: str) -> None:
        """A value that is wrong in itself. Checks that depend on it report nothing more."""
        if key not in self._unusable:
            self.errors.append(self._problem([key], message))
        self._unusable.add(key)

    def unreadable(self, place: str, key: str, text: str, message: str) -> None:
        """A value that is not even TOML."""
        # A pasted line of base64 looks like a key with no value.
        named = text.strip("=") or is_public(key)
        self.errors.append(Problem(place, key if named else None, _shown(key, text), message))
        self._unusable.add(key)

    def not_extended(self, file: Path, value: object, message: str) -> None:
        shown = _shown("extends", as_toml(value))
        self.errors.append(Problem(str(file), "extends", shown, message))
        self.incomplete = True

    def error(self, keys: str | Sequence[str], message: str) -> None:
        """A value that does not fit, shown at whichever of the keys was set last."""
        keys = [keys] if isinstance(keys, str) else keys
        problem = self._problem(keys, message)
        if all(map(self.usable, keys)) and problem not in self.errors:
            self.errors.append(problem)

    def warning(self, key: str, message: str) -> None:
        self.warnings.append(self._problem([key], message))

    def set_later(self, key: str, than: str) -> bool:
        return key in self.origins and self.origins[key].rank > self.origins[than].rank

    def usable(self, key: str) -> bool:
        return not self.incomplete and not any(
            f"{key}.".startswith(f"{bad}.") or bad.startswith(f"{key}.") for bad in self._unusable
        )

    def raise_errors(self) -> None:
        if self.errors:
            raise ConfigError(self.errors)

    def _problem(self, keys: Sequence[str], message: str) -> Problem:
        message = without_logins(message)
        written = [key for key in keys if key in self.origins]
        if not written:
            return Problem(str(self.file), keys[0], None, message)
        key = max(written, key=lambda key: self.origins[key].rank)
        origin = self.origins[key]
        key = key.partition(":")[0]  # "can.dbc:NAME" is one entry of that list
        return Problem(str(origin.file), key, _shown(key, as_toml(origin.value)), message)
