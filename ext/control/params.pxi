# The control's settings. Their meanings are declared in emsd/config/control_settings.py.

cpdef enum:
    LOAD_STEPS = 3


cpdef enum Tuning:
    IMC
    SMITH
    BUS_PAPER
    OPEN_LOOP
    BINARY_TEST


cpdef enum Strategy:
    SMART
    STOCK


cdef struct GeneratorParams:
    double target_v
    double min_request_v
    double max_request_v
    double default_request_v
    double slew_v_per_s
    Table charge_curve
    double mean_load_a
    Table temp_steps
    Grid efficiency_map
    double min_duty_pct
    double min_efficiency_pct


cdef struct RegulatorParams:
    Tuning tuning
    double gain
    double dead_time_s
    double lag_s
    double response_s
    double max_drop_v
    double start_delay_s
    double battery_mohm


cdef struct ChargingParams:
    double boost_v
    double boost_until_soc_pct
    double float_drop_v
    double longest_absorption_s
    double rebulk_pct
    double refresh_period_s
    double refresh_s
    double refresh_boost_v
    double max_v
    double hot_c
    double max_current_a
    Table current_derating
    double warm_up_s
    double ramp_s


cdef struct ModeParams:
    Strategy strategy
    bint stop_start
    double startup_s
    double startup_skip_soc_pct
    bint headlamps
    double headlamps_v
    bint wipers
    double wipers_v
    double release_s


cdef struct RecuperationParams:
    bint enabled
    double boost_v
    double min_rpm
    double min_speed_kmh
    double max_clutch_s
    double max_fuel_l_per_h
    double deceleration_m_per_s2
    double pedal_fall_pct_per_s
    double max_fuelled_s


cdef struct EconomyParams:
    bint enabled
    double min_temp_c
    double max_temp_c
    double discharge_above_soc_pct
    double middle_soc_pct
    double charge_below_soc_pct
    double strong_charge_below_soc_pct
    double exit_below_soc_pct
    double window_pct
    double below_middle_s
    double discharge_s
    double supply_s
    double min_v
    double max_load_a


cdef struct EfficientChargeParams:
    Table currents
    Grid engine_map
    double light_g_per_kwh
    double strong_g_per_kwh
    double min_rpm
    double min_speed_kmh
    double max_pedal_pct


cdef struct LoadParams:
    bint enabled
    double idle_boost_ah[LOAD_STEPS]
    double shed_ah[LOAD_STEPS]
    double low_v
    double release_v
    double step_s


cdef struct PwmParams:  # from generator.pwm_points and the request signal in the DBC
    bint enabled
    double zero_v
    double step_v
    int no_request_raw
