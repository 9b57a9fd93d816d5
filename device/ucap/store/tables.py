"""The stores that change while the controller runs, as rows that can be saved and restored one by one."""

import struct

from micropython import const

from ucap.common import wire
from ucap.common.events import EventLog
from ucap.common.fixed import LARGEST, words
from ucap.common.pack import pack
from ucap.common.packers import INTENT_ROW_FORMAT, LEARNED_ROW_FIELDS, LEARNED_ROW_FORMAT
from ucap.common.wire import FRAME_FAULTS
from ucap.store.intent import FULL_HEAT, Intent
from ucap.store.learned import Learned

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Iterable

LATCHED = const(1)  # a bit of `news`: a change that a reset must not lose, so it is saved at once
_CHANGED = const(2)

_WEIGHT_SHIFT = const(4)  # weights are stored in 16 bits
_HEALTH_WORDS = const(8)  # in a row


class Table:
    def __init__(self, store: int, name: str, version: int, row_bytes: int, most: int) -> None:
        self.store = store
        self.file = (name, version, row_bytes)
        self.row_bytes = row_bytes
        self.count = most  # of the rows in use
        self.marks = words(most)  # the journal writer's note of each row
        self.unfiled = False  # it has changed since its file was written

    def row(self, index: int) -> "Any":
        """Its bytes as they are now."""
        raise NotImplementedError

    def restore(self, index: int, row: bytes) -> None:
        raise NotImplementedError

    def rows(self) -> "Iterable":
        return (self.row(index) for index in range(self.count))

    def lose(self) -> None:
        """Its file is damaged. What was learned can be learned again, so its loss stops nothing."""


class LatchTable(Table):
    def __init__(self, events: EventLog) -> None:
        rows = (wire.ALL_FAULTS + FRAME_FAULTS - 1) // FRAME_FAULTS
        super().__init__(
            wire.LATCH_ROW_STORE, wire.LATCH_ROW_FILE, wire.LATCH_ROW_VERSION, FRAME_FAULTS, rows
        )
        self._latched = events.latched
        self._taken = bytearray(events.latched)

    def news(self) -> int:
        """How the latches have changed since they were last saved: LATCHED, _CHANGED, both or 0."""
        news = 0
        if self._latched != self._taken:
            for now, before in zip(self._latched, self._taken):
                if now != before:
                    news |= _CHANGED if before else LATCHED
        return news

    def row(self, index: int) -> bytearray:
        at = index * FRAME_FAULTS
        self._taken[at : at + FRAME_FAULTS] = row = self._latched[at : at + FRAME_FAULTS]
        return row

    def restore(self, index: int, row: bytes) -> None:
        at = index * FRAME_FAULTS
        self._latched[at : at + FRAME_FAULTS] = self._taken[at : at + FRAME_FAULTS] = row

    def lose(self) -> None:
        self._latched[wire.FAULT_CRASH] = 1  # any trip may have been lost, so the user must check and clear


class LockoutTable(Table):
    def __init__(self, learned: Learned) -> None:
        super().__init__(
            wire.LOCKOUT_ROW_STORE,
            wire.LOCKOUT_ROW_FILE,
            wire.LOCKOUT_ROW_VERSION,
            wire.LOCKOUT_ROW_BYTES,
            1,
        )
        self._learned = learned

    def row(self, index: int) -> bytearray:
        return bytearray((self._learned.deep_cell,))

    def restore(self, index: int, row: bytes) -> None:
        self._learned.deep_cell = min(row[0], wire.MAX_CELLS)

    def lose(self) -> None:
        self._learned.deep_cell = 1  # any cell may have been locked out, so assume that one was


