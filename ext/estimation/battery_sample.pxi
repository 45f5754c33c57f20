# What a step knows of the battery, per cell and as C-rates.
# Offers: BatterySample(cell_v, c_rate, temp_c, span_s, fresh, from_supply, ignition_on,
#   flow_c_rate, flow_s), sample_battery, charged_share

cdef struct BatterySample:
    double cell_v  # NaN unless plausible
    double c_rate  # positive on charge
    double temp_c  # estimated or assumed, where there is no probe
    double span_s  # since the voltage before
    bint fresh  # the voltage is new and plausible
    bint from_supply  # it is an ECU's supply voltage
    bint ignition_on
    double flow_c_rate, flow_s  # the current to count in this step, and for how long


cdef BatterySample sample_battery(
    const BatteryParams* battery, const Channel* inputs, const Feedback* feedback, Flow flow,
    bint ignition_on, double estimated_c
) noexcept nogil:
    return BatterySample(
        cell_v=feedback.voltage_v / battery.cells if feedback.plausible else NAN,
        c_rate=inputs[<int>BATTERY_CURRENT].value / battery.capacity_ah,
        temp_c=known_or(
            inputs[<int>BATTERY_TEMPERATURE].last_valid,
            known_or(estimated_c, battery.assumed_temp_c),
        ),
        span_s=feedback.span_s,
        fresh=feedback.fresh and feedback.plausible,
        from_supply=isnan(inputs[<int>BATTERY_VOLTAGE].value),
        ignition_on=ignition_on,
        flow_c_rate=flow.current_a / battery.capacity_ah,
        flow_s=flow.duration_s,
    )


cdef inline double charged_share(const BatterySample* sample) noexcept nogil:
    return sample.flow_c_rate * sample.flow_s / SECONDS_PER_HOUR  # of the nameplate, in this step
