"""The core's share of a coordinated pack: what must go on while the background stands still.

The CAN chip holds two frames, so the core empties it in each cycle. It answers polls, passes the string's
current on, and hears and sends alarms. All other frames wait in a ring for the background.
"""

from micropython import const

from ucap.boards.board import Board
from ucap.common import fields as at
from ucap.common import wire
from ucap.common.crc import check_value
from ucap.common.debounce import ROW
from ucap.common.fixed import halfwords, mul_div
from ucap.common.pack import pack
from ucap.core.sensing import Sensing
from ucap.drivers.mcp2515_reader import LAST, Mcp2515Reader
from ucap.pack import pack_wire as on
from ucap.store.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

RING = const(16)
FROM_THE_BUS = const(2)  # for `fitted_current_sensor`: the firmware then works as if it had a sensor
CYCLE_MASK = const(0x1FFFFFFF)
_HELD_US = const(500000)  # without a new frame, the string's last current is used for this long, then 0
_LATE_CYCLES = const(4)  # that frame comes in every second or third cycle
_ALARM_CYCLES = const(3)  # an alarm is sent this often, in case a frame is lost
_MOST_Q18 = const(0x40000)


class PackLink:
    def __init__(self, board: Board, settings: Settings, sensing: Sensing) -> None:
        series = settings.pack_series or 1
        self.layout = series + 64 * on.VERSION
        self.frames = [bytearray(8) for _ in range(RING)]
        self.identifiers = halfwords(RING)
        self.written = self.read = 0
        self.poller: "Any" = None  # on node 0
        self.cycle = self.polled_at = self.current_at = 0
        # The background writes these three.
        self.pages: list = []  # the report. A page is not sent until it has been filled once
        self.turn = 0
        self.is_source = False  # this module sends the string's current
        self._board = board
        exchange = board.mcp2515_exchange
        self._receive = Mcp2515Reader(exchange).receive if exchange else board.can_receive
        self._nothing = bytearray(0)
        self._borrows = settings.fitted_current_sensor == FROM_THE_BUS
        self._sends = False
        self._settings = settings
        self._sensing = sensing
        self._base = settings.can_base_id - wire.DEFAULT_BASE_ID
        self._series = series
        self._string = settings.can_node // series
        self._data = bytearray(8)
        self._alarm = self._alarms_left = 0
        self._earlier_ma = self._later_ma = 0

    def alarm(self, node: int, cause: int) -> None:
        """Send an alarm in each of the next three cycles. The core and the background may both call this."""
        self._alarm = node << 8 | cause
        self._alarms_left = _ALARM_CYCLES

    def trip(self, rows: int) -> None:
        """Core. Send an alarm at once. `rows` has a bit for each fault of the debouncer that just tripped."""
        slot = 0
        while not rows & 1:
            rows >>= 1
            slot += ROW
        self.alarm(self._settings.can_node, self._sensing.debouncer.rows[slot])
        self._send_alarm()

    def step(self) -> bool:
        """Each cycle, before the current is taken. True if another module has asked this string to open."""
        self.cycle = self.cycle + 1 & CYCLE_MASK
        opens, left = False, 2
        while left:
            written = self.written
            data = self.frames[written]
            identifier = self._receive(data)
            if identifier < 0:
                break
            left = 0 if identifier & LAST else left - 1
            identifier &= LAST - 1
            kind = identifier - self._base & ~31
            if kind <= on.REPORT_ID and data[0] != check_value(data, identifier):
                continue
            if kind == on.REPORT_ID:  # which only node 0 hears
                self.poller.ages[identifier & 31] = 0
            elif kind == on.ALARM_ID:
                opens = opens or data[on.ALARM_NODE_AT] // self._series == self._string
            elif kind == on.STRING_CURRENT_ID:
                self._hear_current(data)
                continue
            elif kind == on.POLL_ID and not self._answer(identifier, data):
                continue
            self.identifiers[written] = identifier
            if written + 1 & RING - 1 != self.read:
                self.written = written + 1 & RING - 1
        if self._alarms_left:
            self._send_alarm()
        if self.poller:
            self.poller.step()
        if self._borrows:
            self._use_current()
        return opens

    def tend(self) -> None:
        """Background, each step: let the CAN driver check its chip, without reading a frame."""
        if self._board.mcp2515_exchange:
            self._board.can_receive(self._nothing)

    def drop_old_current(self) -> None:
        """In an open string. What flowed before it opened would pass for a weld, or a faulty sensor."""
        if self.since(self.current_at) > _LATE_CYCLES:
            self._later_ma = 0

    def since(self, cycle: int) -> int:
        return self.cycle - cycle & CYCLE_MASK

    def _hear_current(self, data: bytearray) -> None:
        self.current_at = self.cycle
        self._earlier_ma = ((data[4] ^ 128) - 128 << 16) + (data[3] << 8 | data[2])
        self._later_ma = ((data[7] ^ 128) - 128 << 16) + (data[6] << 8 | data[5])

    def _answer(self, poll_id: int, poll: bytearray) -> bool:
        """Answer a poll with one page of the report. Every second answer is page 0.

        A poll of another layout or version is not answered, and gives False.
        """
        if poll[on.POLL_LAYOUT_AT] != self.layout:
            return False
        self.polled_at = self.cycle
        turn = self.turn
        self.turn = (turn + 1) % (2 * on.PAGES - 2)
        page = self.pages[turn & 1 and turn + 1 >> 1]
        if page[1] < on.PAGES:
            self._board.can_send(poll_id + on.REPORT_ID - on.POLL_ID, page)
        return True

    def _send_alarm(self) -> None:
        self._alarms_left -= 1
        alarm = self._alarm
        pack(self._data, on.ALARM_FIELDS, 0, self.cycle & 255, alarm >> 8, alarm & 255, 0xFFFF, 0xFFFF, 0)
        self._send(on.ALARM_ID + self._settings.can_node)

    def share_current(self) -> None:
        """Send the string's current, in every second cycle. One frame holds the means of two cycles.

        It is called in each cycle, and skips those in which the stack's frame was sent.
        """
        fields = self._sensing.fields
        self._sends = not (self._sends or fields[at.STACK_FRAME])
        if self._sends:
            counter, later_ma = self.cycle & 255, fields[at.MILLIAMPERES]
            pack(self._data, on.STRING_CURRENT_FIELDS, 0, counter, self._earlier_ma, later_ma, 0, 0, 0)
            self._send(on.STRING_CURRENT_ID + self._string)
        self._earlier_ma = fields[at.MILLIAMPERES]

    def _use_current(self) -> None:
        """Write the string's current into the fields that this module's own sensor would fill."""
        fields, now_ma = self._sensing.fields, self._earlier_ma
        self._earlier_ma = self._later_ma
        if self.cycle - self.current_at & CYCLE_MASK > _HELD_US // self._settings.period_us:
            self._later_ma = 0
        size_q18 = min(mul_div(abs(now_ma), 1, self._settings.current_range_ma, 18), _MOST_Q18)
        fields[at.READING_Q18] = at.CURRENT_BIAS + (size_q18 if now_ma > 0 else -size_q18)
        fields[at.SQUARE_Q18] = fields[at.SAMPLE_CLIPPED] = 0
        self._sensing.current.drop_offset()  # the sensor's own module has already subtracted the offset

    def _send(self, base_id: int) -> None:
        self._data[0] = check_value(self._data, base_id + self._base)
        self._board.can_send(base_id + self._base, self._data)
