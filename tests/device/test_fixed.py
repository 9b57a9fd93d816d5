import statistics
from array import array
from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from ultracap_hil.port import load

fixed = load("common.fixed")
LARGEST = 2**30 - 1
positive = st.integers(1, LARGEST) | st.integers(1, 70_000)


@given(positive, positive, positive, st.integers(-60, 60))
def test_mul_div_is_within_one_part_in_4000_and_saturates(a, b, divisor, shift):
    exact = min(Fraction(a * b, divisor) * Fraction(2) ** shift, LARGEST)
    assert abs(fixed.mul_div(a, b, divisor, shift) - exact) <= exact / 4000 + Fraction(1, 2)


@given(st.integers(-LARGEST, 0), positive)
def test_mul_div_of_nothing_is_zero_and_by_nothing_is_largest(not_positive, other):
    assert fixed.mul_div(not_positive, other, 1, 0) == fixed.mul_div(other, not_positive, 1, 0) == 0
    assert fixed.mul_div(other, other, not_positive, 0) == LARGEST


@given(st.lists(st.integers(0, 5) | st.integers(0, LARGEST), min_size=1, max_size=31))
def test_median_leaves_out_the_unknown(values):
    expected = statistics.median_low([value for value in values if value] or [0])
    assert load("common.statistics").median(array("I", values)) == expected
