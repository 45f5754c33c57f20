"""A LIN transceiver's enable pin, on a modem line or a GPIO."""

import os
import struct
import termios
from collections.abc import Callable
from contextlib import ExitStack, suppress
from fcntl import ioctl
from functools import partial
from pathlib import Path

from emsd.common.errors import reason

_MODEM_LINES = {"rts": termios.TIOCM_RTS, "dtr": termios.TIOCM_DTR}
# From linux/gpio.h. In gpio_v2_line_request: the first offset, the consumer, the flags, the number
# of attributes, the first attribute's id, values and mask, the number of lines, and the descriptor.
_LINE_REQUEST = struct.Struct("=I252x32sQI20xI4xQQ216xI24xi")
_GET_LINE = 0xC250B407
_SET_VALUES = 0xC010B40F
_FLAG_OUTPUT = 8
_ATTRIBUTE_OUTPUT_VALUES = 2


def pin_file(pin: str) -> Path | None:
    """What the daemon opens for a GPIO."""
    if not pin.startswith("/"):
        return None
    return Path(pin.rpartition(":")[0]) if ":" in pin else Path(pin, "direction")


def enable_transceiver(pin: str, level: bool, port_fd: int, resources: ExitStack) -> None:
    """Drives the pin to `level`, which is True for high, until `resources` is closed."""
    set_level: Callable[[bool], None]
    file = pin_file(pin)
    try:
        if file is None:
            set_level = partial(_set_modem_line, port_fd, _MODEM_LINES[pin])
        elif ":" in pin:
            line_fd = _request_line(file, int(pin.rpartition(":")[2]), level)
            resources.callback(os.close, line_fd)
            set_level = partial(_set_line, line_fd)
        else:
            set_level = partial(_set_exported_line, file)
        set_level(level)
    except OSError as error:
        message = f"its enable_pin, {pin}, cannot be driven: {reason(error)}"
        raise OSError(error.errno, message) from error
    resources.callback(_try_to_set, set_level, not level)


def _try_to_set(set_level: Callable[[bool], None], level: bool) -> None:
    with suppress(OSError):  # the adapter may be gone
        set_level(level)


def _set_modem_line(port_fd: int, line: int, high: bool) -> None:
    """At logic levels, a modem line is low while it is asserted."""
    ioctl(port_fd, termios.TIOCMBIC if high else termios.TIOCMBIS, struct.pack("I", line))


def _request_line(chip: Path, offset: int, high: bool) -> int:
    attribute = _ATTRIBUTE_OUTPUT_VALUES, high, 1
    request = bytearray(_LINE_REQUEST.pack(offset, b"emsd", _FLAG_OUTPUT, 1, *attribute, 1, 0))
    with chip.open("r+b", buffering=0) as file:
        ioctl(file, _GET_LINE, request)
    return int(_LINE_REQUEST.unpack(request)[-1])


def _set_line(line_fd: int, high: bool) -> None:
    ioctl(line_fd, _SET_VALUES, struct.pack("=QQ", high, 1))


def _set_exported_line(direction: Path, high: bool) -> None:
    """It must be exported already: the unit may write only below /sys/devices."""
    with direction.open("r+b", buffering=0) as file:
        file.write(b"high" if high else b"low")
