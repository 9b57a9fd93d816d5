"""Estimates a current past the sensor's range from what it does to the cells' voltages."""

import micropython
from micropython import const

from ucap.common.fixed import mul_div
from ucap.common.records import Estimates
from ucap.measure.voltages import Voltages
from ucap.store.settings import Settings

# The cells' drop and sag per ampere are overstated, so that the estimate errs low and no peak trips early.
_DROP_Q2 = const(5)  # 1.25 times the ESR
_SAG_TIMES = const(4)  # the pores sag about as fast as the capacitance does, and faster in the cold
_MOST_Q8 = const(0x7FF)  # 8 times the range
_MOST_LEVELS = const(0x1FFFFF)  # above any stack; it keeps a difference in Q8 under 2**30


@micropython.viper
def _total(entries: ptr32, count: int) -> int:
    total = 0
    while count:
        count -= 1
        total += entries[count]
    return total


class OverRange:
    def __init__(self, settings: Settings, estimates: Estimates, voltages: Voltages) -> None:
        self._estimates = estimates
        self._voltages = voltages
        self._cycles_a_second = 1000000 // settings.period_us
        self._capacitors = not settings.module_chemistry  # no ESR is learned of other cells
        self._inner_levels = 0  # the stack without its drop; 0 if unknown

    def begin(self, inner_levels: int) -> None:
        """The sensor has begun to clip, and this was the stack without its drop."""
        self._inner_levels = inner_levels if self._capacitors else 0

    def step(self, share_q18: int) -> int:
        """In each clipped cycle. Returns the sensor's current, or the larger one that the cells prove."""
        inner, estimates = self._inner_levels, self._estimates
        if inner == 0:
            return share_q18
        sign = 1 if share_q18 > 0 else -1
        size_q18 = sign * share_q18
        moved = sum(self._voltages.cleaned) - inner
        drop = 1 + _total(estimates.esr_drops, estimates.count)
        proved_q8 = (sign * moved << 8) // (_DROP_Q2 * drop >> 2)
        if proved_q8 > size_q18 >> 10:
            size_q18 = min(proved_q8, _MOST_Q8) << 10
        sag = _SAG_TIMES * _total(estimates.sags_down, estimates.count)
        fall = min(mul_div(size_q18, sag, self._cycles_a_second, -18), _MOST_LEVELS)
        self._inner_levels = max(1, min(inner + sign * fall, _MOST_LEVELS))
        return sign * size_q18
