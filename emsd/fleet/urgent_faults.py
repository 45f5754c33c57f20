"""The faults that cannot wait, in the workshop's words."""

_NO_CHARGING = "No charging"
URGENT_FAULTS = {
    "battery_failed": "Failed battery",
    "over_temperature": "Hot battery",
    "battery_disconnected": "Disconnected battery",
    "no_charge": _NO_CHARGING,
    "generator_not_following": "Wrong charging voltage",
    "generator_mechanical": _NO_CHARGING,
    "generator_electrical": _NO_CHARGING,
    "over_voltage": "Overcharging",
    "battery_mismatch": "Wrong kind of battery",
}
# The gateway clears these when the engine stops, though nothing has been repaired.
ENDS_WITH_THE_TRIP = URGENT_FAULTS.keys() - {"battery_failed", "battery_mismatch"}
