# An open CAN interface, through python-can. The two usual kinds have faster subclasses.

cdef enum:
    # A saturated bus must leave time for the tick. At 1 Mbit/s, 5 ms hold about 40.
    MAX_FRAMES_AT_ONCE = 128
    MAX_DATA = 64
    # SocketCAN's classes of error frame.
    BUS_OFF = 0x40
    RESTARTED = 0x100


cdef class Link:
    """Neither `read` nor `send` waits. Both may raise OSError or can.CanError."""
    cdef object bus
    cdef CanDecoder decoder
    cdef int fd  # -1 for an interface that has none
    cdef readonly long long error_frames
    cdef readonly long long refused_frames
    cdef readonly bint bus_off
    cdef frozenset vital_ids
    cdef set refused_ids  # the vital frames that were refused the last time
    cdef readonly bint received_input  # in the last read
    cdef readonly bint more_waiting

    def __init__(
        self, bus: can.BusABC, int fd, CanDecoder decoder not None, vital_ids: Iterable[int] = ()
    ):
        self.bus, self.fd, self.decoder = bus, fd, decoder
        self.vital_ids, self.refused_ids = frozenset(vital_ids), set()

    @property
    def healthy(self) -> bool:
        return not (self.bus_off or self.refused_ids)

    def read(self, double time_s):
        self.received_input = False
        self.more_waiting = self.read_some(time_s)

    def send(self, frame: can.Message) -> bool:
        # Even with no timeout, pyserial spins for as long as its port is full.
        if self.fd >= 0 and not is_ready(self.fd, POLLOUT):
            return False
        self.bus.send(frame, timeout=0)
        self.judge(frame.arbitration_id, True)
        return True

    cpdef refuse(self, uint32_t frame_id):
        """Call it when `send` was false or has raised."""
        self.refused_frames += 1
        self.judge(frame_id, False)

    cpdef judge(self, uint32_t frame_id, bint accepted):
        if accepted and self.refused_ids:
            self.refused_ids.discard(frame_id)
        elif not accepted and frame_id in self.vital_ids:
            self.refused_ids.add(frame_id)

    cdef bint read_some(self, double time_s) except -1:
        cdef int garbled = 0
        for _ in range(<int>MAX_FRAMES_AT_ONCE):
            try:
                frame = self.bus.recv(timeout=0)
            except (ValueError, IndexError):  # a garbled line from a serial adapter
                garbled += 1
                continue
            if frame is None:
                # socketcand's driver takes a closed connection for a quiet one.
                if self.fd >= 0 and is_ready(self.fd, POLLRDHUP):
                    raise ConnectionError("the other end has closed it")
                return False
            self.track_errors(frame.is_error_frame, frame.arbitration_id & 0x1FFFFFFF)
            if frame.is_rx:  # and not the echo of our own
                self.received_input |= self.decoder.receive(frame, time_s)
        if garbled == MAX_FRAMES_AT_ONCE:  # a closed driver, which would be read for ever
            raise ConnectionError("its driver gives nothing but errors")
        return True

    cdef void track_errors(self, bint is_error, uint32_t frame_id) noexcept:
        self.error_frames += is_error
        if is_error and frame_id & BUS_OFF:
            self.bus_off = True
        elif not is_error or frame_id & RESTARTED:
            self.bus_off = False


cdef bint is_ready(int fd, short events) noexcept nogil:
    """Or hung up."""
    cdef pollfd watched = pollfd(fd, events, 0)
    return poll(&watched, 1, 0) > 0
