"""What each kind of lead-acid battery is assumed to be, per cell, until the config says more."""

from collections.abc import Callable
from dataclasses import dataclass
from math import exp

Table = list[list[float]]

# Jonsson and Sundström 2006: -0.03 V per kelvin for six cells.
CHARGE_V_PER_K_CELL = -0.005
# Compensation stops here. Colder, the voltage would harm lamps and electronics; hotter, it would
# fall below the battery's own and discharge it.
COLDEST_COMPENSATED_C = -9.0
HOTTEST_COMPENSATED_C = 60.0


def jones_rested_v(soc: float) -> float:
    """The AGM battery of Jones et al. 2012, per cell."""
    depth = 1 - soc
    return (
        0.086 * exp(-115.664 * depth) + 0.969 * (1 - exp(-12.203 * soc)) - 1.145 * depth + 11.645
    ) / 6


def _agm_rested_v(soc: float) -> float:
    """Measured AGM batteries rest at 11.0 to 11.55 V when empty, and near 13 V when full."""
    return (11.45 + 1.5 * soc) / 6


def _acid_rested_v(empty_density: float, full_density: float) -> Callable[[float], float]:
    """A cell rests at its acid's density plus 0.845 V. The densities are assumptions."""
    return lambda soc: 0.845 + empty_density + (full_density - empty_density) * soc


@dataclass(frozen=True)
class Chemistry:
    charge_v_per_cell: float  # at 25 °C: within the 14.2 to 14.4 V of Jonsson and Sundström 2006
    rested_v_per_cell: Callable[[float], float]
    # Over those of Jones et al.'s AGM battery. For the other kinds they are assumptions.
    discharge_resistance_factor: float
    charge_resistance_factor: float
    max_charge_c_rate: float  # assumed
    tolerates_boost: bool = True

    def charge_curve(self, cells: int) -> Table:
        return [
            [temp_c, cells * (self.charge_v_per_cell + CHARGE_V_PER_K_CELL * (temp_c - 25))]
            for temp_c in (COLDEST_COMPENSATED_C, HOTTEST_COMPENSATED_C)
        ]


CHEMISTRIES = {
    "flooded": Chemistry(14.4 / 6, _acid_rested_v(1.11, 1.275), 1.2, 1.5, 0.5),
    "efb": Chemistry(14.4 / 6, _acid_rested_v(1.11, 1.285), 1.1, 1.2, 0.75),
    "agm": Chemistry(14.3 / 6, _agm_rested_v, 1, 1, 1),
    "gel": Chemistry(14.2 / 6, _acid_rested_v(1.11, 1.295), 1.5, 1.5, 0.3, tolerates_boost=False),
}
