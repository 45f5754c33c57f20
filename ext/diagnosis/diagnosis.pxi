# What is wrong with the battery, from the measurements alone. The control acts on this at once; a
# fault's debounce delays only its report.
# Offers: BYPASS_BLOCKS_FULL_S, Diagnosis(ripple, source, connection, ocv, shorted, runaway,
#   mismatch, imbalance, soc, start, temp_c, hot, contradiction), diagnosis_init,
#   diagnosis_pass_outage, battery_has_failed, tail_is_invalid, diagnosis_step, diagnosis_store,
#   diagnosis_restore

cdef const double HOT_HYSTERESIS_K = 3.0

cdef const double GENERATING_C_RATE = -0.02
cdef const double BYPASS_BLOCKS_FULL_S = 600.0
cdef const double SHORT_OUTAGE_S = 120.0


cdef struct Diagnosis:
    Ripple ripple
    ExternalSource source
    Connection connection
    Ocv ocv
    ShortedCell shorted
    Runaway runaway
    Mismatch mismatch
    Imbalance imbalance
    SocCheck soc
    StartAlarm start
    double temp_c  # the measured one, else the last or the estimated one, whichever is higher
    bint hot  # over charging.hot_c, with hysteresis
    Contradiction contradiction  # of SOC, in this step


cdef void diagnosis_init(Diagnosis* diagnosis) noexcept nogil:
    ripple_init(&diagnosis.ripple)
    external_source_init(&diagnosis.source)
    connection_init(&diagnosis.connection)
    runaway_restart(&diagnosis.runaway)
    shorted_cell_init(&diagnosis.shorted)
    start_alarm_init(&diagnosis.start)
    diagnosis.ocv.cell_v = diagnosis.mismatch.high_ocv_v = diagnosis.soc.acceptance = NAN


cdef void diagnosis_pass_outage(Diagnosis* diagnosis, double outage_s) noexcept nogil:
    """The battery may have been drained or charged meanwhile. NaN is an unknown length."""
    connection_restart(&diagnosis.connection)
    external_source_pass_outage(&diagnosis.source, outage_s)
    runaway_restart(&diagnosis.runaway)
    if isnan(outage_s) or outage_s > SHORT_OUTAGE_S:
        diagnosis.soc.state = UNCONFIRMED
        shorted_cell_pass_outage(&diagnosis.shorted)


cdef inline bint battery_has_failed(const Diagnosis* diagnosis) noexcept nogil:
    return diagnosis.shorted.found or diagnosis.runaway.found


cdef inline bint tail_is_invalid(const Diagnosis* diagnosis) noexcept nogil:
    """A small current does not show a full battery if the sensor misses the battery's own."""
    return diagnosis.connection.lost or diagnosis.source.since_bypass_s < BYPASS_BLOCKS_FULL_S


cdef void diagnosis_step(
    Diagnosis* diagnosis, const Params* params, const Channel* inputs, const Power* power,
    const Feedback* feedback, const BatterySample* sample, const BatteryState* battery,
    const ControlInputs* now, bint cranking, double estimated_c
) noexcept nogil:
    # Losing the probe must never raise the voltage on a battery last known to be hot.
    diagnosis.temp_c = known_or(now.temp_c, fmax(
        inputs[<int>BATTERY_TEMPERATURE].last_valid,
        known_or(estimated_c, params.battery.assumed_temp_c),
    ))
    diagnosis.hot = diagnosis.temp_c >= params.charging.hot_c - diagnosis.hot * HOT_HYSTERESIS_K

    cdef bint turning = power.mode >= RUNNING and not now.auto_stopped or cranking
    external_source_step(
        &diagnosis.source, &params.battery.chemistry, sample, power, turning, now.dt_s
    )
    ripple_step(
        &diagnosis.ripple, &inputs[<int>BATTERY_VOLTAGE],
        diagnosis.source.smooth_cell_v * params.battery.cells, now.running,
        may_idle=diagnosis.source.smooth_c_rate < GENERATING_C_RATE
        and diagnosis.source.smooth_cell_v < params.battery.chemistry.generating_v,
    )
    connection_step(
        &diagnosis.connection, params, now, feedback, battery.soc,
        starter_turns=power.mode == CRANK and inputs[<int>ENGINE_SPEED].value > 0.0,
        other_sources=has_external_source(&diagnosis.source) or diagnosis.ripple.too_high,
    )
    count_breaks(&diagnosis.connection, now.dt_s)
    imbalance_step(
        &diagnosis.imbalance, &params.battery.chemistry, now, &diagnosis.source,
        &inputs[<int>MIDPOINT_VOLTAGE], diagnosis.connection.lost
    )

    ocv_step(
        &diagnosis.ocv, sample, power, turning,
        bypasses_sensor(&diagnosis.source), diagnosis.connection.lost, now.dt_s,
    )
    shorted_cell_step(&diagnosis.shorted, params, sample, &diagnosis.ocv, now)
    if not inputs[<int>BATTERY_CURRENT].mapped:
        shorted_cell_without_current(
            &diagnosis.shorted, &params.battery.chemistry, power, sample, now, cranking
        )
    runaway_step(
        &diagnosis.runaway, params, sample, now, battery.soc, diagnosis.hot,
        not diagnosis.connection.lost,
    )
    mismatch_step(
        &diagnosis.mismatch, &params.battery, sample, &diagnosis.ocv, &diagnosis.source, now
    )

    acceptance_step(&diagnosis.soc, &params.battery.chemistry, &battery.full_empty, sample, now)
    cdef bint too_much = takes_too_much(&diagnosis.soc, battery, sample, now)
    diagnosis.contradiction = voltage_contradicts_soc(
        &diagnosis.soc, battery, &params.battery, sample, now,
        cranking or diagnosis.connection.lost,
    )
    if too_much or high_after_discharge(&diagnosis.mismatch):
        diagnosis.contradiction = WRONG_SOC


cdef void diagnosis_store(const Diagnosis* diagnosis, StoredDiagnosis* stored) noexcept nogil:
    connection_store(&diagnosis.connection, stored)
    shorted_cell_store(&diagnosis.shorted, stored)
    soc_check_store(&diagnosis.soc, stored)
    stored.thermal_runaway, stored.mismatch = diagnosis.runaway.found, diagnosis.mismatch.found
    stored.imbalance = diagnosis.imbalance.found
    stored.since_source_s = since_source_s(&diagnosis.source)


cdef void diagnosis_restore(Diagnosis* diagnosis, const StoredDiagnosis* stored) noexcept nogil:
    connection_restore(&diagnosis.connection, stored)
    shorted_cell_restore(&diagnosis.shorted, stored)
    soc_check_restore(&diagnosis.soc, stored)
    diagnosis.runaway.found, diagnosis.mismatch.found = stored.thermal_runaway, stored.mismatch
    imbalance_restore(&diagnosis.imbalance, stored.imbalance)
    external_source_restore(&diagnosis.source, stored.since_source_s)
