# Load management: asking for a faster idle and fewer loads when the battery is losing.
# The steps by net loss and low voltage follow GM's power management. The rest is assumed.
# Offers: LoadRequest(level), Loads(lost_ah, idle, shed, parked, charging_fully), full_charge_step,
#   loads_step, loads_store, loads_restore, loads_pass_outage

cdef const double LOW_FOR_S = 2.0  # outlasts a motor's inrush
cdef const double SAGGING_STEP_S = 30.0
cdef const double RELEASE_SHARE = 0.5  # of the loss that called for the step
# With no current sensor, only a charging voltage shows that the generator keeps up again.
cdef const double CHARGING_AGAIN_S = 60.0

# With the engine off: shares of start.warning_s at which the second and third steps come.
cdef const double SECOND_STEP_SHARE = 0.5
cdef const double THIRD_STEP_SHARE = 0.2
# Shedding itself lengthens the time left, so it is taken back slowly.
cdef const double PARKED_RELEASE_S = 600.0
cdef const double LOADS_OUTAGE_S = 600.0  # after a longer one, the trip is taken to be over
# Idling costs as much fuel as all of a trip's electricity, so most of a refresh allows stops.
cdef const double REFRESH_WITH_STOPS_SHARE = 0.4  # of charging.longest_absorption_s


cdef struct LoadRequest:
    int level  # 0 to LOAD_STEPS
    double level_s  # at that level


cdef struct Loads:
    double lost_ah  # net, with the engine running
    double low_s, sagging_s, charging_s  # under loads.low_v, under sagging_v, and over charging_v
    LoadRequest idle, shed  # idle boost and load shedding, with the engine running
    LoadRequest parked  # load shedding with it off
    double full_charge_s  # of loads.full_charge_s, used
    bint refreshing  # at the last step
    bint charging_fully  # stop/start is asked to wait


cdef void load_request_step(
    LoadRequest* request, const double* steps_ah, double lost_ah, bint forced, bint recovered,
    double step_s, double dt_s
) noexcept nogil:
    request.level_s += dt_s
    if request.level_s < step_s:
        return
    if request.level < LOAD_STEPS and (forced or lost_ah >= steps_ah[request.level]):
        request[0] = LoadRequest(request.level + 1, 0.0)
    elif request.level > 0 and recovered and lost_ah < RELEASE_SHARE * steps_ah[request.level - 1]:
        request[0] = LoadRequest(request.level - 1, 0.0)


cdef void running_loads_step(
    Loads* loads, const Params* params, const ControlInputs* now, bint unloaded
) noexcept nogil:
    cdef const Chemistry* chemistry = &params.battery.chemistry
    cdef const LoadsParams* limits = &params.loads
    cdef double cell_v = now.voltage_v / params.battery.cells
    cdef bint uncounted = isnan(now.current_a)
    # At a charging voltage, a discharge is another source's current that bypasses the sensor.
    if (
        not unloaded and at_most_or_nan(cell_v, chemistry.charging_v)
        or at_least_or_nan(now.current_a, 0.0)
    ):
        loads.lost_ah = fmax(loads.lost_ah - charged_ah(now), 0.0)
    loads.low_s = on_delay_s(loads.low_s, now.voltage_v < limits.low_v, now.dt_s)
    loads.sagging_s = on_delay_s(
        loads.sagging_s, uncounted and not unloaded and cell_v < chemistry.sagging_v, now.dt_s
    )
    loads.charging_s = on_delay_s(loads.charging_s, cell_v > chemistry.charging_v, now.dt_s)
    if now.full or uncounted and loads.charging_s > CHARGING_AGAIN_S:
        loads.lost_ah = 0.0

    cdef bint low = loads.low_s > LOW_FOR_S
    cdef bint sagging = loads.sagging_s > SAGGING_STEP_S
    cdef bint recovered = (
        loads.charging_s > CHARGING_AGAIN_S if uncounted else now.voltage_v > limits.release_v
    )
    cdef bint idle_exhausted = (
        loads.idle.level == LOAD_STEPS and loads.idle.level_s > SAGGING_STEP_S
    )
    load_request_step(
        &loads.shed, limits.shed_ah, loads.lost_ah, low or sagging and idle_exhausted, recovered,
        limits.step_s, now.dt_s,
    )
    load_request_step(
        &loads.idle, limits.idle_boost_ah, loads.lost_ah, low or sagging,
        recovered and loads.shed.level == 0, limits.step_s, now.dt_s,
    )


