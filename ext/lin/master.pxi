# The schedule runner.

cpdef enum:
    MAX_SLOTS = 512

cdef enum:
    MAX_BUSY_POLLS = 10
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


cdef struct Transfer:
    Outcome outcome
    uint8_t data[MAX_DATA]
    double break_s
    double late_s  # the part of break_s in which the thread was due, and did not run
    double response_s  # from the end of the break


cdef struct Delays:
    double running_s  # from the first slot of the latest table to the end of its last frame
    # Sums of the time beyond what the bits on the wire need.
    double scheduler_s
    double break_s
    double response_s
    double failure_s  # spent on slots that were not good


cdef double first_slot_s(const Schedule* schedule) noexcept nogil:
    """Midway between two ticks. A slot that began with one would end just too late for the next."""
    if not (schedule.repeat and schedule.tick_s > 0.0):
        return now_s()
    cdef double ticks = ceil((now_s() - schedule.tick_at_s) / schedule.tick_s - 0.5) + 0.5
    return schedule.tick_at_s + ticks * schedule.tick_s


cdef class Master(Node):
    cdef bint break_by_baud
    cdef double margin_s
    cdef double wake_up_s
    cdef int command_id  # negative: the bus commands nothing
    cdef bint sends_sleep
    cdef double last_traffic_s
    cdef Schedule schedule
    cdef double table_start_s
    cdef Slot busy_slot
    cdef uint64_t busy_mask  # 0: the slave has no such flag
    cdef readonly int done_fd  # an eventfd that becomes readable when a single pass has ended
    cdef readonly int unready_count  # of tables that began though the slave had not said "ready"
    # Shared with the event loop's thread, under the mutex.
    cdef Schedule next_schedule
    cdef uint8_t command_data[MAX_DATA]
    cdef double command_expires_s
    cdef bint awaits_command
    cdef Delays delay_sums

    def __cinit__(self):
        self.done_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)
        if self.done_fd < 0:
            PyErr_SetFromErrno(OSError)

    def __init__(
        self, int fd, int baud, bint break_by_baud, double margin_s, double wake_up_s,
        int command_id=-1, bint sends_sleep=True,
    ):
        self.command_id, self.sends_sleep = command_id, sends_sleep
        self.command_expires_s = -INFINITY
        self.uart = Uart(fd, baud, 0)
        self.break_by_baud = break_by_baud
        self.margin_s = margin_s
        self.wake_up_s = wake_up_s
        self.last_traffic_s = -INFINITY

    def __dealloc__(self):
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

    def set_busy_flag(self, slot: Any, mask: int):
        """Before `run`. Each table then first asks for this frame, until these bits are zero."""
        self.busy_slot, self.busy_mask = to_slot(slot), mask

    def delays(self) -> dict[str, float]:
        pthread_mutex_lock(&self.mutex)
        cdef Delays sums = self.delay_sums
        pthread_mutex_unlock(&self.mutex)
        return sums

    def run(self) -> int:
        """Serve until stopped, then put the bus to sleep. Returns 0 or a failed port's errno."""
        cdef int error = 0
        with nogil:
            if self.break_by_baud:
                self.uart.break_baud = choose_break_baud(self.uart.fd, self.uart.baud)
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
        if error == 0 and self.busy_mask:
            error = self.await_ready()
        cdef Transfer done
        cdef double due_s, late_s = 0.0
        cdef double lost_slots, slot_start_s = first_slot_s(&self.schedule)
        cdef Slot* slot
        cdef int index = 0
        self.table_start_s = slot_start_s
        pause_until(slot_start_s)
        while error == 0 and index < self.schedule.count:
            slot = &self.schedule.slots[index]
            if not self.take_command(slot):
                return 0
            if slot.frame_id >= 0:
                error = self.transfer(slot, &done)
                self.count_slot(slot, &done, late_s)
            # Deadlines are absolute. A late slot is made up for; a lost one is not.
            slot_start_s += slot.duration_s
            lost_slots = fmax(floor((now_s() - slot_start_s) / slot.duration_s), 0.0)
            slot_start_s += lost_slots * slot.duration_s
            due_s = fmax(slot_start_s, now_s())
            if readable_by(self.control_fd, slot_start_s):
                return error
            late_s = now_s() - due_s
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

    cdef int await_ready(self) noexcept nogil:
        """It gives up soon, so that a flag that is misunderstood costs time but no sample."""
        cdef Transfer done
        cdef int error
        cdef double end_s
        for _ in range(<int>MAX_BUSY_POLLS):
            if not self.take_command(&self.busy_slot):
                return 0
            end_s = now_s() + self.busy_slot.duration_s
            error = self.transfer(&self.busy_slot, &done)
            if error:
                return error
            pause_until(end_s)
            if done.outcome != GOOD:
                break
            if not as_bits(done.data, self.busy_slot.length) & self.busy_mask:
                return 0
        self.unready_count += done.outcome != NO_ECHO
        return 0

    cdef int send_sleep(self) noexcept nogil:
        if not self.sends_sleep:
            return 0
        cdef Slot slot = Slot(
            MASTER_REQUEST_ID, MAX_DATA, False, True,
            [0x00, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF], 0.0,
        )
        cdef Transfer done
        cdef int error = self.transfer(&slot, &done)
        self.count_slot(&slot, &done, 0.0)
        self.last_traffic_s = -INFINITY
        return error

    cdef int transfer(self, const Slot* slot, Transfer* done) noexcept nogil:
        cdef uint8_t frame[MAX_DATA + 3]
        cdef int length = 2
        frame[0] = SYNC
        frame[1] = protected_id(slot.frame_id)
        if slot.publish:
            memcpy(frame + 2, slot.data, slot.length)
            frame[2 + slot.length] = frame_checksum(slot, slot.data)
            length += slot.length + 1

        cdef double start_s = now_s()
        done.late_s = 0.0
        cdef int error = send_break(&self.uart, &done.late_s)
        done.break_s = now_s() - start_s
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
        done.outcome, done.response_s = outcome, now_s() - start_s - done.break_s
        if outcome == GOOD:
            memcpy(done.data, data, slot.length)
        return error

    cdef void count_slot(
        self, const Slot* slot, const Transfer* done, double late_s
    ) noexcept nogil:
        cdef double nominal_response_s = 10.0 * (slot.length + 3) / self.uart.baud
        self.record(slot, done.outcome, done.data, now_s())
        pthread_mutex_lock(&self.mutex)
        self.delay_sums.running_s = now_s() - self.table_start_s
        self.delay_sums.scheduler_s += late_s + done.late_s
        if done.outcome == GOOD:
            self.delay_sums.break_s += done.break_s - done.late_s - nominal_break_s(&self.uart)
            self.delay_sums.response_s += done.response_s - nominal_response_s
        else:
            self.delay_sums.failure_s += fmax(done.break_s + done.response_s - slot.duration_s, 0.0)
        pthread_mutex_unlock(&self.mutex)
