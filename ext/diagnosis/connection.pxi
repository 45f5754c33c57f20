# A battery terminal that has come off, or is loose, while the generator carries the loads.
#
# Any of five signs makes the battery count as disconnected, until it shows that it is not:
# - a current collapses, though the voltage that drove it has stayed (current_collapse.pxi);
# - the current no longer follows the voltage's swings (impedance_jump.pxi);
# - no current flows at a charging voltage, though the battery is far from full;
# - the voltage falls far under the battery's own, and it gives next to nothing;
# - with the engine off, a light load pulls a charged battery down at once.
# Offers: UNLOADED_C_RATE, Connection(periods, feeds_load, lost), connection_restart,
#   connection_init, connection_store, connection_restore, connection_step, count_breaks

cdef const double NO_CURRENT_OFFSETS = 3.0  # times sensor.current_offset_a
cdef const double NO_CURRENT_MAX_SOC_PCT = 92.0
# Even an uncertain SOC will do just after a start, when any battery takes something.
cdef const double NO_CURRENT_EARLY_S = 60.0
cdef const double NO_CURRENT_EARLY_SOC = 0.85
cdef const double NO_CURRENT_MEAN_CORRELATION = 0.2  # a full battery's still follows the ripple

# Of a charging voltage, or of feeding a load at a sound voltage.
cdef const double COLLAPSE_WITHIN_S = 5.0
# Fuel economy's low voltage draws much more than this from a charged battery.
cdef const double CHARGED_SOC_PCT = 68.0
cdef const double WEAK_C_RATE = 0.04
cdef const double WEAK_V_PER_C = 2.5  # a connected battery's resistance is far less than this
cdef const double WEAK_RUNNING_V_PER_C = 1.5  # and than this, from the OCV of a trusted SOC
cdef const double WEAK_WITHIN_S = 60.0
cdef const double RESTED_WITHIN_S = 8.0

cdef const double UNLOADED_C_RATE = 0.005
cdef const double LOAD_STEP_WITHIN_S = 3.0
cdef const double LOAD_STEP_FOR_S = 0.3  # a crank's voltage may come before its current

# It is connected when the current is back, or when a load or a swing shows a low resistance.
cdef const double RETURN_WITHIN_S = 15.0
cdef const double CREEP_C_RATE = 0.015  # its deviation in one period
cdef const double CONNECTED_LOAD_C_RATE = 0.03
cdef const double CONNECTED_V_PER_C = 1.2

cdef const int INTERMITTENT_BREAKS = 3
cdef const double BREAKS_WITHIN_S = 90.0  # of each other


cdef struct Connection:
    Impedance impedance
    Periods periods
    double no_current_low_v, no_current_high_v  # per cell, since a current last flowed
    double since_charge_voltage_s
    double since_resting_s  # since the generator held a charged battery at next to no current
    bint feeds_load  # at a voltage that shows good contact
    double since_sound_s  # since the voltage last showed a connected battery
    double since_crank_s
    double unloaded_v  # per cell, with the engine off
    double loaded_s  # since then
    double pulled_down_s  # by a light load
    double unknown_s  # with no voltage or no current
    # Either of these would show that the battery is back.
    OperatingPoint expected
    double expected_v_per_c
    bint open  # the circuit, now
    double open_s, closed_s  # for how long
    int breaks  # in quick succession
    bint lost  # it is open, or has been again and again


cdef void connection_restart(Connection* connection) noexcept nogil:
    periods_restart(&connection.periods)
    connection.no_current_low_v = connection.no_current_high_v = NAN
    connection.since_charge_voltage_s = connection.since_resting_s = INFINITY
    impedance_restart(&connection.impedance)


cdef void connection_init(Connection* connection) noexcept nogil:
    connection_restart(connection)
    connection.since_sound_s = connection.since_crank_s = INFINITY


