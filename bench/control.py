"""The generator control beside the papers' own controllers, on the same plants. All simulated."""

from dataclasses import replace
from itertools import pairwise
from statistics import fmean
from typing import Any

from bench import live
from emsd.tools.simulator.chassis import BUS
from emsd.tools.simulator.runs import simulate
from emsd.tools.simulator.scenarios import SCENARIOS
from tests.rigs import drives, plants
from tests.rigs.harness import DATA, vehicle

Row = tuple[str, ...]
DROPS_V = (0.45, 0.48, 0.5, 0.52)
STRATEGIES = ("configured", "stock", "constant")
LOW_SOC_PCT = 55


def drop_s(tuning: str) -> str:
    loop = plants.Loop(plants.FirstOrder(), tuning)
    on_s, off_s = (plants.settling_s(loop.run(60, drop_v)) for drop_v in (0.5, 0))
    return f"{on_s:.1f} s on, {off_s:.1f} s off"


def steady(tuning: str) -> str:
    errors_v, changes = [], []
    for drop_v in DROPS_V:
        loop = plants.Loop(plants.FirstOrder(), tuning)
        loop.run(60, drop_v)
        errors_v.append(abs(fmean(loop.run(10, drop_v))))
        changes.append(sum(a != b for a, b in pairwise(loop.codes)))
    return f"{1000 * max(errors_v):.0f} mV, {max(changes) / 10:.1f} changes/s"


def swing(tuning: str) -> str:
    swings = []
    for plant in plants.ROBUSTNESS_PLANTS.values():
        loop = plants.Loop(plant(), tuning)
        loop.run(120, 0.5)
        loop.run(60, 0.5)
        swings.append(max(loop.codes) - min(loop.codes))
    return f"swings by {max(swings)} step{'s' * (max(swings) != 1)}"


def rise(volts: list[float]) -> str:
    return f"{plants.rise_s(volts):.1f} s, {max(max(volts) - plants.CAR_TO_V, 0):.2f} V over"


def regulator_rows() -> list[Row]:
    _, live_s = live.drop(live.run(["bus-24v"]))
    paper = rise(plants.car_paper_recuperation_v(predictor=False))
    with_predictor = rise(plants.car_paper_recuperation_v(predictor=True))
    return [
        ("0.5 V drop, back within 0.11 V", "2 s", drop_s("imc"), drop_s("bus-paper")),
        ("The same, live through the daemon", "2 s", f"{live_s:.1f} s", ""),
        ("Steady mean error over 10 s", "20 mV, 2 changes/s", steady("imc"), steady("bus-paper")),
        ("ARX plants; gain ±50 %, lag ±60 %", "1 step", swing("imc"), swing("bus-paper")),
        (
            "Recuperation, 12.38 to 14.6 V (95 %)", "1.5 s, 0.1 V over",
            rise(plants.car_recuperation_v()), f"{paper}; with its predictor {with_predictor}",
        ),
    ]  # fmt: skip


def _against(ours_g: float, stock_g: float, constant_g: float) -> Row:
    changes = [100 * (ours_g / other_g - 1) for other_g in (constant_g, stock_g)]
    return (
        f"{ours_g:.1f} g: {changes[0]:+.1f} % on constant voltage, {changes[1]:+.1f} % on stock",
        f"stock {stock_g:.1f} g, constant {constant_g:.1f} g",
    )


