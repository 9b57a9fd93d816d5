"""A backup module that floats and never sees a load."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.floating import Floating
from ultracap_hil.plant.makers import MAKERS, module_of
from ultracap_hil.port import load

DAY_S = 86_400


def floating(maker, **changes):
    return module_of(maker, **{"cells": 6, "start_v": 0.85 * MAKERS[maker].rated_v, **changes})


@pytest.mark.parametrize("maker", ["A", *(pytest.param(maker, marks=pytest.mark.long) for maker in "BCD")])
def test_a_small_cell_and_a_leaking_one_are_found_within_a_day_unasked(maker, figure):
    spec = floating(maker, capacitance_spread=0.03)
    spec = replace(spec, cell_capacitance_f={2: 0.75 * spec.capacitance_f}, cell_leakage_ohm={5: 600})
    module = Floating(spec)
    assert module.wait(DAY_S, lambda: {cell for _, cell in module.accused()} >= {2, 5})
    figure(f"after {module.elapsed_s / 3600:.1f} h: {module.accused()}")
    assert {cell for _, cell in module.accused()} == {2, 5}
    shares = module.capacitance_f / module.cells.capacitance_f
    assert np.ptp(shares) <= 0.03  # the balancer's unknown current is common to all
    assert module.highest_v < spec.rated_v


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("maker", MAKERS)
def test_sound_cells_are_not_accused_in_a_day(maker, seed):
    module = Floating(floating(maker), seed=seed)
    module.wait(DAY_S)
    assert module.capacitance_f.all()
    assert module.accused() == []


def test_a_full_module_is_not_lifted_past_its_rating():
    module = Floating(floating("A", start_v=2.685))
    module.test.request(True)
    module.wait(900)
    assert module.highest_v < 2.7


def test_an_estimate_too_rough_to_be_shown_does_not_calibrate_the_tests_current():
    spec = floating("A", cells=3, balancer_spread=0)
    module = Floating(spec)
    evidence = load("estimate.evidence").Evidence(module.storage.learned)
    for cell in range(3):  # as one short pulse leaves it: half of the truth, with 20 % of noise
        evidence.add_capacitance(
            module.storage.settings, cell, round(500 * spec.capacitance_f), 33_000, 2000, 1000, False
        )
    module.test.request(True)
    assert module.wait(900, lambda: module.capacitance_f.all())
    assert module.capacitance_f == pytest.approx(module.cells.capacitance_f, rel=0.12)
