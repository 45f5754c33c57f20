# The schedule runner.

cdef extern from "pthread.h" nogil:
    ctypedef struct pthread_mutex_t:
        pass
    int pthread_mutex_init(pthread_mutex_t* mutex, const void* attributes)
    int pthread_mutex_lock(pthread_mutex_t* mutex)
    int pthread_mutex_unlock(pthread_mutex_t* mutex)

cdef extern from "sys/eventfd.h" nogil:
    enum:
        EFD_CLOEXEC
        EFD_NONBLOCK
    int eventfd(unsigned int initial, int flags)
    int eventfd_read(int fd, uint64_t* count)
    int eventfd_write(int fd, uint64_t count)  # a full counter refuses, but it wakes the reader too

cpdef enum:
    MAX_SLOTS = 512

cdef enum:
    MAX_WAITING = 64
    MAX_RECEIVED_BYTES = 64
    MASTER_REQUEST_ID = 0x3C
    WAKE_UP = 0x80  # eight low bits: inside the 0.25 to 5 ms of a wake-up pulse at any LIN speed

cdef const double SLAVES_SLEEP_AFTER_S = 4.0


cdef struct Schedule:
    Slot slots[MAX_SLOTS]
    int count
    bint repeat
    bint then_sleep
    double tick_at_s  # the time of any one tick
    double tick_s


cdef struct Received:
    int frame_id
    int length
    uint8_t data[MAX_DATA]
    double time_s


cdef double first_slot_s(const Schedule* schedule) noexcept nogil:
    """Midway between two ticks. A slot that began with one would end just too late for the next."""
    if not (schedule.repeat and schedule.tick_s > 0.0):
        return now_s()
    cdef double ticks = ceil((now_s() - schedule.tick_at_s) / schedule.tick_s - 0.5) + 0.5
    return schedule.tick_at_s + ticks * schedule.tick_s


