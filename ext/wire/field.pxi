# One signal's raw value, from a frame's bytes.

cpdef enum Order:
    LITTLE    # `start` is the lowest bit
    MOTOROLA  # `start` is the highest bit, as a DBC numbers it
    SWAPPED   # a LIN byte array with its highest byte first


cdef union Bits:
    uint64_t whole
    double number


cdef union ShortBits:
    uint32_t whole
    float number


@cython.final
cdef class Field:
    """A `reserved` raw value reads as NaN. With a `selector`, the signal is there only while that
    has one of the `selected` values.
    """
    cdef int first_bit
    cdef int width
    cdef Order order
    cdef bint is_signed
    cdef bint is_float
    cdef frozenset reserved
    cdef Field selector
    cdef frozenset selected

    def __init__(
        self, int start, int width, Order order=LITTLE, bint is_signed=False, bint is_float=False,
        reserved: Iterable[int] = (), Field selector=None, selected: Iterable[int] = (),
    ):
        if not (0 <= start < 1 << 16 and 0 < width <= 64) or is_float and width not in (32, 64):
            raise ValueError("no such field")
        self.first_bit = start ^ 7 if order == MOTOROLA else start
        self.width, self.order, self.is_signed, self.is_float = width, order, is_signed, is_float
        self.reserved = frozenset(reserved)
        self.selector, self.selected = selector, frozenset(selected)

    def read(self, data: bytes | bytearray) -> float | None:
        return self.value(data) if self.is_in(data, len(data)) else None

    def write(self, bytearray data not None, raw: float):
        """Its selector is set too. For the simulator, which plays the senders."""
        cdef Bits bits
        cdef ShortBits short_bits
        cdef int i, at
        if self.selector is not None and not self.is_in(data, len(data)):
            self.selector.write(data, min(self.selected, default=0))
        if self.is_float:
            short_bits.number = bits.number = raw
            bits.whole = short_bits.whole if self.width == 32 else bits.whole
        else:
            bits.whole = round(raw) % (<object>1 << self.width)
        for i in range(min(self.width, 8 * len(data) - self.first_bit)):
            at = self.position(i)
            data[at >> 3] &= ~(1 << (at & 7))
            data[at >> 3] |= (bits.whole >> self.weight(i) & 1) << (at & 7)

    cdef inline int position(self, int i) noexcept:
        """Of the signal's bit `i` in the frame."""
        return (self.first_bit + i) ^ (7 if self.order == MOTOROLA else 0)

    cdef inline int weight(self, int i) noexcept:
        """The power of two that it stands for."""
        return i if self.order == LITTLE else (self.width - 1 - i) ^ 7 * (self.order == SWAPPED)

    cdef bint is_in(self, const uint8_t* data, int length) except -1:
        """Not in a short frame, or under another value of its multiplexer."""
        if self.first_bit + self.width > 8 * length:
            return False
        return self.selector is None or (
            self.selector.is_in(data, length) and self.selector.bits(data) in self.selected
        )

    cdef uint64_t bits(self, const uint8_t* data) noexcept:
        cdef uint64_t bits = 0
        cdef int i, at
        for i in range(self.width):
            at = self.position(i)
            bits |= <uint64_t>(data[at >> 3] >> (at & 7) & 1) << self.weight(i)
        return bits

    cdef double value(self, const uint8_t* data) except? -1.0:
        cdef Bits bits
        cdef ShortBits short_bits
        cdef int unused = 64 - self.width
        bits.whole = short_bits.whole = self.bits(data)
        if self.reserved and bits.whole in self.reserved:
            return NAN
        if self.is_float:
            return short_bits.number if self.width == 32 else bits.number
        if self.is_signed:
            return <int64_t>(bits.whole << unused) >> unused
        return bits.whole
