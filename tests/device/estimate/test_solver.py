"""Ideal cells, whose voltage is q / C + R * i by hand."""

import math

import pytest

from tests.support.firmware import Assessed

PULSES = [(4, 0), (5, -150), (3, 0), (5, 150), (8, 0)]


class Ideal(Assessed):
    def __init__(self, farads=(2000, 2000, 2000), ohms=(560e-6,) * 3, settings=None):
        super().__init__(settings, len(farads))
        self.farads, self.ohms, self.inner_v, self.offset_a = farads, ohms, list(self.volts), 0

    def play(self, steps):
        for duration_s, current_a in steps:
            for _ in range(round(duration_s * 100)):
                self.current_a = current_a + self.offset_a
                rises_v = [current_a * 0.01 / farad for farad in self.farads]
                self.volts = [
                    u + du / 2 + ohm * current_a
                    for u, du, ohm in zip(self.inner_v, rises_v, self.ohms, strict=True)
                ]
                self.inner_v = [u + du for u, du in zip(self.inner_v, rises_v, strict=True)]
                self.step()
        return self

    @property
    def esr_ohm(self):
        return [raw * 1e-7 for raw in self.estimates.esr_100nohm]

    @property
    def capacitance_f(self):
        return [raw * 1e-3 for raw in self.estimates.capacitance_mf]


def test_one_window_from_rest_to_rest_gives_each_cell_its_own_values():
    module = Ideal((1850, 2000, 2200), (500e-6, 560e-6, 600e-6)).play([*PULSES, (3, 0)])
    assert module.esr_ohm == pytest.approx(module.ohms, abs=1e-6)
    assert module.capacitance_f == pytest.approx(module.farads, rel=0.002)


def test_a_current_that_never_rests_still_gives_estimates():
    module = Ideal().play((0.1, 100 * math.sin(n / 10) + 20) for n in range(280))
    assert module.esr_ohm == pytest.approx(module.ohms, abs=2e-6)
    assert module.capacitance_f == pytest.approx(module.farads, rel=0.005)


@pytest.mark.parametrize(
    "steps",
    [[(30, 0)], [(60, 20)], [(4, 0), (0.5, 5), (10, 0)], [(3, 0), (2, 450), (2, -450), (10, 0)]],
    ids=["rest", "steady", "tiny", "clipped"],
)
def test_too_little_to_go_by_gives_no_estimate(steps):
    module = Ideal()
    module.current_a = steps[0][1]
    module.parts.estimator.windows.cut(0)
    module.play(steps)
    assert module.esr_ohm == module.capacitance_f == [0, 0, 0]


def test_the_sensors_offset_is_learned_at_rest_and_biases_nothing():
    module = Ideal()
    module.offset_a = 2
    module.play([(60, 0)])
    assert abs(module.measured.milliamperes) < 20
    assert module.play([*PULSES, (3, 0)]).capacitance_f == pytest.approx(module.farads, rel=0.002)


def test_a_current_that_creeps_up_is_not_learned_away():
    module = Ideal().play((5, amperes / 2) for amperes in range(1, 21))
    assert module.measured.milliamperes >= 6000


def test_a_spike_spoils_no_estimate():
    module = Ideal().play([(4, 0), (1, -150)])
    module.inner_v[1] += 1
    module.play([(0.01, -150)])
    module.inner_v[1] -= 1
    assert module.play([(4, -150), (11, 0)]).esr_ohm == pytest.approx(module.ohms, abs=2e-6)


def test_estimates_follow_a_cell_that_changes():
    module = Ideal((2000,), (400e-6,)).play(PULSES * 8)
    module.ohms = (800e-6,)
    assert module.play(PULSES * 5).esr_ohm == pytest.approx([800e-6], rel=0.05)


@pytest.mark.parametrize(
    ("farad", "ohm", "events", "health"),
    [
        (2000, 660e-6, [], 95),  # from the tolerance, 635 µΩ, to twice the data sheet's
        (2000, 700e-6, ["weak_cell"], 87),
        (2000, 1200e-6, ["weak_cell"], 0),
        (1800, 560e-6, [], 100),
        (1500, 560e-6, ["mismatch", "weak_cell"], 0),
    ],
)
def test_health_runs_out_at_80_percent_or_twice_the_esr(farad, ohm, events, health):
    flat = {"cell.capacitance_rise_percent": 0}
    module = Ideal((2000, farad, 2000), (560e-6, ohm, 560e-6), flat).play([*PULSES, (3, 0)])
    assert [event[:2] for event in module.events()] == [(kind, 2) for kind in events]
    assert list(module.estimates.health_percents) == pytest.approx([100, health, 100], abs=1)


def test_a_module_that_has_worn_evenly_is_all_weak():
    module = Ideal((1500,) * 3).play([*PULSES, (3, 0)])
    assert [event[:2] for event in module.events()] == [("weak_cell", cell) for cell in (1, 2, 3)]


@pytest.mark.parametrize(
    ("voltage_v", "temperature_c", "rate"),
    [(2.7, 65, 1), (2.5, 65, 0.5), (2.7, 70, 2**0.5), (2.6, 45, 2**-2.5)],
)
def test_life_halves_for_10_k_and_for_200_mv(voltage_v, temperature_c, rate):
    module = Assessed(cells=1, voltage_v=voltage_v)
    for _ in range(6250):  # of 16 steps each
        module.parts.estimator._ageing.count(0, module.measured.inner[0], 10 * temperature_c)
    assert module.storage.learned.aged_s[0] == pytest.approx(1000 * rate, rel=0.01)
