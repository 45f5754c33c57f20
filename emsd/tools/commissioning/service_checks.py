"""The doctor's checks of the broker and the directories. Nothing is published or changed."""

import asyncio
import os
import shutil
from contextlib import suppress
from pathlib import Path

import aiomqtt

from emsd.common.config.settings import Settings
from emsd.common.errors import reason
from emsd.common.mqtt.access import BrokerAccess
from emsd.common.mqtt.client import FAILURES, Client
from emsd.common.storage.folder import CURRENT
from emsd.common.storage.format import MAX_JSON_BYTES, UnreadableError, decode
from emsd.common.storage.identity import BATTERY_KEYS, changed_keys, values
from emsd.common.textfile import read_bytes
from emsd.tools.commissioning.findings import Finding, fine, problem, warning
from emsd.tools.commissioning.port_checks import holder

MB = 1_000_000
MIN_FREE_MB = 1


async def _login_failure(access: BrokerAccess) -> Exception | None:
    """With an identifier of its own and no will, so that a running daemon is not disturbed."""
    client = Client(access, f"{access.client_id}-doctor-{os.getpid()}")
    try:
        async with client:
            return None
    except FAILURES as error:
        client.abandon()
        return error


def broker_finding(access: BrokerAccess | None) -> Finding:
    if access is None:
        return fine("broker", "Not used: mqtt.enabled is false.")
    place, error = f"{access.host}:{access.port}", asyncio.run(_login_failure(access))
    if error is None:
        return fine("broker", f"{place} accepts the login. Topics: emsd/{access.vehicle_id}/#")
    cause, fix = (
        "broker_unreachable",
        "mqtt.host, mqtt.port and mqtt.tls, or set mqtt.enabled = false",
    )
    if isinstance(error, aiomqtt.MqttCodeError):
        cause, fix = "broker_refused", "mqtt.username and mqtt.password_file"
    elif "[SSL" in str(error):
        cause, fix = "broker_tls", "mqtt.ca_file, mqtt.host, mqtt.port and the gateway's clock"
    return problem("broker", cause, f"{place}: {reason(error)}. Check {fix}.")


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
