"""Expected values: Jones et al. 2012, worked from its equations."""

import pytest
from pytest import approx

from emsd._core import CapacityLaw, capacity_share, reference_charge_ohm, reference_discharge_ohm
from tests.rigs.harness import Bench


@pytest.mark.parametrize(
    ("resistance", "soc", "temp_c", "ohms"),
    [
        (reference_charge_ohm, 0.5, 25, 0.0311),
        (reference_charge_ohm, 0.5, -30, 0.1587),
        (reference_charge_ohm, 1.0, 25, 0.750),
        (reference_discharge_ohm, 0.5, 25, 0.0140),
        (reference_discharge_ohm, 0.5, -30, 0.0341),
    ],
)
def test_the_resistances(resistance, soc, temp_c, ohms):
    assert resistance(soc, temp_c) == approx(ohms, rel=0.003)


def test_the_resistances_are_not_extrapolated_and_stay_positive():
    assert reference_charge_ohm(0.5, -50) == reference_charge_ohm(0.5, -30)
    for temp_c in range(-30, 61, 5):
        for pct in range(101):
            assert reference_charge_ohm(pct / 100, temp_c) > 0
            assert reference_discharge_ohm(pct / 100, temp_c) > 0


@pytest.mark.parametrize(
    ("law", "share"),
    [("MODIFIED", 0.731), ("GENERAL", 1.073 / (1 + 0.073 * 10**0.808)), ("PEUKERT", 10**-0.122)],
)
def test_the_capacity_at_ten_times_the_reference_current(law, share):
    assert capacity_share(CapacityLaw[law], 10, 25, 0.3) == approx(share, abs=0.0005)


def test_the_capacity_is_clamped_at_low_currents_and_falls_with_cold():
    assert capacity_share(CapacityLaw.MODIFIED, 0.001, 25, 0.3) == 1
    assert capacity_share(CapacityLaw.MODIFIED, 1, -7.5, 0.3) == approx(0.5**0.3)


@pytest.mark.parametrize("cells", [6, 12])
def test_the_charge_acceptance_scales_with_cells_and_capacity(cells):
    toml = f'[battery]\nchemistry = "agm"\nocv_curve = "jones"\ncells = {cells}\ncapacity_ah = 60'
    record = Bench("monitor", toml).step(voltage_v=12.039 * cells / 6, current_a=0, temp_c=25)
    assert record["soc_pct"] == approx(50, abs=0.1)
    assert record["charge_acceptance_a"] == approx((14.3 - 12.039) / 0.0311 / 2, rel=0.01)
