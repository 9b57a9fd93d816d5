"""A limit of 150 A, with a peak of 1200 A for 1 s."""

import pytest

from tests.support.switching import Protected

STARTER = {"protection.overcurrent_a": 150, "protection.peak_a": 1200, "protection.peak_s": 1}


def seconds_to_trip(current_a, module=None, most_s=8):
    module = module or Protected(STARTER)
    module.current_a = current_a
    return module.seconds_until("overcurrent", most_s)


@pytest.mark.parametrize("current_a", [-1200, -800, 500])
def test_a_current_up_to_the_peak_lasts_until_it_has_made_the_peaks_heat(current_a):
    heat_a2s = (1200 * 33 / 32) ** 2 - 150**2
    assert seconds_to_trip(current_a) == pytest.approx(heat_a2s / (current_a**2 - 150**2), rel=0.025)


def test_above_the_peak_it_trips_after_the_usual_delay():
    assert seconds_to_trip(-1400) == pytest.approx(0.21, abs=0.02)


def test_cranks_add_up_unless_the_pause_takes_their_heat_away():
    module = Protected(STARTER)
    assert seconds_to_trip(-1200, module, 0.7) is None
    assert seconds_to_trip(0, module, 6.7) is None  # which takes away a tenth of a second's heat
    assert seconds_to_trip(-1200, module) == pytest.approx(1.07 - 0.7 + 0.1, abs=0.03)