def cycle_rows(cycle: str) -> list[Row]:
    ours, stock, constant = (drives.run("car-12v", cycle, strategy) for strategy in STRATEGIES)
    charged = drives.run("car-12v", cycle, soc_pct=LOW_SOC_PCT, duration_s=900, own_curve=True)

    def both(key: str, unit: str) -> Row:
        return f"{ours[key]:g} {unit}", f"stock {stock[key]:g} {unit}"

    fuels_g = (run["corrected_fuel_g"] for run in (ours, stock, constant))
    return [
        ("Fuel-cut time in recuperation", "92 %", *both("fuel_cut_used_pct", "%")),
        ("Fuel-cut time with the battery over 14 V", "", *both("fuel_cut_raised_pct", "%")),
        ("Recuperating on fuel", "", *both("recuperation_with_fuel_s", "s")),
        ("Battery life", "", *both("battery_life_years", "years")),
        ("SOC change", "within 3.55 points", *both("soc_change_pct", "points")),
        ("Fuel for electricity at equal final SOC", "-7.5 %, under stock", *_against(*fuels_g)),
        (
            f"Efficient charge from {LOW_SOC_PCT} %, first 15 min, with ocv_table", "5 points",
            f"{charged['soc_change_pct']:.1f} points", "",
        ),
    ]  # fmt: skip


def mismatch_rows() -> list[Row]:
    """The 140 A step on the simulated bus, whose config says a lag of 0.22 s and no ramp."""
    machines = {
        "As configured": {},
        "Lag 0.6 s, dead time 0.3 s": {"lag_s": 0.6, "dead_time_s": 0.3},
        "A load-response ramp of 3 s": {"ramp_s": 3},
        "A ramp of 10 s": {"ramp_s": 10},
    }
    rows: list[Row] = []
    for name, changes in machines.items():
        chassis = replace(BUS, machine=replace(BUS.machine, **changes))
        scenario = replace(SCENARIOS["load-step"], chassis=chassis)
        tunings = simulate(vehicle("bus-24v"), scenario, None)["tunings"]
        times_s = (tunings[tuning]["worst_settling_s"] for tuning in ("imc", "bus-paper"))
        rows.append((name, *(f"{time_s:.1f} s" if time_s else "never" for time_s in times_s)))
    return rows


def _recharge(run: dict[str, Any]) -> str:
    return f"{run['recharge_s']} s, {sum(run['battery_wear_ppm'].values()):.0f} ppm of its life"


def bus_rows() -> list[Row]:
    bus = vehicle("bus-24v")
    tunings = simulate(bus, SCENARIOS["recharge"], None)["tunings"]
    times = (_recharge(tunings[name]) for name in ("imc", "open-loop"))
    rows: list[Row] = [("Recharge of 14 Ah under 150 A", *times)]
    public = [DATA / "cycles" / f"{name}.csv" for name in ("manhattan_bus", "new_york_bus")]
    cycles = {"city-bus": "city-bus"} | {path.stem: str(path) for path in public if path.exists()}
    for name, cycle in cycles.items():
        runs = [
            drives.run("bus-24v", cycle, strategy) for strategy in ("configured", "uncontrolled")
        ]
        cells = (
            f"{r['true_mean_error_v']:+.2f} V, {r['soc_change_pct']:+.2f} points, "
            f"{r['all_fuel_g']:.0f} g, {r['battery_life_years']:.1f} years"
            for r in runs
        )
        rows.append((f"{name}: mean error at the terminals, SOC change, fuel, life", *cells))
    for temp_c in (-10, 17, 35):
        voltages = simulate(bus, replace(SCENARIOS["silent-watch"], temp_c=temp_c), None)[
            "voltages"
        ]
        times = (_recharge(voltages[name]) for name in ("soc-dependent", "fixed"))
        rows.append(
            (f"Silent watch at {temp_c} °C: recharge to 85 %, SOC-dependent or fixed", *times)
        )
    return rows


def print_table(headings: Row, rows: list[Row]) -> None:
    for row in (headings, ("---",) * len(headings), *rows):
        print(f"| {' | '.join(row)} |")
    print()


def main() -> None:
    cycle = str(drives.WLTC) if drives.WLTC.exists() else "mixed-car"
    print(f"The car's cycle is {cycle}.\n")
    headings = ("Measure", "Aim", "emsd", "The paper's controller")
    print_table(headings, [*regulator_rows(), *cycle_rows(cycle)])
    print_table(("The generator", "emsd", "The paper's controller"), mismatch_rows())
    print_table(("The bus", "With control", "Without"), bus_rows())


if __name__ == "__main__":
    main()
