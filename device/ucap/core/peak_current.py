"""A peak current beside the continuous one. Only loaded where protection.peak_a is set.

The peak takes the limit's place in core/overcurrent.py. Beside that, one more count sums
(current / continuous limit)**2 - 1, and is full after protection.peak_s at the peak.
"""

from array import array

from ucap.common.fixed import mul_div
from ucap.core.overcurrent import Overcurrent
from ucap.store.settings import Settings


class PeakCurrent:
    def __init__(self, settings: Settings, fields: array) -> None:
        peak_ma = settings.peak_ma * 33 >> 5  # so that the sensor's error does not trip the peak itself
        self._above_peak = Overcurrent(settings, fields, peak_ma)
        # Currents are Q12 shares of the peak, and their squares Q16. 15,000 cycles of them stay under 2**30.
        self._peak_q14 = max(1, mul_div(peak_ma, 1, settings.current_range_ma, 14))
        self._continuous_q16 = mul_div(settings.overcurrent_ma, 1, peak_ma, 12) ** 2 >> 8
        self._full = (0x10000 - self._continuous_q16) * (1000 * settings.peak_ms // settings.period_us + 1)
        self._heat = 0

    def step(self, share_q18: int) -> bool:
        size_q12 = min((abs(share_q18) << 8) // self._peak_q14, 6144)
        heat = self._heat + (size_q12 * size_q12 >> 8) - self._continuous_q16
        self._heat = max(0, min(heat, self._full))
        return self._above_peak.step(share_q18) or heat >= self._full
