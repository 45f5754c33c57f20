"""The settings of the CAN buses."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from emsd.common.config.output_settings import RequestFrame
from emsd.common.config.section import (
    Allowed,
    IsPath,
    Names,
    Section,
    Text,
    false_as_none,
    setting,
)


class StatusFrames(Section):
    enabled: bool = setting(True, "Send the battery status frames.")
    bus: Text = setting("can", "The bus that they are sent on: can, or a name in can.buses.")
    period_s: float = setting(1, "Time between them.", 0.1, 60)
    signals: Annotated[dict[str, Text | None], BeforeValidator(false_as_none)] = setting(
        {}, 'For each output field to send, its "Message.Signal".'
    )


class CanBus(Section):
    interface: Text = setting("socketcan", "Any python-can interface.")
    channel: Annotated[Text | int, Allowed("text in quotes, or a channel's number")] = setting(
        "can0", "The interface's channel: a network device, a serial port or a number."
    )
    bitrate: int | None = setting(
        None, "For adapters that need it, such as slcan. SocketCAN's is set by the system.",
        10_000, 1_000_000,
    )  # fmt: skip
    options: Annotated[dict[str, Any], Field(repr=False)] = setting(
        {}, "Further arguments for the python-can interface."
    )


class Can(CanBus):
    buses: Annotated[dict[str, CanBus | None], BeforeValidator(false_as_none)] = setting(
        {}, "Further CAN buses, by name. Each has the keys from can.interface to can.options."
    )
    listen_only: bool = setting(False, "Never transmit on CAN, and control nothing.")
    dbc: Annotated[Names, IsPath] = setting(
        [], "DBC files. They add to the profile's; where names clash, the later file wins."
    )
    request: RequestFrame = Field(default_factory=RequestFrame)
    status: StatusFrames = Field(default_factory=StatusFrames)
