"""Node 0 decides from the modules' reports which strings may be closed.

A report's "marks" are bits that give a module's condition. A poll's "orders" are bits that tell a string what
to do. The protocol's pack.py lists both. Each step judges at most one string, to spread the load.
"""

from micropython import const

from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.fixed import mul_div
from ucap.common.pack import pack
from ucap.measure.current import FIRST_ZERO_CYCLES
from ucap.monitoring import Monitoring
from ucap.pack import pack_wire as on
from ucap.pack.member import ABSENT_US, SILENT_US, WORD_BIAS, Member
from ucap.pack.pack_link import PackLink
from ucap.pack.poller import Poller
from ucap.pack.reports import ABOVE_OWN, ANY, COUNTED, HEARD, MOST, MOST_NODE, RANK, SUM, Reports
from ucap.store.intent import Intent
from ucap.store.settings import Settings

_START_US = const(240000)  # for the contacts to settle, at the start or after a fault
# An alarm blocks its string for this long whatever the reports say, since they may be older than the alarm.
_ALARMED_US = const(400000)
_LEAST_TURNS = const(6)  # a round, which judges each string once, takes at least this many steps
_ALL_PAGES = (1 << on.PAGES) - 1
_CONTACTS = on.MARK_OFF | on.MARK_PRECHARGING | on.MARK_CLOSED
_CURES = on.MARK_CURE_HIGH | on.MARK_CURE_LOW  # the same bits as in the orders
_SILENT = wire.FAULT_PEER_SILENT + 1


