"""The background: takes the queued cycles, answers requests, saves, and builds the components anew.

It counts time in the core's cycles, and never by the clock. So its results do not depend on when it runs.
"""

import gc
import sys

from micropython import const

from ucap.boards.board import (
    ALL_SIGNALS,
    CHARGE_ALLOWED_SIGNAL,
    CONTACTOR_OUTPUT,
    FAN_OUTPUT,
    PRECHARGE_OUTPUT,
    Board,
)
from ucap.common import wire
from ucap.common.counters import Counters
from ucap.common.faults import Faults
from ucap.common.fields import CUT
from ucap.common.heap import ALLOCATING
from ucap.common.on_demand import OnDemand
from ucap.common.room import Room
from ucap.common.ticks import later
from ucap.comms.can_link import CanLink
from ucap.comms.commands import Commands
from ucap.comms.serial_link import SerialLink
from ucap.controls import Controls
from ucap.core.core import Core
from ucap.core.cycle_queue import DEPTH
from ucap.drivers.front_end import AFTER_SCAN_US
from ucap.step import Step
from ucap.store.saving import Saving
from ucap.store.settings import Settings
from ucap.store.storage import Storage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

_EARLY_FLUSH_BYTES = const(160)


def _take_apart(roots: tuple) -> None:
    """The collector takes any stale word on the stack for a pointer. One to these would keep 40 kB alive."""
    for root in roots:
        for name in list(root.__dict__):
            setattr(root, name, None)


