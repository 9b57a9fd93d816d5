"""Which faults stand. Each is logged once for each cell as it sets in, and once as it ends.

A detector calls `sense`, and the fault's row in the protocol's table does the rest. One that has already
weighed its evidence calls `report` and `release`.
"""

from ucap.common.events import EventLog
from ucap.common.fault_table import FAULT_TABLE, LATCHES, TRIPS
from ucap.common.wire import ALL_FAULTS, CLEARED, FIRST_FAULTS, MAX_CELLS, MAX_FAULTS


class Faults:
    def __init__(self, events: EventLog, latching: bool = True) -> None:
        """What the log holds as latched stands from the start, until it is cleared."""
        self.bits = bytearray(MAX_FAULTS // 8)  # as on the wire
        self.active = 0  # the first 30 of them, which make a small integer
        self.trips = 0  # how many of them stand
        self.changes = 0  # counts, and wraps
        self.conditions = bytearray(ALL_FAULTS)  # of faults with a delay: 0, or 1 plus the cell
        self.values = [0] * ALL_FAULTS  # for their events
        self._present = bytearray(ALL_FAULTS)  # the cause is still there
        self._named = bytearray(4 * ALL_FAULTS)  # a bit for each cell; bit 0 is the module as a whole
        self._latching = LATCHES if latching else 0
        self._events = events
        for fault in range(ALL_FAULTS):
            if events.latched[fault] and self._latches(fault):
                self._begin(fault, min(events.latched[fault] - 1, MAX_CELLS))

    def stands(self, fault: int) -> bool:
        return self.bits[fault >> 3] >> (fault & 7) & 1 != 0

    def names(self, fault: int, cell: int) -> bool:
        return self._named[4 * fault + (cell >> 3)] >> (cell & 7) & 1 != 0

    def sense(self, fault: int, present: object, cell: int = 0, value: int = 0) -> None:
        """The condition holds until the next call."""
        if FAULT_TABLE[3 * fault + 1]:
            self.conditions[fault] = 1 + cell if present else 0
            self.values[fault] = value
        elif present:
            self.report(fault, cell, value)
        else:
            self.release(fault)

    def report(self, fault: int, cell: int, value: int) -> None:
        self._present[fault] = 1
        if not self.names(fault, cell):
            self._begin(fault, cell)
            self.values[fault] = value
            self._events.log(fault, cell, value)

    def hold(self, fault: int) -> None:
        """The cause is there (again), so `clear` must leave the fault standing."""
        self._present[fault] = 1

    def release(self, fault: int) -> None:
        """The cause has gone. A latching fault stands until `clear`."""
        self._present[fault] = 0
        if self.stands(fault) and not self._latches(fault):
            self._end(fault)

    def report_once(self, fault: int, cell: int, value: int) -> None:
        """A latching fault whose cause is already past."""
        self.report(fault, cell, value)
        self.release(fault)

    def clear(self) -> None:
        for fault in range(ALL_FAULTS):
            self.unlatch(fault)

    def unlatch(self, fault: int) -> None:
        if self._events.latched[fault] and not self._present[fault]:
            self._end(fault)

    def _latches(self, fault: int) -> int:
        return FAULT_TABLE[3 * fault] & self._latching

    def _begin(self, fault: int, cell: int) -> None:
        self._named[4 * fault + (cell >> 3)] |= 1 << (cell & 7)
        if self._latches(fault) and not self._events.latched[fault]:
            self._events.latched[fault] = 1 + cell
        self._set(fault, True)

    def _end(self, fault: int) -> None:
        for at in range(4):
            self._named[4 * fault + at] = 0
        self._events.latched[fault] = 0
        self._set(fault, False)
        self._events.log(fault + CLEARED, 0, 0)

    def _set(self, fault: int, standing: bool) -> None:
        if standing != self.stands(fault):
            self.bits[fault >> 3] ^= 1 << (fault & 7)
            if fault < FIRST_FAULTS:
                self.active ^= 1 << fault
            if FAULT_TABLE[3 * fault] & TRIPS:
                self.trips += 1 if standing else -1
        self.changes = self.changes + 1 & 0xFFFF
