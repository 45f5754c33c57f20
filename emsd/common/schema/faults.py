"""The faults that emsd reports. Their order is that of the CAN frame's bits: add at the end."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    name: str
    debounce_s: float
    clear_s: float  # it ends once its condition has been gone for this long
    meaning: str
    effect: str
    check: str


_DECLARED = (
    Fault(
        "battery_sensor_lost", 2, 1,
        "The ignition is on and the battery sensor gives no valid voltage.",
        "Regulates on the supply voltage, if there is one.",
        "Check the sensor's supply and wiring, and that the profile names the right sensor.",
    ),
    Fault(
        "voltage_lost", 3, 1,
        "The ignition is on and no input gives a valid voltage.",
        "Sends the default request.",
        "Check the battery_voltage and supply_voltage entries in [inputs].",
    ),
    Fault(
        "voltage_implausible", 5, 1,
        "The voltage is outside 1.4 to 3.0 V per cell.",
        "Regulates on the supply voltage if that is plausible, else sends the default request.",
        "Check battery.cells: a 12 V profile on a 24 V vehicle, or the reverse, does this.",
    ),
    Fault(
        "can_down", 1, 1,
        "The CAN interface is not open, or does not accept frames.",
        "Keeps trying. The engine ECU returns to its own default.",
        "Check can.channel, the bit rate and the termination.",
    ),
    Fault(
        "lin_down", 1, 1,
        "The LIN port is not open, or what it sends does not echo.",
        "Keeps trying.",
        "Check lin.port, its permissions, and the transceiver's supply.",
    ),
    Fault(
        "start_at_risk_soon", 10, 0,
        "A start is at risk, or at the present load will be within start.warning_s.",
        "Requests load shedding.",
        "Switch loads off, or start the engine.",
    ),
    Fault(
        "start_at_risk", 10, 0,
        "The charge is down to start.reserve_pct, or a crank would dip under start.min_v. "
        "A very uncertain SOC counts only if the voltage agrees.",
        "Requests load shedding. No deliberate discharge.",
        "Charge the battery. If it is charged, test it.",
    ),
    Fault(
        "voltage_frozen", 2, 1,
        "The sensor repeats one voltage and current while the supply voltage or the request moves.",
        "Ignores both until they change. Regulates on the supply voltage, if there is one.",
        "Cycle the sensor's supply. If that recurs, replace it.",
    ),
    Fault(
        "voltages_disagree", 0, 1,
        "The sensor's and the supply voltage differ by more than sensor.max_disagreement_v allows.",
        "Sends the default request until they have agreed for 10 s.",
        "Compare both with a meter. Check sensor.supply_offset_v and the ground straps. "
        "An ECU wired near the generator needs a larger sensor.max_disagreement_v.",
    ),
    Fault(
        "current_lost", 2, 1,
        "The ignition is on and the battery current is no longer valid.",
        "Plain charging, with no current limit. SOC grows uncertain.",
        "Check the sensor, and the battery_current entry in [inputs].",
    ),
    Fault(
        "current_frozen", 2, 1,
        "The current does not answer the voltage.",
        "Ignores the current until it changes, and doubts the SOC.",
        "Check that the battery's current passes through the sensor. Cycle the sensor's supply.",
    ),
    Fault(
        "current_reversed", 0, 0,
        "The current has the wrong sign for the voltage: the sensor is probably fitted backwards.",
        "Ignores the current until a crank or a charge shows the right sign.",
        "Turn the sensor round, or add invert = true to the battery_current entry.",
    ),
    Fault(
        "temperature_lost", 15, 1,
        "The ignition is on and there is no valid battery temperature.",
        "Plain charging, for battery.assumed_temp_c or the last temperature if that was higher.",
        "Check the probe and its wiring.",
    ),
    Fault(
        "temperature_implausible", 2, 1,
        "The temperature jumped faster than a battery's can: the probe is open or shorted.",
        "As temperature_lost, while it stays there. From -30 to 75 °C, it is believed in the end.",
        "Check the probe and its wiring.",
    ),
    Fault(
        "engine_data_lost", 5, 1,
        "The engine runs, and its speed is no longer received.",
        "Plain charging. With the power mode gone too, no request.",
        "Check the CAN wiring and the engine ECU.",
    ),
    Fault(
        "over_voltage", 2, 5,
        "The battery is 0.1 V per cell over both its target and its charge curve.",
        "The regulator takes the request down to its floor.",
        "Stop the engine if it lasts. Check the generator's regulator, and any other charger.",
    ),
    Fault(
        "under_voltage", 10, 5,
        "The battery is under 1.9 V per cell, and the engine is not cranking.",
        "Plain charging, and load management.",
        "Charge the battery. Check the belt, the generator and the loads.",
    ),
    Fault(
        "over_temperature", 10, 10,
        "The battery has reached charging.hot_c.",
        "The float voltage and a low current limit, until it is 3 K cooler.",
        "Check its ventilation, and whether a cell has shorted.",
    ),
    Fault(
        "no_charge", 15, 3,
        "The engine runs and the generator reports that it does not charge.",
        "Sends the default request, or less to a hot or failed battery. Load management acts.",
        "Check the belt and the generator.",
    ),
    Fault(
        "generator_not_following", 30, 10,
        "The battery stays under or over its target, and neither an overload, a flat battery nor "
        "another source explains it.",
        "Withdraws the correction that was not answered.",
        "Check that the ECU accepts the request. Check generator.pwm_points and the belt.",
    ),
    Fault(
        "can_errors", 3, 10,
        "CAN has more than ten error frames a second.",
        "None.",
        "Check the bit rate, the termination and the wiring.",
    ),
    Fault(
        "lin_errors", 3, 10,
        "Over a tenth of the LIN responses are incomplete or corrupt.",
        "They are left out.",
        "Check the LDF's frame lengths and LIN version, the wiring, and for a second master.",
    ),
    Fault(
        "tick_overrun", 3, 10,
        "Over a fifth of the ticks are missed.",
        "Steps over the measured time, and sends fewer requests.",
        "Give the daemon real-time priority, and look at the gateway's load and the bus's.",
    ),
    Fault(
        "parked_drain", 300, 60,
        "With the key out and the run-on over, more than parking.max_drain_a leaves the battery.",
        "An alarm only.",
        "Look for a lamp left on, or an ECU that does not sleep.",
    ),
    Fault(
        "storage_failed", 0, 0,
        "The state cannot be saved.",
        "Control goes on, and saving is tried again.",
        "Check state.directory: its permissions, the free space, and whether it is read-only.",
    ),
    Fault(
        "config_rejected", 0, 0,
        "A reload was refused.",
        "The old config runs on.",
        "Run emsd check, correct the file and reload.",
    ),
    Fault(
        "recorder_failed", 0, 0,
        "The recording cannot be written, or not fast enough.",
        "Control goes on. The recording has a gap, and is tried again.",
        "Check recorder.directory: its permissions, the free space, and whether it is read-only.",
    ),
    Fault(
        "battery_disconnected", 15, 10,
        "The generator runs, and the battery is no longer in the circuit, or only loosely.",
        "A steady charging voltage and engine_needed. The battery is not taken for full.",
        "Do not stop the engine where it must start again. Tighten and clean the terminals and "
        "the ground strap. If they are sound, check the sensor's current reading.",
    ),
    Fault(
        "battery_failed", 0, 0,
        "A cell has shorted, or the battery is in thermal runaway. This lasts over a restart.",
        "No boost, no discharge, and engine_needed. The target is the charge voltage of the "
        "remaining cells, or after a runaway 2.21 V per cell with a small current limit.",
        "Let the battery cool, away from sparks. Replace it, and run emsd reset-battery.",
    ),
    Fault(
        "battery_mismatch", 0, 0,
        "The battery rests and charges like LiFePO4, not lead-acid. This lasts over a restart.",
        "No discharge, no cold boost, and a target of at most the default request. SOC is doubted.",
        "Fit the configured kind of battery, and run emsd reset-battery.",
    ),
    Fault(
        "battery_imbalance", 0, 60,
        "The halves of the battery differ by over 3.5 % of its voltage. Needs midpoint_voltage.",
        "No boost, no float and no discharge.",
        "Charge and test each half alone, and look for a load on one half. Replace both together.",
    ),
    Fault(
        "regulation_unstable", 0, 0,
        "The request and the voltage swung to and fro, and no load explains that.",
        "The loop is made 8 times slower, with no fuel economy. If it swings again, it is opened: "
        "the target is requested with no correction. Each step is taken back after 10 h.",
        "Measure the generator with emsd tune. Correct regulator.dead_time_s and lag_s.",
    ),
    Fault(
        "generator_overloaded", 14, 15,
        "Under engine.cruising_rpm, the loads take more than the generator gives.",
        "Load management acts. generator_not_following is not raised for this.",
        "Switch loads off or raise the idle speed. If the loads are small, check the belt.",
    ),
    Fault(
        "generator_ripple", 20, 60,
        "The ripple is over 4 % of the voltage, as with an open diode.",
        "An alarm only.",
        "Test the generator's diodes and stator, and the battery's connections.",
    ),
    Fault(
        "current_implausible", 0, 1,
        "The current is far from what the voltage allows: the sensor has a large offset.",
        "Ignores the current and controls the voltage alone. SOC is doubted.",
        "Compare the current with a clamp meter. Check the entry's offset, and for a large load "
        "wired to the battery's posts.",
    ),
    Fault(
        "sensor_soc_disagrees", 3600, 600,
        "The sensor's own SOC is over 15 points from emsd's, beyond two standard deviations.",
        "An alarm only. emsd goes by its own SOC.",
        "Check the capacity and the type in the sensor and in [battery]. Charge the battery fully.",
    ),
)  # fmt: skip

FAULTS = {declared.name: declared for declared in _DECLARED}


def active_faults(bits: int) -> list[str]:
    return [name for bit, name in enumerate(FAULTS) if bits >> bit & 1] if bits else []
