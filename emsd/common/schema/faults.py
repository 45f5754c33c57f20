"""The faults that emsd reports. Their order is that of the CAN frame's bits: add at the end."""

from typing import NamedTuple


class Fault(NamedTuple):
    name: str
    debounce_s: float
    clear_s: float  # it ends once its condition has been gone for this long
    # These three are for a workshop, so they name no setting.
    meaning: str
    effect: str
    check: str
    config_advice: str = ""  # for the fitter, in the reference and in emsd doctor


_DECLARED = (
    Fault(
        "battery_sensor_lost", 2, 1,
        "The ignition is on, but the battery sensor gives no valid voltage.",
        "emsd regulates on an ECU's supply voltage, if it receives one.",
        "Check the sensor's supply and wiring, and that it is of the type emsd is set up for.",
        "Check that the profile names the right sensor.",
    ),
    Fault(
        "voltage_lost", 3, 1,
        "The ignition is on, but no input gives a valid voltage.",
        "emsd requests the alternator's default voltage.",
        "Check the wiring of the battery sensor and of the CAN bus.",
        "Check the battery_voltage and supply_voltage entries in [inputs].",
    ),
    Fault(
        "voltage_implausible", 5, 1,
        "The measured voltage is far too low or too high for this battery: outside 1.4 to 3.0 V "
        "per cell.",
        "emsd regulates on an ECU's supply voltage if that is plausible. Otherwise it requests "
        "the alternator's default voltage.",
        "Measure the battery with a meter. If its voltage has collapsed, as after a failed start, "
        "charge and test it. If it is normal, emsd may be set up for 12 V on a 24 V vehicle, or "
        "the reverse.",
        "Check battery.cells.",
    ),
    Fault(
        "can_down", 1, 1,
        "The CAN interface is not open, does not send emsd's request, or lacks the CAN FD that "
        "emsd needs.",
        "emsd keeps trying. The engine ECU returns to its own default voltage.",
        "Check the CAN adapter, the bit rate and the termination. emsd status names the bus.",
        "Check can.channel.",
    ),
    Fault(
        "lin_down", 1, 1,
        "The LIN port is not open, or what emsd sends does not appear on the bus.",
        "emsd keeps trying.",
        "Check the LIN transceiver, its supply and its cable to the gateway.",
        "Check lin.port, and the port's permissions.",
    ),
    Fault(
        "start_at_risk_soon", 10, 0,
        "At the present load, the battery may soon be unable to start the engine.",
        "emsd requests load shedding.",
        "Switch loads off, or start the engine.",
        "To be warned earlier, raise start.warning_s.",
    ),
    Fault(
        "start_at_risk", 10, 0,
        "The battery may not start the engine. Its charge is down to the reserve, or its voltage "
        "would fall too low while cranking.",
        "emsd requests load shedding, and does not discharge the battery to save fuel. A very "
        "uncertain SOC raises this fault only if the voltage agrees.",
        "Charge the battery. If it is already charged, test it.",
    ),
    Fault(
        "voltage_frozen", 2, 1,
        "The battery sensor repeats the same voltage and current, although they should be "
        "changing.",
        "emsd ignores both until they change. It regulates on an ECU's supply voltage, if it "
        "receives one.",
        "Switch the sensor's supply off and on. If the fault returns, replace the sensor.",
    ),
    Fault(
        "voltages_disagree", 0, 1,
        "The battery sensor and an ECU report voltages that are too far apart.",
        "emsd requests the alternator's default voltage until they have agreed for 10 s.",
        "Compare both with a meter. Check the ground straps.",
        "Check sensor.supply_offset_v. If the ECU is wired near the alternator, raise "
        "sensor.max_disagreement_v.",
    ),
    Fault(
        "current_lost", 2, 1,
        "The ignition is on, but the battery current is no longer valid.",
        "emsd charges normally, with no current limit. SOC becomes less certain.",
        "Check the battery sensor and its wiring.",
        "Check the battery_current entry in [inputs].",
    ),
    Fault(
        "current_frozen", 2, 1,
        "The measured current does not change when the voltage changes.",
        "emsd ignores the current until it changes. SOC becomes less certain.",
        "Check that all battery current passes through the sensor. Switch its supply off and on.",
    ),
    Fault(
        "current_reversed", 0, 0,
        "The current has the wrong sign for the voltage. The sensor is probably fitted backwards.",
        "emsd ignores the current until a start or a charge shows the right sign.",
        "Turn the sensor round.",
        "If it cannot be turned, add invert = true to the battery_current entry.",
    ),
    Fault(
        "temperature_lost", 15, 1,
        "The ignition is on, but there is no valid battery temperature.",
        "emsd charges normally for an assumed temperature, or for the last one if that was higher.",
        "Check the temperature probe and its wiring.",
    ),
    Fault(
        "temperature_implausible", 2, 1,
        "The temperature changed faster than a battery's can. The probe is open or shorted.",
        "emsd charges as if the temperature were lost. It accepts the new reading after a time, "
        "if that is between -30 and 75 °C.",
        "Check the temperature probe and its wiring.",
    ),
    Fault(
        "engine_data_lost", 5, 1,
        "The engine is running, but its speed is no longer received.",
        "emsd charges normally. If the ignition state is lost too, it sends no request.",
        "Check the CAN wiring and the engine ECU.",
    ),
    Fault(
        "over_voltage", 2, 5,
        "The battery voltage is more than 0.1 V per cell above both its target and its normal "
        "charging voltage.",
        "emsd lowers its request to the minimum.",
        "Stop the engine if this continues. Check the alternator's regulator and other chargers.",
    ),
    Fault(
        "under_voltage", 10, 5,
        "The battery voltage is too low for its chemistry, and the engine is not cranking.",
        "emsd charges normally, and may request a faster idle and load shedding.",
        "Charge the battery. Check the belt, the alternator and the loads.",
    ),
    Fault(
        "over_temperature", 10, 10,
        "The battery is too hot for normal charging.",
        "emsd uses the float voltage and a low current limit until the battery is 3 °C cooler.",
        "Check the battery's ventilation, and test for a shorted cell.",
        "The limit is charging.hot_c.",
    ),
    Fault(
        "no_charge", 15, 3,
        "The engine is running, but the alternator reports that it is not charging.",
        "emsd requests the default voltage, or less for a hot or failed battery. It may request a "
        "faster idle and load shedding.",
        "Check the belt and the alternator.",
    ),
    Fault(
        "generator_not_following", 30, 10,
        "The battery voltage stays below or above its target. An overload, a flat battery or "
        "another charger does not explain this.",
        "emsd removes the correction that had no effect.",
        "Check the belt, and that the engine ECU accepts the request.",
        "Check generator.pwm_points.",
    ),
    Fault(
        "can_errors", 3, 10,
        "The CAN bus has more than ten error frames a second.",
        "This is only a warning.",
        "Check the bit rate, the termination and the wiring.",
    ),
    Fault(
        "lin_errors", 3, 10,
        "More than a tenth of the LIN responses are incomplete or corrupt.",
        "emsd ignores those responses.",
        "Check the wiring, and that the bus has only one master.",
        "Check the frame lengths and the LIN version in the LDF file.",
    ),
    Fault(
        "tick_overrun", 3, 10,
        "The gateway is too busy: emsd misses more than a fifth of its control steps.",
        "Control continues with longer steps and fewer requests.",
        "Give emsd real-time priority. Check the load on the gateway's CPU and on the bus.",
    ),
    Fault(
        "parked_drain", 300, 60,
        "Too much current leaves the battery while the vehicle is parked with the key out.",
        "This is only a warning.",
        "Look for a lamp left on, or an ECU that does not sleep.",
        "If this current is normal for the vehicle, raise parking.max_drain_a.",
    ),
    Fault(
        "storage_failed", 0, 0,
        "emsd cannot save what it has learned about the battery.",
        "Control continues, and emsd tries to save again.",
        "Check that the gateway's disk has free space and can be written to.",
        "The folder is state.directory.",
    ),
    Fault(
        "config_rejected", 0, 0,
        "emsd refused to load the changed configuration.",
        "The previous configuration stays in use.",
        "Run emsd check, correct the file, and reload it.",
    ),
    Fault(
        "recorder_failed", 0, 0,
        "emsd cannot write the recording, or cannot write it fast enough.",
        "Control continues. The recording has a gap, and emsd tries again.",
        "Check that the gateway's disk has free space and can be written to.",
        "The folder is recorder.directory.",
    ),
    Fault(
        "battery_disconnected", 15, 10,
        "The alternator is running, but the battery is disconnected or has a loose connection.",
        "emsd holds a steady charging voltage and asks stop/start to keep the engine running. It "
        "does not treat the battery as full.",
        "Do not stop the engine until it is safe if it does not restart. Clean and tighten the "
        "terminals and the ground strap. If they are good, check the sensor's current reading.",
    ),
    Fault(
        "battery_failed", 0, 0,
        "The battery has a shorted cell, or is in thermal runaway. This fault stays after a "
        "restart.",
        "emsd charges at the voltage for the remaining cells, or after a runaway at 2.21 V per "
        "cell with a low current limit. It does not boost or discharge the battery, and asks "
        "stop/start to keep the engine running.",
        "Let the battery cool, away from sparks. Replace it, and run emsd reset-battery.",
    ),
    Fault(
        "battery_mismatch", 0, 0,
        "The battery behaves like a lithium (LiFePO4) battery, not a lead-acid one. This fault "
        "stays after a restart.",
        "emsd does not discharge the battery, and never targets more than the default voltage, "
        "even in the cold. SOC becomes less certain.",
        "Fit the type of battery that emsd is configured for, and run emsd reset-battery.",
    ),
    Fault(
        "battery_imbalance", 0, 60,
        "The voltages of the battery's two halves differ by more than 3.5 % of the total.",
        "emsd does not boost, float or discharge the battery. Only a vehicle that measures the "
        "midpoint voltage can raise this fault.",
        "Charge and test each half separately, and look for a load on one half. Replace both "
        "halves together.",
    ),
    Fault(
        "regulation_unstable", 0, 0,
        "The charging voltage oscillated, and no load explains this.",
        "emsd regulates 8 times more slowly and stops saving fuel. If the oscillation returns, it "
        "requests the target with no correction. Each step is undone after 10 h.",
        "Have the fitter measure the alternator and tune the regulator for it.",
        "Run emsd tune, and correct regulator.dead_time_s and regulator.lag_s.",
    ),
    Fault(
        "generator_overloaded", 14, 15,
        "At low engine speed, the loads take more current than the alternator gives.",
        "emsd may request a faster idle and load shedding. It does not report that the alternator "
        "fails to follow the request.",
        "Switch loads off, or raise the idle speed. If the loads are small, check the belt.",
    ),
    Fault(
        "generator_ripple", 20, 60,
        "The alternator's ripple is more than 4 % of the voltage. An open diode can cause this.",
        "This is only a warning.",
        "Test the alternator's diodes and stator, and check the battery's connections.",
    ),
    Fault(
        "current_implausible", 0, 1,
        "The measured current is impossible at this voltage. The sensor probably has a large "
        "offset.",
        "emsd ignores the current and controls only the voltage. SOC becomes less certain.",
        "Compare the current with a clamp meter. Look for a large load wired directly to the "
        "battery's posts.",
        "Check the offset of the battery_current entry.",
    ),
    Fault(
        "sensor_soc_disagrees", 3600, 600,
        "The battery sensor's own state of charge differs from emsd's by more than 15 points, "
        "after allowing for emsd's uncertainty.",
        "This is only a warning. emsd uses its own SOC.",
        "Check that the sensor and emsd are both set up for this battery. Charge it fully.",
        "The capacity and the battery type are in [battery].",
    ),
    Fault(
        "request_conflict", 0, 0,
        "Another device on the CAN bus sends the same frame as emsd's request, or has taken the "
        "request's J1939 address.",
        "emsd sends no request until the other device has been silent for 30 s, or until it has "
        "its address again.",
        "Find the other device, such as a body controller or a second gateway. Only one of them "
        "may command the alternator.",
        "The frame is can.request.message.",
    ),
    Fault(
        "output_failed", 3, 1,
        "The request does not reach the alternator. emsd cannot drive its PWM pin, the alternator "
        "does not answer on LIN, or a measurement that the request must carry is missing.",
        "emsd keeps trying. The alternator uses its own default voltage.",
        "Check the alternator's control wire and its connector, and the battery sensor.",
        "The log names the cause. Check [pwm_pin], or the LDF of the regulator's port.",
    ),
    Fault(
        "generator_hot", 10, 10,
        "The alternator reports that it is too hot.",
        "The alternator may reduce its output. emsd does not discharge the battery to save fuel.",
        "Check the alternator's cooling and the electrical load.",
    ),
    Fault(
        "generator_mechanical", 10, 10,
        "The engine is running, but the alternator reports that it does not turn.",
        "emsd does not discharge the battery to save fuel.",
        "Check the belt and the pulley.",
    ),
    Fault(
        "generator_electrical", 10, 10,
        "The engine is running, and the alternator reports an electrical failure.",
        "emsd does not discharge the battery to save fuel.",
        "Test the alternator: its brushes, its regulator and its output cable.",
    ),
    Fault(
        "address_lost", 0, 0,
        "Another device on the J1939 bus has claimed emsd's address, and has priority.",
        "emsd sends no frame from that address, so a request in such a frame stops too. It claims "
        "the address again when the vehicle is next switched on.",
        "Have the fitter give emsd an address that is free on this vehicle.",
        "The address is can.j1939.source_address.",
    ),
    Fault(
        "key_signal_wrong", 5, 10,
        "The engine is running, but the vehicle's key signal says off, or stays at crank.",
        "emsd believes the engine speed, and goes on controlling the alternator.",
        "Check the ignition switch and the body controller. Another maker's frame may have the "
        "same identifier as the key signal's.",
        "Check the power_mode entry in [inputs], or set it to false.",
    ),
)  # fmt: skip

FAULTS = {declared.name: declared for declared in _DECLARED}


def active_faults(bits: int) -> list[str]:
    return [name for bit, name in enumerate(FAULTS) if bits >> bit & 1] if bits else []
