"""The one engine that turns conditions and thresholds into verdicts. Each tier runs its own.

Each row has a debounce counter. It rises by STEP in each cycle past the level, and falls by `fall` in each
past the release. So an intermittent fault trips if it is present for over fall / (STEP + fall) of the time.
"""

from array import array

import micropython
from micropython import const

# Signals, each plus BIAS. Cell voltages are in 0.1 mV, temperatures in 0.1 °C.
HIGHEST_CELL = const(0)
LOWEST_CELL = const(1)
HELD_CELL = const(2)  # unfiltered: the highest that one cell has held for longer than a disturbance
MODULE_TEMPERATURE = const(3)
BOARD_TEMPERATURE = const(4)
VOLTAGE_APART = const(5)  # the cell furthest from the mean, in percent of rated voltage
CONDITION = const(6)  # 1 while this row's fault has its condition, else -1

DERATING_DC = const(100)  # the power limits fall to zero over the last 10 K
BOARD_HOT_DC = const(950)

STEP = const(16)
BIAS = const(10000)  # keeps signals positive, and makes a cell's a level
ROW = const(7)  # fault, signal, level, release, delay, counter, fall
_MOST_ROWS = const(30)  # a mask of them must be a small integer


class Debouncer:
    def __init__(self, rows: array, signals: array, conditions: bytearray) -> None:
        if len(rows) > _MOST_ROWS * ROW:
            raise ValueError
        self.rows = rows
        self.conditions = conditions  # by fault
        self.signals = signals
        self._for_running = rows, signals, conditions, len(rows) // ROW
        self.past = 0  # one bit for each full row whose signal is still past its level

    def rows_of(self, fault: int) -> int:
        rows = 0
        for row in range(len(self.rows) // ROW):
            rows |= (self.rows[ROW * row] == fault) << row
        return rows

    @micropython.viper
    def run(self) -> int:
        """Each cycle. Returns one bit for each row whose counter is full."""
        table, values, flags, count = self._for_running
        rows = ptr32(table)
        signals = ptr32(values)
        conditions = ptr8(flags)
        full = 0
        past = 0
        for row in range(int(count)):
            at = ROW * row
            if rows[at + 1] != CONDITION:
                value = signals[rows[at + 1]]
            elif conditions[rows[at]]:
                value = BIAS + 1
            elif rows[at + 5]:
                value = BIAS - 1
            else:  # absent, and its counter is empty: as most are
                continue
            level = rows[at + 2]
            release = rows[at + 3]
            delay = rows[at + 4]
            counted = rows[at + 5]
            if value > level if level > release else value < level:
                if counted <= delay:
                    counted += STEP
                if counted > delay:
                    past |= 1 << row
            elif value <= release if level > release else value >= release:
                counted = counted - rows[at + 6] if counted > rows[at + 6] and counted <= delay else 0
            rows[at + 5] = counted
            if counted > delay:
                full |= 1 << row
        self.past = past
        return full
