# What the master and the listener share: a thread that hands frames to the event loop.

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

cdef enum:
    MAX_WAITING = 512  # more than a bus carries between two steps that are a second apart


cdef struct Received:
    int frame_id
    int length
    uint8_t data[MAX_DATA]
    double time_s


cdef class Node:
    cdef Uart uart
    cdef int control_fd
    # Shared with the event loop's thread, under the mutex.
    cdef pthread_mutex_t mutex
    cdef bint stopping
    cdef Received waiting[MAX_WAITING]
    cdef unsigned long long received_count
    cdef unsigned long long taken_count
    cdef unsigned long long outcome_counts[OUTCOME_COUNT]

    def __cinit__(self):
        pthread_mutex_init(&self.mutex, NULL)
        self.control_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)
        if self.control_fd < 0:
            PyErr_SetFromErrno(OSError)

    def __dealloc__(self):
        close(self.control_fd)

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

    cdef void record(
        self, const Slot* slot, Outcome outcome, const uint8_t* data, double time_s
    ) noexcept nogil:
        cdef Received* frame
        pthread_mutex_lock(&self.mutex)
        self.outcome_counts[<int>outcome] += 1
        if outcome == GOOD and not slot.publish:
            frame = &self.waiting[self.received_count % MAX_WAITING]
            frame.frame_id = slot.frame_id
            frame.length = slot.length
            frame.time_s = time_s
            memcpy(frame.data, data, slot.length)
            self.received_count += 1
        pthread_mutex_unlock(&self.mutex)
