"""Counts the charge of a current under current.rest_a, which the sensor cannot tell from its offset.

The charge is taken from the mean cell's change of voltage instead. Leakage, the balancer and charge that
spreads inside the cells move that voltage too. So the most that they could explain is left out. Levels are
Q12.
"""

from micropython import const

from ucap.common.fixed import mul_div
from ucap.common.records import Estimates, Measurements
from ucap.store.settings import Settings

_NOISE_Q12 = const(20 << 12)  # 2 mV


class Trickle:
    def __init__(self, settings: Settings, measured: Measurements, estimates: Estimates) -> None:
        self._settings = settings
        self._measured = measured
        self._estimates = estimates
        # After a load, charge spreads inside a cell with a time constant of about 800 times its ESR times C.
        # In each ESR times C, that closes at most 1/600 of the gap to the settled voltage.
        self._spreading_s = max(60, mul_div(settings.esr_100nohm, settings.capacitance_mf, 12500000, 0))
        self._leak_q12 = mul_div(
            settings.leakage_ua, 3 * 10, settings.capacitance_mf, 12
        )  # three times the data sheet's leakage
        self._balancer_q12 = (
            mul_div(settings.balancer_ma, 13000, settings.capacitance_mf, 12) // settings.cells
        )
        self._lead_q12 = (settings.balancer_ma * settings.lead_mohm // 100 << 12) // settings.cells
        self._counted_q12 = self._settled_q12 = 0

    def take_mas(self, resting: object, balanced: bool) -> int:
        """The charge to count for this second, positive when charging."""
        measured = self._measured
        level_q12 = (measured.inner_levels << 8) // measured.count << 4
        gap_q12 = (self._settled_q12 or level_q12) - level_q12
        self._settled_q12 = level_q12 + gap_q12 - gap_q12 // self._spreading_s
        moved_q12 = level_q12 - self._counted_q12 if resting and self._counted_q12 else 0
        sign = 1 if moved_q12 > 0 else -1
        explained_q12 = max(0, sign * gap_q12) // self._spreading_s * 4 // 3
        explained_q12 += self._leak_q12 if sign < 0 else balanced * self._balancer_q12
        left_q12 = max(0, sign * moved_q12 - explained_q12)
        proven_q12 = max(0, left_q12 - _NOISE_Q12 - balanced * self._lead_q12)
        self._counted_q12 = level_q12 - sign * (left_q12 - proven_q12)
        size_mf = mul_div(sum(self._estimates.ratios_q12), self._settings.capacitance_mf, measured.count, -12)
        return sign * mul_div(proven_q12, size_mf, 10000, -12)
