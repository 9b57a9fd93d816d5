"""Finds this slave's requests among the bytes on a Modbus RTU line.

The background can be 100 ms late, so the core notes where the line fell silent for a whole cycle. Frames that
follow each other more closely form one burst. A master waits after a request or a broadcast, so only the last
frame of a burst can be for this slave.
"""

import micropython
from micropython import const

from ucap.store.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_LONGEST = const(256)
_GAP_BIT_US = const(38500000)  # 3.5 characters of 11 bits, at one bit a second
_ENDS = const(8)
_PIECE = const(32)
_LONGEST_IN_A_BURST = const(17)  # a write of four registers


@micropython.viper
def _crc16(data: ptr8, start: int, end: int) -> int:
    """Zero for data that is followed by its own CRC, low byte first."""
    crc = 0xFFFF
    while start < end:
        crc ^= data[start]
        for _ in range(8):
            crc = crc >> 1 ^ (crc & 1) * 0xA001
        start += 1
    return crc


class Line:
    def __init__(self, settings: Settings, uart: "Any") -> None:
        self.burst = bytearray(_LONGEST)  # of a longer one, the end
        self.length = 0
        self._uart = uart
        self._address = settings.modbus_address
        self._gap_cycles = _GAP_BIT_US // settings.modbus_baud // settings.period_us + 1
        self._ends = [0] * _ENDS  # of bursts. These three count bytes, and wrap
        self._arrived = self._taken = 0
        self._noted = self._served = 0  # count bursts, and wrap
        self._silent_in = 0
        self._reading = False
        self._piece = bytearray(_PIECE)
        self._whole = True  # the burst is held from its first byte

    def watch(self) -> None:
        """Core, each cycle."""
        if self._reading:  # the two counts disagree just now
            return
        arrived = self._taken + self._uart.any() & 0xFFFF
        if arrived != self._arrived:
            self._arrived, self._silent_in = arrived, self._gap_cycles
        elif self._silent_in:
            self._silent_in -= 1
            if not self._silent_in:
                self._ends[self._noted % _ENDS] = arrived
                self._noted = self._noted + 1 & 0xFF

    def receive(self) -> int:
        """Where a request begins that ends at `length` in `burst`; -1 if there is none. Call `reply` next."""
        arrived = self._arrived  # first, since the core may note an end at any moment
        ended = self._noted != self._served
        due = (self._ends[self._served % _ENDS] if ended else arrived) - self._taken & 0xFFFF
        if due and due < 0x8000:
            self._take(due)
        if not ended:
            return -1
        self._served = self._served + 1 & 0xFF
        start = self._find()
        self._whole = True
        if start < 0:
            self.length = 0
        return start

    def reply(self, length: int) -> None:
        """With so many bytes of `burst`; 0 for none. Once the line is in use again, it is too late."""
        self.length = 0
        if length and not self._uart.any():
            crc = _crc16(self.burst, 0, length)
            self.burst[length], self.burst[length + 1] = crc & 255, crc >> 8
            self._uart.write(self.burst, length + 2)

    def _take(self, due: int) -> None:
        piece, burst = self._piece, self.burst
        while due:
            count = min(due, _PIECE)
            self._reading = True
            self._uart.readinto(piece, count)
            self._taken = self._taken + count & 0xFFFF
            self._reading = False
            due -= count
            if self.length + count > _LONGEST:
                _copy(burst, 0, burst, self.length - _PIECE | _PIECE << 16)
                self.length, self._whole = _PIECE, False
            _copy(burst, self.length, piece, count << 16)
            self.length += count

    def _find(self) -> int:
        burst, end = self.burst, self.length
        if self._whole and end >= 4 and not _crc16(burst, 0, end):
            return 0 if burst[0] == self._address or not burst[0] else -1
        # After other frames or noise, a request must also have the length that its function gives it.
        for start in range(max(0, end - _LONGEST_IN_A_BURST), end - 7):
            function = burst[start + 1]
            length = 9 + burst[start + 6] if function == 15 or function == 16 else 8 * (0 < function < 9)
            ours = burst[start] == self._address or not burst[start]
            if ours and start + length == end and not _crc16(burst, start, end):
                return start
        return -1


@micropython.viper
def _copy(target: ptr8, at: int, source: ptr8, span: int):
    """`span` is the start in the source, and the count at bit 16. A slice would allocate."""
    for n in range(span >> 16):
        target[at + n] = source[(span & 0xFFFF) + n]
