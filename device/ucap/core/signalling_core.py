"""The core of a board that has signals. It drops them at its own trips, and toggles the heartbeat."""

from micropython import const

from ucap.boards.board import (
    ALL_SIGNALS,
    CHARGE_ALLOWED_SIGNAL,
    DISCHARGE_ALLOWED_SIGNAL,
    HEARTBEAT_SIGNAL,
    NO_WARNING_SIGNAL,
    OK_SIGNAL,
    READY_SIGNAL,
    SPARE_SIGNALS,
)
from ucap.core.core import Core

_BARRED_CYCLES = const(20)  # more than the queue holds, so that the background has seen the trip


class SignallingCore(Core):
    _barred = 0
    _barred_cycles = 0
    _beat = 0

    def _cycle(self, time_us: int) -> None:
        Core._cycle(self, time_us)
        if self._full_rows or self._barred:
            self._bar(self._full_rows)
        self._beat ^= HEARTBEAT_SIGNAL
        self._board.set_signals(self._wishes.signals & ~self._barred | self._beat, ALL_SIGNALS)

    def _bar(self, rows: int) -> None:
        """A high cell may still be discharged, and a reversed one charged."""
        if rows:
            self._barred_cycles = _BARRED_CYCLES
            self._barred |= OK_SIGNAL | NO_WARNING_SIGNAL | READY_SIGNAL
            if rows & ~self._low_rows:
                self._barred |= CHARGE_ALLOWED_SIGNAL
            if rows & ~self._high_rows:
                self._barred |= DISCHARGE_ALLOWED_SIGNAL
            if self._stalled_us:  # whoever set them no longer runs
                self._barred |= SPARE_SIGNALS
        elif self._barred_cycles:
            self._barred_cycles -= 1
        elif not self._stalled_us:
            self._barred = 0
