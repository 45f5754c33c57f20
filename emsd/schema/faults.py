"""The faults that emsd reports."""

from dataclasses import dataclass

from emsd import _core


@dataclass(frozen=True)
class Fault:
    name: str
    debounce_s: float
    meaning: str
    effect: str
    check: str


_DECLARED = (
    Fault(
        "battery_sensor_lost", 2,
        "The ignition is on and the battery sensor gives no valid voltage.",
        "Regulates on the supply voltage, if there is one.",
        "Check the sensor's supply and wiring, and that the profile names the right sensor.",
    ),
    Fault(
        "voltage_lost", 3,
        "The ignition is on and no input gives a valid voltage.",
        "Sends the default request.",
        "Check the battery_voltage and supply_voltage entries in [inputs].",
    ),
    Fault(
        "voltage_implausible", 5,
        "The voltage is outside 1.4 to 3.0 V per cell.",
        "Sends the default request and takes no SOC from the voltage.",
        "Check battery.cells: a 12 V profile on a 24 V vehicle, or the reverse, does this.",
    ),
    Fault(
        "can_down", 1,
        "The CAN interface is not open, or does not accept frames.",
        "Keeps trying. The engine ECU returns to its own default.",
        "Check can.channel, the bit rate and the termination.",
    ),
    Fault(
        "lin_down", 1,
        "The LIN port is not open, or what it sends does not echo.",
        "Keeps trying.",
        "Check lin.port, its permissions, and the transceiver's supply.",
    ),
    Fault(
        "start_at_risk_soon", 10,
        "At the present load, a start will be at risk within start.warning_s.",
        "A warning only.",
        "Switch loads off, or start the engine.",
    ),
    Fault(
        "start_at_risk", 10,
        "The charge is down to start.reserve_pct, or a crank would dip under start.min_v.",
        "A warning only.",
        "Charge the battery. If it is charged, test it.",
    ),
)  # fmt: skip

FAULTS = {declared.name: declared for declared in _DECLARED}


def active_faults(bits: int) -> list[str]:
    return [fault.name.lower() for fault in _core.Fault if bits >> fault & 1] if bits else []
