"""The state of power and of energy: what the module can give and take, set by the cell that limits first.

Each step renews one figure or current. Currents are Q13 shares of the sensor's range.

A cell's "drop" is the voltage over its ESR. Its "sag" is the voltage that it loses or gains in a second.
"""

import micropython
from micropython import const

from ucap.common.fixed import mul_div, words
from ucap.common.records import RESTORABLE, USABLE, Estimates, Limits, Measurements
from ucap.common.wire import ZERO_LEVEL
from ucap.store.settings import Settings

TURNS = const(8)  # six for `Estimates.figures`, then two for `bearable_ma`

_MARGIN_LEVELS = const(30)  # for the error of the voltage
_KEPT_Q8 = const(248)  # 3 % is held back, for the error of the estimates
_RENEWAL_Q12 = const(1311)  # a figure stands for 0.32 s
_MOST_TIME_Q13 = const(0x3FFFFFFF)
_MOST_MA = const(3000000)


class StateOfPower:
    def __init__(
        self, settings: Settings, measured: Measurements, estimates: Estimates, limits: Limits
    ) -> None:
        self._measured = measured
        self._estimates = estimates
        self._limits = limits
        self._range_ma = settings.current_range_ma
        self._most_q13 = (settings.overcurrent_ma << 13) // settings.current_range_ma
        self._lowest = settings.level(settings.minimum_mv)
        self._highest = settings.level(settings.rated_mv)
        # At constant power, the current changes as the voltage does. This is the mean current over the final
        # one, for each power. It depends on the result, so each renewal iterates from the last.
        self._mean_over_end_q8 = [256] * 4
        self._sums = words(2)  # over the cells, at full range: the drops, and the sags
        self._turn = USABLE

    def step(self) -> None:
        turn = self._turn
        self._turn = (turn + 1) % TURNS
        if turn > RESTORABLE:
            self._renew_current(turn & 1)
        elif turn >= USABLE:
            self._renew_energy(turn)
        else:
            self._renew_power(turn)

    def state_of_charge_percent(self, level: int) -> int:
        rated = self._highest - ZERO_LEVEL
        return (100 * (level - ZERO_LEVEL) + (rated >> 1)) // rated

    def _first_limit(self, charging: int, margin: int, seconds_q8: int) -> int:
        """The current that takes the first cell to its limit in so many seconds.

        The energies pass a margin of 0, which also leaves out the drop over the ESR.
        """
        estimates = self._estimates
        limit = (
            self._highest - margin if charging else self._limits.floor + margin if margin else self._lowest
        )
        sags = estimates.sags_up if charging else estimates.sags_down
        return self._least_room(estimates.esr_drops, sags, limit, 2 * charging - 1, margin > 0, seconds_q8)

    @micropython.viper
    def _least_room(
        self, drops: ptr32, sags: ptr32, limit: int, sign: int, with_esr: int, seconds_q8: int
    ) -> int:
        """The least, over the cells, of headroom / (drop + sag). It also sums the drops and the sags."""
        inner = ptr16(self._measured.inner)
        least_q13 = _MOST_TIME_Q13
        drop_sum = 0
        sag_sum = 0
        for cell in range(int(self._measured.count)):
            drop = drops[cell] * with_esr
            sag = (sags[cell] * seconds_q8 + 255) >> 8  # under 2**18 times 2**13
            room_q13 = ((sign * (limit - inner[cell])) << 13) // (drop + sag)
            if room_q13 < least_q13:
                least_q13 = room_q13
            drop_sum += drop
            sag_sum += sag
        sums = ptr32(self._sums)
        sums[0] = drop_sum
        sums[1] = sag_sum
        return least_q13 if least_q13 > 0 else 0

    def _stack(self) -> int:
        return self._measured.inner_levels - self._measured.count * ZERO_LEVEL

    def _renew_current(self, charging: int) -> None:
        share_q13 = self._first_limit(charging, _MARGIN_LEVELS, 2560)
        current_ma = mul_div(share_q13, self._range_ma, 256 * 8192 // _KEPT_Q8, 0)
        self._estimates.bearable_ma[charging] = min(current_ma, _MOST_MA)

    def _renew_energy(self, figure: int) -> None:
        seconds_q13 = self._first_limit(figure & 1, 0, 256)  # at full range
        half_swing = mul_div(seconds_q13, self._sums[1], 1, -14)
        mean = self._stack() + (half_swing if figure & 1 else -half_swing)
        charge_mc = mul_div(seconds_q13, self._range_ma, 1, -13)
        figures = self._estimates.figures
        figures[figure] = mul_div(charge_mc, mean * (256 - max(self._estimates.unsure_q8)) >> 8, 10000000, 0)
        if figure == RESTORABLE and not self._estimates.percent_by_inverter:
            self._estimates.known = True
            percent = mul_div(figures[USABLE], 100, figures[USABLE] + figures[RESTORABLE], 0)
            self._estimates.usable_percent = min(100, percent)

    def _renew_power(self, figure: int) -> None:
        charging = figure & 1
        ratio_q8 = self._mean_over_end_q8[figure]
        seconds_q8 = ratio_q8 * (10 if figure & 2 else 2)
        end_q13 = self._first_limit(charging, _MARGIN_LEVELS, seconds_q8)
        # The current is largest at the end of a discharge, and at the start of a charge.
        # With the mean taken over the charge, start / end = ratio / (2 - ratio).
        start_over_end_q8 = (ratio_q8 << 8) // (512 - ratio_q8)
        if charging:
            end_q13 = min(end_q13, (self._most_q13 * self._limits.charge_q8 >> 8 << 8) // start_over_end_q8)
        else:
            end_q13 = min(end_q13, self._most_q13 * self._limits.discharge_q8 >> 8)
        start = end = self._stack()
        end_drop = mul_div(end_q13, self._sums[0], 1, -13)
        sag = mul_div(end_q13, self._sums[1], 1, -13)
        if charging:
            end += end_drop + sag
            # The pores make about 5/16 of the ESR, and their drop lags the current. So a charge starts with
            # only 11/16 of its drop, and with what remains of a present discharge's.
            start += mul_div(end_drop, start_over_end_q8 * 11, 1, -12)
            # That discharge also lowers the cells until this figure is renewed.
            fall_q4 = 5 * self._sums[0] + self._sums[1] // seconds_q8 * _RENEWAL_Q12
            start -= mul_div(-(self._measured.share_q18 >> 5), fall_q4, 1, -17)
        else:
            end -= end_drop + sag
            start -= mul_div(end_drop, start_over_end_q8 * 16, 1, -12)
        if start > 0 and end > 0:
            ratio_q8 = ratio_q8 + (end << 9) // (start + end) + charging >> 1
            self._mean_over_end_q8[figure] = max(64, min(ratio_q8, 500))
        end_ma = mul_div(end_q13 * _KEPT_Q8, self._range_ma, 1, -21)
        self._estimates.figures[figure] = mul_div(end_ma, end, 10000000, 0)
