"""Snapshots of each cell's ESR and capacitance over the years.

When the record is full, every second snapshot is dropped and the interval doubles.
"""

from micropython import const

from ucap.common.statistics import packed
from ucap.common.wire import AT_RUNNING_S, AT_SNAPSHOT_INTERVAL_H, AT_SNAPSHOTS, SNAPSHOTS
from ucap.store.learned import Learned

_FIRST_INTERVAL_H = const(24)


class History:
    """A review takes the snapshot, cell by cell."""

    def __init__(self, learned: Learned, has_estimates: bool) -> None:
        self._learned = learned
        self._at = 0  # of the snapshot being taken, if one is due
        record = learned.record
        taken = record[AT_SNAPSHOTS]
        if not taken:
            record[AT_SNAPSHOT_INTERVAL_H] = _FIRST_INTERVAL_H
        elif (record[AT_RUNNING_S] - record[learned.snapshot_at(taken - 1)]) // 3600 < record[
            AT_SNAPSHOT_INTERVAL_H
        ]:
            return
        if taken >= SNAPSHOTS:
            self._thin(learned.snapshot_at(0), learned.cells + 1)
            record[AT_SNAPSHOTS] = SNAPSHOTS // 2
            record[AT_SNAPSHOT_INTERVAL_H] *= 2
        if has_estimates:
            self._at = learned.snapshot_at(record[AT_SNAPSHOTS])

    def note(self, cell: int, esr_100nohm: int, capacitance_mf: int) -> None:
        if self._at:
            self._learned.record[self._at + 1 + cell] = packed(esr_100nohm) << 15 | packed(capacitance_mf)

    def end(self) -> None:
        if self._at:
            record = self._learned.record
            record[self._at] = record[AT_RUNNING_S]
            record[AT_SNAPSHOTS] += 1
            self._learned.unsaved = True

    def _thin(self, first: int, size: int) -> None:
        record = self._learned.record
        for n in range(size, size * SNAPSHOTS >> 1):
            record[first + n] = record[first + n + n // size * size]
