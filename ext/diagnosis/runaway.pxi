# Thermal runaway. A sound battery takes less as it fills. One that takes more, or no less, while
# it grows hot is turning the current into heat. A cell that shorts on a drive shows in this way.
# Offers: Runaway(found), runaway_restart, runaway_step

cdef const double RUNAWAY_PERIOD_S = 60.0
cdef const double RUNAWAY_V_PER_ROOM = 0.25  # less, for a battery that is not full
cdef const double RUNAWAY_MIN_C_RATE = 0.03  # on the charge curve; another source may be over it
cdef const double GASSING_DOUBLES_V_PER_CELL = 0.06
cdef const double RUNAWAY_FROM_C = 35.0  # a colder battery does take more as it warms
cdef const double RUNAWAY_C = 42.0
cdef const double RUNAWAY_HOT_C = 60.0
# Stored charge warms a battery by about 25 K for each capacity, and wasted charge by about 180 K.
cdef const double RUNAWAY_K_PER_CHARGE = 90.0
cdef const double RUNAWAY_FAST_RISE_K = 11.0
cdef const double RUNAWAY_RISE_K = 4.0
cdef const double RUNAWAY_RISE = 1.22
cdef const double RUNAWAY_FALL = 0.9
cdef const double RUNAWAY_RAISED_V_PER_CELL = 0.015
# Net charge in nameplate capacities. With no such rise in current or temperature, it must also be
# more than the battery had room for.
cdef const double RUNAWAY_CHARGED = 0.05
cdef const double RUNAWAY_MAX_ROOM = 0.45
cdef const double RUNAWAY_LAG_S = 180.0
cdef const double RUNAWAY_PAUSE_S = 120.0
cdef const int RUNAWAY_PERIODS = 3

# A battery that takes this little at room temperature is sound, so it has been replaced.
cdef const double SOUND_C_RATE = 0.005
cdef const double SOUND_MIN_C = 20.0
cdef const int SOUND_PERIODS = 60


cdef struct HeatingTrend:  # since the current last fell
    OperatingPoint start  # the means at its start
    double from_conductance  # NaN: it begins with the next period
    double from_temp_c  # the lowest since its start
    double room  # the charge that was missing at its start, by the SOC
    bint room_trusted  # that SOC was trusted
    double charged  # net, in nameplate capacities
    double charging_s  # with the short pauses, since their charge counts too


cdef struct Runaway:
    Moments cell_v, c_rate  # of this period, at charging voltages only
    HeatingTrend unbroken  # by a pause or a raised voltage, which make a sound battery take more
    HeatingTrend overall  # across those too
    double smooth_conductance  # C-rate per volt over the OCV, low-passed
    double paused_s  # not on charge
    int rising_periods, sound_periods  # in a row, for and against runaway
    bint found  # it lasts until there is evidence to the contrary


cdef inline void runaway_restart(Runaway* runaway) noexcept nogil:
    runaway.unbroken.from_conductance = runaway.overall.from_conductance = NAN
    runaway.smooth_conductance = NAN


cdef bint warms_with_no_fall(
    HeatingTrend* trend, OperatingPoint mean, double conductance, double soc, bint hot,
    const ControlInputs* now
) noexcept nogil:
    if (
        at_most_or_nan(conductance, RUNAWAY_FALL * trend.from_conductance)
        or at_most_or_nan(trend.charged, 0.0)
    ):
        trend[0] = HeatingTrend(
            start=mean, from_conductance=conductance, from_temp_c=now.temp_c,
            room=fmin(1.0 - soc, RUNAWAY_MAX_ROOM), room_trusted=not isnan(now.soc_pct),
            charged=0.0, charging_s=0.0,
        )
    trend.from_temp_c = fmin(trend.from_temp_c, now.temp_c)
    return (
        now.temp_c >= fmax(RUNAWAY_C, trend.from_temp_c + RUNAWAY_RISE_K)
        and trend.charged > RUNAWAY_CHARGED
        # What auto-stops and pulsing loads take out again was not turned into heat. But a battery
        # that is already too hot has no margin for even a little.
        and (hot or trend.charged > RUNAWAY_MIN_C_RATE * trend.charging_s / SECONDS_PER_HOUR)
    )