class IntentTable(Table):
    def __init__(self, intent: Intent) -> None:
        super().__init__(
            wire.INTENT_ROW_STORE, wire.INTENT_ROW_FILE, wire.INTENT_ROW_VERSION, wire.INTENT_ROW_BYTES, 1
        )
        self._intent = intent
        self._taken = self._values()

    def _values(self) -> tuple:
        """The higher each one is, the less the controller may do."""
        intent = self._intent
        return int(intent.kept_open), intent.timeouts, intent.booked_heat, intent.ratchet_level

    def news(self) -> int:
        news = 0
        for now, before in zip(self._values(), self._taken):
            if now != before:
                news |= LATCHED if now > before else _CHANGED
        return news

    def row(self, index: int) -> bytearray:
        self._taken = self._values()
        return bytearray(struct.pack(INTENT_ROW_FORMAT, *self._taken))

    def restore(self, index: int, row: bytes) -> None:
        intent = self._intent
        kept_open, intent.timeouts, heat, intent.ratchet_level = struct.unpack(INTENT_ROW_FORMAT, row)
        intent.kept_open, intent.booked_heat = kept_open != 0, min(heat, FULL_HEAT)

    def lose(self) -> None:
        self._intent.kept_open = True  # a request to open may have been lost


class EventTable(Table):
    """A row's index is its place in the log's ring."""

    def __init__(self, events: EventLog) -> None:
        super().__init__(
            wire.EVENT_ROW_STORE,
            wire.EVENT_ROW_FILE,
            wire.EVENT_ROW_VERSION,
            wire.EVENT_ROW_BYTES,
            wire.EVENTS_HELD,
        )
        self._events = events

    def row(self, index: int) -> memoryview:
        return self._events.row(index)

    def restore(self, index: int, row: bytes) -> None:
        self._events.restore(row)

    def rows(self) -> "Iterable":
        return self._events.rows()


class LearnedTable(Table):
    def __init__(self, learned: Learned) -> None:
        super().__init__(
            wire.LEARNED_ROW_STORE,
            wire.LEARNED_ROW_FILE,
            wire.LEARNED_ROW_VERSION,
            wire.LEARNED_ROW_BYTES,
            wire.MAX_CELLS,
        )
        self._learned = learned

    def row(self, index: int) -> bytearray:
        learned, row = self._learned, bytearray(wire.LEARNED_ROW_BYTES)
        pack(
            row,
            LEARNED_ROW_FIELDS,
            learned.esr_100nohm[index],
            learned.capacitance_mf[index],
            learned.capacitance_at[index],
            -(-learned.esr_weights[index] >> _WEIGHT_SHIFT),
            -(-learned.capacitance_weights[index] >> _WEIGHT_SHIFT),
            learned.aged_s[index],
            0,
        )
        return row

    def restore(self, index: int, row: bytes) -> None:
        learned = self._learned
        esr, capacitance, at_level, esr_weight, weight, aged_s = struct.unpack(LEARNED_ROW_FORMAT, row)
        learned.esr_100nohm[index] = esr
        learned.capacitance_mf[index] = capacitance
        learned.capacitance_at[index] = at_level
        learned.esr_weights[index] = esr_weight << _WEIGHT_SHIFT
        learned.capacitance_weights[index] = weight << _WEIGHT_SHIFT
        learned.aged_s[index] = aged_s


class HealthTable(Table):
    def __init__(self, learned: Learned) -> None:
        super().__init__(
            wire.HEALTH_ROW_STORE,
            wire.HEALTH_ROW_FILE,
            wire.HEALTH_ROW_VERSION,
            wire.HEALTH_ROW_BYTES,
            0,
        )
        self._learned = learned

    def fit(self) -> None:
        """Match the number of rows to the record's size."""
        count = len(self._learned.record) // _HEALTH_WORDS
        if count != self.count:
            self.count, self.marks = count, words(count)

    def row(self, index: int) -> bytearray:
        at = index * _HEALTH_WORDS
        return bytearray(struct.pack("<8L", *self._learned.record[at : at + _HEALTH_WORDS]))

    def restore(self, index: int, row: bytes) -> None:
        for n, word in enumerate(struct.unpack("<8L", row)):
            self._learned.record[index * _HEALTH_WORDS + n] = word & LARGEST
