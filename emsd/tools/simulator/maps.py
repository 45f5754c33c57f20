"""Writes the shipped efficiency maps: python -m emsd.tools.simulator.maps."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from itertools import product

from emsd.common import shipped
from emsd.tools.simulator._plant import fuel_g_per_electric_kwh, generator_efficiency_pct
from emsd.tools.simulator.chassis import CAR

SPEEDS_RPM = (800, 1000, 1200, 1500, 2000, 2500, 3000, 4000)
CURRENTS_A = (10, 20, 30, 50, 70, 90)
TORQUES_PCT = (5, 20, 40, 60, 80, 100)
TEMPS_C = (25, 75, 125)
LABEL = "# From a physical model (docs/changing/simulator.md), not measured. Use your own."


def _csv(header: str, value: Callable[..., float], *axes: tuple[int, ...]) -> str:
    rows = (",".join(map(str, (*point, round(value(*point))))) for point in product(*axes))
    return "\n".join([LABEL, header, *rows, ""])


def shipped_maps() -> dict[str, str]:
    machine = asdict(CAR.machine)
    return {
        "car-engine.csv": _csv(
            "engine_rpm,torque_pct,generator_a,fuel_g_per_kwh",
            partial(fuel_g_per_electric_kwh, CAR.powertrain.for_plant(), machine),
            SPEEDS_RPM, TORQUES_PCT, CURRENTS_A,
        ),
        "car-generator.csv": _csv(
            "engine_rpm,generator_a,generator_temp_c,efficiency_pct",
            partial(generator_efficiency_pct, machine),
            SPEEDS_RPM, CURRENTS_A, TEMPS_C,
        ),
    }  # fmt: skip


if __name__ == "__main__":
    for name, text in shipped_maps().items():
        (shipped.MAP_DIR / name).write_text(text)
