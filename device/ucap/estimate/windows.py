"""Averages the samples into rows of 0.23 s, and groups the rows into windows for the solver.

A window runs from one rest of 6 s to the next, and holds at most 96 rows.
"""

import micropython
from micropython import const

from ucap.common.fixed import clear, halfwords, mul_div, words
from ucap.store.settings import Settings

ROW_US = const(230000)  # so that no load with a round period keeps step with the rows
RING_ROWS = const(128)
MOST_ROWS = const(96)  # over longer spans the cell's slow branches no longer look like a drift
CURRENT_BIAS = const(0x80000)
LAGS = const(5)
LAG_BIAS = const(0x8000)

_RING_MASK = const(RING_ROWS - 1)
_REST_ROWS = const(26)  # this much rest ends a window, and begins the next
_OVERLAP_ROWS = const(12)  # long windows overlap, so that a step at their border has rows before it
_FEWEST_ROWS = const(8)
_SETTLE_US = const(1200000)  # skipped after a gap, while the pores still respond to the current in it
_FILTER_BIAS = const(0x30000000)
_CHARGE_BIAS = const(0x20000000)

# Places in the filters' array, behind the low-passes.
_CURRENT_SUM = const(3 * LAGS)  # at most 58 cycles of 2**18, plus _FILTER_BIAS
_CHARGE_SUM = const(3 * LAGS + 1)  # the sum of those sums: under 2**29, plus _CHARGE_BIAS
_CYCLES = const(3 * LAGS + 2)
_COUNT = const(3 * LAGS + 3)  # of the cells

# The low-passes' time constants. The first is for the current sensor. The others are in thousandths of ESR
# times capacitance: three span the pores, and the last is the quickest of the slow branches.
_SENSOR_LAG_US = const(8000)
_LAG_SHARES = (20, 53, 140, 650)


@micropython.viper
def _store_means(rings: ptr16, sums: ptr32, row: int, cycles: int, count: int):
    for cell in range(count):
        rings[cell * RING_ROWS + row] = (sums[cell] + (cycles >> 1)) // cycles


