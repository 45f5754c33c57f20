# What is wrong with the battery, from the measurements alone. The control acts on this at once; a
# fault's debounce delays only its report.

cdef const double HOT_HYSTERESIS_K = 3.0

cdef const double IMBALANCE_SHARE = 0.035  # of the whole voltage
cdef const double IMBALANCE_HYSTERESIS = 0.6
# Sound halves differ as much at the end of a charge, when one is full first. So the lower half must
# be getting no charge, or the current must still be large.
cdef const double IMBALANCE_BULK_C_RATE = 0.12
cdef const double IMBALANCE_LAG_S = 10.0
cdef const double IMBALANCE_FOR_S = 30.0

cdef const double GENERATING_C_RATE = -0.02
cdef const double SOURCE_REMEMBERED_S = 3.0 * 86400.0
cdef const double BYPASS_BLOCKS_FULL_S = 600.0
cdef const double SHORT_OUTAGE_S = 120.0


cdef struct Diagnosis:
    Ripple ripple
    ExternalSource source
    Connection connection
    RestVoltage rest
    ShortedCell shorted
    Runaway runaway
    Mismatch mismatch
    SocCheck soc
    double temp_c  # the measured one, else the last or the estimated one, whichever is higher
    double imbalance_share
    double weak_half_s
    bint hot
    bint imbalanced
    Contradiction contradiction  # of SOC, in this step


cdef void diagnosis_init(Diagnosis* diagnosis) noexcept nogil:
    ripple_init(&diagnosis.ripple)
    external_source_init(&diagnosis.source)
    connection_init(&diagnosis.connection)
    diagnosis.rest.cell_v = diagnosis.shorted.reference_v = NAN
    diagnosis.shorted.flat_start_v = diagnosis.shorted.earlier_start_v = NAN
    diagnosis.mismatch.high_ocv_v = diagnosis.shorted.before_trip_v = NAN
    runaway_restart(&diagnosis.runaway)
    diagnosis.soc.acceptance, diagnosis.soc.confirmed = NAN, True


cdef void diagnosis_pass_outage(Diagnosis* diagnosis, double outage_s) noexcept nogil:
    """The battery may have been drained or charged meanwhile. NaN is an unknown length."""
    connection_restart(&diagnosis.connection)
    diagnosis.source.since_seen_s += known_or(outage_s, 0.0)
    diagnosis.source.lowest_rest_v = NAN
    runaway_restart(&diagnosis.runaway)
    if isnan(outage_s) or outage_s > SHORT_OUTAGE_S:
        diagnosis.soc.confirmed = False
        shorted_cell_lose_sight(&diagnosis.shorted)


cdef inline bint battery_has_failed(const Diagnosis* diagnosis) noexcept nogil:
    return diagnosis.shorted.found or diagnosis.runaway.found


cdef inline bint has_external_source(const Diagnosis* diagnosis) noexcept nogil:
    cdef const ExternalSource* source = &diagnosis.source
    return fmin(source.since_seen_s, source.since_bypass_s) < SOURCE_REMEMBERED_S


cdef inline bint tail_is_meaningless(const Diagnosis* diagnosis) noexcept nogil:
    """A small current does not show a full battery if the sensor misses the battery's own."""
    return diagnosis.connection.lost or diagnosis.source.since_bypass_s < BYPASS_BLOCKS_FULL_S


cdef void imbalance_step(
    Diagnosis* diagnosis, const Chemistry* chemistry, const ControlInputs* now,
    const Channel* midpoint
) noexcept nogil:
    cdef double cell_v = diagnosis.source.smooth_cell_v
    cdef double span_s = fmin(known_or(midpoint.span_s, 0.0), IMBALANCE_LAG_S)
    cdef double share = 1.0 - 2.0 * midpoint.value / now.voltage_v
    if not midpoint.fresh or isnan(share) or diagnosis.connection.lost or (
        fabs(share) < IMBALANCE_SHARE and cell_v < chemistry.imbalance_visible_v
    ):
        return
    diagnosis.imbalance_share = low_pass(diagnosis.imbalance_share, share, span_s, IMBALANCE_LAG_S)
    share = fmin(fabs(share), fabs(diagnosis.imbalance_share))
    cdef bint weak_half = share > IMBALANCE_SHARE and (
        cell_v * (1.0 - share) < chemistry.imbalance_uncharged_v
        or diagnosis.source.smooth_c_rate > IMBALANCE_BULK_C_RATE
    )
    diagnosis.weak_half_s = on_delay_s(diagnosis.weak_half_s, weak_half, span_s)
    if diagnosis.weak_half_s >= IMBALANCE_FOR_S:
        diagnosis.imbalanced = True
    elif fabs(diagnosis.imbalance_share) < IMBALANCE_SHARE * IMBALANCE_HYSTERESIS:
        diagnosis.imbalanced = False


cdef void diagnosis_step(
    Diagnosis* diagnosis, const Params* params, const Channel* inputs, const Power* power,
    const Feedback* feedback, const Reading* reading, const BatteryState* battery,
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
        &diagnosis.source, &params.battery.chemistry, reading, power, turning, now.dt_s
    )
    ripple_step(
        &diagnosis.ripple, &inputs[<int>BATTERY_VOLTAGE],
        diagnosis.source.smooth_cell_v * params.battery.cells, now.running,
        may_idle=diagnosis.source.smooth_c_rate < GENERATING_C_RATE
        and diagnosis.source.smooth_cell_v < params.battery.chemistry.generating_v,
    )
    watch_connection(
        &diagnosis.connection, params, now, feedback, battery.soc,
        starter_turns=power.mode == CRANK and inputs[<int>ENGINE_SPEED].value > 0.0,
        other_sources=has_external_source(diagnosis) or diagnosis.ripple.too_high,
    )
    count_breaks(&diagnosis.connection, now.dt_s)
    imbalance_step(diagnosis, &params.battery.chemistry, now, &inputs[<int>MIDPOINT_VOLTAGE])

    rest_voltage_step(
        &diagnosis.rest, reading, power, turning,
        bypasses_sensor(&diagnosis.source) or diagnosis.connection.lost, now.dt_s,
    )
    shorted_cell_step(&diagnosis.shorted, params, reading, &diagnosis.rest, now)
    if not inputs[<int>BATTERY_CURRENT].mapped:
        shorted_cell_without_current(
            &diagnosis.shorted, &params.battery.chemistry, power, reading, now, cranking
        )
    runaway_step(
        &diagnosis.runaway, params, reading, now, battery.soc, diagnosis.hot,
        not diagnosis.connection.lost,
    )
    mismatch_step(
        &diagnosis.mismatch, &params.battery, reading, &diagnosis.rest, &diagnosis.source, now
    )

    acceptance_step(&diagnosis.soc, &params.battery.chemistry, &battery.ends, reading, now)
    cdef bint too_much = takes_too_much(&diagnosis.soc, battery, reading, now)
    diagnosis.contradiction = voltage_contradicts_soc(
        &diagnosis.soc, battery, &params.battery, reading, now,
        cranking or diagnosis.connection.lost,
    )
    if too_much or high_after_discharge(&diagnosis.mismatch):
        diagnosis.contradiction = WRONG_SOC
