"""What each module of a coordinated pack does, node 0 too: it reports, and obeys its string's orders."""

from micropython import const

from ucap.common import wire
from ucap.common.crc import check_value
from ucap.common.fault_table import FAULT_TABLE, TRIPS
from ucap.common.faults import Faults
from ucap.common.pack import pack
from ucap.common.records import RESTORABLE, USABLE
from ucap.contactor.contactor import HELD_BY_PACK
from ucap.measure.current import FIRST_ZERO_CYCLES
from ucap.monitoring import Monitoring
from ucap.pack import pack_wire as on
from ucap.pack.pack_link import FROM_THE_BUS, RING, PackLink
from ucap.store.storage import Storage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

SILENT_US = const(480000)  # so that the contacts have parted about 0.5 s after the last frame
ABSENT_US = const(3000000)  # in an open string, a module may start late or write its flash
WORD_BIAS = const(0x8000)  # added to a signed value in a report's 16-bit word
# After an alarm, polls are ignored for this long. Node 0 may have built them before it heard the alarm.
_DEAF_US = const(600000)
# The precharge starts this long after the order, so that the sensor's module has stopped learning its zero.
_NOTICE_US = const(500000)
# The string's balancing target is used only after this much rest. Until then it may rest on reports under
# load.
_RESTED_US = const(3000000)
_BURST_FADES_US = const(1200000)  # a cell still reads high for this long after the balancer has charged it
# A string may close again so that a load can discharge an overcharged cell: a "cure". If a charger is
# connected instead, each try raises the cell. The tries end once it has risen by 20 mV in all.
_RATCHET_LEVELS = const(200)
_NEVER = const(0xFFFF)
_CONTACT_MARKS = (on.MARK_OFF, on.MARK_PRECHARGING, on.MARK_CLOSED, on.MARK_OFF)  # by state


