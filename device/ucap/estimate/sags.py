"""Each cell's "sag": the levels by which the sensor's full current moves it in one second.

The capacitance rises with the voltage, so the sags are renewed as the voltage changes.
"""

from micropython import const

from ucap.common.fixed import mul_div
from ucap.common.records import Estimates
from ucap.common.wire import ZERO_LEVEL
from ucap.store.settings import Settings

# These bounds keep products with a Q13 current inside 32 bits.
_MOST_SAG = const(0x3FFFF)
MOST_RATIO_Q12 = const(0x7FFF)


class Sags:
    def __init__(self, settings: Settings, estimates: Estimates) -> None:
        self._estimates = estimates
        self._full_sag_q8 = settings.current_range_ma * 2560000 // settings.capacitance_mf
        self._rated_levels = 10 * settings.rated_mv
        self._lowest = settings.level(settings.minimum_mv)
        self._highest = settings.level(settings.rated_mv)
        self._target = settings.level(settings.target_mv)
        self.set_rise(settings.capacitance_rise_percent)

    def set_rise(self, percent: int) -> None:
        self._rise = 82 * percent
        self.standard_shape = self.shape(ZERO_LEVEL + 7 * self._rated_levels // 10)

    def shape(self, level: int) -> int:
        """Proportional to the capacitance at that level; 8192 at 0 V, and under 2**15."""
        rated = self._rated_levels
        levels = level - ZERO_LEVEL
        return 8192 + self._rise * (0 if levels < 0 else levels if levels < 2 * rated else 2 * rated) // rated

    def follow_voltage(self, cell: int, level: int) -> None:
        """Renew a cell's sags. Each uses the capacitance halfway from this level to the limit or target."""
        estimates, standard = self._estimates, self.standard_shape
        ratio_q12 = estimates.ratios_q12[cell]
        estimates.sags_down[cell] = self._sag(ratio_q12 * self.shape(level + self._lowest >> 1) // standard)
        estimates.sags_up[cell] = self._sag(ratio_q12 * self.shape(level + self._highest >> 1) // standard)
        target_q12 = ratio_q12 * self.shape(level + self._target >> 1) // standard
        estimates.target_ratios_q12[cell] = min(target_q12, MOST_RATIO_Q12)

    def _sag(self, ratio_q12: int) -> int:
        return min(mul_div(self._full_sag_q8, 1, ratio_q12, 4) + 1, _MOST_SAG)
