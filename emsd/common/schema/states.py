"""The output fields that are words, and what each word means."""

from collections.abc import Mapping

from emsd.common.schema.inputs import INPUTS

# From the most cautious: the core compares them by their order.
MODES = {
    "monitor": "Listen-only. Nothing is requested.",
    "off": "The ignition is off, or not known to be on. Nothing is requested.",
    "waiting": "The ignition is on and the generator is not charging. The default request.",
    "auto_stop": "Stop/start has stopped the engine. The trip goes on.",
    "fallback": "No usable voltage. The default request, or the charge curve's voltage if lower.",
    "fixed": "Holding generator.target_v at the battery, or sending the test signal.",
    "warm_up": "The generator is unloaded for charging.warm_up_s after a key start.",
    "headlamps": "A steady voltage of at least modes.headlamps_v, and no recuperation.",
    "wipers": "The same with modes.wipers_v.",
    "startup": "Plain charging for modes.startup_s, to put the crank's charge back.",
    "normal": "Plain charging: the charge stage's voltage, within the current limit.",
    "fuel_economy": "The generator feeds only the loads, or nothing.",
    "efficient_charge": "Charging at a set current while the engine makes electricity cheaply.",
    "recuperation": "Charging at a raised voltage on the vehicle's momentum.",
}

REASONS = {
    "listen_only": "can.listen_only is set.",
    "ignition_off": "The ignition is off.",
    "bus_silent": "Neither the power mode nor the engine speed is being received.",
    "engine_not_running": "The engine is not running.",
    "generator_not_charging": "The generator reports that it is not charging.",
    "engine_stopped": "Stop/start has stopped the engine.",
    "no_voltage": "No input gives a usable voltage, or the two disagree.",
    "fixed_target": "generator.target_v is set.",
    "test_signal": 'regulator.tuning is "binary-test".',
    "cold_engine": "The engine has only just started.",
    "headlamps_on": "The headlamps are on.",
    "wipers_on": "The wipers are on.",
    "after_crank": "The crank's charge is being put back.",
    "economy_disabled": "Fuel economy is not in use (economy.enabled).",
    "input_missing": "An input that recuperation or fuel economy needs is unknown.",
    "soc_untrusted": "SOC is too uncertain for anything but plain charging. A full charge helps.",
    "too_cold": "The battery is under economy.min_temp_c.",
    "too_hot": "The battery is over economy.max_temp_c.",
    "refresh_due": "A refresh charge is under way: it was due, or the voltage contradicted SOC.",
    "low_soc": "SOC is under economy.exit_below_soc_pct.",
    "high_load": "The loads are over economy.max_load_a, or more than the generator gives.",
    "low_voltage": "The voltage fell well under economy.min_v.",
    "spare_charge": "The battery has charge to spare, so it feeds the loads.",
    "holding_soc": "The generator feeds the loads, and the battery rests.",
    "engine_inefficient": "Charging waits until the engine makes electricity more cheaply.",
    "engine_efficient": "SOC is low, and the engine makes electricity cheaply.",
    "overrun": "The vehicle is slowing or rolling downhill, so charge costs no fuel.",
    "battery_fault": "The battery is disconnected, failed, imbalanced or not the configured kind.",
    "weak_start": "A start is at risk, or could be at fuel economy's SOC, after frost or a drain.",
    "soc_unconfirmed": "The voltage has not confirmed SOC since an outage, or one lost charge.",
    "keep_charging_set": "The input keep_charging is 1, or is mapped and missing.",
    "low_acceptance": "The battery takes charge too slowly to get a discharge back.",
    "slow_generator": "The loop has been slowed or opened, and cannot hold a battery current.",
}

LIMITS = {
    "voltage": "The battery is held at target_v.",
    "current": "The voltage is set so that the battery takes target_a.",
    "acceptance": "More voltage brought no more current, so it is not raised.",
    "generator": "The generator cannot reach the target.",
}

STAGES = {
    "bulk": "Filling. At a low SOC the voltage is raised by up to charging.boost_v.",
    "absorption": "The charge curve's voltage, until the current has fallen to its tail.",
    "float": "Full. The voltage is lowered by charging.float_drop_v.",
    "refresh": "A periodic full charge, held for charging.refresh_s.",
}

REGIONS = {
    "discharge": "The battery feeds the loads. Only recuperation charges it.",
    "slow_discharge": "Battery and generator take turns, within the trip's window.",
    "supply": "The generator feeds the loads, unless it would do so inefficiently.",
    "light_charge": "Efficient charge where the engine is at its best.",
    "strong_charge": "Efficient charge over more of the engine's map, with more current.",
}

# From the least urgent: the core compares them by their order.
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
    "mode": dict(enumerate(MODES)),
    "mode_reason": dict(enumerate(REASONS)),
    "missing_input": dict(enumerate(INPUTS)),
    "limited_by": dict(enumerate(LIMITS)),
    "charge_stage": dict(enumerate(STAGES)),
    "soc_region": dict(enumerate(REGIONS)),
    "battery_verdict": dict(enumerate(VERDICTS)),
    "battery_verdict_reason": dict(enumerate(FINDINGS.values())),
}
