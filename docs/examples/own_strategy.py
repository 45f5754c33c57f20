"""A strategy of one's own, for `emsd sim drive -c car-12v --strategy-file own_strategy.py`."""

RESTING_V = 12.9
RESTS_ABOVE_SOC_PCT = 65


def target_v(outputs):
    """Stop charging a battery that has enough. Otherwise, leave the choice to emsd."""
    soc_pct = outputs["soc_pct"]
    if soc_pct is None or soc_pct - 2 * outputs["soc_sigma_pct"] < RESTS_ABOVE_SOC_PCT:
        return None
    return RESTING_V
