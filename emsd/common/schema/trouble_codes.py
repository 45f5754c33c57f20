"""Each fault's J1939 trouble code. Workshops depend on them: never change one."""

from emsd.common.schema.faults import FAULTS

# Suspect parameter numbers (SPN).
NET_BATTERY_CURRENT = 114
CHARGING_SYSTEM_POTENTIAL = 167
BATTERY_POTENTIAL = 168
ENGINE_SPEED = 190
BATTERY_TEMPERATURE = 1800
FIRST_PROPRIETARY_SPN = 520192

# Failure mode identifiers (FMI).
ABOVE_NORMAL = 0
BELOW_NORMAL = 1
INCORRECT = 2
ABNORMAL_UPDATE_RATE = 9
ABNORMAL_RATE_OF_CHANGE = 10
CONDITION_EXISTS = 31

_STANDARD = {
    "over_voltage": (BATTERY_POTENTIAL, ABOVE_NORMAL),
    "under_voltage": (BATTERY_POTENTIAL, BELOW_NORMAL),
    "voltage_implausible": (BATTERY_POTENTIAL, INCORRECT),
    "voltage_lost": (BATTERY_POTENTIAL, ABNORMAL_UPDATE_RATE),
    "voltage_frozen": (BATTERY_POTENTIAL, ABNORMAL_RATE_OF_CHANGE),
    "current_implausible": (NET_BATTERY_CURRENT, INCORRECT),
    "current_lost": (NET_BATTERY_CURRENT, ABNORMAL_UPDATE_RATE),
    "current_frozen": (NET_BATTERY_CURRENT, ABNORMAL_RATE_OF_CHANGE),
    "over_temperature": (BATTERY_TEMPERATURE, ABOVE_NORMAL),
    "temperature_lost": (BATTERY_TEMPERATURE, ABNORMAL_UPDATE_RATE),
    "temperature_implausible": (BATTERY_TEMPERATURE, ABNORMAL_RATE_OF_CHANGE),
    "engine_data_lost": (ENGINE_SPEED, ABNORMAL_UPDATE_RATE),
    "no_charge": (CHARGING_SYSTEM_POTENTIAL, BELOW_NORMAL),
}

TROUBLE_CODES = {
    name: _STANDARD.get(name, (FIRST_PROPRIETARY_SPN + bit, CONDITION_EXISTS))
    for bit, name in enumerate(FAULTS)
}
