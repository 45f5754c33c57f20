"""Fuel and battery wear of each strategy, against the bound and over months. All simulated."""

from concurrent.futures import ProcessPoolExecutor
from itertools import product

from bench.control import Row, print_table
from emsd.tools.simulator.drive_summary import wear_g_per_ah
from tests.rigs import drives, fuel
from tests.rigs.fuel import ACCEPTANCES, LOADS, Case

STRATEGIES = ("least-cost", "smart", "stock", "constant", "uncontrolled")
DAYS = 90
# The stock logic keeps SOC under this setting. So it can be compared at several mean SOCs.
STOCK_SOCS_PCT = (75, 90)
FOR_LONGEST_LIFE = "economy.target_soc_pct = 95"
CYCLE = str(drives.WLTC) if drives.WLTC.exists() else "mixed-car"


def default_row(strategy: str) -> Row:
    run = fuel.trip(Case(CYCLE), strategy)
    keys = ("corrected_fuel_g", "all_fuel_g", "battery_out_ah", "battery_life_years")
    return (strategy, *(f"{run[key]:.2f}" for key in keys))


def bound_row(case: Case) -> Row:
    bound = fuel.bound(case)
    price_g_per_ah = wear_g_per_ah(fuel.car("smart").settings)
    runs = {strategy: fuel.trip(case, strategy) for strategy in STRATEGIES}
    over = (
        f"{100 * (fuel.cost_ratio(runs[name], bound, price_g_per_ah) - 1):.1f} %"
        for name in STRATEGIES
    )
    plain_g = min(runs[name]["corrected_fuel_g"] for name in ("constant", "uncontrolled"))
    return (
        f"{case.cycle_name}, {case.acceptance} acceptance, {case.loads}",
        f"{bound.least_g():.1f} g, {bound.least_g(0, price_g_per_ah):.1f} g",
        *over,
        f"{runs['least-cost']['corrected_fuel_g'] - plain_g:+.2f} g",
    )


def months_row(choice: tuple[str, str, str, str]) -> Row:
    name, strategy, toml, loads = choice
    run = fuel.from_fresh_install(Case(CYCLE, loads=loads), fuel.car(strategy, toml), DAYS)
    return (
        name, f"{run.electricity_g:.2f} g", f"{run.all_fuel_g:.1f} g",
        f"{run.mean_soc_pct:.0f} %", f"{run.life_years:.1f} years", str(run.first_recuperation),
    )  # fmt: skip


def main() -> None:
    cycles = dict.fromkeys((CYCLE, "mixed-car", "downhill"))
    cases = [Case(*values) for values in product(cycles, ACCEPTANCES, LOADS)]
    usual, worst = "constant current", "constant power"
    months = [
        *((name, name, "", usual) for name in STRATEGIES if name != "stock"),
        *(
            (f"stock, set to {pct} %", "stock", fuel.stock_toml(pct), usual)
            for pct in STOCK_SOCS_PCT
        ),
        (f"least-cost, {FOR_LONGEST_LIFE}", "least-cost", FOR_LONGEST_LIFE, usual),
        *((f"{name}, {worst}", name, "", worst) for name in ("least-cost", "uncontrolled")),
    ]
    with ProcessPoolExecutor() as pool:
        headings = ("Strategy", "Electricity, g", "All fuel, g", "Drawn, Ah", "Life, years")
        print_table(headings, list(pool.map(default_row, STRATEGIES)))
        headings = (
            "Case", "Bound: fuel, with wear", "least-cost over it", *STRATEGIES[1:],
            "least-cost's fuel over the better of constant and uncontrolled",
        )  # fmt: skip
        print_table(headings, list(pool.map(bound_row, cases)))
        headings = (
            f"{DAYS} days", "Electricity a trip", "All fuel", "Mean SOC", "Life",
            "First trip with recuperation",
        )  # fmt: skip
        print_table(headings, list(pool.map(months_row, months)))


if __name__ == "__main__":
    main()
