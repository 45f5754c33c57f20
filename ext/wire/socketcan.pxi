# A raw SocketCAN socket.

cdef extern from "linux/can.h" nogil:
    enum:
        CAN_MTU
        CANFD_MTU
    const uint32_t CAN_EFF_FLAG, CAN_RTR_FLAG, CAN_ERR_FLAG, CAN_EFF_MASK

    struct canfd_frame:  # a classic frame is its first CAN_MTU bytes
        uint32_t can_id
        uint8_t len
        uint8_t flags
        uint8_t data[64]

cdef extern from "sys/socket.h" nogil:
    enum:
        MSG_DONTWAIT
    ssize_t recv(int fd, void* data, size_t size, int flags)
    ssize_t socket_send "send"(int fd, const void* data, size_t size, int flags)


cdef class SocketLink(Link):
    def send(self, frame: can.Message) -> bool:
        cdef canfd_frame raw
        cdef bytearray data = frame.data
        cdef ssize_t size = CANFD_MTU if frame.is_fd else CAN_MTU
        memset(&raw, 0, sizeof(raw))
        raw.can_id = frame.arbitration_id | (CAN_EFF_FLAG if frame.is_extended_id else 0)
        raw.len = min(len(data), MAX_DATA)
        memcpy(raw.data, <char*>data, raw.len)
        if socket_send(self.fd, &raw, size, MSG_DONTWAIT) != size:
            return False
        self.judge(raw.can_id & CAN_EFF_MASK, True)
        return True

    cdef bint read_some(self, double time_s) except -1:
        cdef canfd_frame raw
        cdef ssize_t size
        for _ in range(<int>MAX_FRAMES_AT_ONCE):
            size = recv(self.fd, &raw, sizeof(raw), MSG_DONTWAIT)
            if size < 0 and errno != EAGAIN and errno != EINTR:
                PyErr_SetFromErrno(OSError)
            if size < <ssize_t>CAN_MTU:
                return False
            self.track_errors(raw.can_id & CAN_ERR_FLAG != 0, raw.can_id)
            if not raw.can_id & (CAN_ERR_FLAG | CAN_RTR_FLAG):
                self.received_input |= self.decoder.decode(
                    raw.can_id & CAN_EFF_MASK, raw.can_id & CAN_EFF_FLAG != 0, raw.data,
                    min(raw.len, size - 8), time_s,
                )
        return True
