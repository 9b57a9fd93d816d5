"""Starts the two tiers, rests between cycles, and starts them again after a crash."""

import gc

from micropython import const

from ucap.background import Background
from ucap.boards.board import ALL_SIGNALS, Board
from ucap.common import wire
from ucap.common.heap import ALLOCATING
from ucap.common.on_demand import HandoverError, OnDemand, forget_constructors
from ucap.common.room import Room
from ucap.common.ticks import later
from ucap.store.storage import Storage

_AFTER_TICK_US = const(1000)  # a rest ends so long after a tick is due; by then the core has interrupted it


class Scheduler:
    def __init__(self, board: Board) -> None:
        board.set_outputs(0, 0)
        self._board = board
        kind = Storage
        if board.on_trial:
            from ucap.update.trial import TrialStorage as kind
        self.storage = storage = kind(board)
        self.storage.events.log(wire.EVENT_STARTED, 0, 0)
        self.storage.events.unsaved = False  # a start alone is not worth an erase
        crash = 0 if board.watchdog_fired else None
        if not self._start(crash):  # a board that did not start could never be given smaller settings
            storage.set_settings_aside()
            self.background = Background(board, storage, crash)
        if OnDemand.frees:
            with OnDemand():
                from ucap.store.start_code import forget_start_code

            forget_start_code(storage.writer.tables)
            forget_constructors(Scheduler)
        Room.wipe_stack()

    def _start(self, crash: "int | None") -> bool:
        """False if the heap is too small for the settings."""
        try:
            self.background = Background(self._board, self.storage, crash)
        except MemoryError:
            return False
        return True

    def step(self) -> None:
        """Rests until the core has run, and then lets the background catch up."""
        ALLOCATING.lock()  # before the call, so that its frame does not come from the heap
        error = self._try_step()
        ALLOCATING.unlock()
        if error:
            if not isinstance(error, Exception):
                raise error
            self._restart(error)

    def _try_step(self) -> "BaseException | None":
        try:
            background = self.background
            due_us = background.core.due_us  # first: if the core runs in between, the rest is too short
            missing = background.missing_cycles()
            if missing > 0:
                if background.polled:
                    self._run_core(missing)
                else:
                    rest_us = (missing - 1) * self.storage.settings.period_us + _AFTER_TICK_US
                    self._board.wait_until(later(due_us, rest_us))
                missing = background.missing_cycles()
            if missing <= 0:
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
    storage = None
    try:
        try:  # no function of its own, since each call takes 250 bytes of a stack that is nearly full
            scheduler = Scheduler(board)
            storage = scheduler.storage  # from now on, a Pico cannot read it anew
            while True:
                scheduler.step()
        finally:
            board.stop_timer()
            board.set_outputs(0, 0)
            board.set_signals(0, ALL_SIGNALS)
            scheduler = None  # type: ignore[assignment]  # the stack would keep it from being collected
    except Exception as error:
        try:
            _make_room_after_crash(board)
            from ucap.store.last_crash import latch_crash

            if not board.on_trial:  # the old firmware is about to return
                latch_crash(board, error, storage or Storage(board))
        except Exception:  # the first error is the one to report
            pass
        raise error


def _make_room_after_crash(board: Board) -> None:
    board.stop_scans()
    board.enable_monitors(False)
    board.slow_watchdog()
    gc.collect()
