"""What MQTT carries besides the output fields."""

# Telegraf and Prometheus keep only numbers. A code keeps its meaning in every release.
CODED_FIELDS = ("mode", "mode_reason", "limited_by", "charge_stage", "soc_region")

STATE_KEYS = {
    **{f"{name}_code": f"The code of {name}, from its table below." for name in CODED_FIELDS},
    "fault_bits": "The sum of 2 to the power of each active fault's bit.",
    "fault_count": "How many faults are active.",
}

EVENTS = {
    "fault": "A fault was raised or cleared: `fault`, `active`, `message` and `skipped`.",
    "mode": "The mode or its reason changed: `mode`, `previous`, `reason` and `message`.",
    "crank": "The starter ran: [these keys](#cranks).",
    "trip": "A trip is over: [these keys](#trips).",
    "power_down": "may_power_down changed: `allowed`.",
    "lost": "It replaces events that could not be kept: [these keys](#lost-events).",
}

TRIP_KEYS = {
    "time_s": "The same as end_time_s.",
    "start_time_s": "When the ignition came on: end_time_s minus duration_s.",
    "end_time_s": "The last sample with the ignition on.",
    "duration_s": "The trip's duration, by the monotonic clock.",
    "ended_by": (
        "ignition_off; engine_off, after ten minutes; shutdown, if emsd was stopped; "
        "or interrupted, if it lost its power or was killed."
    ),
    "distance_km": "Distance, calculated from the road speed.",
    "fuel_l": "Fuel used, calculated from the fuel rate.",
    "engine_on_s": "Time with the engine running.",
    "soc_start_pct": "The first known SOC.",
    "soc_end_pct": "The last known SOC.",
    "charge_in_ah": "Charge into the battery.",
    "charge_out_ah": "Charge out of the battery, as a positive number.",
    "min_voltage_v": "The lowest voltage, from one sample a second and from each crank.",
    "max_voltage_v": "The highest voltage, from one sample a second.",
    "time_in_mode_s": "An object: the time in each mode that was seen.",
    "crank_count": "The number of cranks, including failed ones and stop/start restarts.",
    "faults_seen": "A list of every fault that was active at a sample.",
    "fault_bits": "The same as a number, as in the state.",
}

LOST_KEYS = {
    "time_s": "The time of the first lost event. For a damaged file, when it was read.",
    "end_time_s": "The time of the last lost event.",
    "mode_changes": "How many `mode` events were lost.",
    "other_events": "How many other events were lost. A damaged line counts as one.",
}
