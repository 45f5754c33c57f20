"""The settings of the LIN ports."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from emsd.common.config.section import (
    AnyCase,
    OptionalPath,
    Section,
    Text,
    false_as_none,
    setting,
)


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
