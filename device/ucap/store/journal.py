"""A ring of flash sectors that were erased beforehand, so that saving a page stalls for 3 ms at most.

Each sector is a file, whose first page is a header. A page that a power cut has torn fails its CRC and is
passed over. loading.py reads it back.
"""

from micropython import const

from ucap.boards.board import Board
from ucap.common import wire
from ucap.common.crc import crc24
from ucap.common.pack import pack
from ucap.common.packers import SECTOR_HEADER_FIELDS
from ucap.common.wire import JOURNAL_SECTORS, PAGE_BYTES, SECTOR_BYTES

ERASED = const(255)
CRC_BYTES = const(3)
ROW_HEAD_BYTES = const(3)  # its store, its position there, and its length


def _sealed(content: bytearray, crc_at: int) -> bytearray:
    """A whole page: erased bytes after the content, but for the CRC."""
    page = content + b"\xff" * (PAGE_BYTES - len(content))
    page[crc_at : crc_at + CRC_BYTES] = crc24(page, crc_at).to_bytes(CRC_BYTES, "big")
    return page


class Journal:
    def __init__(self, board: Board) -> None:
        self.room = 0  # sectors that are not yet full; 0 too while the journal cannot be used
        self.spent = 0  # sectors that are full
        self.gathered = bytearray()  # the rows for the next page
        self.next_page = 1
        self.generation = 0  # for the next sector's header; it gives the sectors' order
        self.numbers = list(range(JOURNAL_SECTORS))  # of the files, oldest first
        self.sectors: list = []  # each file's sector in the flash
        self._board = board

    def has_space(self, length: int) -> bool:
        return len(self.gathered) + ROW_HEAD_BYTES + length <= PAGE_BYTES - CRC_BYTES

    def add(self, store: int, index: int, row: bytearray) -> int:
        """Add a row to the next page, which must have space. Returns the number of that page's file."""
        self.gathered += bytes((store, index, len(row))) + row
        return self.numbers[self.spent]

    def flush(self) -> None:
        """Write the gathered page. A page that fails is passed over, and not written again."""
        content, self.gathered = _sealed(self.gathered, PAGE_BYTES - CRC_BYTES), bytearray()
        sector, page = self.sectors[self.numbers[self.spent]], self.next_page
        self.advance()
        self._board.program_page(sector, page, content)

    def erase_oldest(self) -> None:
        """Call it only if the oldest sector is full, and no rows are waiting for `flush`."""
        self.erase(self.numbers[0])
        self.spent -= 1
        self.room += 1

    def advance(self) -> None:
        self.next_page += 1
        if self.next_page * PAGE_BYTES == SECTOR_BYTES:
            self.next_page = 1
            self.spent += 1
            self.room -= 1

    def start_anew(self, number: int) -> bytearray:
        """Makes this file the newest. Returns its first page."""
        self.numbers.remove(number)
        self.numbers.append(number)
        header = bytearray(wire.SECTOR_HEADER_BYTES)
        pack(
            header,
            SECTOR_HEADER_FIELDS,
            wire.JOURNAL_MAGIC,
            wire.JOURNAL_VERSION,
            number,
            self.generation,
            0,
            0,
            0,
        )
        self.generation += 1
        return _sealed(header, wire.SECTOR_HEADER_BYTES)

    def erase(self, number: int) -> None:
        board = self._board
        board.feed_watchdog()
        board.erase_sector(self.sectors[number])
        board.feed_watchdog()
        board.program_page(self.sectors[number], 0, self.start_anew(number))
