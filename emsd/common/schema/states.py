"""The output fields that are words, and what each word means."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from emsd.common.schema.inputs import INPUTS


class ModeTraits(NamedTuple):
    code: int  # published, so it never changes. A new mode takes the next free one.
    caution: int  # a more cautious mode is entered at once; any other waits after it was last left
    meaning: str
    sends_request: bool = True
    commands_generator: bool = True  # a running generator is expected to follow the request
    regulates: bool = True  # the voltage is held at the battery, in a closed loop
    may_unload: bool = False  # the generator may be asked for no current at all
    saves_fuel: bool = False


_stopped = partial(ModeTraits, regulates=False, commands_generator=False)
_saving = partial(ModeTraits, saves_fuel=True)

MODE_TRAITS = {
    "monitor": _stopped(0, 130, "emsd only listens. It sends no request.", sends_request=False),
    "off": _stopped(1, 120, "No request, usually as the ignition is off.", sends_request=False),
    "waiting": _stopped(2, 110, "The ignition is on, but the alternator is not charging yet."),
    "auto_stop": _stopped(3, 100, "Stop/start has stopped the engine.", may_unload=True),
    "fallback": ModeTraits(4, 90, "Charging safely with no voltage measurement.", regulates=False),
    "fixed": ModeTraits(5, 80, "Holding a fixed voltage, or sending a test signal."),
    "warm_up": ModeTraits(6, 70, "Not charging while the engine warms up.", may_unload=True),
    "headlamps": ModeTraits(7, 60, "Holding a steady voltage for the headlamps."),
    "wipers": ModeTraits(8, 50, "Holding a steady voltage for the wipers."),
    "startup": ModeTraits(9, 40, "Putting back the charge that the engine start used."),
    "normal": ModeTraits(10, 30, "Charging normally."),
    "fuel_economy": _saving(11, 20, "Saving fuel by not charging the battery.", may_unload=True),
    "efficient_charge": _saving(12, 10, "Charging while that costs little fuel."),
    "recuperation": _saving(13, 0, "Charging harder while the vehicle slows or rolls downhill."),
    "custom": ModeTraits(14, 65, "Following your own strategy, offline.", may_unload=True),
}
# In the order of their codes.
MODES = {name: m.meaning for name, m in sorted(MODE_TRAITS.items(), key=lambda item: item[1].code)}

# In the tables below, a word's code is its position. Add a new word at the end.
REASONS = {
    "listen_only": "emsd is set to listen only.",
    "ignition_off": "The ignition is off.",
    "bus_silent": "Neither the ignition state nor the engine speed is being received.",
    "engine_not_running": "The engine is not running.",
    "generator_not_charging": "The alternator reports that it is not charging.",
    "engine_stopped": "Stop/start has stopped the engine.",
    "no_voltage": "There is no usable voltage measurement, or the two measurements disagree.",
    "fixed_target": "emsd is set to hold a fixed voltage.",
    "test_signal": "A test signal for tuning the regulator is switched on.",
    "cold_engine": "The engine has only just started.",
    "headlamps_on": "The headlamps are on.",
    "wipers_on": "The wipers are on.",
    "after_crank": "The charge that the engine start used is being put back.",
    "economy_disabled": "Fuel saving is switched off.",
    "input_missing": "A signal that fuel saving needs is missing.",
    "soc_untrusted": "The state of charge is too uncertain for fuel saving. A full charge helps.",
    "too_cold": "The battery is too cold for fuel saving.",
    "too_hot": "The battery is too hot for fuel saving.",
    "refresh_due": "A full charge is under way. It was due, or the state of charge was wrong.",
    "low_soc": "The battery's charge is too low for fuel saving.",
    "high_load": "The electrical load is too high for fuel saving, or for the alternator.",
    "low_voltage": "The voltage fell too low for fuel saving.",
    "spare_charge": "The battery has charge to spare, so it supplies the loads.",
    "holding_soc": "The alternator supplies the loads, and the battery rests.",
    "engine_inefficient": "Charging waits until it costs less fuel.",
    "engine_efficient": "The battery needs charge, and charging costs little fuel now.",
    "overrun": "The vehicle is slowing or rolling downhill, so charging costs no fuel.",
    "battery_fault": "The battery is disconnected, failed, imbalanced or of the wrong type.",
    "weak_start": "The next engine start is at risk, or could be after frost or long parking.",
    "soc_unconfirmed": "The battery may have lost charge while emsd was switched off.",
    "keep_charging_set": "The vehicle asks for constant charging, or that signal is missing.",
    "low_acceptance": "The battery takes charge too slowly for fuel saving.",
    "slow_generator": "The voltage was unstable, so the regulator is too slow for fuel saving.",
    "other_sender": "Another device commands the alternator, or has taken emsd's J1939 address.",
    "generator_fault": "The alternator reports a fault, so fuel saving is paused.",
    "proposed": "Your own strategy has proposed the target.",
    "connection_test": "The battery feeds the loads for a moment, to test its terminals.",
}

LIMITS = {
    "voltage": "The battery is held at the target voltage.",
    "current": "The voltage is adjusted so that the battery takes the target current.",
    "acceptance": "The battery takes no more current at a higher voltage, so it is not raised.",
    "generator": "The alternator cannot reach the target voltage.",
}

STAGES = {
    "bulk": "The battery is filling. While its charge is low, it may get a higher voltage.",
    "absorption": "The charging voltage is held until the battery takes very little current.",
    "float": "The battery is full, so the voltage is lowered.",
    "refresh": "The battery gets a long, full charge. This is repeated at intervals.",
}

REGIONS = {
    "discharge": "The battery supplies the loads. It is charged only when that costs no fuel.",
    "slow_discharge": "The battery and the alternator take turns to supply the loads.",
    "supply": "The alternator supplies the loads, unless it would do so inefficiently.",
    "light_charge": "The battery is charged when the engine runs most efficiently.",
    "strong_charge": "The battery is charged more often, and with more current.",
}

VERDICTS = {
    "unknown": "There is too little evidence.",
    "good": "Nothing needs to be done to the battery.",
    "charge": "Charge it. It shows no sign of wear.",
    "replace_soon": "Replace it at the next service, and before frost.",
    "replace": "Replace it now.",
}

FINDINGS = {
    "too_little_known": "Too few starts have been seen.",
    "other_fault": "The battery is disconnected or is not of the configured kind.",
    "sound": "It shows no sign of serious wear.",
    "cranks_well": "It starts the engine well. Its capacity is not known.",
    "starter": "The battery is sound. Check the starter and its cables.",
    "slow_cranks": "The starts have grown weaker. Test the battery and the starter.",
    "little_reserve": "It starts the engine with little reserve for frost. Test it.",
    "low_charge": "Its charge is low.",
    "low_acceptance": "It takes charge very slowly and may be sulphated.",
    "self_discharge": "It loses charge by itself or to a load that the sensor does not see.",
    "weak_when_full": "Even when full it would not start the engine in cold weather.",
    "resistance_risen": "Its resistance has risen by half or more.",
    "worn": "Its resistance and voltage are those of a worn battery.",
    "small_capacity": "It has lost much of its capacity.",
    "imbalanced": "One half of the pair is weaker than the other.",
    "failed": "It has a shorted cell or has run away thermally.",
}

WORDS: Mapping[str, Mapping[float, str]] = {
    "mode": {MODE_TRAITS[name].code: name for name in MODES},
    "mode_reason": dict(enumerate(REASONS)),
    "missing_input": dict(enumerate(INPUTS)),
    "limited_by": dict(enumerate(LIMITS)),
    "charge_stage": dict(enumerate(STAGES)),
    "soc_region": dict(enumerate(REGIONS)),
    "battery_verdict": dict(enumerate(VERDICTS)),
    "battery_verdict_reason": dict(enumerate(FINDINGS.values())),
}
