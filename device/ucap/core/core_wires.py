"""The core's work with signals or Modbus: its trips drop the signals, and the heartbeat toggles."""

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
    Board,
)
from ucap.common import wire
from ucap.common.debounce import Debouncer
from ucap.common.records import Wishes
from ucap.common.ticks import TICKS_MASK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_BARRED_CYCLES = const(20)  # more than the queue holds, so that the background has seen the trip
# The circuit's watchdog needs the pin low for 5 ms, and then high for 0.7 ms.
_LOW_US = const(5500)
_LEAST_US = const(2000)  # ticks that come sooner only make up for missed ones


class CoreWires:
    def __init__(self, board: Board, wishes: Wishes, debouncer: Debouncer) -> None:
        self.line: "Any" = None  # with Modbus: see modbus/line.py
        self._board = board
        self._wishes = wishes
        self._high_rows = debouncer.rows_of(wire.FAULT_OVERVOLTAGE)
        self._low_rows = debouncer.rows_of(wire.FAULT_REVERSE_VOLTAGE)
        self._barred = self._barred_cycles = self._beat = self._beat_us = 0

    def step(self, full_rows: int, stalled_us: int) -> None:
        if full_rows or self._barred:
            self._bar(full_rows, stalled_us)
        self._beat ^= HEARTBEAT_SIGNAL
        self._board.set_signals(
            self._wishes.signals & ~(self._barred | HEARTBEAT_SIGNAL) | self._beat, ALL_SIGNALS
        )
        if self.line:
            self.line.watch()

    def beat_alone(self, after_erase: object) -> None:
        """In a tick without a cycle. Only one comes between two erases, so that one must give a rising edge.

        It does so only while the heartbeat is among the wishes. A request that writes to flash takes it out,
        since it leaves too little of the stack.
        """
        board = self._board
        now_us = board.now_us()
        if now_us - self._beat_us & TICKS_MASK < _LEAST_US or not self._wishes.signals & HEARTBEAT_SIGNAL:
            return
        if after_erase and self._beat:
            self._beat = 0
            board.set_signals(0, HEARTBEAT_SIGNAL)
            while board.now_us() - now_us & TICKS_MASK < _LOW_US:
                pass
        self._beat ^= HEARTBEAT_SIGNAL
        board.set_signals(self._beat, HEARTBEAT_SIGNAL)
        self._beat_us = board.now_us()

    def _bar(self, rows: int, stalled_us: int) -> None:
        """A high cell may still be discharged, and a reversed one charged."""
        if rows:
            self._barred_cycles = _BARRED_CYCLES
            self._barred |= OK_SIGNAL | NO_WARNING_SIGNAL | READY_SIGNAL
            if rows & ~self._low_rows:
                self._barred |= CHARGE_ALLOWED_SIGNAL
            if rows & ~self._high_rows:
                self._barred |= DISCHARGE_ALLOWED_SIGNAL
            if stalled_us:  # whoever set them no longer runs
                self._barred |= SPARE_SIGNALS
        elif self._barred_cycles:
            self._barred_cycles -= 1
        elif not stalled_us:
            self._barred = 0
