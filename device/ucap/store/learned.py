"""What has been learned of each cell. estimate/evidence.py adds to it.

An estimate's noise is kept as a weight: 10**8 over its variance, in units of 0.01 % ("bp").
"""

from micropython import const

from ucap.common import wire
from ucap.common.fixed import words
from ucap.common.ledger import Ledger

ESR = const(0)
CAPACITANCE = const(1)

UNIT_WEIGHT = const(100000000)
LEAST_VARIANCE = const(100)
# The variance by which an ESR and a capacitance may change in one window or one hour. Each start adds 16 such
# steps, since the time switched off is not known.
STEP_VARIANCES = (100, 25)
_OFF_STEPS = const(16)
_OLD_BIAS_BP = const(500)  # assumed for an estimate that was stored without a bias


class Learned:
    """Outlives a change of settings, and is kept in flash. The protocol's health.py describes `record`."""

    def __init__(self) -> None:
        self.esr_100nohm = words(wire.MAX_CELLS)  # at 25 °C
        self.esr_weights = words(wire.MAX_CELLS)
        self.capacitance_mf = words(wire.MAX_CELLS)
        self.capacitance_weights = words(wire.MAX_CELLS)
        self.capacitance_at = words(wire.MAX_CELLS)  # a level
        self.aged_s = words(wire.MAX_CELLS)
        self.deep_cell = 0  # a lithium-ion cell that was discharged too far, from 1
        self.ledger = Ledger()  # which is not kept in flash
        self.unsaved = False
        self.changing = False  # the estimator is at work, so a save would be out of date at once
        self.record = words(wire.HEAD_WORDS)
        self.cells = 0
        self.values = (self.esr_100nohm, self.capacitance_mf)
        self.weights = (self.esr_weights, self.capacitance_weights)
        self.surprises = bytearray(b"\x80" * (2 * wire.MAX_CELLS))

    def size_for(self, cells: int) -> None:
        """Another number of cells keeps only the lifetime figures."""
        if cells != self.cells:
            self.cells = cells
            head = self.record
            self.record = words(self.snapshot_at(wire.SNAPSHOTS) + 7 & ~7)
            self._start_record(head)

    def check_record(self) -> None:
        """After the stored words were written into `record`."""
        record = self.record
        if record[wire.AT_LAYOUT] != wire.HEALTH_ROW_VERSION << 8 | self.cells:
            self._start_record(record[: wire.HEAD_WORDS])
        record[wire.AT_TEST_STATE] = record[wire.AT_TEST_CELL] = 0
        for cell in range(self.cells):
            self.fade(cell, _OFF_STEPS)

    def _start_record(self, head: object) -> None:
        record = self.record
        for n in range(len(record)):
            record[n] = head[n] if n < wire.AT_COLD_Q10 else 0  # type: ignore[index]
        record[wire.AT_LAYOUT] = wire.HEALTH_ROW_VERSION << 8 | self.cells

    def at(self, column: int, cell: int) -> int:
        return wire.HEAD_WORDS + column * self.cells + cell

    def snapshot_at(self, number: int) -> int:
        return self.at(wire.COLUMNS, number * (self.cells + 1))

    def forget(self, cell: int) -> None:
        self.esr_100nohm[cell] = self.esr_weights[cell] = self.aged_s[cell] = 0
        self.capacitance_mf[cell] = self.capacitance_weights[cell] = self.capacitance_at[cell] = 0
        self.ledger.forget(cell)
        if cell < self.cells:
            for column in range(wire.COLUMNS):
                self.record[self.at(column, cell)] = 0
            for number in range(wire.SNAPSHOTS):
                self.record[self.snapshot_at(number) + 1 + cell] = 0
        self.unsaved = True

    def rise_percent(self, stated_percent: int) -> int:
        """The capacitance's rise from 0 V to rated: as learned, or else as stated."""
        return (self.record[wire.AT_BASIS] % (1 << wire.RISE_BITS) or stated_percent + 1) - 1

    def keep_rise(self, percent: int) -> None:
        """Store a learned rise. -1 forgets it."""
        self.record[wire.AT_BASIS] = self.record[wire.AT_BASIS] & -1 << wire.RISE_BITS | percent + 1

    def marked(self, cell: int, mark: int) -> bool:
        return self.record[self.at(wire.COLUMN_MARKS, cell)] & mark != 0

    def mark(self, cell: int, mark: int, on: bool) -> None:
        if on != self.marked(cell, mark):
            self.record[self.at(wire.COLUMN_MARKS, cell)] ^= mark
            self.unsaved = True

    def bias_bp(self, quantity: int, cell: int) -> int:
        return self.record[self.at(quantity, cell)] or _OLD_BIAS_BP

    def shown(self, quantity: int, cell: int) -> bool:
        if not self.record[self.at(quantity, cell)]:  # stored without a bias or a mark: go by its weight
            return self.weights[quantity][cell] >= (400 if quantity else 100)
        return self.record[self.at(wire.COLUMN_MARKS, cell)] >> quantity & 1 != 0

    def fade(self, cell: int, hours: int) -> None:
        for quantity in range(2):
            weights = self.weights[quantity]
            if weights[cell] > LEAST_VARIANCE:
                variance = UNIT_WEIGHT // weights[cell] + hours * STEP_VARIANCES[quantity]
                weights[cell] = UNIT_WEIGHT // variance
