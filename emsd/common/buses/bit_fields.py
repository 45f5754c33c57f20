"""Where signals lie in a frame, as plain data, and a frame's bytes from their raw values."""

from collections.abc import Mapping
from typing import NamedTuple

from emsd.common.buses._wire import Field, Order


class BitField(NamedTuple):
    """The arguments of a Field."""

    start: int
    width: int
    order: int = Order.LITTLE
    is_signed: bool = False
    is_float: bool = False
    reserved: tuple[int, ...] = ()
    selector: "BitField | None" = None
    selected: tuple[int, ...] = ()

    @property
    def all_ones(self) -> int:
        return -1 if self.is_signed else (1 << self.width) - 1

    def holds(self, raw: float) -> bool:
        lowest = -(1 << self.width - 1) if self.is_signed else 0
        return self.is_float or lowest <= raw < lowest + (1 << self.width)

    def compiled(self) -> Field:
        """Raises ValueError or OverflowError if no frame can hold it."""
        return Field(
            self.start, self.width, Order(self.order), self.is_signed, self.is_float, self.reserved,
            self.selector.compiled() if self.selector else None, self.selected,
        )  # fmt: skip


class FrameLayout(NamedTuple):
    """Of a frame that emsd sends."""

    initial: bytes  # for the bits that are not written
    fields: dict[str, BitField]

    def encode(self, raws: Mapping[str, float]) -> bytearray:
        data = bytearray(self.initial)
        for name, raw in raws.items():
            field = self.fields[name]
            if not field.holds(raw):  # its lowest bits would be another value
                raise ValueError(f"{raw} does not fit {name}")
            field.compiled().write(data, raw)
        return data
