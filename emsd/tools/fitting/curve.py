"""A free-form OCV curve: the config's, plus a line and a series of sine waves."""

from collections.abc import Mapping

import numpy as np

from emsd.common.config.chemistry import Table

WAVES = 6
REPORTED = ("ocv_level_v", "ocv_tilt_v")
# Standard deviations, in units of battery.ocv_error_v. The shorter a wave, the smaller it is.
CURVE_PRIORS = dict.fromkeys(REPORTED, 2.0) | {f"wave_{n}": 1 / n for n in range(1, WAVES + 1)}
TABLE_PCTS = np.arange(0, 101, 5)
MIN_RISE_SHARE = 0.0015  # of the voltage, between two points: a table must rise


def shaped(table: Table, values: Mapping[str, float]) -> Table:
    """The level moves the whole curve, the tilt its empty end, and the waves what lies between."""
    soc = TABLE_PCTS / 100
    volts = np.interp(TABLE_PCTS, *np.array(table).T)
    volts += values["ocv_level_v"] + values["ocv_tilt_v"] * (1 - soc)
    for n in range(1, WAVES + 1):
        volts += values[f"wave_{n}"] * np.sin(n * np.pi * soc)
    rise_v = MIN_RISE_SHARE * table[-1][1] * np.arange(soc.size)
    volts = np.maximum.accumulate(volts - rise_v) + rise_v
    return [[float(pct), float(v)] for pct, v in zip(TABLE_PCTS, volts, strict=True)]
