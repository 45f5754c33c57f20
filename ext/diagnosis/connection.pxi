# A battery terminal that has come off, or is loose, while the generator carries the loads.
#
# Any of three signs makes the battery count as disconnected, until it shows that it is not:
# - a steady current collapses, though the voltage that drove it has stayed;
# - no current flows at a charging voltage, though the battery is far from full;
# - the voltage falls far under the battery's own, and it gives next to nothing.

cdef enum:
    CONNECTION_PERIODS = 5  # three steady ones, one with the step in it, and the newest

cdef double CONNECTION_PERIOD_S = 2.0
cdef double STEADY_CURRENT_SHARE = 0.2
cdef double STEADY_V_PER_CELL = 0.012
cdef double COLLAPSED_SHARE = 0.55
cdef double STOPPED_SHARE = 0.1  # what is left may be the sensor's offset
cdef double STOPPED_C_RATE = 0.015
cdef double STOPPED_FROM_C_RATE = 0.05  # ripple can average a full battery's current away
cdef double MIN_COLLAPSE_C_RATE = 0.025
cdef double UNCHANGED_V_PER_CELL = 0.004
cdef double MIN_V_PER_C = 0.05  # half of a new battery's ohmic resistance
cdef double NO_CURRENT_OFFSETS = 3.0  # times sensor.current_offset_a
cdef double NO_CURRENT_LOW_V_PER_CELL = 2.09
cdef double NO_CURRENT_MAX_SOC_PCT = 92.0
# Even an uncertain SOC will do just after a start, when any battery takes something.
cdef double NO_CURRENT_EARLY_S = 60.0
cdef double NO_CURRENT_EARLY_SOC = 0.85
cdef double CONNECTION_CHARGE_V_PER_CELL = 2.22
cdef double COLLAPSED_V_PER_CELL = 1.65
cdef double COLLAPSE_WITHIN_S = 5.0
# Fuel economy's low voltage draws much more than this from a charged battery.
cdef double CHARGED_SOC_PCT = 68.0
cdef double WEAK_V_PER_CELL = 2.02
cdef double WEAK_C_RATE = 0.04
cdef double WEAK_WITHIN_S = 60.0

# It is connected when the current is back, or when it feeds a load through a low resistance.
cdef double RETURNED_SHARE = 0.7
cdef double CONNECTED_C_RATE = 0.16  # more than 0.3 ohm lets through
cdef double CONNECTED_LOAD_C_RATE = 0.03
cdef double CONNECTED_V_PER_C = 1.2
cdef double CONNECTION_OCV_V_PER_CELL = 2.07


cdef struct Connection:
    Average average
    OperatingPoint means[CONNECTION_PERIODS]  # per cell and as C-rates, the oldest first
    double no_current_low_v                   # per cell, since a current last flowed
    double no_current_high_v
    double since_charge_voltage_s
    double unknown_s
    OperatingPoint expected  # what would show that the battery is back
    bint lost


cdef void connection_restart(Connection* connection) noexcept nogil:
    cdef int i
    connection.average = Average(0.0, 0.0, 0.0, 0.0)
    connection.no_current_low_v = connection.no_current_high_v = NAN
    connection.since_charge_voltage_s = INFINITY
    for i in range(<int>CONNECTION_PERIODS):
        connection.means[i] = OperatingPoint(NAN, NAN)


cdef inline void lose_connection(
    Connection* connection, double cell_v, double returns_at_c_rate
) noexcept nogil:
    if not connection.lost:
        connection.lost, connection.expected = True, OperatingPoint(cell_v, returns_at_c_rate)


cdef bint was_steady(const OperatingPoint* means) noexcept nogil:
    cdef int i
    for i in range(2):
        if not (
            fabs(means[i].current_a / means[2].current_a - 1.0) < STEADY_CURRENT_SHARE
            and fabs(means[i].voltage_v - means[2].voltage_v) < STEADY_V_PER_CELL
        ):
            return False
    return True


