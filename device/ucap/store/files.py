"""Stores of equal rows in flash. Each is kept twice, so a power cut at any byte leaves one whole copy.

Loaded on demand.
"""

import struct

from ucap.boards.board import Board
from ucap.common import wire
from ucap.common.crc import crc24
from ucap.common.pack import pack
from ucap.common.packers import STORE_HEADER_FIELDS, STORE_HEADER_FORMAT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterable


class DamagedError(Exception):
    """Something was stored, and no copy of it can be read."""


UNREADABLE = b"?"  # in place of a file's content; no format is this short


def read(board: Board, name: str) -> "bytes | None":
    try:
        return board.read_file(name)
    except OSError:
        return UNREADABLE


class RowFile:
    def __init__(self, board: Board, name: str, version: int, row_bytes: int) -> None:
        self._board = board
        self._names = (name + ".a", name + ".b")
        self._version = version
        self._row_bytes = row_bytes

    def load(self) -> list:
        """The rows as bytes; none if nothing was ever stored whole."""
        for name in self._names:
            content, size = read(self._board, name), self._row_bytes
            if content and self._is_whole(content):
                return [
                    content[at : at + size] for at in range(wire.STORE_HEADER_BYTES, len(content) - 3, size)
                ]
        # The very first save writes ".a" first. So a damaged ".a" with no ".b" was cut off then, and nothing
        # that was ever stored is lost.
        if content is not None or read(self._board, self._names[0]) == UNREADABLE:
            raise DamagedError
        return []

    def save(self, rows: "Iterable") -> None:
        # The copy that `load` would use is overwritten last.
        first, second = self._names
        if self._is_whole(read(self._board, first)):
            first, second = second, first
        content = bytearray(wire.STORE_HEADER_BYTES)  # only now, so that the heap need not hold both
        for row in rows:
            content.extend(row)
        count = (len(content) - wire.STORE_HEADER_BYTES) // self._row_bytes
        pack(content, STORE_HEADER_FIELDS, wire.MAGIC, self._version, self._row_bytes, count, 0, 0, 0)
        content.extend(crc24(content, len(content)).to_bytes(3, "big"))
        for name in (first, second):
            self._board.slow_watchdog()  # one file may take two erases, of up to 0.4 s each
            self._board.write_file(name, content)
        self._board.feed_watchdog()

    def _is_whole(self, content: "bytes | None") -> bool:
        start, size = wire.STORE_HEADER_BYTES, self._row_bytes
        if content is None or len(content) < start + 3 or crc24(content, len(content)):
            return False
        magic, version, row_bytes, count = struct.unpack_from(STORE_HEADER_FORMAT, content)
        return (magic, version, row_bytes, len(content)) == (
            wire.MAGIC,
            self._version,
            size,
            start + count * size + 3,
        )
