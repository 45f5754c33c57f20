"""The settings of the LIN ports."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from emsd.common.config.section import (
    Allowed,
    AnyCase,
    OptionalPath,
    Section,
    Text,
    false_as_none,
    setting,
)

EnablePin = Annotated[
    Annotated[str, Field(pattern=r"^(rts|dtr|/[^\x00]+:[0-9]{1,4}|/[^\x00:]+/gpio[0-9]+)$")] | None,
    Allowed('"rts", "dtr", a GPIO line such as "/dev/gpiochip0:17", or "/sys/class/gpio/gpio17"'),
]


class LinBus(Section):
    port: Text | None = setting(None, "The UART with the LIN transceiver.")
    ldf: OptionalPath = setting(None, "The LDF that describes the bus.")
    passive: bool = setting(
        False, "Only listen, to a bus that has another master. The schedules are then not used."
    )
    schedule: Text | None = setting(None, "The table that repeats while the ignition is on.")
    rest_schedule: Text | None = setting(
        None, "The table run once for each sample with the ignition off. Default: lin.schedule."
    )
    mode_signal: Text | None = setting(
        None, 'The "Frame.Signal" that sets the sensor mode (1 to 3), if it has one.'
    )
    busy_flag: Text | None = setting(
        None, 'A "Frame.Signal" that is non-zero until the sensor is ready. emsd asks ten times.'
    )
    enable_pin: EnablePin = setting(None, "What drives the transceiver's enable pin.")
    enable_level: Annotated[Literal["high", "low"], AnyCase] = setting(
        "high", "The level of that pin which enables the transceiver."
    )
    break_method: Annotated[Literal["baud", "ioctl"], AnyCase] = setting(
        "baud", "baud: send 0x00 at a lower speed. ioctl: have the driver hold the line low."
    )
    response_margin_s: float = setting(
        0.02, "Wait this much beyond LIN's limit for a response, for the driver's latency.", 0, 1
    )


class Lin(LinBus):
    ports: Annotated[dict[str, LinBus | None], BeforeValidator(false_as_none)] = setting(
        {}, "Further LIN ports, by name. Each has the other keys of [lin]."
    )
