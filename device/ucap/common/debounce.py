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
        self.past = 0  # one bit for each full row whose signal is still past its level

    def rows_of(self, fault: int) -> int:
        rows = 0
        for row in range(len(self.rows) // ROW):
            rows |= (self.rows[ROW * row] == fault) << row
        return rows

    @micropython.viper
    def run(self) -> int:
        """Each cycle. Returns one bit for each row whose counter is full."""
        rows = ptr32(self.rows)
        signals = ptr32(self.signals)
        conditions = ptr8(self.conditions)
        end = int(len(self.rows))
        at = 0
        bit = 1
        full = 0
        past = 0
        while at < end:
            if rows[at + 1] != CONDITION:
                value = signals[rows[at + 1]]
            else:
                value = BIAS + 1 if conditions[rows[at]] else BIAS - 1
            level = rows[at + 2]
            release = rows[at + 3]
            delay = rows[at + 4]
            counted = rows[at + 5]
            if value > level if level > release else value < level:
                if counted <= delay:
                    counted += STEP
                if counted > delay:
                    past |= bit
            elif value <= release if level > release else value >= release:
                counted = counted - rows[at + 6] if counted > rows[at + 6] and counted <= delay else 0
            rows[at + 5] = counted
            if counted > delay:
                full |= bit
            bit <<= 1
            at += ROW
        self.past = past
        return full
