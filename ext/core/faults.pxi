# Fault conditions and their debounce.

cpdef enum Fault:  # meanings and debounce times are declared in emsd/schema/faults.py
    BATTERY_SENSOR_LOST
    VOLTAGE_LOST
    VOLTAGE_IMPLAUSIBLE
    CAN_DOWN
    LIN_DOWN
    START_AT_RISK_SOON
    START_AT_RISK

cdef enum:
    FAULT_COUNT = 7

cdef double WARNING_HYSTERESIS = 1.2


cdef struct Faults:
    double debounce_s[FAULT_COUNT]
    bint present[FAULT_COUNT]
    double present_s[FAULT_COUNT]
    unsigned int active


cdef inline bint is_active(const Faults* faults, Fault fault) noexcept nogil:
    return faults.active >> <int>fault & 1


cdef void faults_step(
    Faults* faults, const Params* params, const Channel* inputs, const Power* power,
    const Feedback* feedback, const Starting* starting, double dt_s
) noexcept nogil:
    cdef const Channel* sensor = &inputs[<int>BATTERY_VOLTAGE]
    cdef bint ignition_on = power.sensor_mode == ENGINE_ON
    cdef bint voltage_known = not isnan(feedback.voltage_v)
    faults.present[<int>BATTERY_SENSOR_LOST] = ignition_on and sensor.mapped and isnan(sensor.value)
    faults.present[<int>VOLTAGE_LOST] = ignition_on and not voltage_known
    faults.present[<int>VOLTAGE_IMPLAUSIBLE] = (
        voltage_known and not feedback.plausible and power.mode != CRANK
    )
    cdef bint warned = is_active(faults, START_AT_RISK_SOON)
    faults.present[<int>START_AT_RISK_SOON] = (
        starting.time_left_s < params.start.warning_s * (WARNING_HYSTERESIS if warned else 1.0)
    )
    faults.present[<int>START_AT_RISK] = starting.at_risk

    cdef int i
    faults.active = 0
    for i in range(<int>FAULT_COUNT):
        if not faults.present[i]:
            faults.present_s[i] = NAN
            continue
        # The time before the step that first saw the condition says nothing about it.
        faults.present_s[i] = known_or(faults.present_s[i] + dt_s, 0.0)
        if faults.present_s[i] >= faults.debounce_s[i]:
            faults.active |= 1 << i
