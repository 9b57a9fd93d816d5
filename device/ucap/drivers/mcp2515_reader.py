"""Reads an MCP2515's frames quickly enough for the core. mcp2515.py still sets up and checks the chip."""

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

LAST = const(0x800)  # added to an identifier when the chip holds no other frame

_READ_STATUS = const(0xA0)
_READ_BUFFER = const(0x90)
_REMOTE_OR_EXTENDED = const(0x18)
_FRAME_BYTES = const(14)


class Mcp2515Reader:
    def __init__(self, exchange: "Callable") -> None:
        self._exchange = exchange
        self._buffer = bytearray(_FRAME_BYTES)

    @micropython.viper
    def receive(self, data: ptr8) -> int:
        """As `Board.can_receive`. Of two frames, that in the first buffer comes first."""
        buffer = self._buffer
        frame = ptr8(buffer)
        frame[0] = _READ_STATUS
        self._exchange(buffer, 0, 2)
        full = frame[1] & 3
        if full == 0:
            return -1
        frame[0] = _READ_BUFFER + 4 * (1 - (full & 1))
        self._exchange(buffer, 0, _FRAME_BYTES)
        if frame[2] & _REMOTE_OR_EXTENDED | frame[5] & 15 ^ 8:
            return -1
        for n in range(8):
            data[n] = frame[6 + n]
        return frame[1] << 3 | frame[2] >> 5 | (LAST if full < 3 else 0)
