"""Decides when to write the flash, since each write stalls the processor, and the protection with it.

A page of the journal takes 3 ms, and is written at any time. A file takes several erases, and waits for an
open contactor.

One erase takes up to 400 ms. It may also come during a rest while closed, if no load that starts meanwhile
can take a cell past a limit. Cells that float near their rating never have that margin. So once the journal
runs low, any rest of 30 s will do.
"""

from micropython import const

from ucap.boards.board import CONTACTOR_CLOSED
from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.fixed import mul_div
from ucap.common.heap import ALLOCATING
from ucap.common.on_demand import OnDemand
from ucap.common.records import Measurements, Switches
from ucap.common.room import skip_crumbs
from ucap.common.wire import EVENTS_HELD
from ucap.store.storage import Storage
from ucap.store.tables import LATCHED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

_MOST_BEHIND_CYCLES = const(6)  # a sweep pauses for a background that is further behind
_LOOK_STEPS = const(5)
_SWEEP_S = const(570)  # so that under 10 minutes are ever lost
_FIRST_SWEEP_S = const(30)  # the interval doubles from this, so that short drives are saved too
_EVENTS_S = const(300)
_FILES_S = const(1800)  # the journal holds what is newer
_SHORT_SECTORS = const(8)  # with less room, each sector fewer puts saves four times as far apart
_TRIP_SECTORS = const(2)  # the last are kept for latched faults
_ERASE_FROM_SECTORS = const(8)  # while closed, erase only once this many sectors are full
_WATCH_S = const(10)  # no file is written this long after a trip, so that the measuring goes on
_ERASES_A_PAUSE = const(4)
_REST_S = const(30)
_URGENT_REST_S = const(2)
_FLOATING_SECTORS = const(10)  # with so little room, a rest anywhere within the cells' ratings will do
_STEADY_LEVELS = const(50)  # a move of 5 mV a cell ends a rest, even without a current sensor
_WARNING_MV = const(20)  # over the rating
_STALL_MS = const(410)  # an erase, and the two pages around it


class _RateLimit:
    """Against wear: a few saves may follow each other at once, and after that one in each interval."""

    def __init__(self, burst: int, interval_s: int) -> None:
        self._interval_s = interval_s
        self._burst_s = (burst - 1) * interval_s
        self.next_s = -self._burst_s

    def spend(self, now_s: int) -> None:
        self.next_s = min(max(self.next_s, now_s - self._burst_s), now_s) + self._interval_s


