"""Serial frames. They gather in a buffer, which leaves as fast as the port takes it."""

import micropython
from micropython import const

from ucap.boards.board import Board
from ucap.common.crc import CRC24_TABLE, crc24
from ucap.common.wire import CRC24_START, CTRL_C, ESCAPE, ESCAPE_XOR, FLAG, MAX_FRAME_BYTES, REQUEST_TYPE

_WRITE_BYTES = const(256)  # what USB takes without waiting
_OUT_BYTES = const(800)  # what the cycles bring that pass during a collection
_PATIENCE = const(20)  # writes that may fail in a row, before what waits is dropped as stale
_IN_BYTES = const(32)
_REQUEST_FRAME_BYTES = const(12)  # type, 8 bytes, CRC


@micropython.viper
def _frame(byte: int, at: int, n: int, out: ptr8, data: ptr8) -> int:
    """`byte` is its type and `n` the data's length: viper keeps three names in registers. Returns the end."""
    table = ptr32(CRC24_TABLE)
    crc = int(CRC24_START)
    length = n
    n = 0
    out[at] = int(FLAG)
    while n - 4 < length:
        crc = (crc & 0xFFFF) << 8 ^ table[crc >> 16 ^ byte]
        at += 1
        if byte == int(FLAG) or byte == int(ESCAPE) or byte == int(CTRL_C):
            out[at] = int(ESCAPE)
            at += 1
            byte ^= int(ESCAPE_XOR)
        out[at] = byte
        byte = data[n] if n < length else crc >> 16  # feeding the CRC its own top byte shifts the next one up
        n += 1
    out[at + 1] = int(FLAG)
    return at + 2


@micropython.viper
def _shift(out: ptr8, start: int, end: int):
    for at in range(start, end):
        out[at - start] = out[at]


class SerialLink:
    def __init__(self, board: Board) -> None:
        self.dropped = 0
        self.damaged = 0
        self._board = board
        self._out = bytearray(_OUT_BYTES + 2 * MAX_FRAME_BYTES)  # a frame is dropped if it went too far
        self.waiting_bytes = 0
        self._failures = 0
        self._in = bytearray(_IN_BYTES)
        self._in_at = 0
        self._in_length = 0
        self._frame = bytearray(_REQUEST_FRAME_BYTES)
        self._frame_length = 0
        self._escaped = 0

    def send(self, frame_type: int, payload: bytearray, length: int) -> None:
        end = _frame(frame_type, self.waiting_bytes, length, self._out, payload)
        if end <= _OUT_BYTES and self._failures < _PATIENCE:
            self.waiting_bytes = end
        else:
            self.dropped = self.dropped + 1 & 0x1FFFFFFF

    def flush(self) -> None:
        waiting = self.waiting_bytes
        length = min(waiting, _WRITE_BYTES)
        if self._board.serial_write(self._out, length):
            self._failures = 0
            self.waiting_bytes = waiting - length
            if waiting > length:
                _shift(self._out, length, waiting)
        elif self._failures < _PATIENCE:
            self._failures += 1
        elif waiting:
            flags = 0
            for at in range(waiting):
                flags += self._out[at] == FLAG
            self.dropped = self.dropped + (flags >> 1) & 0x1FFFFFFF
            self.waiting_bytes = 0

    def receive(self, request: bytearray) -> bool:
        """True if a whole request was copied out. Bytes behind it wait for the next call."""
        if self._in_at == self._in_length:
            self._in_at, self._in_length = 0, self._board.serial_read(self._in)
        while self._in_at < self._in_length:
            byte, length = self._in[self._in_at], self._frame_length
            self._in_at += 1
            if byte == FLAG:
                self._frame_length = self._escaped = 0
                if length and self._take_request(request, length):
                    return True
            elif byte == ESCAPE:
                self._escaped = ESCAPE_XOR
            elif length <= _REQUEST_FRAME_BYTES:
                if length < _REQUEST_FRAME_BYTES:
                    self._frame[length] = byte ^ self._escaped
                self._frame_length, self._escaped = length + 1, 0
        return False

    def _take_request(self, request: bytearray, length: int) -> bool:
        if length != _REQUEST_FRAME_BYTES or self._frame[0] != REQUEST_TYPE or crc24(self._frame, length):
            self.damaged = self.damaged + 1 & 0x1FFFFFFF
            return False
        for at in range(8):
            request[at] = self._frame[at + 1]
        return True
