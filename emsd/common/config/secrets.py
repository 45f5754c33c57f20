"""What of a config may be printed. A secret may be put anywhere, so unknown keys are hidden."""

import re
from collections.abc import Mapping
from functools import cache

from emsd.common.schema.fields import NUMERIC_FIELDS
from emsd.common.schema.inputs import INPUTS

MASK = "***"
MIN_MASKED_CHARS = 4

# People write the secret itself where its file's name belongs, and a login into a name.
_PRIVATE_NAMES = {"host", "username", "password_file", "key_file", "options"}
# A table, a second assignment on the line, a URL, a login or a pasted key.
_MAY_HOLD_MORE = re.compile(r"[={@]|:/|-----")
_LOGIN = re.compile(r"(?<=:/)\S+@|(?<![^\s/])[^\s/:]+:\S*@")
# slcan takes a serial speed after an @.
_LOGIN_IN_CHANNEL = re.compile(r"@(?!\d+$)|[?&][\w-]*(pass|pw|secret|token|key|auth)", re.I)


@cache
def _public_names() -> set[str]:
    # Here, because the daemon uses this module too, and these would load pydantic.
    from emsd.common.config.describe import declared
    from emsd.common.config.input_settings import InputMapping
    from emsd.common.config.output_settings import SignalValue

    names = {key.rpartition(".")[2] for key, _ in declared()} - _PRIVATE_NAMES
    return {
        *names,
        *InputMapping.model_fields,
        *SignalValue.model_fields,
        *INPUTS,
        *NUMERIC_FIELDS,
        "extends",
    }


def is_public(key: str) -> bool:
    """Whether this is a setting that holds no secret, or a slight misspelling of one."""
    from difflib import get_close_matches

    parts = key.lower().split(".")
    if _PRIVATE_NAMES.intersection(parts):
        return False
    return bool(get_close_matches(parts[-1], _public_names(), n=1, cutoff=0.85))


def may_show(key: str, text: str) -> bool:
    return is_public(key) and not _MAY_HOLD_MORE.search(text)


def holds_login(channel: str) -> bool:
    return bool(_LOGIN_IN_CHANNEL.search(channel))


def without_logins(message: str) -> str:
    """A message may quote a path, and a path may be a URL."""
    return _LOGIN.sub(f"{MASK}@", message) if "@" in message else message


def without_options(message: str, options: object) -> str:
    """A CAN driver's error may quote the can.options that it was given."""
    if isinstance(options, Mapping):
        options = list(options.values())
    if isinstance(options, list):
        for option in options:
            message = without_options(message, option)
    elif isinstance(options, str) and len(options) >= MIN_MASKED_CHARS:
        message = message.replace(options, MASK).replace(repr(options)[1:-1], MASK)
    return message