class Background:
    core: Core
    step: Step
    _controls: Controls
    _built: tuple
    _for_waiting: tuple

    def __init__(self, board: Board, storage: Storage, crash: "int | None") -> None:
        """Starts the core. `crash` is the value for that fault's event, if this start follows one."""
        self.polled = False  # the board has no timer for the core
        self._board = board
        self._storage = storage
        self._faults = faults = Faults(storage.events)
        faults.trips += board.on_trial  # nothing closes under a firmware that is not yet trusted
        self._counters = Counters()
        self._serial = SerialLink(board)
        self._can = CanLink(board, faults)
        self._commands = Commands(self._can, self._serial, storage, faults, self._while_paused)
        self._saving = Saving(storage, faults, self._while_paused)
        self._for_steps = (
            storage,
            storage.writer.journal,
            self._serial,
            self._can,
            self._commands.poll,
            board.flush_can,
            self._serial.flush,
            self._saving.step,
        )
        if storage.settings_damaged:
            faults.report(wire.FAULT_SETTINGS_DAMAGED, 0, 0)
        self._build()
        if crash is not None:
            faults.report_once(wire.FAULT_CRASH, 0, crash)
        self._start_core()
        self.step.time_us = board.now_us()  # only now, so that the log's time counts from the first cycle

    def missing_cycles(self) -> int:
        """That the core must still queue before the next step."""
        core, queue, cycles = self._for_waiting
        if core.error:
            raise core.error
        return cycles - (queue.written - queue.read & 2 * DEPTH - 1)

    def take_step(self) -> None:
        """With the heap locked."""
        storage, journal, serial, can, poll, flush_can, flush_serial, save = self._for_steps
        take_cycles, react, reflect, front_end = self._built
        settings = storage.settings
        take_cycles()
        if serial.waiting_bytes > _EARLY_FLUSH_BYTES:  # one write could not take the whole step's
            flush_serial()
        if can.warned:
            can.let_warnings_fade()
        left = settings.step_cycles
        while left and storage.settings is settings and poll():
            left -= 1
        if storage.settings is settings:
            react()
        flush_can()
        flush_serial()
        if storage.settings is not settings:  # the reply has left before the links change
            take_cycles = react = reflect = front_end = None  # the heap has no room for two sets
            with ALLOCATING:
                self._apply_settings(settings)
            return
        reflect()
        page = journal.next_page
        save()
        if journal.next_page != page and self.core.pace:
            self.core.pace.hurry()
        if not front_end.scanning:
            self._board.stop_timer()
            with ALLOCATING:
                self._start_core()

    def _while_paused(self, work: "Callable") -> None:
        """For work that erases flash. The core could not keep its time, and the queue would overflow."""
        self.core.paused = True
        self._outputs_off()
        try:
            work()
        finally:
            self.core.paused = False

    def _outputs_off(self) -> None:
        """While the core stands still, nothing that it would have to stop may move charge.

        The fan runs on. So does the contactor, which is closed only where a safe rest allows an erase.
        """
        monitoring, front_end = self.step.monitoring, self._controls.front_end
        kept = 0 if monitoring.sensing.fields[CUT] else CONTACTOR_OUTPUT | PRECHARGE_OUTPUT
        self._board.set_outputs(monitoring.switches.bits & (kept | FAN_OUTPUT), 0)
        self._board.set_signals(0, CHARGE_ALLOWED_SIGNAL)
        if front_end.has_bleeds:
            front_end.bleed(monitoring.wishes.bleed_masks, False)

    def _apply_settings(self, before: Settings) -> None:
        board, storage = self._board, self._storage
        board.stop_timer()
        self._outputs_off()
        board.set_signals(0, ALL_SIGNALS)
        board.stop_scans()
        board.slow_watchdog()
        settings = storage.settings
        changed = [
            key for key in settings.chosen if settings.chosen[key] != before.chosen.get(key, wire.DEFAULT)
        ]
        storage.events.log(wire.EVENT_SETTINGS_CHANGED, 0, len(changed))
        recovered = self._faults.stands(wire.FAULT_SETTINGS_DAMAGED)
        if recovered or before.contactor_auto_close > settings.contactor_auto_close:
            storage.intent.lapse(settings)
        self._faults.release(wire.FAULT_SETTINGS_DAMAGED)
        time_us, number = self.step.time_us, self.step.number
        unwired = list(self.step.monitoring.sensing.voltages.unwired)
        # The heap has no room for two sets, and `del` would free nothing.
        _take_apart((self.step.monitoring, self.step, self.core, self._controls))
        self.core = self.step = self._controls = self._commands.controls = None  # type: ignore[assignment]
        self._can.source, self._can.heard = None, ()
        self._built = self._for_waiting = ()
        try:
            self._build()
        except MemoryError:  # the heap is too fragmented. The new settings are stored
            gc.collect()
            storage.intent.kept_open |= storage.intent.opened  # nobody asked for this restart
            storage.writer.file_all()
            raise SystemExit from None
        self.step.time_us, self.step.number = time_us, number
        for cell in range(settings.cells if settings.cells == before.cells else 0):
            self.step.monitoring.sensing.voltages.unwired[cell] = unwired[cell]  # an open wire is still open
        self._start_core()

    def _build(self) -> None:
        with Room(self._storage.settings.cells), OnDemand(True):
            from ucap.components import build

            built = build(self._board, self._storage, self._faults, self._counters, self._can, self._serial)
        if OnDemand.frees and sys.implementation.version[:2] < (1, 24):
            with OnDemand():
                from ucap.boards.rp2_integers import shrink_integers

            shrink_integers(built)
        self.core, self.step, self._controls = built
        self._built = self.step.take_cycles, self.step.react, self.step.reflect, self._controls.front_end
        self._for_waiting = self.core, self.step.monitoring.queue, self._storage.settings.step_cycles
        self._commands.controls = self._controls
        self._saving.configure(self.step.monitoring.measured, self.step.monitoring.switches)
        self._can.configure(self._storage.settings)

    def _start_core(self) -> None:
        """The cycles follow the scans."""
        board, core = self._board, self.core
        self.step.monitoring.wishes.status[1:5] = self._faults.bits[:4]  # a trip may come before any status
        self._controls.front_end.start_scans()
        begin_us = later(board.now_us(), AFTER_SCAN_US)
        core.start(later(begin_us, core.tick_us))
        board.spin_until(begin_us)
        self.polled = not board.start_timer(core.tick_us, core.tick)