cdef void parked_loads_step(
    LoadRequest* parked, const Params* params, const ControlInputs* now, double time_left_s,
    bint warned, bint at_risk
) noexcept nogil:
    cdef int level = 0
    cdef double left = time_left_s / params.start.warning_s
    cdef bint charging = now.running or now.current_a > IN_USE_C_RATE * params.battery.capacity_ah
    if at_risk and not charging:
        level = LOAD_STEPS
    elif warned and not charging:
        level = 1 + (left < SECOND_STEP_SHARE) + (left < THIRD_STEP_SHARE)
    parked.level_s += now.dt_s
    if level >= parked.level:
        parked[0] = LoadRequest(level, 0.0)
    elif parked.level_s >= (params.loads.step_s if charging else PARKED_RELEASE_S):
        parked[0] = LoadRequest(parked.level - 1, 0.0)


cdef void full_charge_step(
    Loads* loads, const Params* params, const ControlInputs* now, const Charging* charging
) noexcept nogil:
    """In town, stop/start takes out what the short runs put in, and SOC is never confirmed."""
    if charging.stage == REFRESH and not loads.refreshing:
        loads.full_charge_s = 0.0
    loads.refreshing = charging.stage == REFRESH
    cdef bint finishing = loads.refreshing and (
        charging.stage_s > REFRESH_WITH_STOPS_SHARE * params.charging.longest_absorption_s
    )
    loads.charging_fully = (
        params.modes.stop_start and not isnan(now.trip_s) and not isnan(now.current_a)
        and (finishing or isnan(now.soc_pct) and charging.stage != FLOAT)
        and not charging.hot and loads.full_charge_s < params.loads.full_charge_s
    )
    if loads.charging_fully and now.running:
        loads.full_charge_s += now.dt_s


cdef inline void end_running_requests(Loads* loads) noexcept nogil:
    loads.lost_ah = loads.low_s = loads.sagging_s = 0.0
    loads.idle = loads.shed = LoadRequest(0, 0.0)


cdef void loads_step(
    Loads* loads, const Params* params, const ControlInputs* now, const StartForecast* forecast,
    const Faults* faults, bint unloaded
) noexcept nogil:
    if not params.loads.enabled:
        memset(loads, 0, sizeof(Loads))
        return
    if now.running:
        running_loads_step(loads, params, now, unloaded)
    elif isnan(now.trip_s) and now.stopped_s > 0.0:  # not merely not received, as after a restart
        end_running_requests(loads)
    parked_loads_step(
        &loads.parked, params, now, forecast.time_left_s, is_active(faults, START_AT_RISK_SOON),
        is_active(faults, START_AT_RISK),
    )


cdef StoredLoads loads_store(const Loads* loads) noexcept nogil:
    return StoredLoads(
        lost_ah=loads.lost_ah, idle_boost=loads.idle.level, running_shed=loads.shed.level,
        parked_shed=loads.parked.level, full_charge_s=loads.full_charge_s
    )


cdef void loads_restore(Loads* loads, const StoredLoads* stored, Stage stage) noexcept nogil:
    loads.lost_ah, loads.idle.level = stored.lost_ah, stored.idle_boost
    loads.shed.level, loads.parked.level = stored.running_shed, stored.parked_shed
    loads.full_charge_s, loads.refreshing = stored.full_charge_s, stage == REFRESH


cdef void loads_pass_outage(Loads* loads, double outage_s) noexcept nogil:
    if outage_s > LOADS_OUTAGE_S:
        end_running_requests(loads)
