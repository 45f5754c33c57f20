"""Opening a UART for LIN, and what its driver has made of the settings."""

from __future__ import annotations

import os
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from emsd.common.buses._lin import open_uart
from emsd.common.buses.lin_plan import LinPlan, nominal_frame_s
from emsd.daemon.enable_pin import enable_transceiver

if TYPE_CHECKING:
    from emsd.common.config.lin_settings import LinBus


CHARACTER_DEVICES = Path("/sys/dev/char")
MAX_SPEED_ERROR = 0.02
FIFO_TIMEOUT_BITS = 40  # a 16550 hands over fewer bytes than its trigger after this much silence
UDEV_EXAMPLE = "deploy/examples/80-emsd-lin.rules"


class Uart(NamedTuple):
    """A figure is None where the driver has no such setting."""

    fd: int
    baud: int
    is_usb: bool = False
    latency_ms: int | None = None
    trigger_bytes: int | None = None
    only_root_set_trigger: bool = False  # so the service could not have

    def has_speed(self, baud: int) -> bool:
        return abs(self.baud - baud) <= MAX_SPEED_ERROR * baud

    def warnings(self, plan: LinPlan) -> list[str]:
        found = []
        if not self.has_speed(plan.baud):
            found.append(f"the driver has set {self.baud} baud in place of {plan.baud}")
        if (self.trigger_bytes or 1) > 1 and needs_prompt_bytes(plan):
            found.append(
                f"the UART's receive trigger is {self.trigger_bytes} bytes, which slows the "
                f"schedule. Install {UDEV_EXAMPLE}"
            )
        return found


def needs_prompt_bytes(plan: LinPlan) -> bool:
    """Whether a slot is too short to wait for the FIFO's timeout."""
    return any(
        slot.duration_s < nominal_frame_s(slot.length, plan.baud) + FIFO_TIMEOUT_BITS / plan.baud
        for slots in plan.tables.values()
        for slot in slots
        if slot.frame_id >= 0
    )


def open_port(config: LinBus, baud: int, resources: ExitStack) -> Uart:
    """`resources` closes it, and undoes what was set."""
    fd, reported_baud = open_uart(os.fsencode(config.port or ""), baud, writes=not config.passive)
    resources.callback(os.close, fd)
    if config.enable_pin:
        enable_transceiver(config.enable_pin, config.enable_level == "high", fd, resources)
    device = os.fstat(fd).st_rdev
    folder = CHARACTER_DEVICES / f"{os.major(device)}:{os.minor(device)}"
    trigger = folder / "rx_trig_bytes"
    lowered = not config.passive and _lower_trigger(trigger, resources)
    return Uart(
        fd,
        reported_baud,
        is_usb="/usb" in os.path.realpath(folder),
        latency_ms=_number_in(folder / "device/latency_timer"),
        trigger_bytes=_number_in(trigger),
        only_root_set_trigger=lowered and not trigger.stat().st_mode & 0o022,
    )


def _number_in(path: Path) -> int | None:
    with suppress(OSError, ValueError):
        return int(path.read_text())
    return None


def _write_number(path: Path, number: int) -> bool:
    with suppress(OSError):
        return bool(path.write_text(str(number)))
    return False


def _lower_trigger(path: Path, resources: ExitStack) -> bool:
    found = _number_in(path) or 1
    if found == 1 or not _write_number(path, 1):
        return False
    # Otherwise a doctor run by root would hide, until the next boot, what the service lacks.
    resources.callback(_write_number, path, found)
    return True
