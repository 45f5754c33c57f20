# The UART as a LIN line: speeds, the break, and waiting with a deadline.

cdef extern from * nogil:
    """
    #include <asm/termbits.h>
    #include <fcntl.h>
    #include <linux/serial.h>
    #include <sys/file.h>
    #include <sys/ioctl.h>

    /* termios2 takes any speed, such as J2602's 10417. */
    static void put_baud(struct termios2 *settings, int baud) {
        settings->c_cflag = (settings->c_cflag & ~(CBAUD | CIBAUD)) | BOTHER;
        settings->c_ispeed = settings->c_ospeed = baud;
        switch (baud) {  /* programs that read plain termios know only these codes */
            case 4800: settings->c_cflag ^= BOTHER ^ B4800; break;
            case 9600: settings->c_cflag ^= BOTHER ^ B9600; break;
            case 19200: settings->c_cflag ^= BOTHER ^ B19200; break;
        }
    }
    /* TCSETSW2 lets pending output leave first. */
    static int set_baud(int fd, int baud) {
        struct termios2 settings;
        if (ioctl(fd, TCGETS2, &settings) < 0) return -1;
        put_baud(&settings, baud);
        return ioctl(fd, TCSETSW2, &settings);
    }
    static int get_baud(int fd) {
        struct termios2 settings;
        return ioctl(fd, TCGETS2, &settings) < 0 ? -1 : (int)settings.c_ospeed;
    }
    /* Eight bits, no parity, no echo and no flow control. A break is read as 0x00. */
    static int set_raw(int fd, int baud) {
        struct termios2 settings;
        if (ioctl(fd, TCGETS2, &settings) < 0) return -1;
        settings.c_iflag = settings.c_oflag = settings.c_lflag = 0;
        settings.c_cflag = (settings.c_cflag & HUPCL) | CS8 | CREAD | CLOCAL;
        settings.c_cc[VMIN] = 1;
        settings.c_cc[VTIME] = 0;
        put_baud(&settings, baud);
        return ioctl(fd, TCSETS2, &settings);
    }
    /* USB adapters need it. Other drivers may refuse it. */
    static void ask_for_low_latency(int fd) {
        struct serial_struct serial;
        if (ioctl(fd, TIOCGSERIAL, &serial) < 0) return;
        serial.flags |= ASYNC_LOW_LATENCY;
        ioctl(fd, TIOCSSERIAL, &serial);
    }
    /* 1 or 0, or -1 if the driver cannot tell. */
    static int transmitter_is_empty(int fd) {
        unsigned int status;
        return ioctl(fd, TIOCSERGETLSR, &status) < 0 ? -1 : (status & TIOCSER_TEMT) != 0;
    }
    static int open_tty(const char *path, int writes) {
        return open(path, (writes ? O_RDWR : O_RDONLY) | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
    }
    static int lock_tty(int fd) { return flock(fd, LOCK_EX | LOCK_NB); }
    static int hold_break(int fd, int on) { return ioctl(fd, on ? TIOCSBRK : TIOCCBRK); }
    static int discard_input(int fd) { return ioctl(fd, TCFLSH, TCIFLUSH); }
    """
    int set_baud(int fd, int baud)
    int get_baud(int fd)
    int set_raw(int fd, int baud)
    void ask_for_low_latency(int fd)
    int transmitter_is_empty(int fd)
    int open_tty(const char* path, bint writes)
    int lock_tty(int fd)
    int hold_break(int fd, bint on)
    int discard_input(int fd)

cdef const double MAX_TRANSMITTER_WAIT_S = 0.005


cdef struct Uart:
    int fd
    int baud
    int break_baud  # 0: the driver holds the line low


def open_uart(bytes path not None, int baud, bint writes) -> tuple[int, int]:
    """The locked port's descriptor, and the speed that its driver reports."""
    cdef const char* name = path
    cdef int fd, error = 0, reported_baud = 0
    # A tty that is opened for the first time echoes its input, here onto the bus. So nothing that
    # can wait, such as the GIL, may come between opening it and making it raw.
    with nogil:
        fd = open_tty(name, writes)
        if fd < 0 or lock_tty(fd) < 0 or set_raw(fd, baud) < 0 or discard_input(fd) < 0:
            error = EBUSY if errno == EAGAIN else errno
            close(fd)
        else:
            ask_for_low_latency(fd)
            reported_baud = get_baud(fd)
    if error:
        raise OSError(error, strerror(error).decode())
    return fd, reported_baud


