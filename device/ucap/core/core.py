"""The real-time core. Each cycle it measures, judges the fast trips, drives the outputs and queues a record.

It runs in a hard interrupt, and allocates nothing. It follows the background's wishes only while none of its
own trips stands, and after one it keeps the outputs off until the background has asked for that too.
"""

from micropython import const

from ucap.boards.board import (
    ALL_SIGNALS,
    CHARGER_OUTPUT,
    CONTACTOR_OUTPUT,
    FAN_OUTPUT,
    INTERLOCK_CLOSED,
    Board,
)
from ucap.common import fields as at
from ucap.common import wire
from ucap.common.counters import Counters
from ucap.common.records import Wishes
from ucap.common.ticks import TICKS_MASK, later, since
from ucap.core.cycle_queue import CycleQueue
from ucap.core.frames import CoreFrames
from ucap.core.sensing import Sensing
from ucap.drivers.front_end import FrontEnd
from ucap.store.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ucap.core.scan_pace import ScanPace

_HUNG_US = const(2000000)  # after so long a stall of the background, the watchdog is left to fire
_IDLE_STALL_US = const(1000000)  # with the outputs off, an overflow of the queue trips only after this
_OVERVOLTAGE = 1 << wire.FAULT_OVERVOLTAGE


class Core:
    def __init__(
        self,
        board: Board,
        settings: Settings,
        front_end: FrontEnd,
        sensing: Sensing,
        queue: CycleQueue,
        wishes: Wishes,
        counters: Counters,
    ) -> None:
        self.due_us = 0  # of the next tick
        self.tick_us = settings.period_us // front_end.ticks_per_cycle
        self.paused = False  # by the background, while the flash is erased
        self.error: "BaseException | None" = None  # has stopped the core, and is for the background to raise
        self.pace: "ScanPace | None" = None
        self.pack: "Any" = None  # with pack.coordinated: see pack/pack_link.py
        self.wires: "Any" = None  # with signals or Modbus: see core_wires.py
        self._board = board
        self._settings = settings
        self._has_interlock = settings.fitted_interlock
        self._front_end = front_end
        self._sensing = sensing
        self._conditions = sensing.debouncer.conditions
        self._wishes = wishes
        self._counters = counters
        self._frames = CoreFrames(board, settings, sensing, queue, wishes, counters)
        self._hard_level = settings.hard_level()
        self._high_rows = sensing.debouncer.rows_of(wire.FAULT_OVERVOLTAGE)
        self._low_rows = sensing.debouncer.rows_of(wire.FAULT_REVERSE_VOLTAGE)
        self._current_rows = sensing.debouncer.rows_of(wire.FAULT_OVERCURRENT)
        self._stale_rows = sensing.debouncer.rows_of(wire.FAULT_FRONT_END_FAILED)
        self._turn = 0  # of the next tick within its cycle; the cycle itself is 0
        self._settling_us = 0  # until a cycle can find a whole scan again
        self._busy_us = 0  # in this cycle
        self._trouble = 0  # the fault whose condition the front end showed in the last cycle
        self._full_rows = 0  # in the last cycle
        self._vetoing = False  # the last cycle had a fault or a stall, so the wishes may be overruled
        self._stalled_us = 0
        self._for_ticks = board.now_us, self.tick_us, front_end.ticks_per_cycle - 1, counters, self._cycle
        self._for_sensing = front_end, sensing.fields, front_end.measure, board.read_inputs, sensing.take
        self._for_driving = (
            wishes,
            board.set_outputs,
            self._frames.step,
            board.flush_can,
            queue.put,
            board.feed_watchdog,
        )

    def start(self, first_us: int) -> None:
        """Before the first tick, which comes at this time."""
        self.due_us = first_us
        self._turn = self._front_end.ticks_per_cycle - 1
        self._settling_us = 1 if self.error else 0

    def tick(self, _timer: object = None) -> None:
        now_us, tick_us, last_turn, counters, cycle = self._for_ticks
        try:
            due_us = self.due_us
            late = now_us() - due_us & TICKS_MASK > tick_us >> 1  # or early
            if late or self.paused or self._settling_us:
                if not self._may_run():
                    if self.wires and self._settling_us and not self.error:
                        self.wires.beat_alone(late and self.paused)
                    return
                due_us = self.due_us
            self.due_us = due_us - (TICKS_MASK - tick_us) - 1 & TICKS_MASK
            turn = last_turn and self._turn
            if turn:
                self._front_end.prepare()
            else:
                cycle(due_us)
            busy_us = now_us() - due_us & TICKS_MASK
            if last_turn:
                self._turn = last_turn - turn
                self._busy_us = busy_us = busy_us + turn * self._busy_us
            if busy_us > counters.busy_worst_us or busy_us > tick_us:
                self._count_busy(busy_us)
        except BaseException as error:  # Ctrl-C too, which is raised wherever the interpreter happens to be
            self.error, self._settling_us = error, 1  # so that each tick asks `_may_run`
            self._board.set_outputs(0, 0)
            self._board.set_signals(0, ALL_SIGNALS)

    def _may_run(self) -> bool:
        """After a stall, ticks are left out rather than hurried through, until a cycle finds a whole scan."""
        front_end, tick_us, period_us = self._front_end, self.tick_us, self._settings.period_us
        late_us = since(self.due_us, self._board.now_us())
        if self.error or late_us < 0:  # the timer makes up for the ticks that it has missed
            return False
        missed = late_us // tick_us
        self.due_us = later(self.due_us, missed * tick_us)
        self._turn = (self._turn + missed) % front_end.ticks_per_cycle
        if self.paused or late_us > period_us >> 1:
            self._settling_us = late_us % tick_us + min(2 * front_end.scan_us, period_us)
        if self._settling_us and self.pace:
            self.pace.hurry()
        if not self._settling_us or (self._settling_us == 1 and self._turn == front_end.ticks_per_cycle - 1):
            self._settling_us = 0
            return True
        self._settling_us = max(1, self._settling_us - tick_us)
        self.due_us = later(self.due_us, tick_us)
        self._turn = front_end.ticks_per_cycle - 1 - self._turn
        return False

    def _count_busy(self, busy_us: int) -> None:
        counters = self._counters
        counters.busy_worst_us = max(busy_us, counters.busy_worst_us)
        if busy_us > self._settings.period_us:
            counters.missed_deadlines = counters.missed_deadlines + 1 & 0x1FFFFFFF

    def _cycle(self, time_us: int) -> None:
        front_end, fields, measure, read_inputs, sense = self._for_sensing
        wishes, set_outputs, send_stack, flush_can, put, feed_watchdog = self._for_driving
        pack = self.pack
        measure()
        fields[at.TIME_US] = time_us
        fields[at.CONTACTS] = contacts = read_inputs()
        if self._has_interlock:
            self._conditions[wire.FAULT_INTERLOCK_OPEN] = not contacts & INTERLOCK_CLOSED
        if self._trouble or fields[at.TROUBLE] or not fields[at.FRESH]:
            self._note_trouble()
        if pack and pack.step():  # another module of the string has tripped
            fields[at.CUT] = self._vetoing = True
        full_rows = sense(front_end.levels)

        if full_rows or self._vetoing or fields[at.SCAN_CUT] or wishes.curing:
            self._drive_with_care(full_rows)
        else:
            set_outputs(wishes.outputs, wishes.balancer_cell)
        if front_end.has_bleeds:
            front_end.bleed(wishes.bleed_masks, not self._vetoing or self._may_relieve(full_rows))
        if self.wires:
            self.wires.step(full_rows, self._stalled_us)
        send_stack()
        if pack and pack.is_source:
            pack.share_current()
        flush_can()

        queued = put()
        if (queued and not self._stalled_us) or self._bears_stall(queued):
            feed_watchdog()
        if wishes.balanced_cell != fields[at.BALANCED_CELL]:
            self._sensing.voltages.allow_for_leads(wishes.balanced_cell)
        if self.pace:
            self.pace.step()

    def _may_relieve(self, full_rows: int) -> bool:
        """A high cell may be bled through those trips that leave its reading true."""
        doubts = full_rows & ~(self._high_rows | self._low_rows | self._current_rows) or self._stalled_us
        return self._wishes.relieving and not doubts and self._sensing.fields[at.FRESH] != 0

    def _note_trouble(self) -> None:
        sensing = self._sensing
        trouble = sensing.fields[at.TROUBLE]
        if not sensing.fields[at.FRESH]:
            self._counters.front_end_errors = self._counters.front_end_errors + 1 & 0x1FFFFFFF
            trouble = trouble or wire.FAULT_FRONT_END_FAILED
            if self._full_rows & self._stale_rows:
                sensing.voltages.forget()
        if self._trouble:
            self._conditions[self._trouble] = 0
        if trouble:
            self._conditions[trouble] = 1
        self._trouble = trouble
        self._vetoing = True

    def _bears_stall(self, queued: bool) -> bool:
        """False once the background has stalled for so long that the watchdog is to fire."""
        self._stalled_us = 0 if queued else self._stalled_us + self._settings.period_us
        live = self._wishes.outputs & ~FAN_OUTPUT or self._wishes.balancer_cell
        allowed_us = self._board.loading_us + (0 if live else _IDLE_STALL_US)
        self._conditions[wire.FAULT_BACKGROUND_STALLED] = self._stalled_us > allowed_us
        self._vetoing = True
        return self._stalled_us < _HUNG_US + self._board.loading_us

    def _drive_with_care(self, full_rows: int) -> None:
        wishes, fields = self._wishes, self._sensing.fields
        outputs, cell, curing = wishes.outputs, wishes.balancer_cell, wishes.curing
        tripping = full_rows
        if curing:  # only a current ends these two faults, so the contactor may close onto one of them
            tripping &= ~(self._high_rows if curing == _OVERVOLTAGE else self._low_rows)
        fields[at.HARD_LEVEL] = max(self._hard_level, wishes.hard_level) if curing else self._hard_level
        charged = (
            curing == _OVERVOLTAGE
            and outputs & CONTACTOR_OUTPUT
            and fields[at.MILLIAMPERES] > self._settings.rest_ma
        )
        wanted = outputs & ~FAN_OUTPUT or cell
        fields[at.CUT] = cut = bool(wanted and (tripping or fields[at.CUT] or fields[at.SCAN_CUT] or charged))
        # The balancer and the charger need fresh readings, and a background that can end their work.
        self._vetoing = bool(cut or full_rows or curing or self._stalled_us or not fields[at.FRESH])
        if self._vetoing:
            outputs, cell = outputs & ~CHARGER_OUTPUT, 0
        self._board.set_outputs(outputs & FAN_OUTPUT if cut else outputs, cell)
        if tripping & ~self._full_rows:
            if self.pack:
                self.pack.trip(tripping & ~self._full_rows)
            curable = not tripping & ~(self._high_rows | self._low_rows)
            self._frames.send_trip(full_rows, self._settings.fitted_contactor != 0 or not curable)
        self._full_rows = full_rows
