"""The last events, in RAM in their stored form, the faults that they have latched, and their clock."""

import struct

from ucap.common.pack import pack
from ucap.common.packers import EVENT_ROW_FIELDS, EVENT_ROW_FORMAT
from ucap.common.wire import EVENT_ROW_BYTES, EVENTS_HELD, FRAME_FAULTS


class EventLog:
    def __init__(self) -> None:
        self.first = 0  # the number of the oldest event held
        self.next = 0
        self.told = 0  # the next one to announce
        self.boot = 1
        self.uptime_s = 0
        self.unsaved = False
        self.latched = bytearray(2 * FRAME_FAULTS)  # for each fault 0, or 1 plus its first cell
        self._uptime_us = 0
        self._rows = memoryview(bytearray(EVENT_ROW_BYTES * EVENTS_HELD))
        self._row = bytearray(EVENT_ROW_BYTES)

    def advance(self, elapsed_us: int) -> None:
        self._uptime_us = elapsed_us = elapsed_us + self._uptime_us
        if elapsed_us >= 1000000:
            self.uptime_s += elapsed_us // 1000000
            self._uptime_us = elapsed_us % 1000000

    def log(self, kind: int, cell: int, value: int) -> None:
        number = self.next
        row, at = self._row, number % EVENTS_HELD * EVENT_ROW_BYTES
        pack(
            row,
            EVENT_ROW_FIELDS,
            number,
            self.uptime_s,
            self._uptime_us // 1000,
            self.boot,
            kind,
            cell,
            value,
        )
        for n in range(EVENT_ROW_BYTES):
            self._rows[at + n] = row[n]
        self.next = number + 1
        if number - self.first == EVENTS_HELD:
            self.first += 1
        self.unsaved = True

    def row(self, number: int) -> memoryview:
        at = number % EVENTS_HELD * EVENT_ROW_BYTES
        return self._rows[at : at + EVENT_ROW_BYTES]

    def tell(self, message: bytearray) -> None:
        """The next event's message: the low half of its number, and the fields that end its row."""
        number = max(self.told, self.first)
        self.told = number + 1
        at = number % EVENTS_HELD * EVENT_ROW_BYTES
        for n in range(8):
            message[n] = self._rows[at + (n if n < 2 else n + EVENT_ROW_BYTES - 8)]

    def restore(self, row: bytes) -> None:
        """Stored rows may come twice, and out of order."""
        fields = struct.unpack(EVENT_ROW_FORMAT, row)
        if fields[0] >= self.next - EVENTS_HELD:
            self.row(fields[0])[:] = row
        if fields[0] >= self.next:
            self.told = self.next = fields[0] + 1
            self.boot = fields[3] + 1

    def find_first(self) -> None:
        """After `restore`. The log reaches back to the first event that a power cut has lost."""
        self.first = self.next
        while self.first:
            row = self.row(self.first - 1)
            if not any(row) or struct.unpack(EVENT_ROW_FORMAT, row)[0] != self.first - 1:
                return
            self.first -= 1

    def rows(self) -> list:
        return [self.row(number) for number in range(self.first, self.next)]
