"""The two CAN frames that must not be late, and so are sent by the core: the stack's, and a trip's."""

import micropython
from micropython import const

from ucap.boards.board import FAN_OUTPUT, Board
from ucap.common import fields as at
from ucap.common import wire
from ucap.common.counters import Counters
from ucap.common.crc import check_value
from ucap.common.debounce import ROW
from ucap.common.fixed import WHOLE, words
from ucap.common.pack import pack
from ucap.common.packers import STACK_FIELDS
from ucap.common.records import Wishes
from ucap.core.cycle_queue import DEPTH, CycleQueue
from ucap.core.sensing import Sensing
from ucap.store.settings import Settings

_STATUS_FAULTS = const(32)

# Places in the state of the stack's frame.
_CYCLES = const(0)  # from one to the next
_WAIT = const(1)
_COUNTER = const(2)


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
        self._sensing = sensing
        self._wishes = wishes
        self._counters = counters
        self._shift = settings.identifier_shift()
        self._data = bytearray(8)
        self._can_send = board.can_send if settings.can_telemetry else None
        self._for_cycles = sensing.fields, queue.stack_frames, wishes, self._shift, self._can_send
        cycles = max(1, 1000 * settings.stack_period_ms // settings.period_us)
        if settings.pack_coordinated:  # an even number, so that the string's current has the cycles between
            cycles += cycles & 1
        self._state = words(3, cycles)
        self._state[_COUNTER] = 0
        # Controllers that are powered together would otherwise all send in the same cycles.
        self._state[_WAIT] = 1 + settings.can_node % cycles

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
        if self._can_send and not self._can_send(wire.STATUS_ID + self._shift, data):
            self._count_dropped()

    @micropython.viper
    def step(self):
        queued, stack_frames, wishes, shift, can_send = self._for_cycles
        fields = ptr32(queued)
        state = ptr32(self._state)
        fields[int(at.STACK_FRAME)] = 0
        state[_WAIT] -= 1
        if state[_WAIT]:
            return
        state[_WAIT] = state[_CYCLES]
        if fields[int(at.VALID)] == 0:
            return
        counter = state[_COUNTER] + 1 & 255
        state[_COUNTER] = counter
        fields[int(at.STACK_FRAME)] = (counter & int(DEPTH) - 1) + 1
        data = stack_frames[counter & int(DEPTH) - 1]
        stack, current = (int(queued[at.STACK_LEVELS]) + 10) // 20, (int(queued[at.MEAN_MA]) + 25) // 50
        pack(data, STACK_FIELDS, 0, stack, counter, current, wishes.stack_temperature, 0xFF, 0)
        ptr8(data)[0] = int(check_value(data, 0))
        if can_send and not can_send(int(wire.STACK_ID) + int(shift), data):
            self._count_dropped()

    def _count_dropped(self) -> None:
        self._counters.core_frames_dropped = self._counters.core_frames_dropped + 1 & 0xFFFFFFF