class Leader:
    def __init__(
        self,
        settings: Settings,
        faults: Faults,
        intent: Intent,
        m: Monitoring,
        link: PackLink,
        poller: Poller,
        member: Member,
    ) -> None:
        self.series = series = settings.pack_series or 1
        strings = settings.pack_strings
        self.reports = Reports(series * strings)
        self.states = bytearray(strings)  # these four are by string
        self.ranks = bytearray(strings)  # HEARD or COUNTED of reports.py, or 0
        self.currents = [WORD_BIAS] * strings  # in 0.1 A, plus WORD_BIAS
        self.blames = [0] * strings  # what keeps it open: (fault + 1) << 8 | node, or 0
        self.closed = 0  # the number of closed strings
        self.live = False  # any string is closed or precharging
        self.wanted = False
        self._settings = settings
        self._faults = faults
        self._intent = intent
        self._m = m
        self._link = link
        self._poller = poller
        self._member = member
        self._asked = bytearray(strings)  # 1 if the string was asked to close since it last opened
        self._unsound = bytearray(b"\1" * strings)  # 2 with a fault, 1 while a module is not yet heard
        self._spare = bytearray(8)
        self._held = 0
        self._joining = self._apart = self._alarmed = -1
        self._turn = self._alarmed_steps = self._closes = self._clears = 0
        # Nothing closes until the sensors have their zero. They begin to learn it once the news that the
        # contacts have settled has gone to node 0 and back.
        zero_us = _START_US + (2 * series * strings + FIRST_ZERO_CYCLES) * settings.period_us
        self._start_steps = self._zero_steps = zero_us // settings.step_us
        self._silent_cycles = SILENT_US // settings.period_us

    def request(self, closed: bool) -> bool:
        """Ask all strings to close or open. False if a fault in any string forbids closing."""
        if closed and max(self._unsound) > 1:
            return False
        self._intent.ask(closed, self._settings)
        self._closes = self._closes + closed & 15
        for string in range(len(self._asked)):
            self._asked[string] = closed
        return True

    def hold(self, by: int, held: bool) -> None:
        """As `Contactor.hold`, for the whole pack. It ends a request to close."""
        self._held = self._held | by if held else self._held & ~by
        for string in range(len(self._asked) * held):
            self._asked[string] = 0

    def clear(self) -> None:
        """Ask all modules to clear their faults. Each does so when this count changes in its poll."""
        self._clears = self._clears % 15 + 1

    def take(self, node: int, report: bytearray) -> None:
        """Store one page of a module's report. If its marks have changed, judge its string at once."""
        reports = self.reports
        if node >= reports.count or report[1] >= on.PAGES:
            return
        before = reports.table[on.WORD_MARKS * reports.count + node]
        reports.store(node, report)
        if not report[1]:
            self.currents[node // self.series] = report[5] << 8 | report[4]
            marks = report[7] << 8 | report[6]
            if marks != before:
                self._note_marks(node, marks, before)

    def _note_marks(self, node: int, marks: int, before: int) -> None:
        string, sources = node // self.series, self._poller.sources
        if sources[string] == on.NO_NODE or sources[string] == node:
            sources[string] = node if marks & on.MARK_SENSOR else on.NO_NODE
        if marks & on.MARK_ASKS_OPEN:
            self.request(False)
        if marks >> on.CAUSE_SHIFT and not before >> on.CAUSE_SHIFT:  # a new fault whose alarms were lost
            self._member.raise_alarm(node, (marks >> on.CAUSE_SHIFT) - 1)
        self._judge(string)

    def hear_alarm(self, node: int, cause: int) -> None:
        """Block the module's string, and enter the fault in its marks until its next report replaces them."""
        reports, string = self.reports, node // self.series
        if node < reports.count and cause < on.NO_CAUSE:
            self._asked[string] = 0
            self._alarmed, self._alarmed_steps = string, _ALARMED_US // self._settings.step_us
            self.blames[string] = self.blames[string] or cause + 1 << 8 | node
            kept = reports.word(on.WORD_MARKS, node) & (1 << on.CAUSE_SHIFT) - 1
            marks = kept | on.MARK_BLOCKED | cause + 1 << on.CAUSE_SHIFT
            reports.table[on.WORD_MARKS * reports.count + node] = marks
            self._judge(string)

    def step(self) -> None:
        self.reports.table[0] = max(0, self._m.measured.stack_levels // 20)
        self.wanted = not (self._intent.opened or self._held)
        if max(self._poller.heard) > self._silent_cycles:
            self._find_silent()
        self._turn = turn = (self._turn + 1) % max(_LEAST_TURNS, 2 * len(self.states))
        if max(self._unsound) > 1:  # a sensor's module may have restarted under load, and lost its zero
            self._start_steps = self._zero_steps
        elif self._start_steps and min(self.reports.pages) == _ALL_PAGES:
            self._start_steps -= 1
        if self._alarmed_steps:
            self._alarmed_steps -= 1
        if not turn & 1 and turn >> 1 < len(self.states):
            self._judge(turn >> 1)

    def _find_silent(self) -> None:
        reports, ages = self.reports, self._poller.ages
        for node in range(reports.count):
            if (
                ages[node] > self._silent_cycles
                and reports.word(on.WORD_MARKS, node) >> on.CAUSE_SHIFT != _SILENT
            ):
                reports.pages[node] = 0
                live = 0 < self.states[node // self.series] < wire.STATE_TRIPPED
                if live or ages[node] > ABSENT_US // self._settings.period_us:
                    self._member.raise_alarm(node, wire.FAULT_PEER_SILENT)
                    return  # one alarm at a time

    def voltage_mv(self) -> int:
        """The mean voltage of the counted strings.

        A report can be seconds old. In a closed string all modules move alike, so each is stored as its
        difference from node 0's stack, and node 0's present voltage is added back.
        """
        reports = self.reports
        reports.fold(ABOVE_OWN if self.closed else on.WORD_STACK, 0, reports.count, COUNTED)
        own = self.series * (reports.table[0] - WORD_BIAS) if self.closed else 0
        return 2 * (reports.found[SUM] // max(1, self.counted()) + own)

    def counted(self) -> int:
        """How many strings make up the pack's figures: the closed ones, or else all that are fully heard."""
        return self.closed or sum(self.ranks) >> 1

    def _judge(self, string: int) -> None:
        """Work out a string's state, the fault that keeps it open, and its next orders."""
        reports, first = self.reports, string * self.series
        whole = True
        for node in range(first, first + self.series if min(reports.pages) != _ALL_PAGES else 0):
            whole = whole and reports.pages[node] == _ALL_PAGES
        reports.fold(on.WORD_MARKS, first, first + self.series, 0)
        marks, blame = reports.found[ANY], self.blames[string]
        if string == self._alarmed and self._alarmed_steps:
            marks |= on.MARK_BLOCKED
        elif not (blame and reports.word(on.WORD_MARKS, blame & 255) >> on.CAUSE_SHIFT == blame >> 8):
            cause = reports.found[MOST] >> on.CAUSE_SHIFT
            blame = cause and cause << 8 | reports.found[MOST_NODE]
        if whole and not blame and not (marks & _CONTACTS and marks & on.MARK_SENSOR):
            blame, marks = wire.FAULT_STRING_INCOMPLETE + 1 << 8 | first, marks | on.MARK_BLOCKED
        self.blames[string] = blame
        blocked = marks & on.MARK_BLOCKED or marks & _CURES == _CURES
        self._unsound[string] = 2 if blocked else not whole

        if (blame and (blocked or not self._may_close(string))) or not marks & _CONTACTS & ~on.MARK_OFF:
            state = wire.STATE_TRIPPED if blame else wire.STATE_OPEN
        else:
            state = wire.STATE_CLOSED if marks & _CONTACTS == on.MARK_CLOSED else wire.STATE_PRECHARGING
        self._enter(string, state, whole)
        orders = state | (0 if blocked else marks & _CURES) | self._permit(string)
        if not orders & on.ORDER_WANTED and marks & (_CONTACTS | on.MARK_UNSETTLED) == on.MARK_OFF:
            orders |= on.ORDER_SETTLED
        self._order(string, orders | (on.ORDER_SOURCE if marks & on.MARK_NO_SENSOR else 0))

    def _may_close(self, string: int) -> bool:
        return self.wanted and bool(self._asked[string] or self._settings.contactor_auto_close)

    def _enter(self, string: int, state: int, whole: bool) -> None:
        """Record a string's state, and which strings count. `whole` means that all its modules are heard."""
        states = self.states
        if 0 < states[string] < wire.STATE_TRIPPED and not 0 < state < wire.STATE_TRIPPED:
            self._asked[string] = 0
        self.closed += (state == wire.STATE_CLOSED) - (states[string] == wire.STATE_CLOSED)
        states[string] = state
        self.live = bool(
            self.closed or (self._joining >= 0 and 0 < states[self._joining] < wire.STATE_TRIPPED)
        )
        rank = COUNTED if state == wire.STATE_CLOSED or (whole and not self.closed) else HEARD * whole
        for each in range(len(states)):
            # As the first string closes, the open ones stop counting.
            ranked = rank if each == string else self.ranks[each]
            if ranked and self.closed and states[each] != wire.STATE_CLOSED:
                ranked = HEARD
            if ranked != self.ranks[each]:
                self.ranks[each] = ranked
                for node in range(each * self.series, (each + 1) * self.series):
                    self.reports.table[RANK * self.reports.count + node] = ranked

    def _permit(self, string: int) -> int:
        """The orders that let this string close or stay closed; 0 if it must be open.

        Strings close one at a time. The first precharges the link. A later one closes onto the others, where
        only its ESR limits the surge. It waits until that surge would be at most half of the current limit.
        """
        settings, state = self._settings, self.states[string]
        orders = apart_mv = 0
        if state == wire.STATE_CLOSED:
            orders = on.ORDER_WANTED * self._may_close(string)
        elif self._may_close(string) and not max(self._unsound) and not self._start_steps:
            orders = on.ORDER_WANTED * (self._joining < 0 or self._joining == string)
            if self.closed:
                self.reports.fold(on.WORD_STACK, string * self.series, (string + 1) * self.series, 0)
                apart_mv = 2 * self.reports.found[SUM] - self.voltage_mv()
                drop = self.series * sum(self._m.estimates.esr_drops)
                if abs(apart_mv) <= mul_div(drop, settings.overcurrent_ma, 20 * settings.current_range_ma, 0):
                    orders, apart_mv = orders and orders | on.ORDER_MATCHED, 0
                else:
                    orders = 0
        if orders and state != wire.STATE_CLOSED:
            self._joining = string
        elif self._joining == string and state != wire.STATE_PRECHARGING:
            self._joining = -1
        if apart_mv and self._apart < 0:
            self._apart = string
            self._faults.report(wire.FAULT_STRINGS_APART, 0, apart_mv)
        elif not apart_mv and self._apart == string:
            self._apart = -1
            self._faults.release(wire.FAULT_STRINGS_APART)
        return orders

    def _order(self, string: int, orders: int) -> None:
        """Build the string's next poll, and swap it in whole, since the core may send it at any moment."""
        data, blame, polls = self._spare, self.blames[string], self._poller.polls
        bleeds, target = self._settings.module_front_end != 0, on.NO_TARGET
        if orders & 3 == wire.STATE_CLOSED:
            first = string * self.series
            target = self.reports.fold(
                on.WORD_LOWEST if bleeds else on.WORD_LACK, first, first + self.series, 0
            )
        cause = ((blame >> 8) - 1 if blame else on.NO_CAUSE) | bleeds << 7
        requests = self._clears << 4 | self._closes
        pack(data, on.POLL_FIELDS, 0, self._link.layout, orders, requests, blame & 255, cause, target)
        self._spare = polls[string]
        polls[string] = data
        if not string:
            self._member.obey(data)
            self._link.is_source = self._link.is_source and not self._poller.sources[0]

    def reason(self) -> int:
        """What keeps a string open, coded as in `blames`: a fault, an unheard module, or a voltage gap."""
        pages = self.reports.pages
        blame = max(self.blames)
        for node in range(len(pages) if not blame and min(pages) != _ALL_PAGES else 0):
            if pages[node] != _ALL_PAGES:
                return wire.FAULT_PEER_SILENT + 1 << 8 | node
        apart = self._apart >= 0 and wire.FAULT_STRINGS_APART + 1 << 8 | self._apart * self.series
        return blame or apart
