"""The reference bench against its specification and against physics."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ultracap_hil.plant import loads
from ultracap_hil.plant.plant import Plant
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.port import load

QUIET = {"adc_noise_steps": 0, "wide_code_steps": 0, "gain_spread": 0, "rectifier_spread_v": 0}


def swing_v(plant, channel, start_s=0.0):
    steps, places = load("drivers.square_wave_plan").build(21, 25, 2000, 0)
    codes = plant.scan([(start_s, steps.tobytes())])[0, places[channel] :].astype(int)
    return (codes[:3].mean() - codes[4:7].mean()) * 3.3 / 4096


def test_the_swing_is_half_of_cell_and_rectifier():
    """The gain and the drop are ngspice's, on the reference circuit."""
    plant = Plant(PlantSpec(ambient_c=85, **QUIET))
    assert swing_v(plant, 9) == pytest.approx(0.4935 * (2.2 + 0.89), abs=0.003)
    assert swing_v(plant, 0, 0.002) == pytest.approx(0.4935 * 0.89, abs=0.003)


def test_20_khz_ripple_aliases_to_a_constant_on_a_strict_2_ms_grid():
    plant = Plant(PlantSpec(ripple_v=0.1, **QUIET))
    on_the_grid_v = [swing_v(plant, 10, scan * 0.002) for scan in range(10)]
    off_it_v = [swing_v(plant, 10, scan * 0.002005) for scan in range(10, 20)]
    assert np.ptp(on_the_grid_v) < 0.002
    assert np.ptp(off_it_v) > 0.03


def test_the_adc_has_its_noise_and_its_wide_codes():
    noisy = Plant().adc.convert(np.full(20_000, 1.0))
    assert noisy.std() == pytest.approx(2.8, rel=0.03)
    counts = np.bincount(Plant(PlantSpec(adc_noise_steps=0)).adc.convert(np.linspace(0, 3.3, 413_200)))
    assert np.flatnonzero(counts > 500).tolist() == [512, 1536, 2560, 3584]


@pytest.mark.parametrize(("current_a", "duration_s"), [(-100, 20), (0, 30 * 86_400)])
def test_a_cell_agrees_with_scipy_on_its_circuit(current_a, duration_s):
    cells = Plant(PlantSpec(cells=1, esr_ohm=150e-6)).cells
    model = cells.model

    def slopes(_, volts):
        medium_a, slow_a = (volts[0] - volts[1]) / model.medium_ohm, (volts[0] - volts[2]) / model.slow_ohm
        fast_a = current_a - medium_a - slow_a - volts[0] / model.leakage_ohm
        return np.concatenate(
            [fast_a / model.fast_capacitance_f(volts[0]), medium_a / model.medium_f, slow_a / model.slow_f]
        )

    expected_v = solve_ivp(slopes, (0, duration_s), [2.2] * 3, method="Radau", rtol=1e-8).y[0, -1]
    if current_a:
        for _ in range(duration_s * 200):
            cells.step(0.005, current_a)
    else:
        cells.rest(duration_s)
    assert cells.inner_v[0] == pytest.approx(expected_v, abs=0.001)
    assert expected_v < 1.8


def test_the_balancers_current_starts_40_ms_after_each_choice_and_stops_at_once():
    plant = Plant(PlantSpec(cells=3, balancer_spread=0))
    for cell, until_s in ((1, 0.03), (2, 0.13), (3, 0.2), (0, 0.3)):
        plant.set_outputs(0, cell)
        plant.advance_to(until_s)
    assert plant.balancer_given_c == pytest.approx([0, 0.06, 0.03])


def test_the_urban_cycle_is_195_s_and_about_1_km():
    times_s, speeds_m_s = loads.urban_speeds(1)
    assert times_s[-1] == 195
    assert np.diff(times_s) @ (speeds_m_s[1:] + speeds_m_s[:-1]) / 2 == pytest.approx(1013, rel=0.01)


def test_a_scan_that_began_before_the_plants_time_passes_no_charge_twice():
    """A monitor chip's conversion moves the plant to the middle of the current's scan."""
    steps, _ = load("drivers.square_wave_plan").build(21, 25, 10_000, 0)
    plant = Plant(PlantSpec(has_contactor=False))
    plant.set_load(loads.Rippled(loads.constant_current(100), 100))
    plant.advance_to(0.005)
    plant.scan([(0.0, steps.tobytes())])
    assert plant.passed_c == pytest.approx(100 * 0.01, rel=0.06)  # 21 channels sample the ripple
