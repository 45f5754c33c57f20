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


class J1939(Section):
    """The NAME's leading fields default to their highest values, so that an ECU wins a contest."""

    source_address: int | None = setting(
        None, "The address of every J1939 frame that emsd sends. Default: that of the frame in its "
        "DBC, which is 0x27 in the shipped ones.", 0, 253,
    )  # fmt: skip
    claim_address: bool | None = setting(
        None, "Claim the address, defend it, and answer requests. Default: only if the address is "
        "0x27 or source_address, since any other may be another node's.",
    )  # fmt: skip
    dm1: bool | None = setting(
        None, "Send the active faults as DM1, for a workshop's tester. The default is the same."
    )
    amber_lamp: bool = setting(False, "In DM1, ask for the amber warning lamp during any fault.")
    industry_group: int = setting(7, "In the NAME. 1 is for road vehicles.", 0, 7)
    vehicle_system_instance: int = setting(15, "In the NAME.", 0, 15)
    vehicle_system: int = setting(127, "In the NAME.", 0, 127)
    function: int = setting(255, "In the NAME.", 0, 255)
    function_instance: int = setting(0, "In the NAME.", 0, 31)
    ecu_instance: int = setting(0, "In the NAME.", 0, 7)
    manufacturer_code: int = setting(0, "In the NAME. SAE assigns these.", 0, 2047)
    identity_number: int | None = setting(
        None, "In the NAME. Default: calculated from the gateway's machine id and host name.",
        0, 2_097_151,
    )  # fmt: skip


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
    j1939: J1939 = Field(default_factory=J1939)
