"""The doctor's checks of what the systemd unit's user may open, which is less than root may."""

import grp
import os
import pwd
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from emsd.common.config.describe import path_keys
from emsd.common.config.load import load_settings
from emsd.common.config.problems import Report
from emsd.common.config.settings import Settings
from emsd.tools.commissioning.findings import Finding, fine, problem, warning
from emsd.tools.commissioning.port_checks import serial_path

# As in deploy/emsd.service.
CONFIG_DIR = Path("/etc/emsd")
STATE_DIR = Path("/var/lib/emsd")
USER, PORT_GROUP = "emsd", "dialout"
HIDDEN = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")


def _needs(settings: Settings, report: Report) -> Iterator[tuple[str, str, int]]:
    """What to call it, its path, and the access wanted. A secret's file goes by its key alone."""
    for file in dict.fromkeys([report.file, *(origin.file for origin in report.origins.values())]):
        yield str(file), str(file), os.R_OK
    for key in path_keys():
        value: object = settings.written(key)
        for name in value if isinstance(value, list) else [value]:
            if isinstance(name, str) and not key.endswith(".directory"):
                yield key, name, os.R_OK
    for key, port in (("can.channel", settings.can.channel), ("lin.port", settings.lin.port)):
        if path := serial_path(port):
            yield key, path, os.R_OK | os.W_OK


def _permits(path: Path, wanted: int, uid: int, gids: list[int]) -> bool:
    """By the mode bits alone."""
    details = path.stat()
    shift = 6 if details.st_uid == uid else 3 if details.st_gid in gids else 0
    return details.st_mode >> shift & wanted == wanted


def _is_denied(path: Path, wanted: int, uid: int, gids: list[int]) -> bool:
    steps = [*((folder, os.X_OK) for folder in path.parents), (path, wanted)]
    with suppress(OSError):
        return not all(_permits(one, mode, uid, gids) for one, mode in steps)
    return False


def _directories(settings: Settings, uid: int, gids: list[int]) -> Iterator[Finding]:
    used = [Path(settings.state.directory)] if settings.state.enabled else []
    used += [settings.recordings_directory] if settings.recorder.enabled else []
    for path in used:
        inside = path.is_relative_to(STATE_DIR)
        # systemd hands over all that is in the state directory, unless the top is the user's.
        handed_over = inside and not (STATE_DIR.exists() and STATE_DIR.stat().st_uid == uid)
        if not handed_over and _is_denied(path, os.W_OK, uid, gids):
            message = f"The unit's user may not write in {path}. Run chown -R {USER}: on it."
            yield problem("service", "no_permission", message)
        elif not inside:
            message = f"The unit may write in {path} only with ReadWritePaths= for it."
            yield warning("service", "outside_sandbox", message)


def unit_findings(config: Path) -> list[Finding]:
    """Nothing, unless emsd is installed and this is its config."""
    if not config.is_relative_to(CONFIG_DIR):
        return []
    try:
        user = pwd.getpwnam(USER)
        gids = [*os.getgrouplist(USER, user.pw_gid), grp.getgrnam(PORT_GROUP).gr_gid]
    except KeyError:
        return []
    settings, report = load_settings(str(config))
    found = [*_directories(settings, user.pw_uid, gids)]
    for label, name, wanted in _needs(settings, report):
        path = Path(os.path.realpath(name))
        if any(map(path.is_relative_to, HIDDEN)):
            message = f"The unit cannot see {label}, in a home or temporary folder. Move it."
            found.append(problem("service", "hidden_from_unit", message))
        elif _is_denied(path, wanted, user.pw_uid, gids):
            message = (
                f"The unit's user may not open {label}, or a folder above it. Let the group "
                f"{USER} read a file, and give a port to {PORT_GROUP}."
            )
            found.append(problem("service", "no_permission", message))
    return found or [fine("service", f"The user {USER} may open the files and the ports.")]
