# Following a bus that has another master.

cdef enum:
    FRAME_IDS = 64
    BREAK_AND_SYNC = 0x0055
    TTY_BUFFER_BYTES = 4096


cdef class Listener(Node):
    """It never writes. A header is known by its bytes alone: 0x00, 0x55 and a PID with its parity.

    A response that holds such bytes is dropped. They are far more likely to be the next header,
    after a slave that did not answer, and one such false response in 256 has a right checksum.
    """
    cdef Slot wanted[FRAME_IDS]  # a length of 0: not wanted
    cdef const Slot* slot  # of the response that is being received, or NULL
    cdef uint8_t response[MAX_DATA]
    cdef int count  # of the bytes since its header
    cdef uint16_t last_two_bytes
    cdef double last_time_s
    cdef double read_period_s  # under the mutex
    cdef readonly unsigned long long byte_count
    cdef readonly unsigned long long header_count

    def __init__(self, int fd, int baud, slots: Sequence[Any]):
        self.uart = Uart(fd, baud, 0)
        self.last_two_bytes = 0xFFFF
        for slot in slots:
            if not 0 <= slot.frame_id < FRAME_IDS:
                raise ValueError("not a LIN frame")
            self.wanted[slot.frame_id] = to_slot(slot)

    def set_read_period(self, double period_s):
        """The kernel collects the bytes for this long, so that they do not each wake the thread."""
        pthread_mutex_lock(&self.mutex)
        self.read_period_s = period_s
        eventfd_write(self.control_fd, 1)
        pthread_mutex_unlock(&self.mutex)

    def run(self) -> int:
        """Listen until stopped. Returns 0 or a failed port's errno."""
        cdef pollfd watched[2]
        cdef uint64_t signals
        cdef double period_s
        cdef bint stopping = False
        cdef int error = 0
        watched[0] = pollfd(self.uart.fd, POLLIN, 0)
        watched[1] = pollfd(self.control_fd, POLLIN, 0)
        with nogil:
            while error == 0 and not stopping:
                if poll(watched, 2, -1) > 0 and watched[0].revents:
                    error = self.read_bytes()
                pthread_mutex_lock(&self.mutex)
                eventfd_read(self.control_fd, &signals)
                stopping, period_s = self.stopping, self.read_period_s
                pthread_mutex_unlock(&self.mutex)
                if error == 0 and not stopping:
                    readable_by(self.control_fd, now_s() + period_s)
        return error

    cdef int read_bytes(self) noexcept nogil:
        cdef uint8_t received[TTY_BUFFER_BYTES]
        cdef int i, count = 0
        cdef int error = receive(&self.uart, received, &count, TTY_BUFFER_BYTES)
        cdef double read_s = now_s(), byte_s = 10.0 / self.uart.baud
        for i in range(count):
            # The latest time at which it can have come, given the bytes that followed it.
            self.last_time_s = fmax(self.last_time_s, read_s - (count - 1 - i) * byte_s)
            self.take_byte(received[i])
        self.byte_count += count
        return error

    cdef void take_byte(self, uint8_t byte) noexcept nogil:
        if self.last_two_bytes == BREAK_AND_SYNC and byte == protected_id(byte):
            self.begin_frame(byte % FRAME_IDS)
        elif self.slot != NULL:
            self.add_to_response(byte)
        self.last_two_bytes = self.last_two_bytes << 8 | byte

    cdef void begin_frame(self, int frame_id) noexcept nogil:
        """Only now is it clear how a response that was not good has ended."""
        cdef int response_bytes = self.count - 2
        if self.slot != NULL and response_bytes <= 0:
            self.record(self.slot, NO_RESPONSE, NULL, 0.0)
        elif self.slot != NULL and response_bytes <= self.slot.length:
            self.record(self.slot, INCOMPLETE, NULL, 0.0)
        elif self.slot != NULL:
            self.record(self.slot, CORRUPT, NULL, 0.0)
        self.header_count += 1
        self.slot = &self.wanted[frame_id] if self.wanted[frame_id].length else NULL
        self.count = 0

    cdef void add_to_response(self, uint8_t byte) noexcept nogil:
        if self.count < self.slot.length:
            self.response[self.count] = byte
        elif self.count == self.slot.length and byte == frame_checksum(self.slot, self.response):
            self.record(self.slot, GOOD, self.response, self.last_time_s)
            self.slot = NULL
        self.count = min(self.count + 1, TTY_BUFFER_BYTES)
