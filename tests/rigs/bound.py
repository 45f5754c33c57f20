"""The least fuel plus priced wear for a drive, with the whole cycle known.

For one price of charge, each moment can be chosen alone. The price is then searched at which the
battery ends with the wanted charge. No strategy can cost less than that choice does.

The engine and the generator are the plant's own. The battery keeps its first SOC, has no slow
polarisation and makes no gas, and the generator follows at once. So the bound is a little low.
"""

import numpy as np

from emsd.tools.simulator.closed_loop import ClosedLoop

STEP_S = 0.05
CHARGE_LEVELS = 16
PRICES_G_PER_AH = (-20, 20)


class Bound:
    def __init__(self, loop: ClosedLoop, phase, highest_v: float) -> None:
        """`loop` has been prepared, and is used up."""
        rig, plant = loop.rig, loop.rig.plant
        levels_a = np.linspace(0, 5 * rig.chassis.capacity_ah, 2000)
        levels_v = np.array([plant.unpolarised_v(current_a) for current_a in levels_a])
        most_a = np.interp(highest_v, levels_v, levels_a)
        charges = [(a, plant.unpolarised_v(a)) for a in np.linspace(0, most_a, CHARGE_LEVELS)]
        ohm = (plant.unpolarised_v(0) - plant.unpolarised_v(-100)) / 100
        open_v = plant.unpolarised_v(0)

        rig.enter(phase)
        currents_a, fuels_g_per_s = [], []
        while not rig.phase_is_over():
            rig.step(STEP_S)
            fuel = rig.drive.electricity_g_per_s
            load_a = plant.loads_a(open_v - ohm * plant.load_a)
            if fuel(open_v, 0) == np.inf:  # the engine is stopped, or cranks
                currents_a.append([min(plant.current_a, 0)] * (1 + CHARGE_LEVELS))
                fuels_g_per_s.append([0] * (1 + CHARGE_LEVELS))
            else:
                currents_a.append([-load_a, *(current_a for current_a, _ in charges)])
                fuels_g_per_s.append([0, *(fuel(v, a + plant.loads_a(v)) for a, v in charges)])
        self._charges_ah = np.array(currents_a) * STEP_S / 3600
        self._fuels_g = np.array(fuels_g_per_s) * STEP_S

    def least_g(self, gained_ah: float = 0, wear_g_per_ah: float = 0) -> float:
        costs_g = self._fuels_g + wear_g_per_ah * np.maximum(-self._charges_ah, 0)
        rows, (low, high) = np.arange(len(costs_g)), PRICES_G_PER_AH
        for _ in range(30):
            price = (low + high) / 2
            valued_g = costs_g - price * self._charges_ah
            chosen = valued_g.argmin(axis=1)
            too_little = self._charges_ah[rows, chosen].sum() < gained_ah
            low, high = (price, high) if too_little else (low, price)
        return float(valued_g[rows, chosen].sum() + price * gained_ah)
