"""The current: this cycle's, its mean over 50 ms, and the sensor's offset, learned when none can flow."""

from array import array

import micropython
from micropython import const

from ucap.common import fields as at
from ucap.common.fixed import words
from ucap.common.wire import FAULT_ADC_STUCK
from ucap.store.settings import Settings

# Currents are Q18 shares of the sensor's range: 2**18 is current.range_a. Their squares are Q18 too.
_CLIPPED_Q18 = const(257000)  # 98 %
_MEAN_US = const(50000)  # whole periods of both 100 Hz and 120 Hz
_STEP_SQUARE_Q18 = const(26)  # the square of 1 % of the range: the smallest step
_SETTLE_US = const(2000000)  # at rest this long before the offset follows
FIRST_ZERO_CYCLES = const(32)  # this many cycles give a rough offset
ZERO_CYCLES = const(128)  # the offset is a mean over so many cycles while the contactor is open

# Places in the state. The first three are stored plus at.CURRENT_BIAS, or plus _OFFSET_BIAS in Q28.
_OFFSET_Q28 = const(0)
_ZERO_Q18 = const(1)  # the offset when the contactor was last open
_LAST_SHARE = const(2)
_RANGE_MA = const(3)
_REST_Q18 = const(4)
_OFFSET_LIMIT_Q18 = const(5)
_UNSETTLED = const(6)  # cycles of rest that are still needed
_SETTLE_CYCLES = const(7)
_DISCONNECTED = const(8)  # in the last cycle
_SPAN = const(9)  # cycles that make 50 ms or a little more
_TRIM_Q7 = const(10)  # the first and last of those count less by this, to make exactly 50 ms
_HELD = const(11)  # how many of those came after the last step, and so enter the mean
_CONFIRMED = const(12)  # the last such wish whose time has come
_RECENT = const(13)  # the newest first
_OFFSET_BIAS = const(0x20000000)