class Windows:
    def __init__(self, settings: Settings, period_us: int = 0) -> None:
        """`period_us` is the time between samples, where that is not the cycle's."""
        self._period_us = period_us = period_us or settings.period_us
        self.row_cycles = max(1, (ROW_US + period_us // 2) // period_us)
        self.row_us = self.row_cycles * period_us
        self.levels = halfwords(settings.cells * RING_ROWS)  # a ring for each cell
        # The row's mean current, and its mean charge since the row began, in Q18 currents times rows.
        self.currents = words(RING_ROWS)
        self.charges = words(RING_ROWS)
        self.lags = halfwords(LAGS * RING_ROWS)  # how far each low-pass is behind the current, in Q14
        # The ring goes on filling while the review and the solver work on a closed window. Leave room for
        # that.
        waiting_rows = (160 + 10 * settings.cells) // self.row_cycles + 2 if self.row_cycles > 2 else 0
        self.most_rows = max(48, min(MOST_ROWS, RING_ROWS - waiting_rows))
        # The window that waits for the solver, which sets closed_rows back to 0.
        self.closed_first = 0
        self.closed_rows = 0
        self.closed_balanced_cell = 0
        self.overtaken = False  # the solver was so late that new rows have reached that window

        self._count = settings.cells
        self._rest_q18 = settings.rest_q18()
        self._level_sums = words(settings.cells)
        # For each low-pass its Q29 output, its Q11 gain, and its Q18 output summed over the row.
        self._filters = words(_COUNT + 1, _FILTER_BIAS)
        self._filters[_CHARGE_SUM] = _CHARGE_BIAS
        self._filters[_CYCLES], self._filters[_COUNT] = 0, settings.cells
        self._next_row = 0
        self._rows = 0
        self._quiet_rows = 0
        self._settle_rows = _SETTLE_US // self.row_us + 1
        self._skipped_rows = -1  # rows still to skip; -1 until the first row shows whether there is a load
        self._active = False
        self._balanced_cell = 0

    def tune(self, time_constant_ms: int) -> None:
        """Set the low-passes' time constants from the cells' ESR times capacitance."""
        period_us = self._period_us
        for lag in range(LAGS):
            lag_us = _LAG_SHARES[lag - 1] * min(time_constant_ms, 100000) if lag else _SENSOR_LAG_US
            self._filters[LAGS + lag] = max(1, min(mul_div(period_us, 1, period_us + lag_us, 11), 2047))

    @micropython.viper
    def add(self, levels: ptr16, current_q18: int):
        filters = ptr32(self._filters)
        level_sums = ptr32(self._level_sums)
        for lag in range(LAGS):
            output = filters[lag] - _FILTER_BIAS
            output += (current_q18 - (output >> 11)) * filters[LAGS + lag]
            filters[lag] = output + _FILTER_BIAS
            filters[2 * LAGS + lag] += output >> 11
        for cell in range(filters[_COUNT]):
            level_sums[cell] += levels[cell]
        filters[_CHARGE_SUM] += filters[_CURRENT_SUM] - _FILTER_BIAS + (current_q18 >> 1)
        filters[_CURRENT_SUM] += current_q18
        filters[_CYCLES] += 1
        if filters[_CYCLES] == int(self.row_cycles):
            self._count_row(self._end_row())

    def cut(self, balanced_cell: int) -> None:
        """End the window with what it holds: none spans a gap, a clipped current or a balancer switch."""
        if self._active:
            self._close()
        if balanced_cell == self._balanced_cell and self._skipped_rows >= 0:
            self._skipped_rows = self._settle_rows
        self._rows = self._quiet_rows = 0
        self._active = False
        self._balanced_cell = balanced_cell
        if self._filters[_CYCLES]:
            self._begin_row()

    def discard(self) -> None:
        """Drop the open window, whose current cannot be trusted."""
        self._active = False
        self.cut(self._balanced_cell)

    def _close(self) -> None:
        if self._rows >= _FEWEST_ROWS and not self.closed_rows:
            self.closed_first = (self._next_row - self._rows) & _RING_MASK
            self.closed_rows = self._rows
            self.closed_balanced_cell = self._balanced_cell

    def _end_row(self) -> int:
        """Returns its mean current."""
        row, cycles, filters = self._next_row, self.row_cycles, self._filters
        current_sum = filters[_CURRENT_SUM] - _FILTER_BIAS
        _store_means(self.levels, self._level_sums, row, cycles, self._count)
        for lag in range(LAGS):
            behind = (filters[_CURRENT_SUM] - filters[2 * LAGS + lag]) // cycles
            self.lags[lag * RING_ROWS + row] = (behind + 8 >> 4) + LAG_BIAS & 0xFFFF
        current = (current_sum + (cycles >> 1)) // cycles
        self.currents[row] = current + CURRENT_BIAS
        self.charges[row] = (filters[_CHARGE_SUM] - _CHARGE_BIAS) // (cycles * cycles) + CURRENT_BIAS
        self._begin_row()
        return current

    def _begin_row(self) -> None:
        clear(self._level_sums, self._count)
        filters = self._filters
        for place in range(2 * LAGS, _CHARGE_SUM):
            filters[place] = _FILTER_BIAS
        filters[_CHARGE_SUM], filters[_CYCLES] = _CHARGE_BIAS, 0

    def _count_row(self, current_q18: int) -> None:
        loaded = abs(current_q18) >= self._rest_q18
        if self._skipped_rows < 0:
            self._skipped_rows = self._settle_rows if loaded else 0
        if self._skipped_rows:
            self._skipped_rows -= 1
            return
        self._next_row = (self._next_row + 1) & _RING_MASK
        self.overtaken |= self.closed_rows > 0 and self._next_row == self.closed_first
        self._rows += 1
        if loaded:
            self._quiet_rows = 0
            self._active = True
        elif self._quiet_rows < _REST_ROWS:
            self._quiet_rows += 1
        if self._quiet_rows == _REST_ROWS:  # 6 s of rest end a window; the latest 6 s begin the next
            if self._active:
                self._close()
            self._active = False
            self._rows = _REST_ROWS
        elif self._rows >= self.most_rows:
            self._close()
            self._rows = _OVERLAP_ROWS
