"""What MQTT carries besides the output fields."""

# Telegraf and Prometheus keep only numbers. A code keeps its meaning in every release.
CODED_FIELDS = ("mode", "mode_reason", "limited_by", "charge_stage", "soc_region")

STATE_KEYS = {
    **{f"{name}_code": f"The code of {name}, from its table below." for name in CODED_FIELDS},
    "fault_bits": "The sum of 2 to the power of each active fault's bit.",
    "fault_count": "How many faults are active.",
}

EVENTS = {
    "fault": "A fault came or went: `fault`, `active`, `message` and `skipped`.",
    "mode": "The mode or its reason changed: `mode`, `previous`, `reason` and `message`.",
    "crank": "The starter ran: [these keys](#cranks).",
    "trip": "A trip is over: [these keys](#trips).",
    "power_down": "may_power_down changed: `allowed`.",
    "lost": "It stands in for events that the spool could not keep: [these keys](#lost-events).",
}

TRIP_KEYS = {
    "time_s": "The same as end_time_s.",
    "start_time_s": "When the ignition came on: end_time_s less duration_s.",
    "end_time_s": "The last sample with the ignition on.",
    "duration_s": "By the monotonic clock.",
    "ended_by": (
        "ignition_off; engine_off, after ten minutes; shutdown, if emsd was stopped; "
        "or interrupted, if it lost its power or was killed."
    ),
    "distance_km": "From the road speed.",
    "fuel_l": "From the fuel rate.",
    "engine_on_s": "Time with the engine running.",
    "soc_start_pct": "The first known SOC.",
    "soc_end_pct": "The last known SOC.",
    "charge_in_ah": "Into the battery.",
    "charge_out_ah": "Out of the battery, as a positive number.",
    "min_voltage_v": "The lowest of a sample each second and of the cranks' minima.",
    "max_voltage_v": "The highest of a sample each second.",
    "time_in_mode_s": "An object: the time in each mode that was seen.",
    "crank_count": "Cranks, failed ones and those after an auto-stop included.",
    "faults_seen": "A list of every fault that was active at a sample.",
    "fault_bits": "The same as a number, as in the state.",
}

LOST_KEYS = {
    "time_s": "That of the first event lost. For a damaged file, when it was read.",
    "end_time_s": "That of the last.",
    "mode_changes": "How many `mode` events were lost.",
    "other_events": "How many of any other kind. A damaged line counts as one.",
}