cdef inline void set_disconnected(Connection* connection, OperatingPoint back_at) noexcept nogil:
    if not (connection.open or isnan(back_at.current_a)):
        connection.open, connection.expected, connection.expected_v_per_c = True, back_at, 0.0


cdef void connection_store(const Connection* connection, StoredDiagnosis* stored) noexcept nogil:
    stored.disconnected, stored.reconnected_c_rate = connection.lost, connection.expected.current_a


cdef void connection_restore(Connection* connection, const StoredDiagnosis* stored) noexcept nogil:
    connection.lost = connection.open = stored.disconnected
    connection.expected = OperatingPoint(INFINITY, stored.reconnected_c_rate)


cdef void check_no_current(
    Connection* connection, const Chemistry* chemistry, double no_c_rate, bint no_current,
    const ControlInputs* inputs, double soc
) noexcept nogil:
    cdef const Period* periods = connection.periods.ended
    cdef double cell_v = periods[4].cell_v
    # With no battery, each pulse of a load makes a deep dip. A wild sample comes only once.
    cdef double dip_v = 2.0 * fmin(periods[4].deviation_v, known_or(periods[3].deviation_v, 0.0))
    cdef double low_v = cell_v - dip_v
    connection.no_current_low_v = fmin(connection.no_current_low_v, low_v) if no_current else NAN
    connection.no_current_high_v = fmax(connection.no_current_high_v, cell_v) if no_current else NAN
    cdef bint part_charged = inputs.max_soc_pct < NO_CURRENT_MAX_SOC_PCT or (
        fmin(inputs.trip_s, connection.since_crank_s) < NO_CURRENT_EARLY_S
        and soc < NO_CURRENT_EARLY_SOC
    )
    if connection.no_current_high_v > chemistry.generating_v and (
        connection.no_current_low_v < chemistry.terminal_dip_v
        or part_charged and connection.periods.correlation < NO_CURRENT_MEAN_CORRELATION
    ):
        set_disconnected(connection, OperatingPoint(INFINITY, 2.0 * no_c_rate))


cdef void check_low_voltage(
    Connection* connection, const BatteryParams* battery, const ControlInputs* inputs
) noexcept nogil:
    cdef Period now = connection.periods.ended[4]
    cdef double least_c_rate = fmax(
        WEAK_C_RATE, (battery.chemistry.terminal_ocv_v - now.cell_v) / WEAK_V_PER_C
    )
    if inputs.running and not isnan(inputs.soc_pct):
        least_c_rate = fmax(least_c_rate, (
            ocv_cell_v(battery, inputs.soc_pct / 100.0, REFERENCE_TEMP_C) - now.cell_v
        ) / WEAK_RUNNING_V_PER_C)
    # With the engine off, a worn battery's own voltage can be under terminal_weak_v.
    cdef double low_v = (
        battery.chemistry.terminal_weak_v if inputs.running else battery.chemistry.terminal_sound_v
    )
    if (
        inputs.max_soc_pct > CHARGED_SOC_PCT and now.cell_v < low_v
        and (not isnan(inputs.soc_pct) or least_c_rate > 2.0 * WEAK_C_RATE)
        and now.c_rate > -least_c_rate and (
            now.c_rate < 0.0 and connection.since_charge_voltage_s < WEAK_WITHIN_S
            # With a terminal off, the sensor shows its offset, which may have either sign.
            or now.c_rate < STOPPED_C_RATE and connection.since_resting_s < RESTED_WITHIN_S
        )
    ):
        set_disconnected(connection, OperatingPoint(INFINITY, CONNECTED_C_RATE))


