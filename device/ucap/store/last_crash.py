"""Latches an exception that the scheduler could not recover from. Loaded on demand."""

from ucap.boards.board import Board
from ucap.common import wire
from ucap.common.crash_place import crash_place
from ucap.common.faults import Faults
from ucap.store.storage import Storage


def latch_crash(board: Board, error: Exception, storage: Storage) -> None:
    """Call it with the outputs off.

    Nothing is written if the fault is latched already. So a board that crashes at each start does not wear
    out its flash.
    """
    if not storage.events.latched[wire.FAULT_CRASH]:
        Faults(storage.events).report_once(wire.FAULT_CRASH, 0, crash_place(board.report_crash(error)))
        storage.writer.file_all()
