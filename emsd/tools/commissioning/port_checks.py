"""The doctor's checks before it opens a port. Opening one that is in use would take its bytes."""

import grp
import os
import socket
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from emsd.common.config.bus_settings import Can
from emsd.common.config.settings import Settings
from emsd.tools.commissioning.findings import Finding, problem
from emsd.tools.commissioning.status import Status


def _open_files(process: Path) -> Iterator[str]:
    with suppress(OSError):
        for link in (process / "fd").iterdir():
            with suppress(OSError):
                yield str(link.readlink())


def holder(path: str) -> str | None:
    """Another process that has this open, among those that this user may look into."""
    target = os.path.realpath(path)
    for process in Path("/proc").glob("[0-9]*"):
        files = set(_open_files(process))
        # What plays the far side of a pty, as the simulator does, keeps the near side open too.
        plays_it = target.startswith("/dev/pts/") and any(f.endswith("/ptmx") for f in files)
        if target in files and not plays_it and int(process.name) != os.getpid():
            with suppress(OSError):
                name = (process / "comm").read_text(errors="replace").strip()
                return f"{name} (pid {process.name})"
    return None


def serial_path(channel: object) -> str | None:
    """slcan takes a serial speed after an @, and a URL in place of a path."""
    text = str(channel)
    return text.partition("@")[0] if "/" in text and "://" not in text else None


def same_port(first: object, second: object) -> bool:
    paths = serial_path(first), serial_path(second)
    if paths[0] and paths[1]:
        return os.path.realpath(paths[0]) == os.path.realpath(paths[1])
    return first == second


def _group_name(gid: int) -> str:
    with suppress(KeyError):
        return grp.getgrgid(gid).gr_name
    return str(gid)


def _serial_problem(bus: str, key: str, path: str) -> Finding | None:
    try:
        details = Path(path).stat()
    except OSError as error:
        message = f"{path}: {error.strerror}. Check {key}, and that the adapter is plugged in."
        return problem(bus, "no_port", message)
    if not stat.S_ISCHR(details.st_mode):
        return problem(bus, "no_port", f"{path} is not a serial port. Check {key}.")
    if not os.access(path, os.R_OK | os.W_OK):
        fix = f"Use sudo, or join the group {_group_name(details.st_gid)} and log in again."
        return problem(bus, "no_permission", f"This user may not open {path}. {fix}")
    if process := holder(path):
        message = f"{process} has {path} open, so it was left alone. Stop that process first."
        return problem(bus, "port_busy", message)
    return None


def _device_problem(config: Can) -> Finding | None:
    try:
        socket.if_nametoindex(str(config.channel))
    except (OSError, ValueError):
        return problem(
            "can",
            "no_port",
            f"There is no network device {config.channel}. Check can.channel against "
            "ip link show type can, and that the controller's driver is loaded.",
        )
    return None


def port_problems(settings: Settings, has_lin: bool, daemons: list[Status]) -> dict[str, Finding]:
    """For each bus that cannot or must not be opened, why."""
    found: dict[str, Finding | None] = {}
    ports = {"can": ("can.channel", "can_channel", settings.can.channel)}
    if has_lin:
        ports["lin"] = ("lin.port", "lin_port", settings.lin.port or "")
    for bus, (key, status_key, port) in ports.items():
        users = [one["daemon"] for one in daemons if same_port(one["daemon"][status_key], port)]
        if bus == "can" and settings.can.interface == "socketcan":  # any number may listen
            found[bus] = _device_problem(settings.can)
        elif users:
            found[bus] = problem(
                bus,
                "port_busy",
                f"The daemon (pid {users[0]['pid']}) holds {port}, so it was left alone. "
                "Stop the daemon first, or look at it with emsd status.",
            )
        elif path := serial_path(port):
            found[bus] = _serial_problem(bus, key, path)
    return {bus: finding for bus, finding in found.items() if finding}
