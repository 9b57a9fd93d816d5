"""Finds a current sensor that is fitted backwards.

A step of charging current raises the cells' voltage at once, over their ESR. If the voltage steps against the
measured current instead, the sensor's sign is wrong.
"""

from micropython import const

from ucap.common.faults import Faults
from ucap.common.fixed import mul_div
from ucap.common.records import Measurements
from ucap.common.wire import FAULT_CURRENT_IMPLAUSIBLE
from ucap.store.settings import Settings

_VOTES = const(4)  # it trips when wrong steps outnumber right ones by this many


class Polarity:
    def __init__(self, settings: Settings, faults: Faults, measured: Measurements, least_levels: int) -> None:
        """An edge that moves a cell by under `least_levels` tells nothing."""
        self._settings = settings
        self._faults = faults
        self._measured = measured
        self._least_levels = least_levels
        self._votes = self._last_ma = self._last_levels = 0

    def look(self, charge_levels: int) -> None:
        """Call it several times a second.

        `charge_levels` is how far the measured charge should have moved a cell since the last call.
        """
        measured = self._measured
        now_ma, levels = measured.mean_ma, sum(measured.cleaned) // measured.count if measured.trusted else 0
        edge_ma, moved = now_ma - self._last_ma, levels - self._last_levels
        # Count only steps of over half the current. An inverter's ripple leaves less than that in the mean.
        if levels and self._last_levels and 2 * abs(edge_ma) > max(abs(now_ma), abs(self._last_ma)):
            drop = mul_div(abs(edge_ma), self._settings.esr_100nohm, 1000000, 0)
            sign = 1 if edge_ma > 0 else -1
            if drop > self._least_levels and sign * charge_levels > -drop >> 2 and abs(moved) > drop >> 2:
                self._votes = max(0, self._votes + (1 if sign * moved < 0 else -1))
        if self._votes == _VOTES:
            self._votes = 0
            self._faults.report_once(FAULT_CURRENT_IMPLAUSIBLE, 0, now_ma)
        self._last_ma, self._last_levels = now_ma, levels
