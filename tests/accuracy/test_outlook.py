"""The predicted power and energy, then drawn from a copy of the plant's cells."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from tests.support.modules import calibrate, drive, event_kinds, hold_at
from ultracap_hil.bench import Bench
from ultracap_hil.plant import loads
from ultracap_hil.plant.makers import MAKERS, module_of

CELLS = 5
POWERS = {
    "discharge_2s_w": (-1, 2),
    "discharge_10s_w": (-1, 10),
    "charge_2s_w": (1, 2),
    "charge_10s_w": (1, 10),
}
STEP_S = 0.02


def most_current_a(spec):
    """The default limit: 90 % of the sensor's range, and at most 12 % of the short-circuit current."""
    return min(0.9 * spec.current_range_a, 0.12 * spec.rated_v / spec.esr_ohm)


def stays_within_limits(cells, power_w, duration_s):
    cells, load = copy.deepcopy(cells), loads.constant_power(power_w)
    rated_v, most_a = cells.spec.rated_v, most_current_a(cells.spec)
    for _ in range(round(duration_s / STEP_S) + 1):
        current_a = load(0, *cells.source())
        cell_v = cells.terminal_v(current_a)
        if abs(current_a) > most_a or cell_v.min() < rated_v / 2 or cell_v.max() > rated_v:
            return False
        cells.step(STEP_S, current_a)
    return True


def most_power_w(cells, sign, duration_s):
    low_w, high_w = 0, 6000
    while high_w - low_w > 0.5:
        middle_w = (low_w + high_w) / 2
        low_w, high_w = (
            (middle_w, high_w)
            if stays_within_limits(cells, sign * middle_w, duration_s)
            else (low_w, middle_w)
        )
    return low_w


def stored_energy_j(cells, current_a):
    """Until the first cell's inner voltage is at its limit; the loss in the ESR does not count."""
    cells, energy_j, rated_v = copy.deepcopy(cells), 0, cells.spec.rated_v
    while cells.inner_v.min() > rated_v / 2 if current_a < 0 else cells.inner_v.max() < rated_v:
        energy_j += abs(current_a) * cells.inner_v.sum() * 0.002
        cells.step(0.002, current_a)
    return energy_j


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(
            (maker, c), id=f"{maker} at {c} C", marks=[] if (maker, c) == ("A", 25) else pytest.mark.long
        )
        for maker in MAKERS
        for c in (25, -30)
    ],
)
def taught(request):
    maker, ambient_c = request.param
    spec = module_of(maker, cells=CELLS, ambient_c=ambient_c, cell_extra_esr_ohm={4: 50e-6})
    with Bench(spec, {"balancing.enabled": False}) as bench:
        calibrate(bench)
        drive(bench, 100)
        bench.serial_client().set_contactor(False)
        bench.run(3)  # what was learned is saved
        yield bench


def predict_at(bench, share_of_rated):
    hold_at(bench, share_of_rated * bench.plant.spec.rated_v + np.linspace(-0.03, 0.03, CELLS))
    bench.close_contactor()
    bench.run(1.5)
    return bench.status()


@pytest.mark.parametrize("share_of_rated", [0.6, 0.75, 0.92])
def test_predicted_power_is_safe_and_nearly_the_most(taught, share_of_rated, figure):
    status, cells = predict_at(taught, share_of_rated), taught.plant.cells
    shares = [status[key] / most_power_w(cells, *POWERS[key]) for key in POWERS]
    figure(f"{min(shares):.1%} to {max(shares):.1%} of the most")
    assert all(stays_within_limits(cells, sign * status[key], s) for key, (sign, s) in POWERS.items())
    assert min(shares) >= 0.9


@pytest.mark.parametrize("share_of_rated", [0.6, 0.75, 0.92])
def test_energy_is_within_3_percent(taught, share_of_rated, figure):
    status, cells = predict_at(taught, share_of_rated), taught.plant.cells
    errors = [
        status[key] / stored_energy_j(cells, current_a) - 1
        for key, current_a in (("usable_energy_j", -200), ("restorable_energy_j", 200))
    ]
    figure(f"usable {errors[0]:+.2%}, restorable {errors[1]:+.2%}")
    assert np.abs(errors).max() <= 0.03


@pytest.mark.parametrize("share_of_rated", [0.6, 0.92])
def test_energy_reads_at_most_3_percent_high_before_anything_is_learned(share_of_rated):
    small_f = 0.92 * MAKERS["D"].capacitance_f
    spec = module_of("D", cells=CELLS, ambient_c=-30, cell_capacitance_f={1: small_f, CELLS: small_f})
    with Bench(replace(spec, gain_spread=0, rectifier_spread_v=0), {"balancing.enabled": False}) as bench:
        status = predict_at(bench, share_of_rated)
    for key, current_a in (("usable_energy_j", -200), ("restorable_energy_j", 200)):
        assert 0.97 <= status[key] / stored_energy_j(bench.plant.cells, current_a) <= 1.03


def test_prediction_made_in_the_middle_of_a_drive_is_safe(taught, figure):
    predict_at(taught, 0.8)
    taught.plant.set_load(loads.urban_drive(195, taught.plant.spec))
    taught.run(48)
    shares = []
    for _ in range(8):
        taught.run(5.5)
        status, cells = taught.status(), taught.plant.cells
        shares += [status[key] / most_power_w(cells, *POWERS[key]) for key in POWERS]
    taught.plant.set_load(loads.constant_current(0))
    figure(f"{min(shares):.1%} to {max(shares):.1%} of the most")
    assert max(shares) <= 1
    assert min(shares) >= 0.9


@pytest.mark.parametrize("key", ["discharge_2s_w", "charge_10s_w"])
def test_drawing_the_predicted_power_trips_nothing(taught, key):
    sign, duration_s = POWERS[key]
    predict_at(taught, 0.8)
    taught.heard.events.clear()
    taught.plant.set_load(loads.constant_power(sign * taught.status()[key]))
    taught.run(duration_s)
    taught.plant.set_load(loads.constant_current(0))
    assert taught.plant.path.closed
    assert event_kinds(taught) == []
