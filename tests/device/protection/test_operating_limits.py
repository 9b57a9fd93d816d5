"""The limits in amperes and volts, of four cells whose current limit is 360 A."""

import pytest

from tests.support.firmware import fault_bit
from tests.support.switching import BOTH, CHARGE, DISCHARGE, Protected

MOST_A = pytest.approx(0.97 * 360, abs=1)
HALF_A = pytest.approx(0.97 * 180, abs=1)


def amperes(module, permits=BOTH, bearable_a=1000):
    module.estimates.bearable_ma[:] = [1000 * bearable_a] * 2
    module.parts.operating_limits.renew_currents(permits)
    return module.parts.limits.charge_ma / 1000, module.parts.limits.discharge_ma / 1000


def volts(module):
    module.run(0.3)
    module.parts.operating_limits.renew_voltages()
    return module.parts.limits.charge_mv / 1000, module.parts.limits.discharge_mv / 1000


def test_only_a_direction_that_is_permitted_gets_a_current():
    module = Protected()
    offered = [amperes(module, permits) for permits in (0, CHARGE, DISCHARGE, BOTH)]
    assert offered == [(0, 0), (MOST_A, 0), (0, MOST_A), (MOST_A, MOST_A)]
    assert amperes(module, bearable_a=50) == (50, 50)


@pytest.mark.parametrize(
    ("module_c", "board_c", "limit_a"), [(55, 85, MOST_A), (60, 25, HALF_A), (25, 90, HALF_A), (66, 25, 0)]
)
def test_they_fall_over_the_last_10_k(module_c, board_c, limit_a):
    module = Protected()
    module.temperature_c, module.measured.board_dc = module_c, 10 * board_c
    module.step()
    assert amperes(module) == (limit_a, limit_a)


def test_a_failed_thermistor_halves_them():
    module = Protected()
    module.conditions = fault_bit("thermistor_failed")
    module.run(0.6)
    assert (amperes(module), module.faults.trips) == ((HALF_A, HALF_A), False)


def test_cold_lithium_ion_cells_get_no_charge():
    lithium = {"module.front_end": "ltc6811", "module.chemistry": "lithium_ion", "cell.rated_v": 4.2}
    module = Protected(lithium, voltage_v=3.7)
    module.temperature_c = -5
    module.run(0.3)
    charge_a, discharge_a = amperes(module)
    assert charge_a == 0 < discharge_a


def test_without_a_reading_there_is_no_current_and_the_voltages_stand():
    module = Protected()
    before = volts(module)
    module.volts[0] = 0.0  # an open wire
    assert volts(module) == before
    module.parts.sensing.voltages.forget()
    module.parts.queue.put()
    module.parts.queue.take(True)
    assert amperes(module) == (0, 0)


@pytest.mark.parametrize(
    "cells_v", [(2.0,) * 4, (2.3, 2.0, 2.0, 1.8), (2.7, 2.5, 2.5, 2.5), (1.2, 1.5, 1.5, 1.5)]
)
def test_at_the_voltage_limits_no_cell_has_left_its_window(cells_v):
    """Equal cells share a change of the stack evenly. The window is 1.35 to 2.673 V."""
    module = Protected()
    module.volts = list(cells_v)
    top_v, bottom_v = volts(module)
    assert 2.52 < max(cells_v) + (top_v - sum(cells_v)) / 4 <= 2.674
    assert 1.349 <= min(cells_v) + (bottom_v - sum(cells_v)) / 4 < 1.5
