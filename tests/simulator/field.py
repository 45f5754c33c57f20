"""Closed-loop runs of the situations that real vehicles meet, on the car and on the bus."""

from array import array
from dataclasses import replace
from itertools import groupby
from math import inf

import pytest

from emsd.tools.simulator._plant import RUNNING
from emsd.tools.simulator.chassis import BUS, chassis_for
from emsd.tools.simulator.closed_loop import ClosedLoop
from emsd.tools.simulator.cycle import Cycle
from emsd.tools.simulator.injected_faults import InjectedFault
from emsd.tools.simulator.phases import DRIVING_RPM, HOUR_S, IDLE_RPM, Phase, parked, starting
from emsd.tools.simulator.runs import with_strategy
from emsd.tools.simulator.scenarios import Scenario
from tests.rigs.harness import vehicle

both_voltages = pytest.mark.parametrize("profile", ["car-12v", "bus-24v"])


def economy(profile):
    """The five regions, which discharge. The bus gets a request that is low enough for them."""
    return (
        'modes.strategy = "smart"\n'
        if profile == "car-12v"
        else """
economy.enabled = true
recuperation.enabled = true
generator.min_request_v = 24.75
efficient_charge.engine_map = "car-engine.csv"
inputs.accelerator_pedal = { can = "EEC2.AcceleratorPedal" }
inputs.fuel_rate = { can = "LFE.FuelRate" }
inputs.engine_torque = { can = "EEC1.ActualEngineTorque" }
"""
    )


class Run:
    """`parts` change the chassis, as in machine={"ramp_s": 3}. Faults are (name, start, end)."""

    def __init__(
        self, profile, *faults, toml="", soc_pct=80, soh_pct=100, temp_c=20, control=True, **parts
    ):
        loaded = vehicle(profile, toml)
        battery = loaded.settings.battery
        self.cells, self.capacity_ah = battery.cells, battery.capacity_ah
        chassis = chassis_for(self.cells, self.capacity_ah)
        changed = {name: replace(getattr(chassis, name), **part) for name, part in parts.items()}
        scenario = Scenario(
            "", (parked(0),), soc_pct, soh_pct, temp_c=temp_c, chassis=replace(chassis, **changed),
            injected_faults=tuple(InjectedFault(*(*fault, inf)[:3]) for fault in faults),
        )  # fmt: skip
        self.rows = []
        strategy = "configured" if control else "uncontrolled"
        self.loop = ClosedLoop(with_strategy(loaded, strategy), scenario, self.rows.append)
        self.plant, self.observer = self.loop.rig.plant, self.loop.rig.observer

    def through(self, *phases):
        self.loop.run(phases)
        return self

    def park(self, duration_s, ambient_c=None):
        return self.through(parked(duration_s, ambient_c))

    def start(self):
        return self.through(*starting(2))

    def run(self, duration_s, load_a=20, idle=False, step_s=0.02, row_s=0.1):
        """At a steady engine speed, with no pedal or fuel signals and so in plain charging."""
        bus_a = load_a * BUS.capacity_ah / self.capacity_ah
        engine_rpm, speed_kmh = (IDLE_RPM, 0) if idle else (DRIVING_RPM, 40)
        return self.through(
            Phase("", duration_s, RUNNING, bus_a, engine_rpm, speed_kmh, step_s=step_s, row_s=row_s)
        )

    def cruise(self, duration_s):
        """With a driver, whose signals allow fuel economy."""
        trace = [array("d", pair) for pair in ((0, 10, duration_s), (0, 70, 70), (0, 0, 0))]
        cycle = Cycle("cruise", *trace, [])
        return self.through(
            Phase("", duration_s, RUNNING, 0, IDLE_RPM, step_s=0.1, row_s=1, cycle=cycle)
        )

    def fill(self):
        """A long drive and a night, after which SOC is trusted. They end at 15 h."""
        self.start().run(5 * HOUR_S, step_s=0.25, row_s=60)
        return self.park(15 * HOUR_S - self.plant.time_s)

    def switch_off(self, *phases, timed=False):
        """The gateway is off for these phases."""
        start_s = self.plant.time_s
        for phase in phases:
            self.loop.rig.enter(phase)
            self.loop.rig.run_uncontrolled(5)
        self.loop.restart(self.plant.time_s - start_s if timed else float("nan"))
        return self

    def since(self, start_s, end_s=inf):
        rows = [row for row in self.rows if start_s <= row["time_s"] < end_s]
        assert rows
        return rows

    def column(self, name, start_s=-inf, end_s=inf):
        return [row[name] for row in self.since(start_s, end_s)]

    def first_s(self, *faults):
        return next((row["time_s"] for row in self.rows if {*faults} & {*row["faults"]}), inf)

    def longest_s(self, condition, start_s=-inf):
        periods = [list(rows) for held, rows in groupby(self.since(start_s), condition) if held]
        return max((rows[-1]["time_s"] - rows[0]["time_s"] for rows in periods), default=0)

    @property
    def last(self):
        return self.rows[-1]

    @property
    def faults_seen(self):
        return {fault for row in self.rows for fault in row["faults"]}
