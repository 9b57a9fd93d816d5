"""Without a current sensor, the cells' own voltages must show the charge balance that a load is moving them.

A load moves every cell, and a faulty channel only its own. So the smaller move of the first and the last cell
is a load's.
"""

from micropython import const

from ucap.common.records import Ledger, Measurements
from ucap.store.settings import Settings

_FADES_US = const(2000000)  # a move must still count at the next two looks
_UNEVEN = const(3)  # with what the median cell's move allows, enough for a cell of five times the ESR


class UnsensedLoad:
    def __init__(self, settings: Settings, measured: Measurements, ledger: Ledger) -> None:
        self._measured = measured
        self._ledger = ledger
        self._fade_steps = _FADES_US // settings.step_us
        self._first = self._last = 0

    def step(self) -> None:
        measured, ledger = self._measured, self._ledger
        first, last = measured.inner[0] * measured.valid, measured.inner[measured.count - 1]
        moved = min(abs(first - self._first), abs(last - self._last)) if first and self._first else 0
        ledger.by_load = max(_UNEVEN * moved, ledger.by_load - ledger.by_load // self._fade_steps - 1)
        self._first, self._last = first, last
