"""What MQTT carries besides the output fields."""

# Telegraf and Prometheus keep only numbers. A code keeps its meaning in every release.
CODED_FIELDS = ("mode", "mode_reason", "limited_by", "charge_stage", "soc_region")

# The start of each message that emsd doctor publishes. It is no JSON, and no vehicle's data.
PROBE = "emsd-doctor-probe"

STATE_KEYS = {
    **{f"{name}_code": f"The code of {name}, from its table below." for name in CODED_FIELDS},
    "fault_bits": "The sum of 2 to the power of each active fault's bit.",
    "fault_count": "How many faults are active.",
    "period_s": "The next state is due within this time.",
}

# The most important one is first.
SENT_BECAUSE = {
    "power_down": "The gateway may power down, or emsd was stopped while it may.",
    "shutdown": "emsd was stopped.",
    "staying_on": "The key or a charger has withdrawn the permission to power down.",
    "fault": "A fault was raised or cleared.",
    "verdict": "battery_verdict changed.",
    "parked": "The vehicle was parked, or this is a sample in stand-by.",
    "started": "emsd has started, and has its first voltage or has waited 10 s for it.",
    "hourly": "There was no other cause for an hour.",
}

POWER_DOWN_REASONS = {
    "start_at_risk": "The fault start_at_risk is active.",
    "low_voltage": "The voltage has been under parking.min_v for a minute.",
    "budget_used": "parking.budget_wh has been used since the vehicle was parked.",
}

SENDING_KEYS = {
    "gateway_id": "Names the gateway. Two under one vehicle id are a conflict.",
    "sent_s": "The gateway's Unix clock at the moment of sending.",
    "age_s": (
        "The time from time_s to the sending, by a clock that is never set. "
        "It is left out if the gateway has restarted since."
    ),
}

LAST_STATE_KEYS = {
    "sent_because": "[Why it was renewed](#causes-of-a-last-state).",
    "power_down_reason": "[Why the gateway may power down](#reasons-to-power-down), or null.",
    "pending_faults": "A list of the faults whose condition holds, but not yet for long enough.",
    "release": "The version of emsd.",
    **SENDING_KEYS,
}

SUMMARY_LAST_VALUES = (
    "soc_pct", "soh_pct", "resistance_mohm", "crank_trend_pct", "start_limit_c", "parked_drain_a",
    "throughput_ah",
)  # fmt: skip

SUMMARY_KEYS = {
    "id": "The same in every repeat of this summary.",
    "time_s": "Its end.",
    "duration_s": "Its duration, by the monotonic clock.",
    "release": "The version of emsd.",
    "parked": "Whether the vehicle was parked at its end, or was in stand-by until then.",
    "engine_on_s": "Time with the engine running.",
    "voltage_v": "The mean voltage.",
    "current_a": "The mean current.",
    "temp_c": "The mean battery temperature.",
    "min_voltage_v": "The lowest voltage, from one sample a second and from each crank.",
    "max_voltage_v": "The highest voltage.",
    "min_current_a": "The lowest current, from one sample a second and from each crank.",
    "max_current_a": "The highest current.",
    "max_temp_c": "The highest battery temperature.",
    **dict.fromkeys((*SUMMARY_LAST_VALUES, "battery_verdict"), "That field at its end."),
    "faults": "A list of the faults that are active at its end.",
    **SENDING_KEYS,
}

EVENTS = {
    "fault": "A fault was raised or cleared: `fault`, `active`, `message` and `skipped`.",
    "mode": "The mode or its reason changed: `mode`, `previous`, `reason` and `message`.",
    "crank": "The starter ran: [these keys](#cranks).",
    "trip": "A trip is over: [these keys](#trips).",
    "power_down": (
        "may_power_down changed: `allowed`, [`reason`](#reasons-to-power-down) and "
        "`pending_faults`, as in the last state."
    ),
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
    "summaries": "How many summaries were lost.",
    "other_events": "How many other events were lost. A damaged line counts as one.",
}
