"""The current as CAN tells it, and the sensor's zero."""

from itertools import pairwise

import numpy as np
import pytest

from tests.support.switching import Switched
from ultracap_hil.bench import Bench
from ultracap_hil.plant import loads
from ultracap_hil.plant.spec import PlantSpec

MEAN_A = -150


def told_a(bench, duration_s):
    currents_a = []
    bench.run(duration_s, lambda: currents_a.append(bench.heard.reported("current_a")))
    return np.array(currents_a)


def closed(front_end, cells):
    bench = Bench(PlantSpec(cells=cells, front_end=front_end, start_v=2.6), {"balancing.enabled": False})
    bench.close_contactor()
    return bench


def modules(*quick):
    every = [
        (front_end, cells) for front_end in ("square_wave", "ltc6811", "max11068") for cells in (3, 20, 31)
    ]
    return [pytest.param(*module, marks=[pytest.mark.long] * (module not in quick)) for module in every]


@pytest.mark.parametrize(("front_end", "cells"), modules(("square_wave", 20), ("max11068", 3)))
def test_under_full_ripple_can_has_the_mean_within_2_percent(front_end, cells, figure):
    bench, errors = closed(front_end, cells), []
    for hz in (
        100,
        100.5,
        120,
        119.4,
    ):  # a grid that is off by 0.5 % also takes the ripple through its phases
        bench.plant.set_load(loads.Rippled(loads.constant_current(MEAN_A), hz))
        bench.run(0.12)
        errors.append(100 * abs(told_a(bench, 0.4) / MEAN_A - 1).max())
    figure(f"{max(errors):.2f} % off at worst")
    assert max(errors) < 2


@pytest.mark.parametrize(
    ("ripple", "steps_a", "shown"),
    [
        (0, (-150, -170, 100, 80, 0), 0.9),
        (1, (-150, 100, 0, 60, 150), 0.9),
        (1, (100, 80, 100, 80, 100), 0.75),
    ],
    ids=["smooth", "large under ripple", "small under ripple"],
)
def test_a_step_shows_within_50_ms(ripple, steps_a, shown, figure):
    """One that ripple could explain does not restart the mean, which has 40 ms of it at the least."""
    bench, delays_s = closed("square_wave", 4), []
    for turn, (from_a, to_a) in enumerate(pairwise((0, *steps_a))):
        start_s = 0.1 + 0.0023 * turn
        steps = loads.steps([(start_s, from_a), (1, to_a)])
        bench.plant.set_load(loads.Rippled(steps, 120, ripple))
        step_s = bench.plant.time_s + start_s
        bench.run(0.09)
        bench.run(0.2, lambda a=from_a, b=to_a: (bench.heard.reported("current_a") - a) / (b - a) > shown)
        delays_s.append(bench.time_s - step_s)
    figure(f"{shown:.0%} of it after {1000 * min(delays_s):.0f} to {1000 * max(delays_s):.0f} ms")
    assert min(delays_s) > 0 and max(delays_s) <= 0.05


def offset_ma(module):
    return module.storage.settings.to_milliamperes(module.parts.sensing.current.offset_q18())


def test_each_opening_learns_the_zero_anew():
    module = Switched().closed()
    module.current_a = -6  # what a Hall sensor keeps of a pulse
    module.contactor.request(False)
    module.run(1.5)
    assert (module.active, offset_ma(module)) == ([], pytest.approx(-6000, abs=10))
    assert module.measured.milliamperes == pytest.approx(0, abs=10)


def test_a_current_that_creeps_up_is_not_learned_away():
    module = Switched({"scan.period_s": 0.05}, cells=1).closed()
    for cycle in range(6000):
        module.current_a = cycle * 0.002
        module.step()
    assert offset_ma(module) == pytest.approx(4000, abs=20)
    assert module.measured.milliamperes == pytest.approx(8000, abs=20)


def test_no_zero_is_learned_from_a_stuck_adc():
    with Bench(PlantSpec(cells=3), {"scan.period_s": 0.05}) as bench:
        bench.plant.sensors.current_offset_a = 3.0  # under current.rest_a, so no step begins the mean anew
        bench.plant.adc.stuck_at = 0
        bench.run(4)
        bench.plant.adc.stuck_at = None
        bench.run(1)
        assert bench.serial_client().info("current_offset_ma") == pytest.approx(3000, abs=400)
