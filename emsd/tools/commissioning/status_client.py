"""Asking a running daemon for its status."""

import json
import socket
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from emsd.common.config.load import load_settings
from emsd.common.config.problems import ConfigError
from emsd.common.errors import UserError, reason
from emsd.daemon import status_address
from emsd.daemon.status_address import abstract_address, config_path, shortened, shown

TIMEOUT_S = 5.0
BUSY_WAIT_S = 0.01
MAX_ANSWER_BYTES = 1 << 18

Status = dict[str, Any]


class NoDaemonError(UserError):
    pass


def _read(address: str) -> bytes:
    deadline_s = time.monotonic() + TIMEOUT_S
    with socket.socket(socket.AF_UNIX) as link, shortened(address) as short:
        link.settimeout(TIMEOUT_S)
        while time.monotonic() < deadline_s:
            with suppress(BlockingIOError):  # its queue is full
                link.connect(short)
                with link.makefile("rb") as answer:
                    return answer.readline(MAX_ANSWER_BYTES)
            time.sleep(BUSY_WAIT_S)
    raise TimeoutError


def ask(address: str) -> Status:
    place = shown(address)
    try:
        status = json.loads(_read(address))
    except (FileNotFoundError, ConnectionRefusedError):
        raise NoDaemonError(f"no daemon answers at {place}.") from None
    except TimeoutError:
        raise UserError(
            f"the daemon at {place} has not answered in {TIMEOUT_S:g} s. It is stopped, hung or "
            "flooded with questions: see its log."
        ) from None
    except PermissionError:
        raise UserError(f"this user may not open {place}. Use sudo.") from None
    except OSError as error:
        raise UserError(f"cannot ask {place}: {reason(error)}.") from error
    except ValueError:
        status = None
    if not (isinstance(status, dict) and {"daemon", "timing", "fault_details"} <= status.keys()):
        raise UserError(f"what answers at {place} is not an emsd daemon, or it is stopping.")
    return status


def ask_unit() -> Status:
    with suppress(NoDaemonError):
        if Path(status_address.UNIT_SOCKET).parent.exists():
            return ask(status_address.UNIT_SOCKET)
    raise NoDaemonError(
        f"no daemon answers at {status_address.UNIT_SOCKET}. See systemctl status emsd. For one "
        "that was started by hand, or that has status.socket set, give its config with -c."
    )


def ask_by_config(name: str) -> Status:
    """The file may have been edited since the daemon read it, so every place is tried."""
    addresses = [abstract_address(name)]
    hint = "Start it with emsd run, and give both the same file."
    try:
        config = load_settings(name)[0].status
        addresses += [config.socket] if config.socket else []
        hint = hint if config.enabled else "It has status.enabled = false."
    except ConfigError as error:
        hint = str(error.problems[0])
    for address in addresses:
        with suppress(NoDaemonError):
            return ask(address)
    with suppress(NoDaemonError):
        status = ask_unit()
        if status["daemon"]["config"] == config_path(name):
            return status
    raise NoDaemonError(f"no daemon answers for {name}. {hint}")
