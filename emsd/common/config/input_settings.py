"""The settings that say where each input comes from."""

from typing import Annotated, Literal

from pydantic import Field

from emsd.common.config.section import (
    Allowed,
    AnyCase,
    Names,
    Section,
    Text,
    setting,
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
    min: float | None = setting(
        None, "A lower value is invalid. Replaces the DBC's or LDF's limit."
    )
    max: float | None = setting(None, "A higher value is invalid. Replaces their limit too.")
    timeout_s: float | None = setting(
        None, "A sample older than this is unknown. Each input has its default.", 0.01, 3600
    )
    invalid_flag: Names = setting([], "Signals of the same frame that are non-zero when invalid.")
    counter: Names = setting(
        [], "A signal of the same frame that changes with each new measurement."
    )
    select: dict[str, Annotated[int, Field(ge=-(2**53), le=2**53)]] = setting(
        {}, "Use only frames in which these signals have these raw values, as in { Instance = 0 }."
    )
    range_flag: Text | None = setting(None, "A signal of the same frame that says the range.")
    range_scales: Annotated[
        list[Annotated[float, Field(gt=0, le=1e6)]],
        Field(max_length=16),
        Allowed("a list of up to 16 numbers above 0"),
    ] = setting([], "Multiplies the signal's value, for each raw value of range_flag from 0.")
    rate_window_s: float | None = setting(
        None, "The signal is a rolling count. The input is its rate, over this time.", 0.01, 60
    )
    rollover: int | None = setting(
        None, "The raw count at which that begins again from 0. Default: after all ones.", 2, 2**53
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