class Current:
    def __init__(self, settings: Settings, fields: array) -> None:
        range_ma, period_us = settings.current_range_ma, settings.period_us
        span = -(-_MEAN_US // period_us)
        zero_q18 = max(-0x10000, min((settings.zero_ma << 18) // range_ma, 0x10000))
        self._fields = fields
        self._state = state = words(_RECENT + span)
        state[_OFFSET_Q28] = _OFFSET_BIAS + (zero_q18 << 10)
        state[_ZERO_Q18] = at.CURRENT_BIAS + zero_q18
        state[_RANGE_MA] = range_ma
        state[_REST_Q18] = settings.rest_q18()
        state[_OFFSET_LIMIT_Q18] = min((settings.offset_limit_ma << 18) // range_ma, 0x10000)
        state[_UNSETTLED] = state[_SETTLE_CYCLES] = _SETTLE_US // period_us
        state[_SPAN] = span
        state[_TRIM_Q7] = 64 * (-_MEAN_US % period_us) // period_us
        fields[at.READING_Q18] = fields[at.MEAN_Q18] = fields[at.SHARE_Q18] = at.CURRENT_BIAS
        fields[at.AT_REST] = 1

    def drop_offset(self) -> None:
        self._state[_OFFSET_Q28] = _OFFSET_BIAS

    def offset_q18(self) -> int:
        return self._state[_OFFSET_Q28] - _OFFSET_BIAS >> 10

    @micropython.viper
    def update(self) -> int:
        """Returns this cycle's current."""
        state = ptr32(self._state)
        fields = ptr32(self._fields)
        bias = int(at.CURRENT_BIAS)
        reading = fields[int(at.READING_Q18)] - bias
        share = reading - ((state[_OFFSET_Q28] - _OFFSET_BIAS + 512) >> 10)

        # A change that the last cycle's ripple cannot explain is a step, and restarts the mean. The cycle
        # of a step is part old and part new, so the next one restarts it again.
        held = state[_HELD]
        apart_q12 = (share + bias - fields[int(at.MEAN_Q18)]) >> 6
        if held and (apart_q12 * apart_q12) >> 6 > (fields[int(at.VARIANCE_Q18)] >> 2) + _STEP_SQUARE_Q18:
            held = 0
            state[_HELD] = 0
        elif held < state[_SPAN]:
            state[_HELD] = held + 1
        else:
            held -= 1
        total = share
        slot = _RECENT + held
        while slot > _RECENT:
            state[slot] = state[slot - 1]
            total += state[slot] - bias
            slot -= 1
        state[_RECENT] = share + bias
        trim_q7 = state[_TRIM_Q7] if held + 1 == state[_SPAN] else 0
        ends = share + state[_RECENT + held] - bias
        mean = ((total << 7) - trim_q7 * ends) // (((held + 1) << 7) - 2 * trim_q7)

        # The range is under 2**22 and is taken in halves, so that each product stays under 2**30.
        high = state[_RANGE_MA] >> 11
        low = state[_RANGE_MA] & 0x7FF
        fields[int(at.SHARE_Q18)] = share + bias
        fields[int(at.MILLIAMPERES)] = (share * high + ((share * low) >> 11) + 64) >> 7
        fields[int(at.MEAN_MA)] = (mean * high + ((mean * low) >> 11) + 64) >> 7
        fields[int(at.MEAN_Q18)] = mean + bias
        variance = fields[int(at.SQUARE_Q18)] - (((reading >> 3) * (reading >> 3)) >> 12)
        fields[int(at.VARIANCE_Q18)] = variance if variance > 0 else 0
        beyond = reading > _CLIPPED_Q18 or reading < -_CLIPPED_Q18
        fields[int(at.CLIPPED)] = 1 if beyond else fields[int(at.SAMPLE_CLIPPED)]
        return share

    @micropython.viper
    def follow_zero(self, share: int, disconnected: int, confirmed: int):
        """Learn the sensor's offset. Call it after `update`. `Wishes` explains the last two arguments.

        While the contactor is open, the offset is the mean reading. At rest while closed, it follows slowly.
        """
        state = ptr32(self._state)
        fields = ptr32(self._fields)
        bias = int(at.CURRENT_BIAS)
        rest = state[_REST_Q18]
        resting = 1 if share < rest and share + rest > 0 else 0
        offset_q28 = state[_OFFSET_Q28] - _OFFSET_BIAS
        if (fields[int(at.TIME_US)] - (confirmed & -2)) >> 29 & 1 == 0:
            state[_CONFIRMED] = confirmed & 1
        if disconnected:  # no current can flow, so the reading is the offset
            # A load leaves a Hall sensor magnetised, so each opening begins the mean anew.
            cycles = fields[int(at.ZERO_CYCLES)] * state[_DISCONNECTED]
            reading = fields[int(at.READING_Q18)] - bias
            if reading < state[_OFFSET_LIMIT_Q18] and reading + state[_OFFSET_LIMIT_Q18] > 0:
                cycles *= resting
                resting = 1
                if cycles:
                    change = (share + bias - state[_LAST_SHARE]) << 4 if cycles > 1 else 0
                    noise_q22 = fields[int(at.NOISE_Q22)]
                    fields[int(at.NOISE_Q22)] += (
                        (change if change > 0 else 0 - change) - noise_q22
                    ) // cycles
                if cycles < ZERO_CYCLES:
                    cycles += 1
                offset_q28 += (share << 10) // cycles
                state[_ZERO_Q18] = (offset_q28 >> 10) + bias
            else:  # too large for an offset: start again, and keep the jump out of the noise
                resting = cycles = 0
            fields[int(at.ZERO_CYCLES)] = cycles
        elif resting == 0:
            state[_UNSETTLED] = state[_SETTLE_CYCLES]
        elif state[_UNSETTLED]:
            state[_UNSETTLED] -= 1
        elif state[_CONFIRMED] == 0:  # it follows by 1/1024 a cycle, since a small current may be real
            drift = ((offset_q28 + share) >> 10) + bias - state[_ZERO_Q18]
            # Bounded, or a slowly rising load would be learned as offset.
            if drift < rest and drift + rest > 0:
                offset_q28 += share
        state[_OFFSET_Q28] = offset_q28 + _OFFSET_BIAS
        # A stuck ADC reads as no current at all, so the mean begins anew after it.
        state[_DISCONNECTED] = 0 if fields[int(at.TROUBLE)] == int(FAULT_ADC_STUCK) else disconnected
        state[_LAST_SHARE] = share + bias
        fields[int(at.AT_REST)] = resting
