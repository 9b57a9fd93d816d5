"""The two CAN frames that must not be late, and so are sent by the core: the stack's, and a trip's."""

from micropython import const

from ucap.boards.board import FAN_OUTPUT, Board
from ucap.common import fields as at
from ucap.common import packers, wire
from ucap.common.counters import Counters
from ucap.common.crc import check_value
from ucap.common.debounce import ROW
from ucap.common.fixed import WHOLE
from ucap.common.records import Wishes
from ucap.core.cycle_queue import DEPTH, CycleQueue
from ucap.core.sensing import Sensing
from ucap.store.settings import Settings

_STATUS_FAULTS = const(32)


class CoreFrames:
    def __init__(
        self,
        board: Board,
        settings: Settings,
        sensing: Sensing,
        queue: CycleQueue,
        wishes: Wishes,
        counters: Counters,
    ) -> None:
        self._board = board
        self._sensing = sensing
        self._wishes = wishes
        self._counters = counters
        self._shift = settings.identifier_shift()
        self._data = bytearray(8)
        self._on_can = settings.can_telemetry
        self._stack_frames = queue.stack_frames
        self._counter = 0
        self._stack_cycles = max(1, 1000 * settings.stack_period_ms // settings.period_us)
        if settings.pack_coordinated:  # an even number, so that the string's current has the cycles between
            self._stack_cycles += self._stack_cycles & 1
        # Controllers that are powered together would otherwise all send in the same cycles.
        self._wait = 1 + settings.can_node % self._stack_cycles

    def send_trip(self, rows: int, opens: bool) -> None:
        """The last status, with these rows' faults. The background's own follows, as soon as it can."""
        data, status, table = self._data, self._wishes.status, self._sensing.debouncer.rows
        data[WHOLE] = status
        slot = 0
        while rows:
            if rows & 1 and table[slot] < _STATUS_FAULTS:
                data[1 + (table[slot] >> 3)] |= 1 << (table[slot] & 7)
            rows >>= 1
            slot += ROW
        if opens:
            data[0] = wire.STATE_TRIPPED
        data[5] = 0
        data[6] &= FAN_OUTPUT
        self._send(wire.STATUS_ID, data)

    def step(self) -> None:
        fields = self._sensing.fields
        self._wait = wait = self._wait - 1 or self._stack_cycles
        if wait != self._stack_cycles or not fields[at.VALID]:
            fields[at.STACK_FRAME] = 0
            return
        self._counter = counter = self._counter + 1 & 255
        fields[at.STACK_FRAME] = (counter & DEPTH - 1) + 1
        data = self._stack_frames[counter & DEPTH - 1]
        stack, current = (fields[at.STACK_LEVELS] + 10) // 20, (fields[at.MEAN_MA] + 25) // 50
        packers.pack_stack(data, 0, stack, counter, current, self._wishes.stack_temperature, 0xFF)
        data[0] = check_value(data, 0)
        self._send(wire.STACK_ID, data)

    def _send(self, base_id: int, data: bytearray) -> None:
        if self._on_can and not self._board.can_send(base_id + self._shift, data):
            self._counters.core_frames_dropped = self._counters.core_frames_dropped + 1 & 0xFFFFFFF
