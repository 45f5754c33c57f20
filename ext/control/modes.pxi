# Which mode is active, and why. The modes are Liberatti 2013's; the rules against chatter are ours.
# Offers: ModeSelection(mode, reason), Modes(selected, headlamps_left_s), ModeRequests(enable,
#   economy, charge, test, recuperation, inhibit, proposed_v, other_sender, weakness), modes_init,
#   modes_step, battery_feeds_loads

# A more cautious mode is entered at once. Any other only this long after it was last left, so
# no input can make the modes chatter.
cdef const double REENTRY_S = 1.0
# A generator that is asked for nothing reports that it does not charge, and says so late.
cdef const double UNLOADED_STATUS_S = 5.0


cdef struct ModeSelection:
    Mode mode
    Reason reason


cdef struct Modes:
    ModeSelection selected
    double reason_s  # since the reason changed
    double lockout_s[MODE_COUNT]  # left until each mode may be entered again
    double headlamps_left_s, wipers_left_s  # until those modes end
    double unloaded_left_s  # until the generator's status counts again
    bint starting_up  # the start-up mode is due


cdef struct ModeRequests:  # of the parts that ask for a mode
    EnableConditions enable
    Economy economy
    EfficientCharge charge
    ConnectionTest test
    Recuperation recuperation
    Reason inhibit  # the supervisor's, of deliberate discharge
    double proposed_v  # the target of the user's own strategy; else NaN
    bint other_sender  # another node commands the generator
    Reason weakness   # of a battery that may recuperate, but not be kept part-charged


cdef inline bint battery_feeds_loads(const ModeRequests* requests) noexcept nogil:
    """In fuel economy."""
    return requests.economy.discharging or requests.test.active


cdef void modes_init(Modes* modes) noexcept nogil:
    modes.selected, modes.reason_s = ModeSelection(MONITOR, LISTEN_ONLY), REENTRY_S


cdef ModeSelection without_generator(
    const Modes* modes, const Params* params, const ControlInputs* now, const Channel* inputs,
    const Power* power, bint other_sender
) noexcept nogil:
    """The modes in which nothing can be regulated. NORMAL if none of them applies."""
    if not params.pwm.enabled:
        return ModeSelection(MONITOR, LISTEN_ONLY)
    if other_sender:
        return ModeSelection(OFF, OTHER_SENDER)
    if now.bus_silent and not is_key_out(power.reported_mode):
        return ModeSelection(OFF, BUS_SILENT)
    if power.sensor_mode != ENGINE_ON:
        return ModeSelection(OFF, IGNITION_OFF)
    if transmit_inhibited(power):
        return ModeSelection(OFF, ENGINE_NOT_RUNNING)
    if now.auto_stopped:
        return ModeSelection(AUTO_STOP, ENGINE_STOPPED)
    if not now.running:
        return ModeSelection(WAITING, ENGINE_NOT_RUNNING)
    if inputs[<int>GENERATOR_CHARGING].value == 0.0 and modes.unloaded_left_s <= 0.0:
        return ModeSelection(WAITING, GENERATOR_NOT_CHARGING)
    if isnan(now.voltage_v):
        return ModeSelection(FALLBACK, NO_VOLTAGE)
    return ModeSelection(NORMAL, ALLOWED)


cdef ModeSelection by_priority(
    const Modes* modes, const Params* params, const ControlInputs* now, const ModeRequests* requests
) noexcept nogil:
    cdef bint allowed = requests.enable.reason == ALLOWED
    if params.regulator.tuning == BINARY_TEST:
        return ModeSelection(FIXED, TEST_SIGNAL)
    if not isnan(params.generator.target_v):
        return ModeSelection(FIXED, FIXED_TARGET)
    if now.key_started and now.trip_s < params.charging.warm_up_s and requests.inhibit == ALLOWED:
        return ModeSelection(WARM_UP, COLD_ENGINE)
    if not isnan(requests.proposed_v):
        return ModeSelection(CUSTOM, PROPOSED)
    if modes.headlamps_left_s > 0.0:
        return ModeSelection(HEADLAMPS, HEADLAMPS_ON)
    if modes.wipers_left_s > 0.0:
        return ModeSelection(WIPERS, WIPERS_ON)
    if requests.recuperation.wanted and may_recuperate(&requests.enable):
        return ModeSelection(RECUPERATION, OVERRUN)
    if modes.starting_up:
        return ModeSelection(STARTUP, AFTER_CRANK)
    if not (allowed and params.economy.enabled):
        return ModeSelection(NORMAL, ECONOMY_DISABLED if allowed else requests.enable.reason)
    if requests.weakness != ALLOWED:
        return ModeSelection(NORMAL, requests.weakness)
    if requests.test.active:
        return ModeSelection(FUEL_ECONOMY, CONNECTION_TEST)
    if requests.charge.wanted:
        return ModeSelection(EFFICIENT_CHARGE, ENGINE_EFFICIENT)
    if requests.economy.discharging:
        return ModeSelection(FUEL_ECONOMY, SPARE_CHARGE)
    if is_charge_region(requests.economy.region):
        return ModeSelection(FUEL_ECONOMY, ENGINE_INEFFICIENT)
    return ModeSelection(FUEL_ECONOMY, HOLDING_SOC)


cdef void run_timers(
    Modes* modes, const Params* params, const ControlInputs* now, const Channel* inputs
) noexcept nogil:
    cdef const ModesParams* limits = &params.modes
    cdef int mode
    for mode in range(<int>MODE_COUNT):
        modes.lockout_s[mode] -= now.dt_s
    modes.reason_s += now.dt_s
    modes.headlamps_left_s -= now.dt_s
    modes.wipers_left_s -= now.dt_s
    modes.unloaded_left_s -= now.dt_s
    if limits.headlamps and inputs[<int>HEADLAMP_SWITCH].value == 1.0:
        modes.headlamps_left_s = limits.release_s
    if limits.wipers and inputs[<int>WIPER_SWITCH].value == 1.0:
        modes.wipers_left_s = limits.release_s
    if mode_may_unload(modes.selected.mode) or not now.running and params.charging.warm_up_s > 0.0:
        modes.unloaded_left_s = UNLOADED_STATUS_S
    if now.trip_begins:
        modes.starting_up = (
            now.key_started and below_or_nan(now.soc_pct, limits.startup_skip_soc_pct)
        )
    if at_least_or_nan(now.trip_s, params.charging.warm_up_s + limits.startup_s):
        modes.starting_up = False


cdef void modes_step(
    Modes* modes, const Params* params, const ControlInputs* now, const Channel* inputs,
    const Power* power, const ModeRequests* requests
) noexcept nogil:
    run_timers(modes, params, now, inputs)
    cdef ModeSelection wanted = without_generator(
        modes, params, now, inputs, power, requests.other_sender
    )
    if wanted.mode == NORMAL:
        wanted = by_priority(modes, params, now, requests)

    cdef Mode mode = modes.selected.mode
    if wanted.mode == mode:
        if wanted.reason == modes.selected.reason or modes.reason_s < REENTRY_S:
            return
    elif (
        mode_caution(wanted.mode) <= mode_caution(mode) and modes.lockout_s[<int>wanted.mode] > 0.0
    ):
        return
    else:
        modes.lockout_s[<int>mode] = REENTRY_S
    modes.selected, modes.reason_s = wanted, 0.0
