"""The doctor's checks of the directories and the systemd unit. They change nothing."""

import grp
import os
import pwd
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from emsd.common.config.describe import written_values
from emsd.common.config.load import load_settings
from emsd.common.config.problems import Report
from emsd.common.config.section import IsPath
from emsd.common.config.settings import Settings
from emsd.common.errors import reason
from emsd.common.storage.folder import CURRENT
from emsd.common.storage.format import MAX_JSON_BYTES, UnreadableError, decode
from emsd.common.storage.identity import BATTERY_KEYS, changed_keys, values
from emsd.common.textfile import read_bytes
from emsd.daemon.enable_pin import pin_file
from emsd.tools.commissioning.findings import Finding, fine, problem, warning
from emsd.tools.commissioning.port_checks import holder, pin_entry, serial_path

MB = 1_000_000
MIN_FREE_MB = 1
# As in deploy/emsd.service.
CONFIG_DIR = Path("/etc/emsd")
STATE_DIR = Path("/var/lib/emsd")
USER, PORT_GROUP = "emsd", "dialout"
HIDDEN = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")


def _nearest_existing(path: Path) -> Path:
    return next(one for one in (path, *path.parents) if os.path.lexists(one))


def _directory(subject: str, path: Path, wanted_mb: float = 0) -> Finding:
    key, nearest = f"{subject}.directory", _nearest_existing(path)
    if not os.path.isdir(nearest):  # noqa: PTH112 (Path.is_dir may raise)
        return problem(subject, "not_a_directory", f"{nearest} is not a directory. Check {key}.")
    if os.statvfs(nearest).f_flag & os.ST_RDONLY:
        message = f"{nearest} is on a read-only file system. Move {key}."
        return problem(subject, "read_only", message)
    if not os.access(nearest, os.W_OK | os.X_OK):
        fix = f"Use sudo if the daemon will run as a service, or else move {key}."
        return problem(subject, "no_permission", f"This user may not write in {nearest}. {fix}")
    free_mb = shutil.disk_usage(nearest).free / MB
    if free_mb < MIN_FREE_MB:
        return problem(subject, "disk_full", f"{nearest} has no space left. Make some.")
    if free_mb < wanted_mb:
        message = f"{nearest} has {free_mb:.0f} MB free, and {wanted_mb:.0f} MB may be needed."
        return warning(subject, "disk_small", f"{message} Lower {subject}.max_mb.")
    state = "is writable" if nearest == path else "will be created"
    return fine(subject, f"{path} {state}, with {free_mb:.0f} MB free.")


def state_finding(settings: Settings, daemon_runs: bool) -> Finding:
    if not settings.state.enabled:
        return fine("state", "Not kept: state.enabled is false.")
    path = Path(settings.state.directory).absolute()
    finding = _directory("state", path)
    if finding.status != "ok":
        return finding
    if not daemon_runs and (process := holder(str(path))):
        message = f"{process} is using {path}. Each daemon needs its own state.directory."
        return problem("state", "state_in_use", message)
    try:
        saved = decode(read_bytes(path / CURRENT, MAX_JSON_BYTES))
    except FileNotFoundError:
        return finding
    except (OSError, UnreadableError) as error:
        message = f"{path / CURRENT}: {reason(error)}. The daemon will set it aside."
        return warning("state", "state_unreadable", message)
    if changed := changed_keys(saved.battery, values(settings, BATTERY_KEYS)):
        message = f"The stored state has another {changed[0]}, so a new battery will be assumed."
        return warning("state", "other_battery", message)
    return fine("state", f"{finding.message} It holds this battery's state.")


def recorder_findings(settings: Settings) -> list[Finding]:
    if not settings.recorder.enabled:
        return []
    path, used_bytes = settings.recordings_directory.absolute(), 0
    with suppress(OSError):
        used_bytes = sum(file.stat().st_size for file in path.rglob("*"))
    return [_directory("recorder", path, settings.recorder.max_mb - used_bytes / MB)]


def _needs(settings: Settings, report: Report) -> Iterator[tuple[str, str, int]]:
    """What to call it, its path, and the access wanted. A secret's file goes by its key alone."""
    for file in dict.fromkeys([report.file, *(origin.file for origin in report.origins.values())]):
        yield str(file), str(file), os.R_OK
    for key, field, value in written_values(settings):
        if key.endswith((".channel", ".port")) and (path := serial_path(value)):
            yield key, path, os.R_OK | os.W_OK
        elif key.endswith(".enable_pin") and (pin := pin_file(str(value))):
            yield key, str(pin), os.R_OK | os.W_OK
        elif key == "pwm_pin.chip":
            if settings.pwm_pin.enabled:
                yield key, str(pin_entry(settings.pwm_pin)), os.W_OK
        elif IsPath in field.metadata and not key.endswith(".directory"):
            names = value if isinstance(value, list) else [value]
            yield from ((key, name, os.R_OK) for name in names if name)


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


def _unit_directories(settings: Settings, uid: int, gids: list[int]) -> Iterator[Finding]:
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
    """What the unit's user may not open, though root may. Only for the installed config."""
    if not config.is_relative_to(CONFIG_DIR):
        return []
    try:
        user = pwd.getpwnam(USER)
        gids = [*os.getgrouplist(USER, user.pw_gid), grp.getgrnam(PORT_GROUP).gr_gid]
    except KeyError:
        return []
    settings, report = load_settings(str(config))
    found = [*_unit_directories(settings, user.pw_uid, gids)]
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