cdef double now_s() noexcept nogil:
    return seconds_on(CLOCK_MONOTONIC)


cdef bint readable_by(int fd, double deadline_s) noexcept nogil:
    """Wait for input or a hang-up. A negative descriptor just waits."""
    cdef pollfd watched = pollfd(fd, POLLIN, 0)
    cdef timespec timeout
    cdef int ready
    while True:
        set_seconds(&timeout, fmin(fmax(deadline_s - now_s(), 0.0), 1e6))
        ready = ppoll(&watched, 1, &timeout, NULL)
        if ready >= 0 or errno != EINTR:
            return ready > 0


cdef inline double pause_until(double deadline_s) noexcept nogil:
    """Returns how late the thread woke."""
    readable_by(-1, deadline_s)
    return now_s() - deadline_s


cdef int choose_break_baud(int fd, int baud) noexcept nogil:
    """0x00 at 65 % of the speed is 13.8 low bits. At half speed it takes 4.6 bits more in all,
    which a 5 ms slot can hardly spare. But some adapters round up to a standard speed."""
    cdef int fast_baud = baud * 13 // 20
    cdef bint is_taken = set_baud(fd, fast_baud) == 0 and 13 * get_baud(fd) <= 9 * baud
    set_baud(fd, baud)
    return fast_baud if is_taken else baud // 2


cdef void await_transmitter(const Uart* uart, bint or_echo) noexcept nogil:
    """Until the last bit has left. The kernel's own wait would sleep for whole scheduler ticks.

    Where the driver cannot tell, as with most USB adapters, the byte's echo shows it.
    """
    cdef double deadline_s = now_s() + MAX_TRANSMITTER_WAIT_S
    cdef int is_empty = transmitter_is_empty(uart.fd)
    while is_empty == 0 and now_s() < deadline_s:
        pause_until(now_s() + 0.25 / uart.baud)
        is_empty = transmitter_is_empty(uart.fd)
    if is_empty < 0 and or_echo:
        readable_by(uart.fd, deadline_s)


cdef inline double nominal_break_s(const Uart* uart) noexcept nogil:
    return 10.0 / uart.break_baud if uart.break_baud else 15.0 / uart.baud


# The functions below return 0, or the errno of a port that has failed.

cdef int send(const Uart* uart, const uint8_t* data, int count) noexcept nogil:
    # A full output buffer is no failure of the port: the slot ends with no echo.
    if write(uart.fd, data, count) < 0 and errno != EAGAIN and errno != EINTR:
        return errno
    return 0


cdef int send_break(const Uart* uart, double* late_s) noexcept nogil:
    """At least 13 low bits, then a high one. tcsendbreak would hold the line for 250 ms."""
    cdef uint8_t zero = 0
    cdef int error
    await_transmitter(uart, False)
    if discard_input(uart.fd) < 0:
        return errno
    if uart.break_baud:
        if set_baud(uart.fd, uart.break_baud) < 0:
            return errno
        error = send(uart, &zero, 1)
        late_s[0] = pause_until(now_s() + nominal_break_s(uart))
        await_transmitter(uart, True)
        return errno if set_baud(uart.fd, uart.baud) < 0 else error
    if hold_break(uart.fd, True) < 0:
        return errno
    late_s[0] = pause_until(now_s() + 14.0 / uart.baud)
    if hold_break(uart.fd, False) < 0:
        return errno
    late_s[0] += pause_until(now_s() + 1.0 / uart.baud)
    return 0


cdef int receive(const Uart* uart, uint8_t* received, int* count, int size) noexcept nogil:
    cdef ssize_t got = read(uart.fd, received + count[0], size - count[0])
    if got > 0:
        count[0] += got
        return 0
    if got == 0:
        return EIO  # readable with nothing to read: the device is gone
    return 0 if errno == EAGAIN or errno == EINTR else errno
