"""Latches an exception that the scheduler could not recover from. Loaded on demand."""

from ucap.boards.board import Board
from ucap.common import wire
from ucap.common.crash_place import crash_place
from ucap.common.faults import Faults
from ucap.store.storage import Storage


def latch_crash(board: Board, error: Exception) -> None:
    """With the outputs off. The storage is read anew, since the old one may be what failed.

    A board that fails at each start finds the latch set, and wears no flash.
    """
    storage = Storage(board)
    if not storage.events.latched[wire.FAULT_CRASH]:
        Faults(storage.events).report_once(wire.FAULT_CRASH, 0, crash_place(board.report_crash(error)))
        storage.writer.file_all()
