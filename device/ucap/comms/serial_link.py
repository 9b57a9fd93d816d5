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
def _shift(out: ptr8, start: int, end: int):
    for at in range(start, end):
        out[at - start] = out[at]


class SerialLink:
    def __init__(self, board: Board) -> None:
        self.dropped = 0
        self.damaged = 0
        self._read, self._write = board.serial_read, board.serial_write
        self._out = bytearray(_OUT_BYTES + 2 * MAX_FRAME_BYTES)  # a frame is dropped if it went too far
        self.waiting_bytes = 0
        self._room_bytes = _OUT_BYTES  # 0 while the port takes nothing
        self._failures = 0
        self._in = bytearray(_IN_BYTES)
        self._in_at = 0
        self._in_length = 0
        self._frame = bytearray(_REQUEST_FRAME_BYTES)
        self._frame_length = 0
        self._escaped = 0

    @micropython.viper
    def send(self, byte: int, payload: ptr8, length: int):
        """`byte` is the frame's type."""
        out = ptr8(self._out)
        table = ptr32(CRC24_TABLE)
        crc = int(CRC24_START)
        at = int(self.waiting_bytes)
        out[at] = int(FLAG)
        n = 0
        while True:
            crc = (crc & 0xFFFF) << 8 ^ table[crc >> 16 ^ byte]
            at += 1
            if byte == int(FLAG) or byte == int(ESCAPE) or byte == int(CTRL_C):
                out[at] = int(ESCAPE)
                at += 1
                byte ^= int(ESCAPE_XOR)
            out[at] = byte
            if n < length:
                byte = payload[n]
            elif n - 3 < length:
                byte = crc >> 16  # fed its own top byte, the CRC shifts the next one up
            else:
                break
            n += 1
        out[at + 1] = int(FLAG)
        if at + 2 <= int(self._room_bytes):
            self.waiting_bytes = at + 2
        else:
            self.dropped = int(self.dropped) + 1 & 0x1FFFFFFF

    def flush(self) -> None:
        waiting = self.waiting_bytes
        length = waiting if waiting < _WRITE_BYTES else _WRITE_BYTES
        if self._write(self._out, length):
            if self._failures:
                self._failures, self._room_bytes = 0, _OUT_BYTES
            self.waiting_bytes = waiting - length
            if waiting > length:
                _shift(self._out, length, waiting)
        elif self._failures < _PATIENCE:
            self._failures += 1
            self._room_bytes = _OUT_BYTES * (self._failures < _PATIENCE)
        elif waiting:
            flags = 0
            for at in range(waiting):
                flags += self._out[at] == FLAG
            self.dropped = self.dropped + (flags >> 1) & 0x1FFFFFFF
            self.waiting_bytes = 0

    def receive(self, request: bytearray) -> bool:
        """True if a whole request was copied out. Bytes behind it wait for the next call."""
        at, end, arrived = self._in_at, self._in_length, self._in
        if at == end:
            end = self._read(arrived)
            if not end:
                return False
            at, self._in_length = 0, end
        frame, length, escaped = self._frame, self._frame_length, self._escaped
        whole = False
        while at < end and not whole:
            byte = arrived[at]
            at += 1
            if byte == FLAG:
                whole = length > 0 and self._take_request(request, length)
                length = escaped = 0
            elif byte == ESCAPE:
                escaped = ESCAPE_XOR
            elif length <= _REQUEST_FRAME_BYTES:
                if length < _REQUEST_FRAME_BYTES:
                    frame[length] = byte ^ escaped
                length, escaped = length + 1, 0
        self._in_at, self._frame_length, self._escaped = at, length, escaped
        return whole

    def _take_request(self, request: bytearray, length: int) -> bool:
        if length != _REQUEST_FRAME_BYTES or self._frame[0] != REQUEST_TYPE or crc24(self._frame, length):
            self.damaged = self.damaged + 1 & 0x1FFFFFFF
            return False
        for at in range(8):
            request[at] = self._frame[at + 1]
        return True
