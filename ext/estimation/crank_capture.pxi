# Finding each crank, and keeping its samples at the full rate.
# Offers: CAPTURE_SIZE, AFTER_CRANK_S, CrankPhase, CrankSample(time_s, voltage_v, current_a,
#   any_current_a, engine_rpm), CrankRing(samples, count, first, last), CrankCapture(phase, start_s,
#   end_s, reported, started), sample_at, is_capturing, first_before_crank, is_other_load,
#   crank_capture_step

cdef enum:
    CAPTURE_SIZE = 8192  # 40 s at 200 Hz

# The dip comes before the engine's speed shows it, and a slow sensor's minimum well after.
cdef const double BEFORE_CRANK_S = 0.5
cdef const double AFTER_CRANK_S = 1.5
# Longer than any starter bears: a large current is then some other load.
cdef const double MAX_CRANK_S = 35.0
cdef const double SAME_SAMPLE_S = 0.002

cdef enum CrankPhase:
    IDLE
    CRANKING
    SETTLING
    OTHER_LOAD


cdef struct CrankSample:
    double time_s
    double voltage_v  # NaN unless it is new, as are the rest
    double current_a  # NaN unless sampled with the voltage, by the battery's own sensor
    double any_current_a  # whenever it was sampled
    double engine_rpm


cdef struct CrankRing:  # apart from the State, which stays small enough to copy on a tick
    CrankSample samples[CAPTURE_SIZE]
    long long count  # of all samples ever; 32 bits would last only 124 days at 200 Hz
    long long first  # the captured crank has the samples from first up to last
    long long last


cdef struct CrankCapture:
    CrankPhase phase
    bint turning_from_rest  # the engine has left 0 rpm, and does not run yet
    double start_s, end_s, settling_from_s  # on the core's clock
    bint reported  # by the power mode or the engine, and not by the current alone
    bint engine_still  # 0 rpm was reported during it
    double started  # 1, 0, or NaN where the inputs cannot tell


cdef inline const CrankSample* sample_at(const CrankRing* ring, long long index) noexcept nogil:
    return &ring.samples[index % CAPTURE_SIZE]


cdef inline bint is_capturing(const CrankCapture* capture) noexcept nogil:
    return capture.phase == CRANKING or capture.phase == SETTLING


cdef void keep_sample(
    CrankRing* ring, const CrankCapture* capture, const Channel* inputs, const Feedback* feedback,
    double time_s
) noexcept nogil:
    cdef const Channel* voltage = &inputs[<int>BATTERY_VOLTAGE]
    cdef const Channel* current = &inputs[<int>BATTERY_CURRENT]
    cdef const Channel* speed = &inputs[<int>ENGINE_SPEED]
    cdef bint is_full = is_capturing(capture) and ring.count - ring.first >= CAPTURE_SIZE - 1
    if is_full or not (feedback.fresh or current.fresh or speed.fresh):
        return
    cdef bint paired = (
        voltage.fresh and fabs(voltage.value_time_s - current.value_time_s) <= SAME_SAMPLE_S
    )
    ring.samples[ring.count % CAPTURE_SIZE] = CrankSample(
        voltage.value_time_s if voltage.fresh else time_s,
        feedback.voltage_v if feedback.fresh else NAN,
        current.value if paired else NAN,
        current.value if current.fresh else NAN,
        speed.value if speed.fresh else NAN,
    )
    ring.count += 1


cdef long long first_before_crank(const CrankRing* ring, double time_s) noexcept nogil:
    cdef long long first = ring.count
    while (
        first > 0 and ring.count - first < CAPTURE_SIZE // 4
        and sample_at(ring, first - 1).time_s >= time_s - BEFORE_CRANK_S
    ):
        first -= 1
    return first


cdef void begin_crank(CrankCapture* capture, CrankRing* ring, double time_s) noexcept nogil:
    capture.phase = CRANKING
    capture.start_s = capture.end_s = time_s
    capture.reported = capture.engine_still = False
    capture.started = NAN
    ring.first = first_before_crank(ring, time_s)


cdef inline bint is_other_load(const CrankCapture* capture) noexcept nogil:
    """A winch or a tail lift draws as much as a starter, but the engine stays still."""
    return capture.engine_still and not capture.reported


cdef double engine_started(const Params* params, const Channel* inputs) noexcept nogil:
    cdef double engine_rpm = inputs[<int>ENGINE_SPEED].value
    cdef double power_mode = inputs[<int>POWER_MODE].value
    if not isnan(engine_rpm):
        return engine_rpm >= params.engine.running_rpm
    if not isnan(power_mode):
        return power_mode == RUNNING
    # Many generators wait before they charge, so no charge is no proof of failure.
    cdef double c_rate = inputs[<int>BATTERY_CURRENT].value / params.battery.capacity_ah
    return 1.0 if c_rate > IN_USE_C_RATE else NAN


cdef bint crank_capture_step(
    CrankCapture* capture, CrankRing* ring, const Params* params, const Channel* inputs,
    const Feedback* feedback, double power_mode, double time_s
) noexcept nogil:
    """True when a crank's capture is complete."""
    cdef const Channel* speed = &inputs[<int>ENGINE_SPEED]
    cdef bint running = speed.value >= params.engine.running_rpm
    cdef bint left_rest = speed.held == 0.0 and speed.value > 0.0
    capture.turning_from_rest = (
        (left_rest or capture.turning_from_rest) and speed.value > 0.0 and not running
    )
    cdef bint reported = inputs[<int>POWER_MODE].value == CRANK or speed.value > 0.0
    cdef bint heavy_load = (
        inputs[<int>BATTERY_CURRENT].value < -CRANK_C_RATE * params.battery.capacity_ah
        and not isnan(feedback.voltage_v)
    )
    cdef bint cranking = not running and (
        reported and power_mode == CRANK or capture.turning_from_rest or heavy_load
    )

    if capture.phase == SETTLING and (
        time_s > capture.settling_from_s + AFTER_CRANK_S
        or cranking and differs_or_nan(capture.started, 1.0)
    ):
        if cranking:
            capture.started = 0.0  # a second attempt, which the next step takes up
        capture.phase = IDLE
        ring.last = ring.count
        keep_sample(ring, capture, inputs, feedback, time_s)
        return not is_other_load(capture)

    keep_sample(ring, capture, inputs, feedback, time_s)
    # An engine that is found running straight after the key was out was not seen to start.
    cdef bint key_was_out = is_key_out(inputs[<int>POWER_MODE].held)
    if capture.phase == IDLE and (cranking or left_rest and not key_was_out):
        begin_crank(capture, ring, time_s)
    if capture.phase == CRANKING and cranking:
        capture.end_s = time_s
        if time_s > capture.start_s + MAX_CRANK_S:
            capture.phase = OTHER_LOAD
    if not cranking and capture.phase == OTHER_LOAD:
        capture.phase = IDLE
    elif not cranking and capture.phase == CRANKING:
        capture.phase = SETTLING
        capture.settling_from_s = time_s
        if time_s - capture.end_s < AFTER_CRANK_S:  # otherwise the log has a gap here
            capture.end_s = time_s
    if is_capturing(capture):
        capture.reported = capture.reported or reported
        capture.engine_still = capture.engine_still or speed.value == 0.0
    if capture.phase == SETTLING:
        capture.started = known_or(engine_started(params, inputs), capture.started)
    return False