class Saving:
    """One object lasts from the start on, so that a change of settings cannot reset the rate limits."""

    def __init__(self, storage: Storage, faults: Faults, while_paused: "Callable") -> None:
        """`while_paused(work)` calls `work` while the core stands still."""
        self._storage = storage
        self._faults = faults
        self._while_paused = while_paused
        self._events = events = storage.events
        self._intent = storage.intent
        self._writer = storage.writer
        self._wait = 1
        self._seen_event = -1
        self._kept_event = events.told  # the next one to be saved
        self._kept_deep_cell = storage.learned.deep_cell
        self._urgent = False  # a latch is not yet saved
        self._files_due = False
        self._page_due = False  # events are gathered
        self._event_limit = _RateLimit(20, _EVENTS_S)
        self._clear_limit = _RateLimit(20, _EVENTS_S)
        self._intent_limit = _RateLimit(20, _EVENTS_S)
        self._sweep_limit = _RateLimit(6, _SWEEP_S)
        self._file_limit = _RateLimit(6, _FILES_S if self._writer.has_journal else _EVENTS_S)
        self._sweep_s = _FIRST_SWEEP_S
        self._paged_s = 0
        self._trips = faults.trips
        self._watched_s = 0  # no file is written before this time
        self._rest_s = 0  # when the rest began
        self._rest_levels = 0

    def configure(self, measured: Measurements, switches: Switches) -> None:
        """For the settings in force."""
        settings = self._storage.settings
        self._measured = measured
        self._switches = switches
        self._rest_must_do = not (settings.fitted_contactor or self._writer.has_journal)
        self._steady_levels = _STEADY_LEVELS * settings.cells
        # The cell voltages between which an erase is safe. The worst case is the largest current that does
        # not trip, for the whole stall, in a cell at its end of life.
        out_ma = (settings.peak_ma or settings.overcurrent_ma) + settings.balancer_ma
        lithium = settings.module_chemistry
        in_ma = settings.charge_ma * 11 // 10 if lithium else out_ma
        worn_mf = min(settings.capacity_mah, 100000) * 3600 if lithium else settings.capacitance_mf * 4 // 5
        rise, fall = [mul_div(ma, 10 * _STALL_MS, worn_mf, 0) for ma in (in_ma, out_ma)]
        jump, dip = [mul_div(ma, settings.esr_100nohm, 1000000, 0) for ma in (in_ma, out_ma)]
        self._highest = min(settings.level(settings.overvoltage_mv), settings.hard_level() - jump) - rise
        self._lowest = fall + (
            settings.level(settings.undervoltage_mv) if lithium else settings.level(settings.reverse_mv) + dip
        )
        if self._storage.journal_failed:
            self._faults.report(wire.FAULT_STORAGE_FAILED, 0, 0)

    def step(self) -> None:
        """After each step."""
        if not self._measured.at_rest:
            self._rest_s = self._events.uptime_s
        self._wait -= 1
        if self._wait > 0 and self._events.next == self._seen_event and not self._intent.unsaved:
            return
        self._wait = _LOOK_STEPS
        try:
            self._save()
        except MemoryError:  # the estimator's code fills the heap for now
            self._files_due = True
        except OSError:
            self._urgent = False
            self._files_due = True
            self._rest_s = self._events.uptime_s
            self._faults.report(wire.FAULT_STORAGE_FAILED, 0, 0)

    def _save(self) -> None:
        events, writer, learned = self._events, self._writer, self._storage.learned
        now_s, room = events.uptime_s, writer.journal.room
        short = max(0, _SHORT_SECTORS - room) if writer.has_journal else 0
        if self._seen_event != events.next or self._intent.unsaved:
            with ALLOCATING:
                self._note_news(now_s, short)
        self._urgent |= learned.deep_cell != self._kept_deep_cell
        has_news = learned.unsaved and not learned.changing
        may_page = not short or (room > _TRIP_SECTORS and now_s - self._paged_s >= _SWEEP_S << 2 * short)
        with ALLOCATING:  # only here, or this function's frame would come from the heap
            if self._urgent and (room or self._switches.may_stall):
                self._keep_news()
                if not room:
                    self._while_paused(self._file_all)
            elif self._page_due:
                self._page_due = False
                self._wait = 0
                writer.flush()
            elif writer.sweeping:
                self._wait = 0
                if OnDemand.cycles_behind < _MOST_BEHIND_CYCLES:
                    skip_crumbs()
                    writer.sweep()
            elif self._kept_event != events.next and room and not short and now_s >= self._event_limit.next_s:
                self._keep_event(now_s)
            elif may_page and (now_s >= self._sweep_s or (has_news and now_s >= self._sweep_limit.next_s)):
                self._files_due |= learned.unsaved or not writer.has_journal
                learned.unsaved = False
                self._sweep_limit.spend(now_s)
                self._sweep_s = now_s + min(_SWEEP_S, max(_FIRST_SWEEP_S, now_s))
                self._paged_s = now_s
                self._wait = 0
                writer.start_sweep()
            elif self._switched_off():
                if (
                    short
                    or not room
                    or now_s >= self._watched_s
                    or self._faults.stands(wire.FAULT_STORAGE_FAILED)
                ):
                    self._while_open(now_s)
            elif writer.journal.spent >= _ERASE_FROM_SECTORS:
                self._while_closed(now_s, short)
        if self._storage.journal_failed or not short:
            self._faults.release(wire.FAULT_SAVING_DELAYED)
        else:
            self._faults.report(wire.FAULT_SAVING_DELAYED, 0, room)

    def _note_news(self, now_s: int, short: int) -> None:
        events = self._events
        if self._seen_event != events.next:
            self._seen_event = events.next
            # Count the warning as a trip. An overvoltage's delay may be running, and a stall would lengthen
            # it.
            trips = self._faults.trips + self._faults.stands(wire.FAULT_OVERVOLTAGE_WARNING)
            if trips > self._trips:
                self._watched_s = now_s + _WATCH_S
            self._trips = trips
            self._note(self._storage.latch_table.news(), self._clear_limit, short)
        if self._intent.unsaved:
            self._intent.unsaved = False
            self._note(self._storage.intent_table.news(), self._intent_limit, short)

    def _note(self, news: int, limit: _RateLimit, short: int) -> None:
        """A new latch is saved at once. Clears are rate-limited, which bounds the wear of the flash."""
        now_s = self._events.uptime_s
        if news & LATCHED:
            self._urgent = True
        elif news and not short and now_s >= limit.next_s:
            limit.spend(now_s)
            self._urgent = True

    def _switched_off(self) -> bool:
        """True if a stall can do no harm: the outputs are off, and no current flows through a weld.

        A board with neither a contactor nor a journal has no such time, and makes do with a rest.
        """
        return (
            (self._switches.settled_open or self._rest_must_do)
            and self._switches.may_stall
            and (self._measured.at_rest or self._faults.stands(wire.FAULT_CURRENT_IMPLAUSIBLE))
            and not self._weld_in_doubt()
        )

    def _weld_in_doubt(self) -> bool:
        """The auxiliary contact shows closed, and a pause would delay contactor_welded."""
        closed = self._storage.settings.contactor_feedback and self._measured.contacts & CONTACTOR_CLOSED
        return bool(
            closed and self._switches.settled_open and not self._faults.stands(wire.FAULT_CONTACTOR_WELDED)
        )

    def _keep_event(self, now_s: int) -> None:
        """Gather one event in each step. The page is written in a step of its own, to keep steps short."""
        events = self._events
        kept = max(self._kept_event, events.first)
        fits = self._writer.keep(self._storage.event_table, kept % EVENTS_HELD)
        self._kept_event = kept = kept + fits
        self._page_due = kept == events.next or not fits
        self._wait = 0
        if kept == events.next:
            self._event_limit.spend(now_s)
            self._urgent = self._storage.latch_table.news() != 0  # a clear that had to wait shares the page

    def _keep_news(self) -> None:
        """Latches, requests and new events. Under load it writes one page, and the rest in the next step."""
        storage, events, writer = self._storage, self._events, self._writer
        self._kept_deep_cell = storage.learned.deep_cell
        for table in (storage.latch_table, storage.lockout_table, storage.intent_table):
            for index in range(table.count):
                while not writer.keep(table, index):
                    writer.flush()  # a sweep had nearly filled it
        self._kept_event = max(self._kept_event, events.first)
        while self._kept_event < events.next:
            if writer.keep(storage.event_table, self._kept_event % EVENTS_HELD):
                self._kept_event += 1
            elif self._measured.at_rest and self._switches.may_stall:
                writer.flush()
            else:
                break
        self._urgent &= self._kept_event != events.next
        self._wait = 0
        writer.flush()

    def _while_open(self, now_s: int) -> None:
        writer = self._writer
        if writer.erasable:
            self._while_paused(self._erase_some)
        elif now_s >= self._file_limit.next_s and (
            self._files_due or self._events.unsaved or self._storage.learned.unsaved or writer.journal.spent
        ):
            self._while_paused(self._file_and_erase)

    def _file_and_erase(self) -> None:
        self._file_all()
        self._erase_some()

    def _erase_some(self) -> None:
        for _ in range(min(self._writer.erasable, _ERASES_A_PAUSE)):
            self._writer.erase()

    def _file_all(self) -> None:
        self._file_limit.spend(self._events.uptime_s)
        self._writer.file_all()
        self._files_due = self._events.unsaved = self._storage.learned.unsaved = False
        if not self._storage.journal_failed:
            self._faults.release(wire.FAULT_STORAGE_FAILED)

    def _while_closed(self, now_s: int, short: int) -> None:
        measured, writer = self._measured, self._writer
        if abs(measured.stack_levels - self._rest_levels) > self._steady_levels:
            self._rest_s, self._rest_levels = now_s, measured.stack_levels
        rested_s, lowest, highest = now_s - self._rest_s, self._lowest, self._highest
        if writer.journal.room <= _FLOATING_SECTORS and rested_s > _REST_S:
            settings = self._storage.settings
            lowest = min(lowest, settings.level(settings.minimum_mv))
            highest = max(highest, settings.level(settings.rated_mv + _WARNING_MV))
        if (
            rested_s > (_URGENT_REST_S if short else _REST_S)
            and self._switches.state != wire.STATE_PRECHARGING
            and not self._switches.timing_a_burst  # a stall would spoil the standstill test's timing
            and measured.valid
            and lowest <= measured.lowest
            and measured.highest <= highest
        ):
            if writer.erasable:
                self._rest_s = now_s
                self._while_paused(writer.erase)
            elif writer.journal.room:
                self._wait = 0
                writer.start_sweep(True)
