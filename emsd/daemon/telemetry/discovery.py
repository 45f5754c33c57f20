"""The vehicle as a Home Assistant device, derived from the output fields."""

import json
from math import ceil

from emsd import __version__
from emsd.common.schema.fields import FIELDS, Field
from emsd.common.schema.states import WORDS

# Beyond the longest time between two states. A lost connection shows sooner, by the will.
EXPIRY_MARGIN_S = 60
MAX_STATE = 255  # characters

ENABLED = {
    "voltage_v", "current_a", "temp_c", "soc_pct", "soh_pct", "start_margin_v", "mode",
    "mode_reason", "charge_stage", "faults", "battery_verdict", "battery_verdict_reason",
    "start_limit_c",
}  # fmt: skip
LAST_KNOWN = {
    "voltage_v": "voltage", "soc_pct": "state of charge", "battery_verdict": "verdict",
    "faults": "faults",
}  # fmt: skip
SWITCHES = {"engine_needed", "may_power_down", "brake", "clutch", "headlamps", "wipers"}
CODES = {"power_mode", "sensor_mode", "pwm_raw"}  # numbers whose mean means nothing
COUNTERS = {
    "charge_in_ah", "charge_out_ah", "accessory_in_ah", "accessory_out_ah", "throughput_ah",
    "crank_count", "cycles", "parked_wh",
    *(name for name in FIELDS if name.startswith("soc_") and name.endswith("_s")),
}  # fmt: skip
# By unit: the device class, the decimals shown at most, and the ending of a field's name.
UNITS = {
    "V": ("voltage", 2, "_v"),
    "A": ("current", 2, "_a"),
    "°C": ("temperature", 1, "_c"),
    "km/h": ("speed", 0, "_kmh"),
    "s": ("duration", 0, "_s"),
    "Wh": ("energy", 1, "_wh"),
    "%": (None, 0, "_pct"),
    "Ah": (None, 2, "_ah"),
    "mΩ": (None, 2, "_mohm"),
    "rpm": (None, 0, "_rpm"),
    "L/h": (None, 1, "_l_per_h"),
    "g/kWh": (None, 0, "_g_per_kwh"),
}
OTHER_UNIT = (None, 1, "")
# Where the field's name without its unit would not do.
TITLES = {
    "soc_pct": "State of charge",
    "soh_pct": "State of health",
    "target_v": "Target voltage",
    "target_a": "Target current",
    "request_v": "Requested voltage",
    "generator_a": "Generator current",
    "engine_rpm": "Engine speed",
    "fuel_l_per_h": "Fuel rate",
    "fuel_g_per_kwh": "Fuel for charging",
    "parked_wh": "Parked energy",
    "next_crank_min_v": "Next crank's lowest voltage",
    "next_crank_sigma_v": "Next crank's standard deviation",
    "ambient_c": "Ambient temperature",
    "lowest_v": "Lowest voltage",
    "highest_v": "Highest voltage",
}
SPELLED = {"soc": "SOC", "soh": "SOH", "pwm": "PWM", "temp": "temperature"}

Component = dict[str, object]


def discovery_topic(prefix: str, vehicle_id: str) -> str:
    """Home Assistant allows no dot here. No two ids are escaped alike."""
    return f"{prefix}/device/emsd-{vehicle_id.replace('_', '__').replace('.', '_-')}/config"


def discovery_json(
    vehicle_id: str, longest_period_s: float, topic_prefix: str = "emsd", short: bool = False
) -> str:
    """The short form, for a broker with a small packet size, has only the enabled entities."""
    topic, identifier = f"{topic_prefix}/{vehicle_id}", f"emsd/{vehicle_id}"
    components = {
        name: _component(field)
        for name, field in FIELDS.items()
        if name != "time_s" and (name in ENABLED or not short)
    }
    components["problem"] = {
        "platform": "binary_sensor",
        "name": "Problem",
        "device_class": "problem",
        "value_template": "{{ 'ON' if value_json.faults else 'OFF' }}",
    }
    for component in components.values():
        # One time for all sensor modes: a changed config makes each entity unavailable.
        component["expire_after"] = ceil(longest_period_s) + EXPIRY_MARGIN_S
    # These hold while the gateway is off, so their names say that they are not live.
    retained = {"state_topic": f"{topic}/last_state", "availability_template": "online"}
    components |= {name: one | retained for name, one in _last_state_components().items()}
    for name, component in components.items():
        component["unique_id"] = f"{identifier}/{name}"
    version = {"sw_version": __version__}
    config = {
        "device": {"identifiers": [identifier], "name": vehicle_id, "model": "emsd", **version},
        "origin": {"name": "emsd", **version},
        "state_topic": f"{topic}/state",
        "availability_topic": f"{topic}/status",
        "components": components,
    }
    return json.dumps(config, separators=(",", ":"))


def _last_state_components() -> dict[str, Component]:
    components: dict[str, Component] = {}
    for name, title in LAST_KNOWN.items():
        component = _component(FIELDS[name]) | {"name": f"Last known {title}"}
        component.pop("state_class", None)  # the live entity has the statistics
        if name == "soc_pct":
            del component["device_class"]  # the device would show it as its present charge
        components[f"last_{name}"] = component
    sensor: Component = {"platform": "sensor"}
    components["last_time"] = sensor | {
        "name": "Last known at",
        "device_class": "timestamp",
        "value_template": "{{ as_datetime(value_json.time_s) }}",
    }
    components["power_down_reason"] = sensor | {
        "name": "Power-down reason",
        "value_template": "{{ value_json.power_down_reason or 'not powered down' }}",
    }
    return components


def _component(field: Field) -> Component:
    """A null is rendered as None, which Home Assistant takes for unknown."""
    name, value = field.name, f"value_json.{field.name}"
    component: Component = {"platform": "sensor", "name": _title(field)}
    if name in WORDS:
        component |= {"device_class": "enum", "options": list(WORDS[name].values())}
    elif name == "faults":
        value = f"({value} | join(', ') or 'no faults') | truncate({MAX_STATE}, leeway=0)"
    elif name in SWITCHES:
        component |= {"platform": "binary_sensor", "payload_on": "1", "payload_off": "0"}
    elif name not in CODES:
        component |= _quantity(field)
    if name not in ENABLED:
        component |= {"enabled_by_default": False, "entity_category": "diagnostic"}
    return component | {"value_template": f"{{{{ {value} }}}}"}


def _quantity(field: Field) -> Component:
    device_class, decimals, _ = UNITS.get(field.unit, OTHER_UNIT)
    members = {
        "device_class": "battery" if field.name == "soc_pct" else device_class,
        "unit_of_measurement": field.unit or None,
        "state_class": "total_increasing" if field.name in COUNTERS else "measurement",
        "suggested_display_precision": min(decimals, field.decimals or 0),
    }
    return {key: value for key, value in members.items() if value is not None}


def _title(field: Field) -> str:
    stem = field.name.removesuffix(UNITS.get(field.unit, OTHER_UNIT)[2])
    title = TITLES.get(field.name) or " ".join(SPELLED.get(w, w) for w in stem.split("_"))
    return title[0].upper() + title[1:]
