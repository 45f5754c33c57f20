# The LIN frame: parity, checksums, and what the bytes received during a slot amount to.

cdef enum:
    SYNC = 0x55
    MAX_DATA = 8

cpdef enum Outcome:
    GOOD
    NO_ECHO      # our own header did not come back: the transceiver or its wiring
    NO_RESPONSE  # the header came back and no slave responded
    INCOMPLETE
    CORRUPT      # a wrong checksum, or our own data came back changed

cdef enum:
    OUTCOME_COUNT = 5


cdef struct Slot:
    int frame_id  # negative: an empty slot
    int length
    bint enhanced
    bint publish
    uint8_t data[MAX_DATA]
    double duration_s


cpdef uint8_t protected_id(uint8_t frame_id) noexcept nogil:
    cdef uint8_t p0 = (frame_id ^ frame_id >> 1 ^ frame_id >> 2 ^ frame_id >> 4) & 1
    cdef uint8_t p1 = ~(frame_id >> 1 ^ frame_id >> 3 ^ frame_id >> 4 ^ frame_id >> 5) & 1
    return frame_id & 0x3F | p0 << 6 | p1 << 7


cdef uint8_t frame_checksum(const Slot* slot, const uint8_t* data) noexcept nogil:
    cdef int i
    # The diagnostic frames, 0x3C and up, keep the classic checksum in every version.
    cdef bint enhanced = slot.enhanced and slot.frame_id < 0x3C
    cdef unsigned int total = protected_id(slot.frame_id) if enhanced else 0
    for i in range(slot.length):
        total += data[i]
        if total > 0xFF:
            total -= 0xFF
    return ~total & 0xFF


cdef Outcome classify_response(
    const Slot* slot, const uint8_t* received, int count, const uint8_t** data
) noexcept nogil:
    """Find the header's echo and check what follows. The break may echo as 0x00 or not at all."""
    cdef int start = 0
    cdef uint8_t pid = protected_id(slot.frame_id)
    while start + 1 < count and not (received[start] == SYNC and received[start + 1] == pid):
        start += 1
    cdef int response_bytes = count - start - 2
    if response_bytes < 0:
        return NO_ECHO
    if response_bytes == 0:
        return NO_RESPONSE
    if response_bytes <= slot.length:
        return INCOMPLETE
    data[0] = received + start + 2
    if data[0][slot.length] != frame_checksum(slot, data[0]):
        return CORRUPT
    if slot.publish and memcmp(data[0], slot.data, slot.length) != 0:
        return CORRUPT
    return GOOD


cdef uint64_t as_bits(const uint8_t* data, int length) noexcept nogil:
    cdef uint64_t bits = 0
    cdef int i
    for i in range(length):
        bits |= <uint64_t>data[i] << 8 * i
    return bits


cdef double max_frame_time_s(const Slot* slot, int baud) noexcept nogil:
    """The specification allows a frame 1.4 times its nominal length."""
    return 1.4 * (34 + 10 * (slot.length + 1)) / baud


cdef Slot to_slot(slot) except *:
    if not 0 <= slot.length <= MAX_DATA or slot.frame_id > 0x3F:
        raise ValueError("not a LIN frame")
    cdef Slot converted
    converted.frame_id = slot.frame_id
    converted.length = slot.length
    converted.enhanced = slot.enhanced
    converted.publish = slot.data is not None
    converted.data = list((slot.data or b"").ljust(MAX_DATA, b"\xff"))
    converted.duration_s = slot.duration_s
    return converted


def frame_bytes(slot: Any) -> bytes:
    """What the master sends after the sync byte: the PID, the data and the checksum."""
    cdef Slot converted = to_slot(slot)
    checksum = frame_checksum(&converted, converted.data)
    return bytes([protected_id(converted.frame_id), *slot.data, checksum])


def interpret(slot: Any, bytes received not None) -> tuple[Outcome, bytes]:
    cdef Slot converted = to_slot(slot)
    cdef const uint8_t* data = NULL
    cdef Outcome outcome = classify_response(&converted, received, len(received), &data)
    return outcome, data[:converted.length] if outcome == GOOD else b""
