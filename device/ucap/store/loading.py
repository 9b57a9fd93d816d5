"""At the start: reads the tables' files and the journal, and erases what is spent. Loaded on demand."""

import struct

from micropython import const

from ucap.boards.board import Board
from ucap.common import wire
from ucap.common.crc import crc24
from ucap.common.packers import SECTOR_HEADER_FORMAT
from ucap.common.wire import JOURNAL_SECTORS, PAGE_BYTES, SECTOR_BYTES
from ucap.store.files import UNREADABLE, DamagedError, RowFile, read
from ucap.store.journal import CRC_BYTES, ERASED, ROW_HEAD_BYTES, Journal
from ucap.store.journal_writer import HOME_SHIFT, JournalWriter

_MOST_TWINS = const(4)  # tries to create the files so that each one's sector can be told from stale copies
_RENEW_FROM_SECTORS = const(4)  # with fewer full sectors, erasing is not worth a slower start


def load_tables(board: Board, writer: JournalWriter) -> list:
    """Restore the tables from their files, and then from the journal.

    Returns how many pages each of the journal's files has used. A damaged journal is left with no room, so
    that `make_room` renews it.
    """
    for table in writer.tables:
        try:
            for index, row in enumerate(RowFile(board, *table.file).load()[: table.count]):
                table.restore(index, row)
        except DamagedError:
            table.lose()
        for index in range(len(table.marks)):
            table.marks[index] = JOURNAL_SECTORS << HOME_SHIFT
    pages = _replay(board, writer) if writer.has_journal else []
    for table in writer.tables:
        for index in range(table.count):
            table.marks[index] |= crc24(table.row(index), table.row_bytes)
    return pages


def make_room(board: Board, writer: JournalWriter, pages: list) -> bool:
    """False if the flash cannot be written."""
    journal = writer.journal
    if not writer.has_journal or (journal.room and journal.spent < _RENEW_FROM_SECTORS):
        return True
    try:
        writer.save_files()
        return _renew(board, journal, pages)
    except OSError:
        return False


def _name(number: int) -> str:
    return wire.JOURNAL_FILE + "." + str(number)


def _survey(board: Board, number: int) -> tuple:
    """A file's generation, the pages up to its last used one (0 if it is not sound), and its header."""
    content = read(board, _name(number)) or b""
    head = content[: wire.SECTOR_HEADER_BYTES + CRC_BYTES]
    if len(content) == SECTOR_BYTES and not crc24(head, len(head)):
        fields = struct.unpack_from(SECTOR_HEADER_FORMAT, head)
        if fields[:3] == (wire.JOURNAL_MAGIC, wire.JOURNAL_VERSION, number):
            return fields[3], (len(content.rstrip(b"\xff")) + PAGE_BYTES - 1) // PAGE_BYTES, head
    return -1, 0, b"?" * (wire.SECTOR_HEADER_BYTES + CRC_BYTES)


def _replay(board: Board, writer: JournalWriter) -> list:
    journal = writer.journal
    numbers = journal.numbers
    found = [_survey(board, number) for number in range(JOURNAL_SECTORS)]
    numbers.sort(key=lambda number: found[number][0])
    journal.generation = found[numbers[-1]][0] + 1
    pages = [pages for _, pages, _ in found]
    journal.sectors = board.find_sectors([head for _, _, head in found])
    used = [number for number in numbers if pages[number] > 1]
    for number in used:
        content = read(board, _name(number)) or b""
        for start in range(PAGE_BYTES, pages[number] * PAGE_BYTES, PAGE_BYTES):
            _restore_page(writer, content[start : start + PAGE_BYTES], number)
    if any(read(board, _name(number)) == UNREADABLE for number in numbers if not pages[number]):
        latches = writer.tables[0]  # its pages may have held any trip
        latches.lose()
        latches.unfiled = True
    if min(pages) > 0 and min(journal.sectors) >= 0 and used == numbers[: len(used)]:
        journal.spent = max(0, len(used) - 1)
        journal.room = JOURNAL_SECTORS - journal.spent
        journal.next_page = pages[numbers[journal.spent]] - 1
        journal.advance()
    return pages


def _restore_page(writer: JournalWriter, page: bytes, home: int) -> None:
    at, end = 0, 0 if crc24(page, PAGE_BYTES) else PAGE_BYTES - CRC_BYTES - ROW_HEAD_BYTES
    while at < end and page[at] != ERASED:
        store, index = page[at], page[at + 1]
        row = page[at + ROW_HEAD_BYTES : at + ROW_HEAD_BYTES + page[at + 2]]
        for table in writer.tables:
            if table.store == store and index < table.count and len(row) == table.row_bytes:
                table.restore(index, row)
                table.marks[index] = home << HOME_SHIFT
                table.unfiled = True
        at += ROW_HEAD_BYTES + len(row)


def _renew(board: Board, journal: Journal, pages: list) -> bool:
    """Erase the used sectors, and create the missing ones. The tables' files must be up to date."""
    journal.room = journal.spent = 0
    journal.next_page = 1
    for _ in range(_MOST_TWINS):
        for number in list(journal.numbers):
            if pages[number] == 0 or journal.sectors[number] < 0:
                journal.sectors[number] = -1
                board.feed_watchdog()
                board.write_file(
                    _name(number), journal.start_anew(number) + b"\xff" * (SECTOR_BYTES - PAGE_BYTES)
                )
            elif pages[number] > 1:
                journal.erase(number)
            pages[number] = 1
        if min(journal.sectors) < 0:
            journal.sectors = board.find_sectors([_survey(board, n)[2] for n in range(JOURNAL_SECTORS)])
        if min(journal.sectors) >= 0:
            journal.room = JOURNAL_SECTORS
            return True
    return False
