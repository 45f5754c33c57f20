"""Opening and closing a python-can interface. Either may block, so each has its own thread."""

from __future__ import annotations

import asyncio
import fcntl
import os
import struct
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread
from typing import TYPE_CHECKING, Any, TypeVar

import can
from can.typechecking import CanFilter

from emsd.common.python_can_internals import make_socketcand_connect_once
from emsd.daemon.slcan_bus import SlcanBus
from emsd.daemon.tick_loop import lower_thread_priority

if TYPE_CHECKING:
    from emsd.common.config.can_settings import CanBus


SIOCGIFMTU = 0x8921
CANFD_MTU = 72
_INTERFACE_REQUEST = struct.Struct("16si20x")

Result = TypeVar("Result")


def bus_arguments(
    config: CanBus, filters: list[CanFilter], listen_only: bool, needs_fd: bool = False
) -> dict[str, Any]:
    arguments: dict[str, Any] = {"interface": config.interface, "channel": config.channel}
    if config.bitrate:
        arguments["bitrate"] = config.bitrate
    if config.interface == "slcan":
        arguments |= {"sleep_after_open": 0, "timeout": 0}
    if needs_fd:
        arguments["fd"] = True
    if needs_fd and config.interface == "virtual":
        arguments["protocol"] = can.CanProtocol.CAN_FD
    arguments |= config.options | {"ignore_config": True}
    if config.interface == "socketcan":
        # Elsewhere python-can would filter in Python, which is slower than our own look-up.
        # Our own frames would look like those of another sender.
        # An FD socket works on a classic bus too, and many DBCs do not mark short FD frames.
        arguments |= {"can_filters": filters, "receive_own_messages": False, "fd": True}
    if config.interface == "slcan" and listen_only:  # it then does not even acknowledge
        arguments["listen_only"] = True
    return arguments


def open_bus(arguments: dict[str, Any]) -> can.BusABC:
    if arguments["interface"] == "slcan":
        return SlcanBus(**arguments)
    if arguments["interface"] == "socketcand":
        make_socketcand_connect_once()
    return can.Bus(**arguments)


def fd_obstacle(config: CanBus, bus: can.BusABC) -> str | None:
    """Why this open bus cannot carry CAN FD, and the remedy."""
    if isinstance(bus, SlcanBus):
        return "The adapter has no CAN FD. Use one that has." if bus.lacks_fd else None
    if config.interface != "socketcan":
        advice = f"python-can's {config.interface} has not opened it for that. Check its options."
        return advice if bus.protocol == can.CanProtocol.CAN_20 else None
    with suppress(OSError):  # a device that has just gone fails at the first read
        request = _INTERFACE_REQUEST.pack(str(config.channel).encode(), 0)
        _, mtu = _INTERFACE_REQUEST.unpack(fcntl.ioctl(bus.fileno(), SIOCGIFMTU, request))
        if mtu < CANFD_MTU:
            return (
                "The device is set up for classic CAN. If its controller has CAN FD, start it "
                f"with: ip link set {config.channel} up type can bitrate RATE dbitrate RATE fd on"
            )
    return None


async def in_driver_thread(interface: str, call: Callable[[], Result]) -> Result:
    """An adapter that takes no bytes hangs its driver, and that must not hold up an exit."""
    done: Future[Result] = Future()
    done.set_running_or_notify_cancel()

    def work() -> None:
        try:
            if interface in ("socketcan", "slcan"):
                lower_thread_priority()
            else:  # an unknown driver may retry in a loop, and its own threads inherit this
                with suppress(OSError):
                    os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
            done.set_result(call())
        except Exception as error:
            done.set_exception(error)

    Thread(target=work, name="can-driver", daemon=True).start()
    return await asyncio.wrap_future(done)
