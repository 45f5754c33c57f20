# The UART as a LIN line: speeds, the break, and waiting with a deadline.

cdef extern from * nogil:
    """
    #include <asm/termbits.h>
    #include <sys/ioctl.h>

    /* termios2 takes any speed, such as J2602's 10417. TCSETSW2 lets pending output leave first. */
    static int set_baud(int fd, int baud) {
        struct termios2 settings;
        if (ioctl(fd, TCGETS2, &settings) < 0) return -1;
        settings.c_cflag = (settings.c_cflag & ~(CBAUD | CIBAUD)) | BOTHER;
        settings.c_ispeed = settings.c_ospeed = baud;
        switch (baud) {  /* programs that read plain termios know only these codes */
            case 4800: settings.c_cflag ^= BOTHER ^ B4800; break;
            case 9600: settings.c_cflag ^= BOTHER ^ B9600; break;
            case 19200: settings.c_cflag ^= BOTHER ^ B19200; break;
        }
        return ioctl(fd, TCSETSW2, &settings);
    }
    static int hold_break(int fd, int on) { return ioctl(fd, on ? TIOCSBRK : TIOCCBRK); }
    static int discard_input(int fd) { return ioctl(fd, TCFLSH, TCIFLUSH); }
    """
    int set_baud(int fd, int baud)
    int hold_break(int fd, bint on)
    int discard_input(int fd)


cdef struct Uart:
    int fd
    int baud
    bint break_by_baud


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


cdef inline void pause_until(double deadline_s) noexcept nogil:
    readable_by(-1, deadline_s)


# The functions below return 0, or the errno of a port that has failed.

cdef int send(const Uart* uart, const uint8_t* data, int count) noexcept nogil:
    # A full output buffer is no failure of the port: the slot ends with no echo.
    if write(uart.fd, data, count) < 0 and errno != EAGAIN and errno != EINTR:
        return errno
    return 0


cdef int send_break(const Uart* uart) noexcept nogil:
    """At least 13 low bits, then a high one. tcsendbreak would hold the line for 250 ms."""
    cdef uint8_t zero = 0
    cdef int error
    if uart.break_by_baud:
        # 0x00 at half speed is 18 low bits and two high ones. Waiting them out here spares the
        # driver's drain, which sleeps in whole scheduler ticks.
        if set_baud(uart.fd, uart.baud // 2) < 0:
            return errno
        error = send(uart, &zero, 1)
        pause_until(now_s() + 20.0 / uart.baud)
        return errno if set_baud(uart.fd, uart.baud) < 0 else error
    if hold_break(uart.fd, True) < 0:
        return errno
    pause_until(now_s() + 14.0 / uart.baud)
    if hold_break(uart.fd, False) < 0:
        return errno
    pause_until(now_s() + 1.0 / uart.baud)
    return 0


cdef int receive(const Uart* uart, uint8_t* received, int* count, int size) noexcept nogil:
    cdef ssize_t got = read(uart.fd, received + count[0], size - count[0])
    if got > 0:
        count[0] += got
        return 0
    if got == 0:
        return EIO  # readable with nothing to read: the device is gone
    return 0 if errno == EAGAIN or errno == EINTR else errno