cdef void judge_period(
    Connection* connection, double no_c_rate, bint no_current, bint other_sources,
    const ControlInputs* inputs, double soc
) noexcept nogil:
    cdef OperatingPoint before = connection.means[2], now = connection.means[4]
    cdef OperatingPoint expected = connection.expected
    cdef double more_drive = fmax(
        (now.voltage_v - CONNECTION_OCV_V_PER_CELL)
        / (expected.voltage_v - CONNECTION_OCV_V_PER_CELL), 1.0,
    )
    if now.current_a > expected.current_a * more_drive:
        connection.lost = False

    # Another source on the posts takes over part of the current, which looks the same.
    cdef bint stopped = no_current or fabs(before.current_a) > STOPPED_FROM_C_RATE and (
        fabs(now.current_a) < fmin(STOPPED_SHARE * fabs(before.current_a), STOPPED_C_RATE)
    )
    cdef bint collapsed = stopped and fabs(before.current_a) > 2.0 * no_c_rate or (
        not other_sources and fabs(before.current_a - now.current_a) > MIN_COLLAPSE_C_RATE
        and 0.0 < now.current_a / before.current_a < COLLAPSED_SHARE
    )
    if collapsed and was_steady(connection.means):
        if before.current_a > 0.0 and now.voltage_v > before.voltage_v - UNCHANGED_V_PER_CELL - (
            MIN_V_PER_C * (before.current_a - now.current_a)
        ):
            lose_connection(connection, before.voltage_v, RETURNED_SHARE * before.current_a)
        elif before.current_a < 0.0 and now.voltage_v < before.voltage_v - STEADY_V_PER_CELL:
            lose_connection(connection, INFINITY, CONNECTED_C_RATE)

    connection.no_current_low_v = (
        fmin(connection.no_current_low_v, now.voltage_v) if no_current else NAN
    )
    connection.no_current_high_v = (
        fmax(connection.no_current_high_v, now.voltage_v) if no_current else NAN
    )
    if connection.no_current_high_v > CONNECTION_CHARGE_V_PER_CELL and (
        connection.no_current_low_v < NO_CURRENT_LOW_V_PER_CELL
        or inputs.most_soc_pct < NO_CURRENT_MAX_SOC_PCT
        or inputs.trip_s < NO_CURRENT_EARLY_S and soc < NO_CURRENT_EARLY_SOC
    ):
        lose_connection(connection, INFINITY, 2.0 * no_c_rate)
    if (
        inputs.soc_pct > CHARGED_SOC_PCT and now.voltage_v < WEAK_V_PER_CELL
        and -WEAK_C_RATE < now.current_a < 0.0
        and connection.since_charge_voltage_s < WEAK_WITHIN_S
    ):
        lose_connection(connection, INFINITY, CONNECTED_C_RATE)


cdef void connection_step(
    Connection* connection, const Params* params, const ControlInputs* now,
    const Feedback* feedback, double soc, bint starter_turns, bint other_sources
) noexcept nogil:
    cdef double cell_v = feedback.voltage_v / params.battery.cells  # an implausible one too
    cdef double c_rate = now.current_a / params.battery.capacity_ah
    cdef bint on_charger = not now.running and c_rate > CONNECTED_C_RATE
    if starter_turns or on_charger or c_rate < -CONNECTED_LOAD_C_RATE and (
        CONNECTION_OCV_V_PER_CELL - cell_v < -c_rate * CONNECTED_V_PER_C
    ):
        connection.lost = False
    # The load dump that the break causes may leave the inputs unknown for a moment.
    connection.unknown_s = on_delay_s(connection.unknown_s, isnan(cell_v + c_rate), now.dt_s)
    if not now.running or connection.unknown_s > CONNECTION_PERIOD_S:
        connection_restart(connection)
    if not now.running or isnan(cell_v + c_rate):
        return

    connection.since_charge_voltage_s = on_delay_s(
        connection.since_charge_voltage_s, cell_v < CONNECTION_CHARGE_V_PER_CELL, now.dt_s
    )
    if (
        cell_v < COLLAPSED_V_PER_CELL and -CONNECTED_C_RATE < c_rate
        and connection.since_charge_voltage_s < COLLAPSE_WITHIN_S
    ):
        lose_connection(connection, INFINITY, CONNECTED_C_RATE)

    average_add(&connection.average, cell_v, c_rate, fmin(now.dt_s, CONNECTION_PERIOD_S))
    if connection.average.span_s < CONNECTION_PERIOD_S - 1e-6:
        return
    cdef double no_c_rate = (
        NO_CURRENT_OFFSETS * params.sensor.current_offset_a / params.battery.capacity_ah
    )
    cdef bint no_current = rms_current_a(&connection.average) < no_c_rate
    cdef int i
    for i in range(<int>CONNECTION_PERIODS - 1):
        connection.means[i] = connection.means[i + 1]
    connection.means[4] = average_take(&connection.average)
    judge_period(connection, no_c_rate, no_current, other_sources, now, soc)
