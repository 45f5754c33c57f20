"""The settings of CAN and LIN, and of each input's source."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from emsd.common.config.output_settings import RequestFrame
from emsd.common.config.section import (
    Allowed,
    AnyCase,
    IsPath,
    Names,
    OptionalPath,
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


class LinBus(Section):
    port: Text | None = setting(None, "The UART with the LIN transceiver.")
    ldf: OptionalPath = setting(None, "The LDF that describes the bus.")
    schedule: Text | None = setting(None, "The table that repeats while the ignition is on.")
    rest_schedule: Text | None = setting(
        None, "The table run once for each sample with the ignition off. Default: lin.schedule."
    )
    mode_signal: Text | None = setting(
        None, 'The "Frame.Signal" that sets the sensor mode (1 to 3), if it has one.'
    )
    break_method: Annotated[Literal["baud", "ioctl"], AnyCase] = setting(
        "baud", "baud: send 0x00 at half speed. ioctl: have the driver hold the line low."
    )
    response_margin_s: float = setting(
        0.02, "Wait this much beyond LIN's limit for a response, for the driver's latency.", 0, 1
    )


class Lin(LinBus):
    ports: Annotated[dict[str, LinBus | None], BeforeValidator(false_as_none)] = setting(
        {}, "Further LIN ports, by name. Each has the other keys of [lin]."
    )


class InputMapping(Section):
    can: Names = setting([], 'The "Message.Signal" in a DBC. With several, the newest sample wins.')
    lin: Names = setting([], 'The "Frame.Signal" in the LDF, or several.')
    bus: Text | None = setting(None, "A name in can.buses or lin.ports. Default: [can] or [lin].")
    unit: str | None = setting(None, "The signal's unit, where its file gives none or a wrong one.")
    scale: float = setting(1, "Multiplies the value, after unit conversion.", -1e6, 1e6)
    offset: float = setting(0, "Is then added, in the input's unit.", -1e6, 1e6)
    invert: bool = setting(False, "Change the sign: for a sensor that counts discharge positive.")
    values: dict[str, int] | None = setting(
        None, "For a state: the input's value for each raw value. Any other is unknown."
    )
    min: float | None = setting(None, "A lower value is invalid.")
    max: float | None = setting(None, "A higher value is invalid.")
    timeout_s: float | None = setting(
        None, "A sample older than this is unknown. Each input has its default.", 0.01, 3600
    )
    invalid_flag: Names = setting([], "Signals of the same frame that are non-zero when invalid.")
    counter: Names = setting(
        [], "A signal of the same frame that changes with each new measurement."
    )
    source_address: int | None = setting(None, "CAN: accept only this J1939 sender.", 0, 253)
    j1939: bool | None = setting(
        None, "CAN: match by PGN and honour J1939's reserved values. Default: as the DBC says."
    )
    byte_order: Annotated[Literal["little", "big"], AnyCase] = setting(
        "little", "LIN: the order of a byte-array signal."
    )
    signed: bool = setting(False, "LIN: the raw value is two's complement.")

    @property
    def bus_name(self) -> str:
        return self.bus or ("can" if self.can else "lin")