cdef void check_load_step(
    Connection* connection, const Chemistry* chemistry, double cell_v, double c_rate, double dt_s
) noexcept nogil:
    connection.loaded_s += dt_s
    if fabs(c_rate) < UNLOADED_C_RATE:
        connection.unloaded_v, connection.loaded_s = fmin(cell_v, chemistry.max_settled_ocv_v), 0.0
    cdef bint pulled_down = (
        connection.unloaded_v > chemistry.terminal_unloaded_v
        and connection.loaded_s < LOAD_STEP_WITHIN_S
        and CONNECTED_LOAD_C_RATE < -c_rate < CONNECTED_C_RATE
        and connection.unloaded_v - cell_v > -c_rate * WEAK_V_PER_C
    )
    connection.pulled_down_s = on_delay_s(
        connection.pulled_down_s, pulled_down, fmin(dt_s, LOAD_STEP_FOR_S / 2.0)
    )
    if connection.pulled_down_s > LOAD_STEP_FOR_S:
        set_disconnected(connection, OperatingPoint(INFINITY, CONNECTED_C_RATE))


cdef bint current_is_back(const Connection* connection, const Chemistry* chemistry) noexcept nogil:
    cdef Period now = connection.periods.ended[4]
    cdef OperatingPoint expected = connection.expected
    cdef double more_drive = fmax(
        (now.cell_v - chemistry.terminal_ocv_v) / (expected.voltage_v - chemistry.terminal_ocv_v),
        1.0,
    )
    # Through a loose terminal, too, the current recovers slowly as the battery's polarisation goes.
    cdef bint crept = (
        connection.open_s > RETURN_WITHIN_S and now.c_rate < CONNECTED_C_RATE
        and now.c_rate < connection.periods.ended[2].c_rate / RETURNED_SHARE
    )
    return now.c_rate > expected.current_a * more_drive and not crept or (
        now.deviation_v < connection.expected_v_per_c * now.deviation_c_rate
        and now.correlation > FOLLOWING_CORRELATION
    )


cdef inline bint follows_voltage(Period period, double no_c_rate) noexcept nogil:
    """Through a resistance as low as a battery's own."""
    return (
        period.correlation > FOLLOWING_CORRELATION and period.deviation_c_rate > no_c_rate
        and period.deviation_v < CONNECTED_V_PER_C * period.deviation_c_rate
    )


