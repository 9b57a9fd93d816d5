"""The test resistor and the true hold-up time, against the closed forms of an RC circuit."""

import math

import pytest

from ultracap_hil.plant.hold_up import true_hold_up_s
from ultracap_hil.plant.loads import Supply
from ultracap_hil.plant.plant import Plant
from ultracap_hil.plant.scan_trace import pins
from ultracap_hil.plant.spec import PlantSpec


def plain():
    """25 V on 10 F behind 0.1 Ω, with neither pores nor slow branches, and 1 Ω to test it by."""
    alike = dict.fromkeys(("capacitance_spread", "esr_spread", "capacitance_rise", "pore_share"), 0)
    spec = PlantSpec(
        cells=10,
        capacitance_f=100,
        esr_ohm=0.01,
        start_v=2.5,
        test_resistor_ohm=1,
        thermal_j_per_k=1e9,
        **alike,
    )
    plant = Plant(spec)
    plant.cells.model.medium_ohm[:] = plant.cells.model.slow_ohm[:] = 1e9
    return plant


def test_it_drains_the_cells_with_the_contactor_open_and_takes_its_share_of_their_energy():
    plant = plain()
    plant.set_outputs(pins.TEST_RESISTOR_OUTPUT, 0)
    plant.advance_to(5)
    left_v = 25 * math.exp(-5 / 11)
    assert plant.cells.inner_v.sum() == pytest.approx(left_v, rel=0.003)
    assert plant.path.resistor.taken_j == pytest.approx(5 * (25**2 - left_v**2) / 1.1, rel=0.005)


def test_a_charger_at_its_limit_feeds_it_beside_the_cells():
    plant = plain()
    plant.set_load(Supply(25, 5))
    plant.set_outputs(pins.TEST_RESISTOR_OUTPUT | pins.CONTACTOR_OUTPUT, 0)
    plant.advance_to(0.05)
    assert plant.current_a == pytest.approx((5 * 1 - plant.cells.inner_v.sum()) / 1.1, rel=0.001)


def test_the_true_hold_up_time_is_that_of_a_constant_power_behind_a_resistance():
    start_v = (25 + math.sqrt(25**2 - 4 * 0.1 * 300)) / 2
    expected_s = 10 / (2 * 300) * (start_v**2 - 15**2) - 0.1 * 10 * math.log(start_v / 15)
    assert true_hold_up_s(plain().cells, 300, 15) == pytest.approx(expected_s, rel=0.004)
