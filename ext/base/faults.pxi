# The faults, and their debounce.
# Offers: Faults(present, active), is_active, set_condition, faults_init, debounce_faults

cdef struct Faults:
    bint present[FAULT_COUNT]  # the conditions, before the debounce
    double contrary_s[FAULT_COUNT]  # since `present` began to differ from `active`; else NaN
    unsigned long long active  # one bit for each fault, after it


cdef inline bint is_active(const Faults* faults, Fault fault) noexcept nogil:
    return faults.active >> <int>fault & 1


cdef inline void set_condition(
    Faults* faults, Fault fault, bint present, bint input_lost
) noexcept nogil:
    """Without its input, an alarm stays as it is."""
    faults.present[<int>fault] = is_active(faults, fault) if input_lost else present


cdef void faults_init(Faults* faults) noexcept nogil:
    cdef int i
    for i in range(<int>FAULT_COUNT):
        faults.contrary_s[i] = NAN


cdef void debounce_faults(Faults* faults, const Debounce* times, double dt_s) noexcept nogil:
    cdef int i
    cdef bint active
    for i in range(<int>FAULT_COUNT):
        active = is_active(faults, <Fault>i)
        if faults.present[i] == active:
            faults.contrary_s[i] = NAN
            continue
        # The time before the step that first saw the change says nothing about it.
        faults.contrary_s[i] = known_or(faults.contrary_s[i] + dt_s, 0.0)
        if faults.contrary_s[i] >= (times.clear_s[i] if active else times.debounce_s[i]):
            faults.active ^= 1ULL << i
            faults.contrary_s[i] = NAN
