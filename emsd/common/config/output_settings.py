"""The settings of the outputs, which carry the request to the generator."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from emsd.common.config.section import (
    Allowed,
    IsPath,
    Section,
    Text,
    false_as_none,
    setting,
)

NOT_AVAILABLE = "not available"
Bytes = Annotated[
    list[Annotated[int, Field(ge=0, le=255)]],
    Field(max_length=256),
    Allowed("a list of whole numbers from 0 to 255"),
]


class OutputSection(Section):
    """The base of each output's settings. With none enabled, the output is can.request."""

    enabled: bool = setting(False, "Command the generator through this output.")


class SignalValue(Section):
    """What one signal of a request carries."""

    field: Text | None = setting(None, "An output field. It is converted to the signal's unit.")
    unit: str | None = setting(None, "The signal's unit, where its file gives none or a wrong one.")
    invert: bool = setting(False, "Change the field's sign.")
    value: Annotated[
        float | Literal["not available", "silence"] | None,
        Allowed('a number in the signal\'s unit, "not available" or "silence"'),
    ] = setting(
        None,
        'A constant. With a field, it is sent while that is unknown, and "silence" then pauses '
        "the requests.",
    )
    raw: int | None = setting(None, "In place of value: the raw code.", -(2**63), 2**63 - 1)


def _as_tables(signals: object) -> object:
    """A number or a word is short for a table with one key."""
    if not isinstance(signals, dict):
        return signals

    def as_table(entry: object) -> object:
        if entry is False or isinstance(entry, dict):
            return None if entry is False else entry
        return {"field" if isinstance(entry, str) and entry != NOT_AVAILABLE else "value": entry}

    return {name: as_table(entry) for name, entry in signals.items()}


Signals = Annotated[dict[str, SignalValue | None], BeforeValidator(_as_tables)]


class RequestFrame(Section):
    bus: Text = setting("can", "The bus that it is sent on: can, or a name in can.buses.")
    message: Text | None = setting(None, "The DBC message that carries the request.")
    pwm: Text | None = setting(None, "Its setpoint signal, in volts or per cent as the DBC says.")
    unit: str | None = setting(
        None, "The setpoint's unit, where the DBC gives none or a wrong one."
    )
    signals: Signals = setting({}, "What each of its other signals carries.")
    more_frames: Annotated[dict[str, Signals | None], BeforeValidator(false_as_none)] = setting(
        {}, "Further messages to send with each request, and what their signals carry."
    )
    fill: int = setting(0xFF, "The byte that fills the bits that no signal uses.", 0, 255)
    stop: Annotated[
        float | Literal["silence", "all-ones", "default"] | None,
        Allowed('"silence", "all-ones", "default", or a number of volts'),
    ] = setting(
        None,
        "What the last frame says when the requests end. Default: all-ones if that is known to "
        "mean no request, or else silence.",
    )
    counter: Text | None = setting(None, "Its rolling counter, if it has one.")
    counter_max: int | None = setting(
        None, "The counter's last value before 0. Default: all ones.", 1, 65535
    )
    crc: Text | None = setting(None, "Its checksum of all other bytes, if it has one.")
    checksum: Text = setting(
        "CRC-8/SAE-J1850", 'How that is calculated: "sum", "xor", or the name of a CRC-8.'
    )
    checksum_prefix: Bytes = setting([], "Bytes that the checksum covers before the frame's.")
    checksum_suffix: Bytes = setting(
        [], "A byte that it covers after the frame's: one for each value of the counter."
    )
    j1939: bool | None = setting(
        None, "J1939's conventions hold for these frames. Default: as the DBC says."
    )
    destination_address: int | None = setting(
        None, "The J1939 address of the receiver. Default: as in the DBC.", 0, 255
    )
    period_s: float = setting(0.01, "Time between requests.", 0.005, 5)


class LinRequest(OutputSection):
    bus: Text = setting("alternator", "The name in lin.ports of the regulator's own port.")
    setpoint: Text | None = setting(None, 'The "Frame.Signal" that carries the voltage.')
    signals: Signals = setting(
        {}, "What that frame's other signals carry. Default: their initial values in the LDF."
    )


class PwmPin(OutputSection):
    chip: Annotated[Text, IsPath] = setting(
        "/sys/class/pwm/pwmchip0", "The PWM controller's folder in sysfs."
    )
    channel: int = setting(0, "Its channel.", 0, 1023)
    frequency_hz: float = setting(128, "The frequency of the pulses.", 1, 100_000)
    inverted: bool = setting(False, "The driver stage between the pin and the alternator inverts.")
    min_duty_pct: float = setting(5, "The alternator takes a lower duty for a fault.", 0.1, 99)
    max_duty_pct: float = setting(95, "The alternator takes a higher duty for a fault.", 1, 99.9)