class Member:
    def __init__(
        self,
        storage: Storage,
        faults: Faults,
        m: Monitoring,
        link: PackLink,
        contactor: "Any",
        balancer: "Any",
    ) -> None:
        self.leader: "Any" = None
        self._settings = settings = storage.settings
        self._intent = storage.intent
        self._faults = faults
        self._m = m
        self._link = link
        self._contactor = contactor
        self._balancer = balancer
        self._base = settings.can_base_id - wire.DEFAULT_BASE_ID
        self._spare = bytearray(8)
        self._borrows = settings.fitted_current_sensor == FROM_THE_BUS
        self._silent_cycles = SILENT_US // settings.period_us
        self._turn = self._page = self._marks = self._connected = self._asks_open = self._trips = 0
        self._cause = self._changes = self._closes = self._clears = -1
        self._deaf_us = self._wanted_us = self._rested_us = self._burst_us = self._lack = 0
        self._cure_level = _NEVER
        self._zeroed = self._crowded = False
        contactor.orders, contactor.in_live_string = 0, False  # here, since a new attribute allocates
        contactor.hold(HELD_BY_PACK, True)

    def request(self, closed: bool) -> bool:
        """Open this module's contactor, and ask node 0 to open the pack. Used on every node but 0.

        `closed` is ignored: these nodes refuse a request to close before it gets here.
        """
        self._asks_open = on.MARK_ASKS_OPEN
        return self._contactor.request(False)

    def hold(self, by: int, held: bool) -> None:
        self._contactor.hold(by, held)

    def receive(self, data: bytearray) -> int:
        """As `Board.can_receive`, from the link's ring. The pack's own frames are handled, not returned."""
        link = self._link
        while link.read != link.written:
            frame, identifier = link.frames[link.read], link.identifiers[link.read]
            kind = identifier - self._base & ~31
            passed = kind > on.REPORT_ID
            # Once the ring is nearly full, drop other frames, so that a flood cannot delay a poll.
            if passed:
                crowded = link.written - link.read & RING - 1 >= RING - 4
                passed = not (crowded and self._crowded)
                self._crowded = crowded
            if passed:
                for n in range(8):
                    data[n] = frame[n]
            elif kind == on.POLL_ID:
                self.obey(frame)
            elif kind == on.ALARM_ID:
                self.hear_alarm(frame[on.ALARM_NODE_AT], frame[on.ALARM_CAUSE_AT])
            elif kind == on.REPORT_ID and self.leader:
                self.leader.take(identifier & 31, frame)
            link.read = link.read + 1 & RING - 1
            if passed:
                return identifier
        return -1

    def hear_alarm(self, node: int, cause: int) -> None:
        series = self._settings.pack_series or 1
        if self.leader:
            self.leader.hear_alarm(node, cause)
        if node // series == self._settings.can_node // series:
            self._deaf_us = _DEAF_US
            self._contactor.orders = wire.STATE_TRIPPED
            self._contactor.hold(HELD_BY_PACK, True)
            self._blame(node, cause)

    def _blame(self, node: int, cause: int) -> None:
        """Raise peer_tripped, peer_silent or string_incomplete for this cause, and release the other two.

        A module that has a trip of its own does not add peer_tripped to it.
        """
        faults, fault = self._faults, cause
        if cause != wire.FAULT_PEER_SILENT and cause != wire.FAULT_STRING_INCOMPLETE:
            own = (node == self._settings.can_node or self._trips) and cause != wire.FAULT_DUPLICATE_NODE
            fault = -1 if own or cause == on.NO_CAUSE else wire.FAULT_PEER_TRIPPED
        for each in range(wire.FAULT_PEER_TRIPPED, wire.FAULT_STRING_INCOMPLETE + 1):
            if each == fault:
                faults.report(each, 0, cause << 8 | node if each != wire.FAULT_STRING_INCOMPLETE else 0)
            elif not self._deaf_us and faults.stands(each):
                faults.release(each)

    def obey(self, poll: bytearray) -> None:
        """Act on a poll from node 0: clear faults, close or open, and take the string's balancing target."""
        contactor, orders = self._contactor, poll[on.POLL_ORDERS_AT]
        closes, clears = poll[on.POLL_REQUESTS_AT] & 15, poll[on.POLL_REQUESTS_AT] >> 4
        if clears and 0 <= self._clears != clears:  # the count is 0 after node 0 has restarted
            if self._faults.stands(wire.FAULT_PRECHARGE_TIMEOUT):
                self._intent.forgive()
            self._faults.clear()
        self._clears = clears
        self._zeroed = self._zeroed or self._m.measured.zero_cycles >= FIRST_ZERO_CYCLES
        # Share the current only once the sensor's zero is learned, since the other modules cannot learn it.
        self._link.is_source = self._zeroed and orders & on.ORDER_SOURCE != 0
        if self._deaf_us:
            return
        contactor.orders = orders
        if self._faults.trips or poll[on.POLL_CAUSE_AT] & 127 != on.NO_CAUSE:
            self._blame(poll[on.POLL_NODE_AT], poll[on.POLL_CAUSE_AT] & 127)
        if not orders & on.ORDER_WANTED:
            contactor.hold(HELD_BY_PACK, True)
            self._wanted_us = self._asks_open = 0
            self._closes = -1
        elif closes != self._closes and not self._asks_open and self._settings.fitted_contactor:
            self._wanted_us = self._wanted_us or 1
            if self._wanted_us > _NOTICE_US and contactor.request(True):
                self._closes = closes
                contactor.hold(HELD_BY_PACK, False)
        target = poll[on.POLL_TARGET_AT] | poll[on.POLL_TARGET_AT + 1] << 8
        bleeds = poll[on.POLL_CAUSE_AT] >> 7
        if target != on.NO_TARGET and self._rested_us >= _RESTED_US:
            if bleeds and self._settings.module_front_end:
                self._balancer.share_lowest(target - wire.ZERO_LEVEL)
            elif not bleeds and not self._settings.module_front_end:
                self._balancer.share_target(target - WORD_BIAS)

    def step(self) -> None:
        """Open if node 0 is silent, and renew our report. It runs before the outputs are decided."""
        link, contactor = self._link, self._contactor
        live = 0 < contactor.state < wire.STATE_TRIPPED
        contactor.in_live_string = live or (self.leader and self.leader.live)
        link.tend()
        if self._borrows and not live:
            link.drop_old_current()
        if not self.leader and link.since(link.polled_at) > self._silent_cycles:
            link.is_source = False
            contactor.orders = self._wanted_us = 0
            contactor.hold(HELD_BY_PACK, True)
            if live or link.since(link.polled_at) > ABSENT_US // self._settings.period_us:
                self._faults.report(wire.FAULT_PEER_SILENT, 0, wire.FAULT_PEER_SILENT << 8)
        elif live and self._borrows and link.since(link.current_at) > 2 * self._silent_cycles:
            # Polls still arrive, but the string's current has been missing for about 1 s.
            self._faults.report_once(wire.FAULT_CURRENT_IMPLAUSIBLE, 0, 0)
        if self._faults.changes != self._changes:
            self._find_cause()
        self._turn = turn = self._turn + 1 & 3
        if not turn & 1:
            self._step_slowly(turn)

    def _step_slowly(self, turn: int) -> None:
        """Runs in every second step. It renews page 0 of the report and one of the other pages by turns."""
        measured, passed_us = self._m.measured, 2 * self._settings.step_us
        self._deaf_us = max(0, self._deaf_us - passed_us)
        self._burst_us = _BURST_FADES_US if measured.balanced_cell else max(0, self._burst_us - passed_us)
        self._rested_us = min(self._rested_us + passed_us, _RESTED_US) if measured.at_rest else 0
        if 0 < self._wanted_us <= _NOTICE_US:
            self._wanted_us += passed_us
        # A firmware on trial counts as a trip, but has no fault. The module then sends no report, so its
        # string cannot close.
        on_trial = self._faults.trips and self._cause < 0 and self._faults.trips > self._blamed()
        if on_trial or (self._cause < 0 and not (measured.valid and self._m.estimates.known)):
            return
        if turn:
            self._page = self._page % (on.PAGES - 1) + 1
            self._publish_details(self._page)
            return
        marks = self._mark()
        self._publish(0, measured.stack_levels // 20, measured.mean_ma // 100 + WORD_BIAS, marks)
        if marks != self._marks or self._m.limits.connected != self._connected:
            self._marks, self._connected = marks, self._m.limits.connected
            self._publish_details(1)
            self._link.turn = 0  # the marks and the limits are the next answers

    def _blamed(self) -> int:
        """How many of the active trips only reflect another module's fault."""
        count = 0
        for fault in range(wire.FAULT_PEER_TRIPPED, wire.FAULT_STRING_INCOMPLETE + 1):
            count += self._faults.stands(fault)
        return count

    def raise_alarm(self, node: int, cause: int) -> None:
        self._link.alarm(node, cause)
        self.hear_alarm(node, cause)

    def _find_cause(self) -> None:
        """Find the first of our own faults that must open the string. Send an alarm for a new one."""
        faults, cause, trips = self._faults, -1, 0
        unnamed = faults.trips
        for fault in range(
            wire.ALL_FAULTS if faults.trips or faults.stands(wire.FAULT_DUPLICATE_NODE) else 0
        ):
            stops = FAULT_TABLE[3 * fault] & TRIPS or fault == wire.FAULT_DUPLICATE_NODE
            own = not wire.FAULT_PEER_TRIPPED <= fault <= wire.FAULT_STRING_INCOMPLETE
            if stops and faults.stands(fault):
                unnamed -= FAULT_TABLE[3 * fault] & TRIPS
                if own:
                    cause = cause if trips else fault
                    trips += 1
        if unnamed:  # a new firmware is on trial
            cause, trips = wire.FAULT_STRING_INCOMPLETE, trips + 1
        self._changes = faults.changes
        if trips > self._trips or (trips == self._trips and cause != self._cause):
            self.raise_alarm(self._settings.can_node, cause)
        self._cause, self._trips = cause, trips

    def _mark(self) -> int:
        """This module's condition, as the marks of its report. Only a lone fault may be cured by closing."""
        settings, contactor, measured = self._settings, self._contactor, self._m.measured
        cause = self._cause
        marks = on.MARK_NO_SENSOR if self._borrows else on.MARK_SENSOR
        if settings.fitted_contactor:
            marks |= _CONTACT_MARKS[contactor.state] | (0 if contactor.settled_open else on.MARK_UNSETTLED)
        if cause != wire.FAULT_OVERVOLTAGE:
            self._cure_level = _NEVER
        elif measured.at_rest:
            self._cure_level = min(self._cure_level, measured.highest + _RATCHET_LEVELS)
        if self._trips == 1 and cause == wire.FAULT_OVERVOLTAGE and measured.highest < self._cure_level:
            marks |= on.MARK_CURE_HIGH
        elif self._trips:
            curable = self._trips == 1 and cause == wire.FAULT_REVERSE_VOLTAGE
            marks |= on.MARK_CURE_LOW if curable else on.MARK_BLOCKED
        return marks | cause + 1 << on.CAUSE_SHIFT | self._asks_open

    def _publish_details(self, page: int) -> None:
        m = self._m
        if page == 1:
            # The "lack" is the charge that takes the first cell to the target, and the string balances to its
            # least lack. A cell reads high while the balancer charges it, which understates the lack. The
            # other modules would then charge theirs to match, and so on. So it may not fall during a burst.
            lack = m.switches.to_target_half_c + 1 + WORD_BIAS
            self._lack = max(lack, self._lack) if self._burst_us else lack
            self._publish(page, m.limits.charge_ma // 50, m.limits.discharge_ma // 50, self._lack)
        elif page == 2:
            cells = m.measured.lowest_cell << 8 | m.measured.highest_cell
            self._publish(page, m.measured.highest, m.measured.lowest, cells)
        elif page == 3:
            healths, cell = m.estimates.health_percents, 0
            least = min(healths)
            while healths[cell] != least:
                cell += 1
            self._publish(
                page, m.limits.charge_mv >> 1, m.limits.discharge_mv + 1 >> 1, least << 8 | cell + 1
            )
        else:
            usable, restorable = m.estimates.figures[USABLE], m.estimates.figures[RESTORABLE]
            warmth = m.measured.module_dc + WORD_BIAS
            self._publish(page, usable // on.ENERGY_STEP_J, restorable // on.ENERGY_STEP_J, warmth)

    def _publish(self, page: int, a: int, b: int, c: int) -> None:
        """Build a page in a spare buffer and swap it in, since the core may send it at any moment."""
        data, pages = self._spare, self._link.pages
        pack(data, on.REPORT_FIELDS, 0, page, a, b, c, 0, 0)
        if self.leader:
            self.leader.take(0, data)
        else:
            data[0] = check_value(data, on.REPORT_ID + self._base + self._settings.can_node)
            self._spare = pages[page]
            pages[page] = data