cdef class Master:
    cdef Uart uart
    cdef double margin_s
    cdef double wake_up_s
    cdef int command_id  # negative: the bus commands nothing
    cdef bint sends_sleep
    cdef double last_traffic_s
    cdef Schedule schedule
    cdef int control_fd
    cdef readonly int done_fd  # an eventfd that becomes readable when a single pass has ended
    # Shared with the event loop's thread, under the mutex.
    cdef pthread_mutex_t mutex
    cdef Schedule next_schedule
    cdef bint stopping
    cdef uint8_t command_data[MAX_DATA]
    cdef double command_expires_s
    cdef bint awaits_command
    cdef Received waiting[MAX_WAITING]
    cdef unsigned long long received_count
    cdef unsigned long long taken_count
    cdef unsigned long long outcome_counts[OUTCOME_COUNT]

    def __cinit__(self):
        pthread_mutex_init(&self.mutex, NULL)
        self.control_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)
        self.done_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)
        if self.control_fd < 0 or self.done_fd < 0:
            PyErr_SetFromErrno(OSError)

    def __init__(
        self, int fd, int baud, bint break_by_baud, double margin_s, double wake_up_s,
        int command_id=-1, bint sends_sleep=True,
    ):
        self.command_id, self.sends_sleep = command_id, sends_sleep
        self.command_expires_s = -INFINITY
        self.uart = Uart(fd, baud, break_by_baud)
        self.margin_s = margin_s
        self.wake_up_s = wake_up_s
        self.last_traffic_s = -INFINITY

    def __dealloc__(self):
        close(self.control_fd)
        close(self.done_fd)

    def start(
        self, slots: Sequence[Any], bint repeat, bint then_sleep, double tick_at_s=0.0,
        double tick_s=0.0,
    ):
        """Switch to this table when the present slot ends, waking the bus first if it sleeps."""
        if not 0 < len(slots) <= MAX_SLOTS:
            raise ValueError("a schedule table needs 1 to MAX_SLOTS slots")
        cdef Schedule schedule
        for i, slot in enumerate(slots):
            schedule.slots[i] = to_slot(slot)
        schedule.count = len(slots)
        schedule.repeat = repeat
        schedule.then_sleep = then_sleep
        schedule.tick_at_s, schedule.tick_s = tick_at_s, tick_s
        pthread_mutex_lock(&self.mutex)
        self.next_schedule = schedule
        eventfd_write(self.control_fd, 1)
        pthread_mutex_unlock(&self.mutex)

    def command(self, bytes data not None, double expires_s):
        """The data of the frame `command_id`. With no fresh one, the whole bus is silent."""
        pthread_mutex_lock(&self.mutex)
        memcpy(self.command_data, <char*>data, min(len(data), MAX_DATA))
        self.command_expires_s = expires_s
        if self.awaits_command:
            self.awaits_command = False
            eventfd_write(self.control_fd, 1)
        pthread_mutex_unlock(&self.mutex)

    def stop(self):
        pthread_mutex_lock(&self.mutex)
        self.stopping = True
        eventfd_write(self.control_fd, 1)
        pthread_mutex_unlock(&self.mutex)

    def take(self, double until_s=INFINITY) -> list[tuple[int, bytes, float]]:
        """Id, data and monotonic time of each new good response. Later ones stay queued."""
        cdef Received frames[MAX_WAITING]
        cdef int count = 0
        pthread_mutex_lock(&self.mutex)
        if self.received_count - self.taken_count > MAX_WAITING:
            self.taken_count = self.received_count - MAX_WAITING
        while self.taken_count < self.received_count:
            frames[count] = self.waiting[self.taken_count % MAX_WAITING]
            if frames[count].time_s > until_s:
                break
            self.taken_count += 1
            count += 1
        pthread_mutex_unlock(&self.mutex)
        return [
            (frames[i].frame_id, frames[i].data[:frames[i].length], frames[i].time_s)
            for i in range(count)
        ]

    def outcomes(self) -> dict[Outcome, int]:
        cdef unsigned long long counts[OUTCOME_COUNT]
        pthread_mutex_lock(&self.mutex)
        memcpy(counts, self.outcome_counts, sizeof(counts))
        pthread_mutex_unlock(&self.mutex)
        return {Outcome(i): counts[i] for i in range(<int>OUTCOME_COUNT)}

    def run(self) -> int:
        """Serve until stopped, then put the bus to sleep. Returns 0 or a failed port's errno."""
        cdef int error = 0
        with nogil:
            while error == 0 and self.await_schedule():
                error = self.run_schedule()
            if error == 0 and not self.slaves_asleep():
                error = self.send_sleep()
        return error

    cdef bint await_schedule(self) noexcept nogil:
        cdef uint64_t signals
        while not readable_by(self.control_fd, INFINITY):
            pass
        pthread_mutex_lock(&self.mutex)
        eventfd_read(self.control_fd, &signals)
        self.schedule = self.next_schedule
        cdef bint stopping = self.stopping
        pthread_mutex_unlock(&self.mutex)
        return not stopping

    cdef int run_schedule(self) noexcept nogil:
        if not self.take_command(&self.schedule.slots[0]):
            return 0
        cdef int error = self.wake_slaves() if self.slaves_asleep() else 0
        cdef double lost_slots, slot_start_s = first_slot_s(&self.schedule)
        cdef Slot* slot
        cdef int index = 0
        pause_until(slot_start_s)
        while error == 0 and index < self.schedule.count:
            slot = &self.schedule.slots[index]
            if not self.take_command(slot):
                return 0
            if slot.frame_id >= 0:
                error = self.transfer(slot)
            # Deadlines are absolute. A late slot is made up for; a lost one is not.
            slot_start_s += slot.duration_s
            lost_slots = fmax(floor((now_s() - slot_start_s) / slot.duration_s), 0.0)
            slot_start_s += lost_slots * slot.duration_s
            if readable_by(self.control_fd, slot_start_s):
                return error
            index = (index + 1) % self.schedule.count if self.schedule.repeat else index + 1
        if error == 0 and self.schedule.then_sleep:
            error = self.send_sleep()
        eventfd_write(self.done_fd, 1)
        return error

    cdef bint take_command(self, Slot* slot) noexcept nogil:
        """False once it has expired. Even a header would keep the regulator from timing out."""
        if self.command_id < 0:
            return True
        pthread_mutex_lock(&self.mutex)
        cdef bint fresh = now_s() < self.command_expires_s
        self.awaits_command = not fresh
        if slot.frame_id == self.command_id:
            memcpy(slot.data, self.command_data, MAX_DATA)
        pthread_mutex_unlock(&self.mutex)
        return fresh

    cdef inline bint slaves_asleep(self) noexcept nogil:
        return now_s() - self.last_traffic_s >= SLAVES_SLEEP_AFTER_S

    cdef int wake_slaves(self) noexcept nogil:
        cdef uint8_t pulse = WAKE_UP
        cdef int error = send(&self.uart, &pulse, 1)
        pause_until(now_s() + self.wake_up_s)
        self.last_traffic_s = now_s()
        return error

    cdef int send_sleep(self) noexcept nogil:
        if not self.sends_sleep:
            return 0
        cdef Slot slot = Slot(
            MASTER_REQUEST_ID, MAX_DATA, False, True,
            [0x00, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF], 0.0,
        )
        cdef int error = self.transfer(&slot)
        self.last_traffic_s = -INFINITY
        return error

    cdef int transfer(self, const Slot* slot) noexcept nogil:
        cdef uint8_t frame[MAX_DATA + 3]
        cdef int length = 2
        frame[0] = SYNC
        frame[1] = protected_id(slot.frame_id)
        if slot.publish:
            memcpy(frame + 2, slot.data, slot.length)
            frame[2 + slot.length] = frame_checksum(slot, slot.data)
            length += slot.length + 1

        if discard_input(self.uart.fd) < 0:
            return errno
        cdef int error = send_break(&self.uart)
        if error == 0:
            error = send(&self.uart, frame, length)
        self.last_traffic_s = now_s()

        # A slow response stretches its slot: the next header would collide with it.
        cdef double deadline_s = now_s() + max_frame_time_s(slot, self.uart.baud) + self.margin_s
        cdef uint8_t received[MAX_RECEIVED_BYTES]
        cdef int count = 0
        cdef const uint8_t* data = NULL
        cdef Outcome outcome = NO_ECHO
        while error == 0 and count < MAX_RECEIVED_BYTES and readable_by(self.uart.fd, deadline_s):
            error = receive(&self.uart, received, &count, MAX_RECEIVED_BYTES)
            outcome = classify_response(slot, received, count, &data)
            if outcome == GOOD or outcome == CORRUPT:
                break
        self.record(slot, outcome, data)
        return error

    cdef void record(self, const Slot* slot, Outcome outcome, const uint8_t* data) noexcept nogil:
        cdef Received* frame
        pthread_mutex_lock(&self.mutex)
        self.outcome_counts[<int>outcome] += 1
        if outcome == GOOD and not slot.publish:
            frame = &self.waiting[self.received_count % MAX_WAITING]
            frame.frame_id = slot.frame_id
            frame.length = slot.length
            frame.time_s = now_s()
            memcpy(frame.data, data, slot.length)
            self.received_count += 1
        pthread_mutex_unlock(&self.mutex)
