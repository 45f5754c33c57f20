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
DANGEROUS_FAULTS = {"battery_failed", "over_temperature"}
# The gateway clears these when the engine stops or the key turns, though nothing is repaired.
CLEARS_BY_ITSELF = {*URGENT_FAULTS, "parked_drain"} - {"battery_failed", "battery_mismatch"}
