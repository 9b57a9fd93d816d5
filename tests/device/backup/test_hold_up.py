"""The firmware's integer sum for the hold-up time, against the same circuit integrated by scipy."""

from array import array
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from tests.support.backup import duty
from tests.support.firmware import board_with
from ultracap_hil.port import load

RISE_PER_V = 0.2 / 2.7


@cache
def resolved(*chosen):
    return load("store.storage").Storage(board_with(dict(chosen))).settings


def told(chosen, volts, empty_f, ohms):
    hold_up = load("backup.hold_up").HoldUp(resolved(*chosen.items()))
    hold_up.levels[:] = array("I", [round(1e4 * v) for v in volts])
    sizes, esrs = (array("I", np.rint(values).astype(int).tolist()) for values in (1e3 * empty_f, 1e7 * ohms))
    list(hold_up.steps(sizes, esrs, 1024))
    return hold_up.result_ms / 1000, hold_up.cell


def integrated_s(power_w, min_v, most_a, volts, empty_f, ohms):
    def current_a(inner_v):
        total_v, ohm = inner_v.sum(), ohms.sum()
        return (total_v - np.sqrt(max(total_v**2 - 4 * ohm * power_w, 0))) / (2 * ohm)

    def room(_, inner_v):
        terminal_v = inner_v - ohms * current_a(inner_v)
        peak = inner_v.sum() ** 2 - 4 * ohms.sum() * power_w
        return min(terminal_v.sum() - min_v, terminal_v.min() - 1.35, most_a - current_a(inner_v), peak)

    def fall(_, inner_v):
        return -current_a(inner_v) / (empty_f * (1 + RISE_PER_V * inner_v))

    room.terminal = True
    return 0 if room(0, volts) <= 0 else solve_ivp(fall, (0, 1e7), volts, events=room, rtol=1e-7).t[-1]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    cells=st.sampled_from((1, 6, 31)),
    size_f=st.sampled_from((25, 350, 15000)),
    lasts_s=st.sampled_from((5, 60, 3000)),
    floor_v=st.sampled_from((0.5, 1.8)),
    wear=st.floats(1, 5),
    seed=st.integers(0, 1000),
)
def test_it_is_never_long_and_hardly_short(cells, size_f, lasts_s, floor_v, wear, seed):
    rng, power_w = np.random.default_rng(seed), max(0.1, round(1.5 * cells * size_f / lasts_s, 1))
    chosen = {"module.cells": cells, "cell.capacitance_f": size_f, "cell.esr_ohm": 1 / size_f}
    chosen |= duty(power_w, 1, cells * floor_v)
    string = (
        rng.uniform(2.2, 2.6, cells).round(4),
        size_f * rng.uniform(0.6, 1, cells),
        rng.uniform(1, wear, cells) / size_f,
    )
    most_a = resolved(*chosen.items()).overcurrent_ma / 1000 * 31 / 32
    true_s = integrated_s(power_w, cells * floor_v, most_a, *string)
    assert 0.98 * true_s - 0.01 * lasts_s <= told(chosen, *string)[0] <= 1.004 * true_s


def test_an_ideal_capacitor_gives_its_energy():
    chosen = {"module.cells": 10, "cell.capacitance_rise_percent": 0} | duty(1000, 1, 15)
    held_s, _ = told(chosen, [2.5] * 10, np.full(10, 2000), np.zeros(10))
    assert held_s == pytest.approx(200 * (25**2 - 15**2) / 2 / 1000, rel=0.001)


@pytest.mark.parametrize(("small_f", "high_ohm", "cell"), [(1500, 0.0006, 2), (1950, 0.004, 3)])
def test_it_names_the_cell_that_is_empty_first(small_f, high_ohm, cell):
    string = [2.5] * 3, np.array([2000, small_f, 2000]), np.array([0.0005, 0.0005, high_ohm])
    assert told({"module.cells": 3} | duty(400, 1, 1), *string)[1] == cell


def test_a_duty_within_the_peaks_time_may_use_the_peak_for_that_time_alone():
    starter = {"module.cells": 6, "protection.overcurrent_a": 150, "protection.peak_a": 1200}
    string = [2.4] * 6, np.full(6, 2600), np.full(6, 0.00029)
    assert 1.01 < told(starter | duty(8000, 1, 9), *string)[0] < 1.06
    assert told(starter | duty(8000, 1.5, 9), *string)[0] == 0
