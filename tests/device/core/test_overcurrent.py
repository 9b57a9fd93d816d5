"""Waveforms against a limit of 360 A and a delay of 0.2 s, as the front end sums them for each cycle."""

from array import array
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.firmware import at, board_with
from ultracap_hil.port import load

LIMIT_A = 360
TIMES_S = np.arange(30_000) * 1e-4


@cache
def limited(range_a, limit_a):
    board = board_with({"current.range_a": range_a, "protection.overcurrent_a": limit_a})
    return load("store.storage").Storage(board).settings


def seconds_to_trip(currents_a, range_a, limit_a=LIMIT_A):
    fields = array("i", [0] * at.FIELDS)
    current = load("measure.current").Current(limited(range_a, limit_a), fields)
    overcurrent = load("core.overcurrent").Overcurrent(limited(range_a, limit_a), fields)
    shares = np.clip(np.broadcast_to(currents_a, TIMES_S.shape) / range_a, -1, 1).reshape(-1, 100)
    sums = zip(shares.mean(1), (shares**2).mean(1), abs(shares).max(1) > 0.98, strict=True)
    for cycle, (mean, square, clipped) in enumerate(sums, 1):
        fields[at.READING_Q18] = round(2**18 * mean) + at.CURRENT_BIAS
        fields[at.SQUARE_Q18], fields[at.SAMPLE_CLIPPED] = round(2**18 * square), int(clipped)
        if overcurrent.step(current.update()):
            return cycle / 100
    return None


def pulses(current_a, on_s, period_s):
    return np.where(TIMES_S % period_s < on_s, current_a, 0.0)


def rippled(mean_a, hz):
    return mean_a * (1 - np.cos(2 * np.pi * hz * TIMES_S))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("times", "delay_s"), [(1.02, 0.21), (1.41, 0.21), (2, 0.07), (3, 0.03), (8, 0.02)])
def test_the_higher_the_current_the_sooner_it_trips(times, delay_s, sign):
    """From 1.41 times the limit, the delay is 0.2 s / (times**2 - 1), and never one cycle alone."""
    assert seconds_to_trip(sign * times * LIMIT_A, 3000) == pytest.approx(delay_s, abs=0.011)


@pytest.mark.parametrize("range_a", [400, 1000, 3000])
def test_bursts_of_1000_a_trip_on_any_sensor(range_a):
    assert seconds_to_trip(pulses(-1000, 0.15, 0.2), range_a) <= 0.3


@settings(max_examples=25)
@given(st.floats(0.001, 0.3), st.floats(0.05, 0.9), st.floats(1.35, 1.8))
def test_no_pulses_escape_whose_heat_is_well_over_the_limits(on_s, duty, rms_share):
    """A third more is what an inverter's ripple may add to a lawful mean."""
    assert seconds_to_trip(pulses(rms_share * LIMIT_A / duty**0.5, on_s, on_s / duty), 3000)


@pytest.mark.parametrize("on_s", [0.03, 0.05, 0.1])
@pytest.mark.parametrize(("rms_share", "trips"), [(0.95, False), (1.1, True)])
def test_slow_pulses_are_judged_by_their_rms(on_s, rms_share, trips):
    currents_a = pulses(rms_share * LIMIT_A * 2**0.5, on_s, 2 * on_s)
    assert bool(seconds_to_trip(currents_a, 1000)) == trips


@pytest.mark.parametrize("hz", [100, 100.04, 100.2, 119.8, 120])
@pytest.mark.parametrize(
    ("mean_a", "range_a", "trips"),
    [(-310, 1000, False), (350, 1000, False), (-380, 1000, True), (-500, 400, True), (190, 400, False)],
)
def test_an_inverter_is_judged_by_its_mean(mean_a, range_a, trips, hz):
    assert bool(seconds_to_trip(rippled(mean_a, hz), range_a)) == trips


def test_short_peaks_that_clip_the_sensor_add_up_and_a_single_one_is_forgiven():
    assert seconds_to_trip(pulses(5000, 0.001, 0.05), 400)
    assert not seconds_to_trip(pulses(5000, 0.1, 10), 400)


def test_a_limit_far_under_the_range_overflows_nothing():
    """The port raises where a product leaves 32 bits."""
    assert seconds_to_trip(2900, 3000, 150) == 0.02
