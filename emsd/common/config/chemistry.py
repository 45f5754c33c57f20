"""What each kind of battery is assumed to be. All voltages are per cell.

The defaults are those of lead-acid. The build writes the core's struct from the thresholds, and
docs/changing/adding-a-chemistry.md shows how to add an entry to CHEMISTRIES.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from math import exp
from typing import NamedTuple

Table = list[list[float]]


def _v(default: float, meaning: str) -> float:
    return field(default=default, metadata={"meaning": meaning})


@dataclass(frozen=True, kw_only=True)
class InputThresholds:
    """Which voltages are accepted as measurements of this battery."""

    min_plausible_v: float = _v(1.4, "A lower voltage is not from this battery.")
    max_plausible_v: float = _v(3.0, "A higher voltage is not from this battery.")
    nominal_v: float = _v(2.0, "Turns charge into energy when no voltage is known.")


@dataclass(frozen=True, kw_only=True)
class EstimatorThresholds:
    """For SOC, SOH and the cranks, and for `emsd fit`."""

    cut_off_v: float = _v(1.75, "The battery is empty at this voltage under a moderate load.")
    fit_cut_off_v: float = _v(1.8, "`emsd fit` takes a slow discharge below this as complete.")
    full_ocv_v: float = _v(2.13, "The OCV of a full battery.")
    max_ocv_v: float = _v(2.21, "Above this, the battery is on charge or has just been.")
    tail_at_v: float = _v(2.4, "`battery.tail_c_rate` is the tail current at this voltage.")
    min_absorption_v: float = _v(2.33, "Below this, a tail current must last longer to count.")
    taper_min_v: float = _v(2.28, "From here, the current shows how much charge is missing.")
    taper_max_v: float = _v(2.55, "More voltage than this is not expected to add current.")
    overcharge_v: float = _v(2.3, "Above this, gassing makes coulomb counting less certain.")
    gassing_v: float = _v(2.4, "The model's gassing current is specified at this voltage.")


@dataclass(frozen=True, kw_only=True)
class ControlThresholds:
    """For the charge stages, the regulator, the supervisor and load management."""

    min_float_v: float = _v(2.18, "The lowest float voltage that keeps the battery full.")
    sagging_v: float = _v(2.08, "Below this with the engine running, the battery is discharging.")
    charging_v: float = _v(2.17, "Above this, load management takes the battery to be on charge.")
    still_charged_v: float = _v(2.08, "No current sensor: above this, a short top-up will do.")
    charging_floor_v: float = _v(2.13, "A current limit never takes the voltage below this.")
    hot_floor_v: float = _v(2.05, "The same limit for a hot battery, and in efficient charge.")
    failed_floor_v: float = _v(2.0, "The same limit for a failed battery: the vehicle needs it.")
    stock_floor_v: float = _v(2.05, "The stock strategy discharges down to this.")
    ramp_from_v: float = _v(2.1, "The target's ramp after a key start begins here.")
    runaway_limit_v: float = _v(2.21, "The highest target after thermal runaway.")
    acceptance_limit_v: float = _v(2.25, "Above this, a rise that adds no current is stopped.")
    pulsing_min_v: float = _v(2.15, "Only above this does a pulsing load slow the regulator.")
    idle_generator_v: float = _v(2.3, "A discharge up to this may mean an idle generator.")
    surface_discharge_v: float = _v(2.23, "A discharge above this does not raise the request.")


@dataclass(frozen=True, kw_only=True)
class DiagnosisThresholds:
    """For the faults and the verdict. Tuning the control never moves one of these."""

    under_voltage_v: float = _v(1.9, "Below this, outside a crank, `under_voltage` is raised.")
    flat_ocv_v: float = _v(1.96, "A battery with a lower OCV is flat or has failed.")
    min_stable_ocv_v: float = _v(2.0, "A lower OCV may collapse with no shorted cell.")
    max_settled_ocv_v: float = _v(2.13, "Any OCV above this is surface charge.")
    on_charge_v: float = _v(2.17, "A battery does not rise above this, or feed a load, unaided.")
    just_charged_v: float = _v(2.21, "Above this, the voltage says nothing about the charge.")
    source_held_v: float = _v(2.23, "Only another source holds the voltage above this for long.")
    charger_v: float = _v(2.3, "Above this, a charger or the generator is surely at work.")
    generating_v: float = _v(2.22, "Above this with the engine running, the generator is charging.")
    generator_low_v: float = _v(2.08, "No current sensor: below this, the battery discharges.")
    generator_floor_v: float = _v(2.18, "A generator that will not go below this is not at fault.")
    terminal_ocv_v: float = _v(2.07, "Loose terminal: the OCV that its checks assume.")
    terminal_dip_v: float = _v(2.09, "Loose terminal: a dip below this must draw current.")
    terminal_weak_v: float = _v(2.02, "Loose terminal: below this, current must flow out.")
    terminal_sound_v: float = _v(1.95, "Loose terminal: a load fed above this shows contact.")
    terminal_collapsed_v: float = _v(1.65, "Loose terminal: a sudden fall below this is a break.")
    terminal_unloaded_v: float = _v(2.05, "Loose terminal: a load step is tested from above this.")
    shorted_deficit_v: float = _v(1.4, "Shorted cell: the whole battery's OCV has fallen by this.")
    one_cell_min_v: float = _v(2.02, "Shorted cell: the smallest fall that is exactly one cell.")
    one_cell_max_v: float = _v(2.35, "Shorted cell: the largest fall that is exactly one cell.")
    shorted_ocv_v: float = _v(2.17, "Shorted cell: each remaining cell rests below this.")
    not_shorted_ocv_v: float = _v(2.2, "Shorted cell: clears above this per remaining cell.")
    cannot_crank_v: float = _v(1.785, "Shorted cell: a merely flat battery cannot crank from here.")
    recharge_v: float = _v(2.25, "Shorted cell: a trip above this recharges a flat battery.")
    may_be_shorted_v: float = _v(1.98, "No current sensor: below this, a cell may be shorted.")
    runaway_charge_v: float = _v(2.2, "Thermal runaway: it is looked for above this.")
    runaway_hot_charge_v: float = _v(2.15, "Thermal runaway: the same for a hot battery on float.")
    runaway_ocv_v: float = _v(2.05, "Thermal runaway: current is compared per volt above this.")
    mismatch_min_v: float = _v(2.168, "Mismatch: a higher OCV suggests another kind of battery.")
    mismatch_max_v: float = _v(2.26, "Mismatch: a higher voltage is no OCV of that kind either.")
    mismatch_clear_v: float = _v(2.14, "Mismatch: a lower OCV is that of the configured kind.")
    acceptance_test_v: float = _v(2.3, "Charge acceptance: it is measured above this.")
    acceptance_ocv_v: float = _v(2.1, "Charge acceptance: the OCV that the measurement assumes.")
    imbalance_uncharged_v: float = _v(2.16, "Imbalance: a half below this is getting no charge.")
    imbalance_visible_v: float = _v(2.2, "Imbalance: below this, a weak half can look sound.")
    sensor_crank_v: float = _v(1.95, "Current sensor: a large current below this is a crank's.")
    sensor_discharge_v: float = _v(2.07, "Current sensor: a fall below this must show a discharge.")
    sensor_float_v: float = _v(2.2, "Current sensor: no discharge lasts above this.")
    sensor_offset_v: float = _v(2.16, "Current sensor: a large charge below this may be an offset.")
    impossible_ocv_v: float = _v(1.4, "Current sensor: it is wrong if it implies a lower OCV.")


THRESHOLD_GROUPS = (InputThresholds, EstimatorThresholds, ControlThresholds, DiagnosisThresholds)
THRESHOLDS = [threshold.name for group in THRESHOLD_GROUPS for threshold in fields(group)]


class Range(NamedTuple):
    """Of a setting. Outside it, a value is for another battery, or would harm this one."""

    low: float
    high: float
    default: float | None = None


LEAD_ACID_RANGES = {
    "battery.ocv_table": Range(1.6, 2.3),
    "start.min_v": Range(0.7, 1.9, 1.2),  # a cold-cranking rating ends at 7.2 V for six cells
    "generator.target_v": Range(2.0, 2.6),
    "generator.charge_curve": Range(2.0, 2.6),
    "generator.min_request_v": Range(1.75, 2.7),
    "generator.max_request_v": Range(1.75, 2.7),
    "charging.max_v": Range(2.2, 2.6),
    "modes.headlamps_v": Range(2, 2.6, 2.32),
    "modes.wipers_v": Range(2, 2.6, 2.32),
    "economy.min_v": Range(1.9, 2.15, 2.0),
    "loads.low_v": Range(1.5, 2.1, 1.8167),
    "loads.release_v": Range(1.8, 2.3, 2.0),
    "parking.min_v": Range(1.7, 2.2, 2.025),
}


@dataclass(frozen=True)
class Chemistry(InputThresholds, EstimatorThresholds, ControlThresholds, DiagnosisThresholds):
    charge_v_per_cell: float  # at 25 °C: within the 14.2 to 14.4 V of Jonsson and Sundström 2006
    ocv_v_per_cell: Callable[[float], float]  # the OCV, at an SOC from 0 to 1
    # Over those of Jones et al.'s AGM battery. For the other kinds they are assumptions.
    discharge_resistance_factor: float
    charge_resistance_factor: float
    max_charge_c_rate: float  # assumed
    tolerates_boost: bool = True
    charge_v_per_k: float = -0.005  # Jonsson and Sundström 2006: -0.03 V per kelvin for six cells
    # Colder, the voltage would harm lamps and electronics; hotter, it would discharge the battery.
    compensated_c: tuple[float, float] = (-9.0, 60.0)
    ranges: Mapping[str, Range] = field(default_factory=LEAD_ACID_RANGES.copy)

    def charge_curve(self, cells: int) -> Table:
        return [
            [temp_c, cells * (self.charge_v_per_cell + self.charge_v_per_k * (temp_c - 25))]
            for temp_c in self.compensated_c
        ]


def jones_ocv_v(soc: float) -> float:
    """The OCV of the AGM battery of Jones et al. 2012."""
    depth = 1 - soc
    return (
        0.086 * exp(-115.664 * depth) + 0.969 * (1 - exp(-12.203 * soc)) - 1.145 * depth + 11.645
    ) / 6


def _agm_ocv_v(soc: float) -> float:
    """Measured AGM batteries rest at 11.0 to 11.55 V when empty, and near 13 V when full."""
    return (11.45 + 1.5 * soc) / 6


def _acid_ocv_v(empty_density: float, full_density: float) -> Callable[[float], float]:
    """A cell rests at its acid's density plus 0.845 V. The densities are assumptions."""
    return lambda soc: 0.845 + empty_density + (full_density - empty_density) * soc


CHEMISTRIES = {
    "flooded": Chemistry(14.4 / 6, _acid_ocv_v(1.11, 1.275), 1.2, 1.5, 0.5),
    "efb": Chemistry(14.4 / 6, _acid_ocv_v(1.11, 1.285), 1.1, 1.2, 0.75),
    "agm": Chemistry(14.3 / 6, _agm_ocv_v, 1, 1, 1),
    "gel": Chemistry(14.2 / 6, _acid_ocv_v(1.11, 1.295), 1.5, 1.5, 0.3, tolerates_boost=False),
}
# For a tool that does not know the chemistry yet.
PLAUSIBLE_V_PER_CELL = (
    min(chemistry.min_plausible_v for chemistry in CHEMISTRIES.values()),
    max(chemistry.max_plausible_v for chemistry in CHEMISTRIES.values()),
)
