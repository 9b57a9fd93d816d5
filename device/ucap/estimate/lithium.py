"""State of charge, power and energy of lithium-ion cells, from the data sheet and a typical voltage curve.

The curve is that of a cobalt or NMC cell charged to 4.2 V. Charges are in hundredths of a percent ("bp").
"""

from array import array

import micropython
from micropython import const

from ucap.common.fixed import mul_div
from ucap.common.records import RESTORABLE, USABLE, Estimates, Limits, Measurements
from ucap.common.wire import ZERO_LEVEL
from ucap.store.settings import Settings

_MILLIVOLTS = array("H", (2500, 3000, 3300, 3450, 3550, 3620, 3680, 3740, 3820, 3920, 4010, 4100, 4200, 4400))
_CHARGES_BP = array("H", (0, 100, 400, 1000, 2000, 3000, 4000, 5000, 6000, 7000, 8000, 9000, 10000, 11000))
_LAST = const(13)

_MARGIN_LEVELS = const(100)  # for the error of the voltage


@micropython.viper
def _interpolate(from_points: object, to_points: object, value: int, from_scale: int, to_scale: int) -> int:
    xs = ptr16(from_points)
    ys = ptr16(to_points)
    if value <= xs[0] * from_scale:
        return ys[0] * to_scale
    for n in range(_LAST):
        if value < xs[n + 1] * from_scale:
            rise = (ys[n + 1] - ys[n]) * to_scale * (value - xs[n] * from_scale)
            return ys[n] * to_scale + rise // ((xs[n + 1] - xs[n]) * from_scale)
    return ys[_LAST] * to_scale


def _charge_bp(level: int) -> int:
    return _interpolate(_MILLIVOLTS, _CHARGES_BP, level - ZERO_LEVEL, 10, 1)


class LithiumStateOfPower:
    def __init__(
        self, settings: Settings, measured: Measurements, estimates: Estimates, limits: Limits
    ) -> None:
        self._estimates = estimates
        self._allowed = limits
        self._inner = measured.inner
        self._count = settings.cells
        self._esr_100nohm = settings.esr_100nohm
        self._capacity_mah = settings.capacity_mah
        # For discharge, then for charge.
        self._most_ma = (settings.overcurrent_ma, min(settings.overcurrent_ma, settings.charge_ma))
        self._limits = (settings.level(settings.minimum_mv), settings.level(settings.rated_mv))
        self._turn = USABLE

    def step(self) -> None:
        """Renews one figure, within the shares of the current limits that the protection allows."""
        turn, figures, allowed = self._turn, self._estimates.figures, self._allowed
        self._turn = turn + 1 if turn < RESTORABLE else 0
        charging = turn & 1
        first = max(self._inner) if charging else min(self._inner)
        if turn >= USABLE:
            figures[turn] = self._energy_j(charging, first)
            if charging and not self._estimates.percent_by_inverter:
                self._estimates.known = True
                percent = mul_div(figures[USABLE], 100, figures[USABLE] + figures[RESTORABLE], 0)
                self._estimates.usable_percent = min(100, percent)
        else:
            most_ma = mul_div(
                self._most_ma[charging], allowed.charge_q8 if charging else allowed.discharge_q8, 1, -8
            )
            figures[turn] = self._power_w(charging, first, 10 if turn & 2 else 2, most_ma)

    def state_of_charge_percent(self, level: int) -> int:
        return (_charge_bp(level) + 50) // 100

    def charge_to_half_c(self, level: int) -> int:
        lack_bp = _charge_bp(level) - _charge_bp(max(self._inner))
        size = mul_div(abs(lack_bp), 72 * self._capacity_mah, 100000, 0)
        return size if lack_bp > 0 else -size

    def _energy_j(self, charging: int, first: int) -> int:
        """The charge that takes the first cell to its limit, times the stack's voltage halfway there."""
        moved_bp = _charge_bp(self._limits[charging]) - _charge_bp(first)
        halfway_bp = _charge_bp(sum(self._inner) // self._count) + (moved_bp >> 1)
        stack = self._count * _interpolate(_CHARGES_BP, _MILLIVOLTS, halfway_bp, 1, 10)
        moved_mah = mul_div(moved_bp if charging else -moved_bp, self._capacity_mah, 10000, 4)
        return mul_div(moved_mah, 36 * stack, 100000, -4)

    def _power_w(self, charging: int, first: int, seconds: int, most_ma: int) -> int:
        sign = 2 * charging - 1
        limit = self._limits[charging] - sign * _MARGIN_LEVELS
        room = sign * (limit - first)
        # The ESR grows as the cell polarises: allow a quarter more after 2 s, and half after 10 s.
        by_esr_ma = mul_div(room, 4000000, self._esr_100nohm * (6 if seconds > 2 else 5), 0)
        room_bp = sign * (_charge_bp(limit) - _charge_bp(first))
        by_charge_ma = mul_div(room_bp, 36 * self._capacity_mah, 100 * seconds, 0)
        # Each of these two currents would use up the whole headroom, so they combine as 1 / (1/a + 1/b).
        both_ma = mul_div(by_esr_ma, by_charge_ma, (by_esr_ma >> 1) + (by_charge_ma >> 1) + 1, -1)
        if seconds > 2:
            self._estimates.bearable_ma[charging] = min(both_ma, self._most_ma[1] if charging else 3000000)
        current_ma = min(both_ma, most_ma * 31 >> 5)
        # The current is largest at the start of a charge, and at the end of a discharge.
        stack = sum(self._inner) - self._count * ZERO_LEVEL
        if not charging:
            stack -= self._count * mul_div(room, current_ma, both_ma, 0)
        return mul_div(current_ma, stack, 10000000, 0)
