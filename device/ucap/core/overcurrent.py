"""Judges the current by its heat. Three counts run side by side, and any that is full is an overcurrent.

heat     sums (current / limit)**2 - 1: full after the delay at 1.41 times the limit
time     rises while the 50 ms mean is over the limit, and falls as fast while it is under
clipped  rises in each cycle with a clipped sample, whose size is unknown, and falls 32 times as slowly
"""

from array import array

import micropython
from micropython import const

from ucap.common import fields as at
from ucap.common.fixed import words
from ucap.store.settings import Settings

_ONE = const(1024)  # a cycle's worth of any count; a delay has under 2**12 cycles
_MOST_Q10 = const(0x4000)  # 16 times the limit, whose square stays under 2**31
_CLIPPED_FALL = const(32)  # of _ONE: as if the clipped current were 5.7 times the limit

_HEAT = const(0)
_TIME = const(1)
_CLIPPED = const(2)
_FULL = const(3)
_LIMIT_Q18 = const(4)
_LIMIT_SQUARE_Q18 = const(5)
_TIMED_Q18 = const(6)


class Overcurrent:
    def __init__(self, settings: Settings, fields: array, limit_ma: int = 0) -> None:
        self._fields = fields
        self._state = state = words(7)
        state[_FULL] = _ONE * (-(-1000 * settings.overcurrent_delay_ms // settings.period_us) + 1)
        state[_LIMIT_Q18] = limit_q18 = (
            (limit_ma or settings.overcurrent_ma) << 18
        ) // settings.current_range_ma
        state[_LIMIT_SQUARE_Q18] = max(1, limit_q18 * limit_q18 >> 18)
        # An inverter overshoots by up to 10 %. So small an excess is then left to the heat.
        state[_TIMED_Q18] = limit_q18 * (11 if settings.can_inverter else 10) // 10

    @micropython.viper
    def step(self, share: int) -> bool:
        """`share` is the cycle's current in Q18, which may lie past the sensor's range."""
        state = ptr32(self._state)
        fields = ptr32(self._fields)
        limit = state[_LIMIT_Q18]
        full = state[_FULL]
        mean = fields[int(at.MEAN_Q18)] - int(at.CURRENT_BIAS)
        size_q10 = ((share if share > 0 else 0 - share) << 10) // limit
        if size_q10 > _MOST_Q10:
            size_q10 = _MOST_Q10
        heat = ((size_q10 * size_q10) >> 10) - _ONE
        # A single-phase inverter's ripple has half the square of its mean, and is allowed within the limit.
        ripple = fields[int(at.VARIANCE_Q18)] - ((5 * (mean >> 5) * (mean >> 5)) >> 11)
        if ripple > 0:
            heat += (ripple << 10) // state[_LIMIT_SQUARE_Q18]
        if heat > full - _ONE:  # no single cycle trips
            heat = full - _ONE

        over = False
        for which in range(3):
            if which == _HEAT:
                count = state[_HEAT] + heat
            elif which == _TIME:
                count = state[_TIME] + (
                    _ONE if (mean if mean > 0 else 0 - mean) > state[_TIMED_Q18] else -_ONE
                )
            else:
                count = state[_CLIPPED] + (_ONE if fields[int(at.CLIPPED)] else -_CLIPPED_FALL)
            if count >= full:
                count = full
                over = True
            state[which] = count if count > 0 else 0
        return over