cdef void check_heating(
    Runaway* runaway, const Chemistry* chemistry, OperatingPoint mean, double curve_v, double soc,
    bint hot, const ControlInputs* now
) noexcept nogil:
    cdef HeatingTrend* unbroken = &runaway.unbroken
    cdef HeatingTrend* overall = &runaway.overall
    cdef double conductance = mean.current_a / (mean.voltage_v - chemistry.runaway_ocv_v)
    cdef double gassing = 2.0 ** (fmax(mean.voltage_v - curve_v, 0.0) / GASSING_DOUBLES_V_PER_CELL)
    if below_or_nan(now.temp_c, RUNAWAY_FROM_C) or at_most_or_nan(
        mean.current_a, RUNAWAY_MIN_C_RATE * gassing
    ):
        conductance = NAN
    runaway.smooth_conductance = low_pass(
        runaway.smooth_conductance, conductance, RUNAWAY_PERIOD_S, RUNAWAY_LAG_S
    )
    if mean.voltage_v > unbroken.start.voltage_v + RUNAWAY_RAISED_V_PER_CELL:
        unbroken.from_conductance = NAN
    cdef bint warms = warms_with_no_fall(unbroken, mean, conductance, soc, hot, now)
    # An engine bay can warm a sound battery as fast. But that one has room, and its current falls.
    cdef bint fast = now.temp_c - unbroken.from_temp_c > fmax(
        RUNAWAY_FAST_RISE_K, RUNAWAY_K_PER_CHARGE * unbroken.charged
    ) and (mean.current_a >= unbroken.start.current_a or unbroken.charged > unbroken.room)
    cdef double ocv_v = chemistry.runaway_ocv_v - RUNAWAY_V_PER_ROOM * unbroken.room
    cdef bint rose = mean.current_a * (unbroken.start.voltage_v - ocv_v) > (
        RUNAWAY_RISE * unbroken.start.current_a * (mean.voltage_v - ocv_v)
    )
    cdef bint sudden = warms and (rose or now.temp_c > RUNAWAY_HOT_C or fast)
    cdef bint overcharged = (
        warms_with_no_fall(overall, mean, runaway.smooth_conductance, soc, hot, now)
        and overall.charged - RUNAWAY_CHARGED
        > (overall.room if overall.room_trusted else RUNAWAY_MAX_ROOM)
    )
    runaway.rising_periods = (runaway.rising_periods + 1) * (sudden or overcharged)
    if runaway.rising_periods >= RUNAWAY_PERIODS:
        runaway.found = True


cdef void runaway_step(
    Runaway* runaway, const Params* params, const BatterySample* sample, const ControlInputs* now,
    double soc, bint hot, bint connected
) noexcept nogil:
    cdef double charged = charged_share(sample), dt_s = fmin(now.dt_s, RUNAWAY_PERIOD_S)
    runaway.unbroken.charged += charged
    runaway.overall.charged += charged
    cdef bint charging = sample.c_rate > -RUNAWAY_MIN_C_RATE and sample.cell_v > (
        params.battery.chemistry.runaway_hot_charge_v
        if hot else params.battery.chemistry.runaway_charge_v
    )
    runaway.paused_s = on_delay_s(runaway.paused_s, not charging, now.dt_s)
    if runaway.paused_s > RUNAWAY_PAUSE_S:
        runaway.unbroken.from_conductance = NAN
        runaway.cell_v = runaway.c_rate = Moments(0.0, 0.0, 0.0)
    else:
        runaway.unbroken.charging_s += dt_s
        runaway.overall.charging_s += dt_s
    if not charging:
        return
    moments_add(&runaway.cell_v, sample.cell_v, dt_s)
    moments_add(&runaway.c_rate, sample.c_rate, dt_s)
    if runaway.cell_v.span_s < RUNAWAY_PERIOD_S:
        return
    cdef OperatingPoint mean = OperatingPoint(mean_of(runaway.cell_v), mean_of(runaway.c_rate))
    runaway.cell_v = runaway.c_rate = Moments(0.0, 0.0, 0.0)
    cdef double curve_v = y_at(&params.generator.charge_curve, now.temp_c) / params.battery.cells
    check_heating(runaway, &params.battery.chemistry, mean, curve_v, soc, hot, now)
    runaway.sound_periods = (runaway.sound_periods + 1) * (
        runaway.found and connected and now.running and fabs(mean.current_a) < SOUND_C_RATE
        and SOUND_MIN_C <= now.temp_c < RUNAWAY_FROM_C
    )
    if runaway.sound_periods >= SOUND_PERIODS:
        runaway.found = False
