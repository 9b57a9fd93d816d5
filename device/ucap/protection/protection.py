"""Runs the background's debouncer, and turns its results and the core's into faults.

A debouncer has one row for each limit: see store/thresholds.py and common/debounce.py.
"""

from micropython import const

from ucap.common import debounce, wire
from ucap.common.debounce import BIAS, ROW, Debouncer
from ucap.common.fault_table import FAULT_TABLE, TRIPS
from ucap.common.faults import Faults
from ucap.common.records import Estimates, Measurements
from ucap.common.wire import ZERO_LEVEL
from ucap.store.settings import Settings

_NOISE_LEVELS = const(200)


class Protection:
    def __init__(
        self,
        settings: Settings,
        faults: Faults,
        measured: Measurements,
        estimates: Estimates,
        fast: Debouncer,
        slow: Debouncer,
    ) -> None:
        """`fast` is the core's debouncer. Only its table is read here; its results come in `measured`."""
        self._faults = faults
        self._measured = measured
        self._estimates = estimates
        self._rated_levels = 10 * settings.rated_mv
        self._debouncers = (fast, slow)
        self._full = [-1, -1]  # each one's full rows; the first cycle looks at them all
        self._mismatched = False
        self._apart_cell = self._apart_before = 0

    def gather(self) -> None:
        """Renew the signals that the background's debouncer watches."""
        measured, slow = self._measured, self._debouncers[1]
        mean = measured.stack_levels // measured.count + ZERO_LEVEL
        highest, module_dc, board_dc = measured.highest, measured.module_dc, measured.board_dc
        above, below = highest - mean, mean - measured.lowest
        self._apart_cell = measured.highest_cell if above > below else measured.lowest_cell
        apart = 0 if measured.any_unwired else 100 * (above if above > below else below) // self._rated_levels
        signals, capped = slow.signals, measured.held + _NOISE_LEVELS
        # These values stay in use for several cycles, so a single spike would count several times. Hence the
        # highest cell is capped near the level that it has held, and a mismatch must show twice.
        signals[debounce.HIGHEST_CELL] = highest if highest < capped else capped
        signals[debounce.MODULE_TEMPERATURE] = module_dc + BIAS if module_dc > -BIAS else 0
        signals[debounce.BOARD_TEMPERATURE] = board_dc + BIAS if board_dc > -BIAS else 0
        signals[debounce.VOLTAGE_APART] = min(apart, self._apart_before) + BIAS
        self._apart_before = apart
        slow.conditions[wire.FAULT_THERMISTOR_FAILED] = measured.thermistor_bad

    def follow_core(self) -> None:
        """For each cycle that `measured` shows."""
        measured = self._measured
        if measured.past_rows or measured.full_rows != self._full[0]:
            self._follow(0, measured.past_rows, measured.full_rows)

    def check(self) -> None:
        """Each step."""
        slow = self._debouncers[1]
        full = slow.run()
        if self._estimates.mismatched != self._mismatched:
            self._mismatched = self._estimates.mismatched
            self._settle(wire.FAULT_MISMATCH, full & slow.rows_of(wire.FAULT_MISMATCH))
        if slow.past or full != self._full[1]:
            self._follow(1, slow.past, full)

    def _follow(self, tier: int, past: int, full: int) -> None:
        debouncer = self._debouncers[tier]
        rows = debouncer.rows
        changed = -1 if self._full[tier] < 0 else full ^ self._full[tier]
        self._full[tier] = full
        for row in range(len(rows) // ROW):
            if past >> row & 1:
                self._report(rows[ROW * row], rows[ROW * row + 1], rows[ROW * row + 2] - BIAS, tier)
            if changed >> row & 1:
                self._settle(rows[ROW * row], full & debouncer.rows_of(rows[ROW * row]))

    def _settle(self, fault: int, full_rows: int) -> None:
        if full_rows or (fault == wire.FAULT_MISMATCH and self._mismatched):
            self._faults.hold(fault)
        else:
            self._faults.release(fault)

    def _report(self, fault: int, signal: int, level: int, tier: int) -> None:
        faults, measured = self._faults, self._measured
        if fault == wire.FAULT_OPEN_WIRE:
            self._report_cells(fault, measured.unwired, 0, 1)
        elif signal == debounce.HELD_CELL:
            faults.report(fault, measured.held_cell, measured.held - ZERO_LEVEL)
        elif signal <= debounce.LOWEST_CELL and FAULT_TABLE[3 * fault] & TRIPS:
            self._report_cells(fault, measured.filtered, level + ZERO_LEVEL, -1 if signal else 1)
        elif signal == debounce.VOLTAGE_APART:
            faults.report(fault, self._apart_cell, self._debouncers[1].signals[signal] - BIAS)
        elif faults.stands(fault):  # the others name one cell at most
            return
        elif signal != debounce.CONDITION:
            cell = measured.highest_cell if signal == debounce.HIGHEST_CELL else 0
            faults.report(fault, cell, self._debouncers[1].signals[signal] - BIAS)
        elif tier:
            faults.report(fault, faults.conditions[fault] - 1, faults.values[fault])
        elif fault == wire.FAULT_REVERSE_VOLTAGE:
            faults.report(fault, measured.lowest_cell, measured.lowest - ZERO_LEVEL)
        else:
            faults.report(fault, 0, measured.mean_ma if fault == wire.FAULT_OVERCURRENT else 0)

    def _report_cells(self, fault: int, values: memoryview, level: int, sign: int) -> None:
        """Names one cell a cycle, the worst first, until each cell past the level is named."""
        worst = worst_cell = 0
        for cell in range(len(values)):
            past = sign * (values[cell] - level)
            if past > worst and not self._faults.names(fault, cell + 1):
                worst, worst_cell = past, cell + 1
        if worst_cell:
            self._faults.report(fault, worst_cell, self._measured.filtered[worst_cell - 1] - ZERO_LEVEL)
        elif not self._faults.stands(fault):  # the core has tripped, so log it even if no cell is found
            self._faults.report(fault, 0, 0)