cdef void connection_step(
    Connection* connection, const Params* params, const ControlInputs* now,
    const Feedback* feedback, double soc, bint starter_turns, bint other_sources
) noexcept nogil:
    cdef const Chemistry* chemistry = &params.battery.chemistry
    cdef double cell_v = feedback.voltage_v / params.battery.cells  # an implausible one too
    cdef double c_rate = now.current_a / params.battery.capacity_ah
    cdef bint on_charger = not now.running and c_rate > CONNECTED_C_RATE
    cdef bint feeds_load = c_rate < -CONNECTED_LOAD_C_RATE and (
        chemistry.terminal_ocv_v - cell_v < -c_rate * CONNECTED_V_PER_C
        # A source on the posts shifts the current's level, and not its swings.
        and (cell_v < chemistry.on_charge_v or connection.expected_v_per_c == 0.0)
    )
    connection.feeds_load = feeds_load and (
        cell_v > chemistry.terminal_ocv_v or c_rate < -CONNECTED_C_RATE
    )
    cdef bint resting = (
        now.running and not isnan(now.soc_pct) and cell_v > chemistry.terminal_ocv_v
        and c_rate < WEAK_C_RATE
    )
    connection.since_resting_s = on_delay_s(connection.since_resting_s, not resting, now.dt_s)
    # A loose terminal passes as much in the dip of a pulsing load, from a battery just on charge.
    if starter_turns or on_charger or feeds_load and (
        connection.since_charge_voltage_s > PERIOD_S or c_rate < -CONNECTED_C_RATE
    ):
        connection.open = False
    connection.since_crank_s = on_delay_s(connection.since_crank_s, not starter_turns, now.dt_s)
    if starter_turns:  # the voltage stays low for a while after that, under any load
        connection.since_charge_voltage_s = INFINITY
    # The load dump that the break causes may leave the inputs unknown for a moment.
    connection.unknown_s = on_delay_s(connection.unknown_s, isnan(cell_v + c_rate), now.dt_s)
    connection.since_charge_voltage_s = on_delay_s(
        connection.since_charge_voltage_s,
        not now.running or below_or_nan(cell_v, chemistry.generating_v), now.dt_s,
    )
    connection.since_sound_s = on_delay_s(
        connection.since_sound_s,
        connection.since_charge_voltage_s > 0.0
        and (not feeds_load or at_most_or_nan(cell_v, chemistry.terminal_sound_v)), now.dt_s,
    )
    if (
        not isnan(now.trip_s) and connection.since_sound_s < COLLAPSE_WITHIN_S
        and cell_v < chemistry.terminal_collapsed_v
        and chemistry.terminal_ocv_v - cell_v > -c_rate * WEAK_V_PER_C
    ):
        set_disconnected(connection, OperatingPoint(INFINITY, CONNECTED_C_RATE))
    if now.running or other_sources:
        connection.unloaded_v = 0.0
    else:
        check_load_step(connection, chemistry, cell_v, c_rate, now.dt_s)
    # A loose terminal shows best just after the engine has stopped, when the battery has the loads.
    if connection.unknown_s > PERIOD_S or (
        not now.running and connection.since_charge_voltage_s >= WEAK_WITHIN_S
    ):
        connection_restart(connection)
        return
    if isnan(cell_v + c_rate):
        return

    cdef double dt_s = fmin(now.dt_s, PERIOD_S)
    connection.open_s = on_delay_s(connection.open_s, connection.open, dt_s)
    if not periods_step(&connection.periods, cell_v, c_rate, dt_s):
        return
    if current_is_back(connection, chemistry):
        connection.open = False
    check_low_voltage(connection, &params.battery, now)
    if not now.running:
        connection.periods.ended[4] = unknown_period()
        return
    cdef double no_c_rate = (
        NO_CURRENT_OFFSETS * params.sensor.current_offset_a / params.battery.capacity_ah
    )
    cdef const Period* periods = connection.periods.ended
    cdef Period newest = periods[4]
    cdef bint no_current = newest.correlation < FOLLOWING_CORRELATION and (
        sqrt(square(newest.c_rate) + square(newest.deviation_c_rate)) < no_c_rate
    )
    if no_current or feedback.span_s <= TAPER_S:
        set_disconnected(
            connection, check_current_collapse(periods, no_c_rate, no_current, other_sources)
        )
        set_disconnected(
            connection, check_peak_current(periods, chemistry, no_current, other_sources)
        )
    cdef double back_at_v_per_c = check_impedance(&connection.impedance, periods, no_c_rate)
    if not (connection.open or isnan(back_at_v_per_c)):
        set_disconnected(connection, OperatingPoint(INFINITY, CONNECTED_C_RATE))
        connection.expected_v_per_c = back_at_v_per_c
    # Another source may have filled the battery unseen.
    check_no_current(
        connection, chemistry, no_c_rate, no_current, now, NAN if other_sources else soc
    )
    # Behind a loose terminal the current creeps up, and in one period the voltage may rise too.
    if follows_voltage(newest, no_c_rate) and (
        follows_voltage(connection.periods.ended[3], no_c_rate)
        or newest.deviation_c_rate > CREEP_C_RATE
    ):
        connection.open = False


cdef void count_breaks(Connection* connection, double dt_s) noexcept nogil:
    """A terminal that comes and goes is as bad as one that is off."""
    if connection.open and connection.open_s > PERIOD_S:
        connection.breaks += connection.closed_s > 0.0 or connection.breaks == 0
        connection.closed_s = 0.0
    else:
        connection.closed_s += dt_s
    if connection.closed_s > BREAKS_WITHIN_S:
        connection.breaks = 0
    connection.lost = connection.open or connection.breaks >= INTERMITTENT_BREAKS
