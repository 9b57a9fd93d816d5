"""Brings the rows that have changed into the journal, a page at a time, and whole tables into their files.

A row's last copy in the journal replaces the one in its file. So a row goes to the journal first, and a
sector is erased only when the files, or newer pages, hold all of its rows.

A "sweep" goes over all rows, a few in each step, and writes those that need it.
"""

from micropython import const

from ucap.boards.board import Board
from ucap.common.crc import crc24
from ucap.common.on_demand import OnDemand
from ucap.common.wire import JOURNAL_SECTORS
from ucap.store.journal import Journal
from ucap.store.tables import Table

# A row's mark has its CRC-24 when it was last saved, which shows whether it has changed. The bits above are
# its "home": the journal's file that holds that copy.
_CRC = const(0xFFFFFF)
HOME_SHIFT = const(24)
_ROWS_A_STEP = const(4)


class JournalWriter:
    """Each method may raise OSError. Only `file_all`, `save_files` and `erase` erase."""

    def __init__(self, board: Board, tables: tuple) -> None:
        self.tables = tables
        self.journal = Journal(board)
        self.has_journal = board.has_sectors
        self.sweeping = False
        self.erasable = 0  # so many of the oldest sectors hold nothing that is still needed
        self._table = self._index = 0
        self._clearing = -1  # this sweep copies the rows out of that file, so that it can be erased
        self._board = board

    def keep(self, table: Table, index: int) -> bool:
        """Gathers the row if it has changed. False if the page must be flushed first."""
        journal, mark = self.journal, table.marks[index]
        row = table.row(index)
        crc = crc24(row, len(row))
        if crc == mark & _CRC and mark >> HOME_SHIFT != self._clearing:
            return True
        table.unfiled = True
        if journal.room:
            if not journal.has_space(len(row)):
                return False
            table.marks[index] = crc | journal.add(table.store, index, row) << HOME_SHIFT
        elif not self.has_journal:
            table.marks[index] = crc | JOURNAL_SECTORS << HOME_SHIFT
        return True

    def flush(self) -> None:
        if not self.journal.gathered:
            return
        try:
            self.journal.flush()
        except OSError:
            self.sweeping, self._clearing = False, -1
            for table in self.tables:  # make every row look changed, so that it is written again
                for index in range(table.count):
                    table.marks[index] &= ~_CRC
            raise

    def start_sweep(self, clear_oldest: bool = False) -> None:
        """Begin to save all changed rows, or with `clear_oldest` all rows that the oldest sector holds."""
        self.sweeping = True
        self._table = self._index = 0
        self._clearing = self.journal.numbers[0] if clear_oldest else -1

    def sweep(self) -> None:
        """Do one step of the sweep: check a few rows, or write one page."""
        table, clearing = self.tables[self._table], self._clearing
        for _ in range(_ROWS_A_STEP):
            index = self._index
            if index >= table.count:
                break
            if (clearing < 0 or table.marks[index] >> HOME_SHIFT == clearing) and not self.keep(table, index):
                self.flush()
                return
            self._index = index + 1
        else:
            return
        self._index = 0
        self._table += 1
        if self._table == len(self.tables):
            self.flush()
            if clearing >= 0 and self.journal.room:
                self.erasable = max(1, self.erasable)
            self.sweeping, self._clearing = False, -1

    def file_all(self) -> None:
        """Save everything to the journal and then to the files. It erases, so the outputs must be off."""
        self.start_sweep()
        while self.sweeping:
            self.sweep()
        self.save_files()
        self.erasable = self.journal.spent

    def erase(self) -> None:
        self.flush()
        self.erasable -= 1
        self.journal.erase_oldest()

    def save_files(self) -> None:
        with OnDemand():
            from ucap.store.files import RowFile

        for table in self.tables:
            if table.unfiled:
                RowFile(self._board, *table.file).save(table.rows())
                table.unfiled = False
