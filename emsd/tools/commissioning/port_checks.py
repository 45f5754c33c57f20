"""The doctor's checks before it opens a port. Opening one that is in use would take its bytes."""

import grp
import os
import socket
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from emsd.common.config.can_settings import CanBus
from emsd.common.config.output_settings import PwmPin
from emsd.common.config.settings import Settings
from emsd.common.outputs.pwm_pin_output import channel_folder
from emsd.common.vehicle import Vehicle
from emsd.tools.commissioning.findings import Finding, fine, problem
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


def _device_problem(bus: str, key: str, config: CanBus) -> Finding | None:
    try:
        socket.if_nametoindex(str(config.channel))
    except (OSError, ValueError):
        return problem(
            bus,
            "no_port",
            f"There is no network device {config.channel}. Check {key} against "
            "ip link show type can, and that the controller's driver is loaded.",
        )
    return None


def held_ports(status: Status) -> list[object]:
    daemon = status["daemon"]  # one of an older release names only its two ports
    return [daemon["can_channel"], daemon["lin_port"], *daemon.get("ports", {}).values()]


def port_problems(vehicle: Vehicle, daemons: list[Status]) -> dict[str, Finding]:
    """For each bus that cannot or must not be opened, why."""
    settings = vehicle.settings
    found: dict[str, Finding | None] = {}
    ports = {name: ("channel", bus.channel) for name, bus in settings.can_buses.items()}
    ports |= {name: ("port", settings.lin_buses[name].port or "") for name in vehicle.lin}
    for bus, (setting, port) in ports.items():
        key, can_bus = f"{settings.bus_key(bus)}.{setting}", settings.can_buses.get(bus)
        users = [one for one in daemons if any(same_port(held, port) for held in held_ports(one))]
        if can_bus and can_bus.interface == "socketcan":  # any number may listen
            found[bus] = _device_problem(bus, key, can_bus)
        elif users:
            found[bus] = problem(
                bus,
                "port_busy",
                f"The daemon (pid {users[0]['daemon']['pid']}) holds {port}, so it was left alone. "
                "Stop the daemon first, or look at it with emsd status.",
            )
        elif path := serial_path(port):
            found[bus] = _serial_problem(bus, key, path)
    return {bus: finding for bus, finding in found.items() if finding}


def pin_entry(config: PwmPin) -> Path:
    """The first file that the daemon has to write."""
    folder = channel_folder(config)
    return folder / "enable" if os.path.lexists(folder) else folder.with_name("export")


def pin_findings(config: PwmPin, daemon_sends: bool) -> list[Finding]:
    """It writes nothing."""
    if not config.enabled:
        return []
    entry = pin_entry(config)
    if not os.path.lexists(entry):
        fix = "Check pwm_pin.chip against ls /sys/class/pwm, and the gateway's device tree."
        return [problem("pwm_pin", "no_port", f"{config.chip} is not a PWM controller. {fix}")]
    with suppress(OSError, ValueError):
        if config.channel >= (count := int(Path(config.chip, "npwm").read_text())):
            message = f"{config.chip} has {count} channels, from 0. Check pwm_pin.channel."
            return [problem("pwm_pin", "no_port", message)]
    with suppress(OSError):
        if entry.name == "enable" and entry.read_text().strip() == "1" and not daemon_sends:
            message = f"The pin pulses, and no emsd controls it. Switch it off: echo 0 > {entry}"
            return [problem("pwm_pin", "pin_left_on", message)]
    if not os.access(entry, os.W_OK):
        fix = "Use sudo, or install deploy/examples/80-emsd-pwm.rules."
        return [problem("pwm_pin", "no_permission", f"This user may not write {entry}. {fix}")]
    return [
        fine("pwm_pin", f"{channel_folder(config)} can be driven. The doctor left it as it is.")
    ]


def failure_finding(bus: str, why: str, settings: Settings) -> Finding:
    key, config = settings.bus_key(bus), settings.can_buses.get(bus)
    if config is None:
        message = f"{why}. Check {key}.port and the adapter."
    elif config.interface == "socketcan":
        message = (
            f"{config.channel}: {why}. If it is down: "
            f"sudo ip link set {config.channel} up type can bitrate 250000 restart-ms 100"
        )
    else:
        message = f"{config.channel}: {why}. Check {key}.interface, {key}.channel and the adapter."
    return problem(bus, "port_failed", message)
