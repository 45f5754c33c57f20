# Thermal runaway. A sound battery takes less as it fills. One that takes more, or no less, while
# it grows hot is turning the current into heat. A cell that shorts on a drive shows in this way.

cdef double RUNAWAY_PERIOD_S = 60.0
cdef double RUNAWAY_CHARGE_V_PER_CELL = 2.2
# The current is compared per volt over this, since the charge curve falls with heat.
cdef double RUNAWAY_OCV_V_PER_CELL = 2.05
cdef double RUNAWAY_MIN_C_RATE = 0.03
cdef double RUNAWAY_FROM_C = 35.0  # a colder battery does take more as it warms
cdef double RUNAWAY_C = 42.0
cdef double RUNAWAY_HOT_C = 60.0
# Stored charge warms a battery by about 25 K for each capacity, and wasted charge by about 180 K.
cdef double RUNAWAY_K_PER_CHARGE = 90.0
cdef double RUNAWAY_FAST_RISE_K = 11.0
cdef double RUNAWAY_RISE_K = 4.0
cdef double RUNAWAY_RISE = 1.22
cdef double RUNAWAY_FALL = 0.9
cdef double RUNAWAY_RAISED_V_PER_CELL = 0.015
# Net charge in nameplate capacities: with such a rise in current or temperature, and without.
cdef double RUNAWAY_CHARGED = 0.05
cdef double RUNAWAY_OVERCHARGED = 0.5
cdef double RUNAWAY_PAUSE_S = 120.0
cdef int RUNAWAY_PERIODS = 3

# A battery that takes this little at room temperature is sound, so it has been replaced.
cdef double SOUND_C_RATE = 0.005
cdef double SOUND_MIN_C = 20.0
cdef int SOUND_PERIODS = 60


cdef struct Runaway:
    Moments cell_v  # of this period, at charging voltages only
    Moments c_rate
    double from_cell_v
    double from_conductance
    double from_temp_c
    double charged
    double paused_s
    int rising_periods
    int sound_periods
    bint found


cdef void judge_heating(Runaway* runaway, OperatingPoint mean, double temp_c) noexcept nogil:
    cdef double conductance = mean.current_a / (mean.voltage_v - RUNAWAY_OCV_V_PER_CELL)
    if not (temp_c >= RUNAWAY_FROM_C and mean.current_a > RUNAWAY_MIN_C_RATE):
        conductance = NAN
    if not (
        conductance > RUNAWAY_FALL * runaway.from_conductance and runaway.charged > 0.0
        and mean.voltage_v < runaway.from_cell_v + RUNAWAY_RAISED_V_PER_CELL
    ):
        runaway.from_cell_v, runaway.from_conductance = mean.voltage_v, conductance
        runaway.from_temp_c, runaway.charged = temp_c, 0.0
    cdef bint risen = conductance > RUNAWAY_RISE * runaway.from_conductance
    cdef bint fast = temp_c > RUNAWAY_HOT_C or temp_c - runaway.from_temp_c > fmax(
        RUNAWAY_FAST_RISE_K, RUNAWAY_K_PER_CHARGE * runaway.charged
    )
    cdef bint heating = (
        temp_c >= fmax(RUNAWAY_C, runaway.from_temp_c + RUNAWAY_RISE_K)
        and runaway.charged > (RUNAWAY_CHARGED if risen or fast else RUNAWAY_OVERCHARGED)
    )
    runaway.rising_periods = (runaway.rising_periods + 1) * heating
    if runaway.rising_periods >= RUNAWAY_PERIODS:
        runaway.found = True


cdef void runaway_step(
    Runaway* runaway, const Reading* reading, const ControlInputs* now, bint connected
) noexcept nogil:
    runaway.charged += reading.flow_c_rate * reading.flow_s / SECONDS_PER_HOUR
    cdef bint charging = (
        reading.cell_v > RUNAWAY_CHARGE_V_PER_CELL and reading.c_rate > -RUNAWAY_MIN_C_RATE
    )
    # A rest or a discharge makes a sound battery take more, so the comparison begins anew.
    runaway.paused_s = on_delay_s(runaway.paused_s, not charging, now.dt_s)
    if runaway.paused_s > RUNAWAY_PAUSE_S:
        runaway.from_conductance = NAN
        runaway.cell_v = runaway.c_rate = Moments(0.0, 0.0, 0.0)
    if not charging:
        return
    moments_add(&runaway.cell_v, reading.cell_v, fmin(now.dt_s, RUNAWAY_PERIOD_S))
    moments_add(&runaway.c_rate, reading.c_rate, fmin(now.dt_s, RUNAWAY_PERIOD_S))
    if runaway.cell_v.span_s < RUNAWAY_PERIOD_S:
        return
    cdef OperatingPoint mean = OperatingPoint(mean_of(runaway.cell_v), mean_of(runaway.c_rate))
    runaway.cell_v = runaway.c_rate = Moments(0.0, 0.0, 0.0)
    judge_heating(runaway, mean, now.temp_c)
    runaway.sound_periods = (runaway.sound_periods + 1) * (
        runaway.found and connected and now.running and fabs(mean.current_a) < SOUND_C_RATE
        and SOUND_MIN_C <= now.temp_c < RUNAWAY_FROM_C
    )
    if runaway.sound_periods >= SOUND_PERIODS:
        runaway.found = False
