"""Starts the two tiers, rests between cycles, and starts them again after a crash."""

import gc

from micropython import const

from ucap.background import Background
from ucap.boards.board import ALL_SIGNALS, Board
from ucap.common import wire
from ucap.common.heap import ALLOCATING
from ucap.common.on_demand import HandoverError, OnDemand, forget_constructors
from ucap.common.ticks import later
from ucap.store.storage import Storage

_AFTER_TICK_US = const(300)  # a rest ends so long after a tick is due; by then the core has interrupted it


class Scheduler:
    def __init__(self, board: Board) -> None:
        board.set_outputs(0, 0)
        self._board = board
        kind = Storage
        if board.on_trial:
            from ucap.update.trial import TrialStorage as kind
        self.storage = storage = kind(board)
        writer = storage.writer
        forget_constructors(
            (board, storage, storage.events, storage.learned, writer, writer.journal) + writer.tables
        )
        self.storage.events.log(wire.EVENT_STARTED, 0, 0)
        self.storage.events.unsaved = False  # a start alone is not worth an erase
        crash = 0 if board.watchdog_fired else None
        try:
            self.background = Background(board, self.storage, crash)
            OnDemand.wipe_stack()
            return
        except MemoryError:  # a board that did not start could never be given smaller settings
            self.storage.set_settings_aside()
        gc.collect()
        self.background = Background(board, self.storage, crash)

    def step(self) -> None:
        """Rests until the core has run, and then lets the background catch up."""
        ALLOCATING.lock()
        error = self._try_step()
        ALLOCATING.unlock()
        if isinstance(error, Exception):
            self._restart(error)
        elif error:
            raise error

    def _try_step(self) -> "BaseException | None":
        try:
            background = self.background
            due_us = background.core.due_us  # first: if the core runs in between, the rest is too short
            missing = background.missing_cycles()
            if missing > 0 and background.polled:
                self._run_core(missing)
            elif missing > 0:
                rest_us = (missing - 1) * self.storage.settings.period_us + _AFTER_TICK_US
                self._board.wait_until(later(due_us, rest_us))
            if missing <= 0 or background.missing_cycles() <= 0:
                background.take_step()
        except BaseException as error:
            return error
        return None

    def _run_core(self, missing: int) -> None:
        """For one cycle, where the board has no timer."""
        background = self.background
        while background.missing_cycles() == missing:
            self._board.wait_until(background.core.due_us)
            background.core.tick()

    def _restart(self, error: Exception) -> None:
        board = self._board
        board.stop_timer()
        board.set_outputs(0, 0)
        board.set_signals(0, ALL_SIGNALS)
        self.background = None  # type: ignore[assignment]  # the heap has no room for two
        _make_room_after_crash(board)
        if isinstance(error, HandoverError):
            self.background = error.args[0]()
            return
        if board.on_trial:
            raise error
        with OnDemand():
            from ucap.common.crash_place import crash_place

        self.background = Background(board, self.storage, crash_place(board.report_crash(error)))


def run(board: Board) -> None:
    """Never returns. Whatever ends it, Ctrl-C too, leaves the outputs off. An error latches `crash`."""
    try:
        _run(board)
    except Exception as error:
        try:
            _make_room_after_crash(board)
            from ucap.store.last_crash import latch_crash

            if not board.on_trial:  # the old firmware is about to return
                latch_crash(board, error)
        except Exception:  # the first error is the one to report
            pass
        raise error


def _run(board: Board) -> None:
    try:
        scheduler = Scheduler(board)
        while True:
            scheduler.step()
    finally:
        board.stop_timer()
        board.set_outputs(0, 0)
        board.set_signals(0, ALL_SIGNALS)
        scheduler = None  # type: ignore[assignment]  # the stack would keep it from being collected


def _make_room_after_crash(board: Board) -> None:
    board.stop_scans()
    board.enable_monitors(False)
    board.slow_watchdog()
    gc.collect()
