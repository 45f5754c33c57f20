"""A name for this gateway that differs between clones of one image, and reveals no identifier."""

import hashlib
import hmac
import socket
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

PERMANENT_ADDRESS = "0"  # in addr_assign_type


def machine_id(root: Path = Path("/")) -> str:
    with suppress(OSError):
        return (root / "etc/machine-id").read_text("ascii", "replace")
    return ""


def gateway_id(state_directory: str, root: Path = Path("/")) -> str:
    """The state directory tells two daemons on one computer apart."""
    hardware = next(filter(None, _hardware_ids(root)), "")
    # On a read-only root, systemd mounts a new machine id in each boot.
    transient = (root / "etc/machine-id").is_mount()
    key = "" if hardware and transient else machine_id(root)
    name = f"emsd gateway {hardware or socket.gethostname()} {state_directory}"
    return hmac.new(key.encode(), name.encode(errors="replace"), hashlib.sha256).hexdigest()[:12]


def _hardware_ids(root: Path) -> Iterator[str]:
    """Only what every user may read, and what is there from the start of each boot."""
    yield _read(root / "sys/firmware/devicetree/base/serial-number").strip("0")
    built_in = (
        _read(interface / "address")
        for interface in root.glob("sys/class/net/e*")
        if _read(interface / "addr_assign_type") == PERMANENT_ADDRESS
        and (interface / "device").exists()
        and "/usb" not in str(interface.resolve())
    )
    yield min(built_in, default="")
    yield _read(root / "sys/block/mmcblk0/device/cid")


def _read(path: Path) -> str:
    with suppress(OSError):
        return path.read_text("ascii", "replace").strip("\0\n ")
    return ""
