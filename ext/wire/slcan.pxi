# A serial adapter's lines of text, such as T0CF004008F07D859B0FFFFF85.

cdef enum:
    CHUNK_BYTES = 4096
    MAX_LINE = 160  # a CAN FD frame's, with its time stamp
    MAX_QUEUED_LINES = 10
    MAX_UNANSWERED = 256

# Many adapters answer no transmit. A frame that is not refused in this time is taken as sent.
cdef double MAX_ANSWER_S = 0.25

cdef struct Unanswered:
    uint32_t frame_id
    double sent_s

cdef extern from "sys/ioctl.h":
    enum:
        TIOCOUTQ

cdef int[16] FD_LENGTHS = [0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64]


cdef inline int hex_digit(int letter) noexcept nogil:
    """-1 if it is none."""
    if ord("0") <= letter <= ord("9"):
        return letter - ord("0")
    letter |= 0x20  # lower case
    return letter - ord("a") + 10 if ord("a") <= letter <= ord("f") else -1


cdef uint32_t from_hex(const char* text, int digits) noexcept nogil:
    cdef uint32_t value = 0
    cdef int i
    for i in range(digits):
        value = value << 4 | hex_digit(text[i])
    return value


cdef class SlcanLink(Link):
    cdef char line[MAX_LINE]
    cdef int line_length
    cdef int unsent_bytes
    cdef int queued_lines
    # An adapter answers in order, so each answer belongs to the oldest frame of this ring.
    cdef Unanswered unanswered[MAX_UNANSWERED]
    cdef int oldest
    cdef int unanswered_count
    cdef double read_s

    def send(self, frame: can.Message) -> bool:
        if self.is_stalled() or not self.write_line(frame):
            self.unanswered_count = 0  # the caller discards what waits in the port
            return False
        while self.unanswered_count == MAX_UNANSWERED or (
            self.unanswered_count
            and self.read_s - self.unanswered[self.oldest].sent_s > MAX_ANSWER_S
        ):
            frame_id = self.pop_unanswered()
            if self.queued_lines == 0:  # or it may still be in the port
                self.judge(frame_id, True)
        cdef int newest = (self.oldest + self.unanswered_count) % MAX_UNANSWERED
        self.unanswered[newest] = Unanswered(frame.arbitration_id, self.read_s)
        self.unanswered_count += 1
        return True

    cdef uint32_t pop_unanswered(self) noexcept:
        cdef uint32_t frame_id = self.unanswered[self.oldest].frame_id
        self.oldest = (self.oldest + 1) % MAX_UNANSWERED
        self.unanswered_count -= 1
        return frame_id

    cdef int take_answer(self, char ending) except -1:
        """BEL is a refusal. An empty line, z or Z is an acceptance."""
        if self.unanswered_count == 0:
            return 0
        if ending == b"\a":
            self.refuse(self.pop_unanswered())
        elif self.line_length == 0 or self.line_length == 1 and self.line[0] in b"zZ":
            self.judge(self.pop_unanswered(), True)
        return 0

    cdef bint write_line(self, frame) except -1:
        cdef char line[MAX_LINE]
        cdef bytearray data = frame.data
        cdef bint extended = frame.is_extended_id
        cdef char kind = (b"dD" if frame.is_fd else b"tT")[extended]
        cdef int i, byte, code = 0, id_digits = 8 if extended else 3
        while code < 15 and FD_LENGTHS[code] < len(data):
            code += 1
        cdef unsigned int frame_id = frame.arbitration_id
        cdef int size = snprintf(line, MAX_LINE, "%c%0*X%X", kind, id_digits, frame_id, code)
        for i in range(FD_LENGTHS[code]):
            byte = data[i] if i < len(data) else 0xFF
            size += snprintf(line + size, 3, "%02X", byte)
        line[size] = b"\r"
        # Part of a line would garble the next one too.
        return is_ready(self.fd, POLLOUT) and write(self.fd, line, size + 1) == size + 1

    cdef bint is_stalled(self) noexcept:
        """A port would take seconds of requests. Only growth counts: some drivers count blocks."""
        cdef int before = self.unsent_bytes
        ioctl(self.fd, TIOCOUTQ, &self.unsent_bytes)
        if self.unsent_bytes < before:
            self.queued_lines = 0
        self.queued_lines += self.unsent_bytes > before
        return self.queued_lines >= MAX_QUEUED_LINES

    cdef bint read_some(self, double time_s) except -1:
        global errno
        cdef char chunk[CHUNK_BYTES]
        cdef char letter
        cdef ssize_t i
        self.read_s = time_s
        if not is_ready(self.fd, POLLIN):
            return False
        cdef ssize_t size = read(self.fd, chunk, CHUNK_BYTES)
        if size == 0:
            errno = EIO  # readable with nothing to read: the device is gone
        if size <= 0 and errno != EAGAIN and errno != EINTR:
            PyErr_SetFromErrno(OSError)
        for i in range(size):
            letter = chunk[i]
            if letter == b"\r" or letter == b"\a":
                self.take_answer(letter)
                if self.line_length < MAX_LINE:
                    self.parse_line(time_s)
                self.line_length = 0
            elif self.line_length < MAX_LINE:
                self.line[self.line_length] = letter
                self.line_length += 1
        return size >= CHUNK_BYTES - 1

    cdef int parse_line(self, double time_s) except -1:
        """Anything but a whole data frame is ignored. A time stamp may follow it."""
        cdef char kind = self.line[0]
        cdef bint extended = kind in b"TxDB", is_fd = kind in b"dDbB"
        cdef int i, data_at = 10 if extended else 5
        cdef uint8_t data[MAX_DATA]
        if self.line_length < data_at or not (extended or is_fd or kind == b"t"):
            return 0
        for i in range(1, self.line_length):
            if hex_digit(self.line[i]) < 0:
                return 0
        cdef int length = FD_LENGTHS[hex_digit(self.line[data_at - 1])]
        if length > 8 and not is_fd or self.line_length < data_at + 2 * length:
            return 0
        for i in range(length):
            data[i] = from_hex(self.line + data_at + 2 * i, 2)
        self.received_input |= self.decoder.decode(
            from_hex(self.line + 1, data_at - 2), extended, data, length, time_s
        )
        return 0
