"""The settings of the battery, its sensor and its estimates."""

from typing import Annotated, Literal

from emsd.common.config.chemistry import CHEMISTRIES, LEAD_ACID_RANGES
from emsd.common.config.section import REQUIRED, AnyCase, Points, Section, points, scaled, setting


class Battery(Section):
    cells: int = setting(REQUIRED, "Cells in series: 6 for 12 V, 12 for 24 V.", 3, 12)
    capacity_ah: float = setting(REQUIRED, "Nameplate capacity at the 20-hour rate.", 1, 5000)
    chemistry: Annotated[Literal[*CHEMISTRIES], AnyCase] = setting(  # type: ignore[valid-type]
        "flooded", "Sets the default curves, resistances and voltage thresholds."
    )
    cold_cranking_a: float | None = setting(
        None, "The label's cold-cranking current (EN or SAE). It improves the verdict.", 20, 5000
    )
    ocv_table: Annotated[Points | None, points("SOC in %", "V")] = setting(
        None, "Open-circuit voltage (OCV) of the whole battery at 25 °C. Replaces the chemistry's."
    )
    ocv_curve: Annotated[Literal["typical", "jones"], AnyCase] = setting(
        "typical", "Without ocv_table: the chemistry's curve, or that of Jones et al.'s battery."
    )
    assumed_temp_c: float = setting(25, "Used while the temperature is unknown.", -20, 60)
    engine_heat_share: float = setting(
        0.12,
        "With no probe: how far the battery warms from the air's temperature to the engine's.",
        0,
        1,
    )
    rest_s: float = setting(
        28800, "Coulomb counting only: time in stand-by until the voltage is the OCV.", 60, 604800
    )
    ocv_error_v: float | None = setting(
        None,
        "How far the battery's OCV may be from its curve, as a standard deviation. "
        "Default: 3 mV per cell with ocv_table, 25 mV without.",
        0.001,
        2,
    )
    initial_soh_pct: float = setting(100, "The SOH to begin from.", 20, 160)
    discharge_resistance_factor: float | None = setting(
        None, "Multiplies the model's discharge resistance. Default: the chemistry's.", 0.05, 20
    )
    charge_resistance_factor: float | None = setting(
        None, "Multiplies the model's charge resistance. Default: the chemistry's.", 0.05, 20
    )
    diffusion_lag_s: float = setting(
        1200, "How slowly the voltage settles after a load.", 60, 36000
    )
    tail_c_rate: float = setting(
        0.02, "The battery is full when it takes less than this share of its capacity per hour, "
        f"at {CHEMISTRIES['flooded'].tail_at_v} V per cell.",        0.001, 0.1,
    )  # fmt: skip
    capacity_law: Annotated[Literal["modified", "general", "peukert"], AnyCase] = setting(
        "modified", "Which of Jones et al.'s laws gives the capacity at high currents."
    )
    reference_c_rate: float = setting(
        0.2, "Up to this share of the capacity per hour, all of it can be drawn. Assumed.", 0.01, 1
    )
    capacity_temp_exponent: float = setting(
        0.3, "Cold leaves ((T + 40) / 65) to this power of the capacity. Assumed.", 0, 2
    )


class Estimator(Section):
    method: Annotated[Literal["kalman", "counting"], AnyCase] = setting(
        "kalman", "counting is plain coulomb counting, as a baseline. It gives no sigma and no SOH."
    )
    trusted_sigma_pct: float = setting(
        6, "With a wider soc_sigma_pct, the control does not act on SOC.", 0.5, 25
    )


class Start(Section):
    min_v: float | None = setting(
        None, "A crank that dips lower is at risk. "
        f"Default: {LEAD_ACID_RANGES['start.min_v'].default} V per cell.", 1, 30,
    )  # fmt: skip
    reserve_pct: float = setting(
        30, "A start is at risk with less than this share of the usable charge.", 0, 90
    )
    warning_s: float = setting(1800, "Warn this long before a start is at risk.", 0, 604800)


class Sensor(Section):
    standby_current_a: float = setting(
        0.07, "Stand-by needs less current than this. Allow for the gateway's own.", 0.001, 10
    )
    standby_delay_s: float = setting(
        1800, "Stand-by begins no sooner after the engine stops: a fan may run on.", 0, 86400
    )
    standby_period_s: float = setting(4096, "Time between samples in stand-by.", 2, 16384)
    current_offset_a: float = setting(
        0.1, "The current sensor's likely offset with the ignition on.", 0.001, 5
    )
    rest_offset_c_rate: float = setting(
        0.0006,
        "The same with it off, self-discharge included, as a share of the capacity per hour.",
        0.00001,
        0.05,
    )
    supply_offset_v: float = setting(
        0, "Added to the supply voltage, until emsd has learned the offset.", -1, 1
    )
    max_disagreement_v: float | None = scaled(
        "V per cell",
        0.025,
        "The supply voltage may be this far over the sensor's, and three times as far under.",
        0.005,
        0.3,
    )


class Engine(Section):
    running_rpm: float = setting(400, "Above cranking speed and below idle.", 50, 2000)
    cruising_rpm: float | None = setting(
        None,
        "From here the generator is expected to carry every load, so a discharge is "
        "generator_not_following and not generator_overloaded. Default: 2.8 times running_rpm.",
        200,
        10000,
    )
