"""Telling systemd how the daemon is."""

import os
from collections.abc import Callable

from emsd.config.problems import ConfigError, Problem


def notifier() -> Callable[[str], object]:
    """Does nothing unless a Type=notify unit has started the process."""
    if "NOTIFY_SOCKET" not in os.environ:
        return lambda _: None
    try:
        from systemd.daemon import notify
    except ImportError as error:
        message = (
            "systemd waits for a notification, which needs systemd-python. "
            "Install emsd with its systemd extra: pip install '.[systemd]'."
        )
        raise ConfigError([Problem("NOTIFY_SOCKET", None, None, message)]) from error
    return notify  # type: ignore[no-any-return]
