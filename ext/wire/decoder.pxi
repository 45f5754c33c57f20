# Which of the core's inputs a frame feeds.

@cython.final
cdef class FrameWatch:
    cdef uint32_t frame_id
    cdef uint32_t mask
    cdef bint extended
    cdef object on_frame

    def __init__(self, frames: tuple[int, int, bool], on_frame: Any):
        self.frame_id, self.mask, self.extended = frames
        self.on_frame = on_frame


cdef class Decoder:
    cdef readonly tuple readers  # type: tuple[SignalReader, ...]
    cdef tuple watches
    cdef object post

    def __init__(self, readers: Iterable[SignalReader], post: Callable[..., bool]):
        self.readers, self.watches, self.post = tuple(readers), (), post

    def watch(self, frames: tuple[int, int, bool], on_frame: Callable[[int, bytes, float], None]):
        """Also pass on the id, data and time of these frames: an id, a mask and "extended"."""
        self.watches += (FrameWatch(frames, on_frame),)

    cdef bint decode(
        self, uint32_t frame_id, bint extended, const uint8_t* data, int length, double time_s
    ) except -1:
        cdef SignalReader reader
        cdef FrameWatch watch
        cdef bint wanted = False
        cdef int sender = frame_id % SENDERS if extended else 0
        for reader in self.readers:
            if frame_id & reader.mask == reader.frame_id and extended == reader.extended:
                reader.read(self.post, data, length, time_s, sender)
                wanted = True
        for watch in self.watches:
            if frame_id & watch.mask == watch.frame_id and extended == watch.extended:
                watch.on_frame(frame_id, data[:length], time_s)
        return wanted


cdef class CanDecoder(Decoder):
    def receive(self, frame: can.Message, double time_s) -> bool:
        """Post the frame's samples. False if no input comes from it."""
        if frame.is_error_frame or frame.is_remote_frame:
            return False
        data = frame.data
        return self.decode(
            frame.arbitration_id & 0x1FFFFFFF, frame.is_extended_id, data, len(data), time_s
        )


cdef class CanMonitor(CanDecoder):
    """Decodes nothing, and passes on every data frame: id, extended, data and time."""

    def __init__(self, on_frame: Callable[[int, bool, bytes, float], None]):
        super().__init__((), on_frame)

    cdef bint decode(
        self, uint32_t frame_id, bint extended, const uint8_t* data, int length, double time_s
    ) except -1:
        self.post(frame_id, extended, data[:length], time_s)
        return False


cdef class LinDecoder(Decoder):
    def receive(self, uint32_t frame_id, bytes data not None, double time_s):
        self.decode(frame_id, False, data, len(data), time_s)
