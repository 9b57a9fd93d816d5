"""Node 0's core asks one module in each cycle, so that the answers never overrun its CAN chip."""

import micropython
from micropython import const

from ucap.boards.board import Board
from ucap.common import wire
from ucap.common.crc import check_value
from ucap.common.fixed import halfwords
from ucap.pack import pack_wire as on
from ucap.store.settings import Settings

_ANSWER_CYCLES = const(3)  # a module has this long to answer before it is polled again
# A module that does not answer is polled first until this many cycles before it counts as silent. After that
# it only takes its turn. Otherwise the others would go unpolled, and seem silent too.
_LAST_TRY_CYCLES = const(6)
_WAITS = const(32)  # where the second half of `ages` begins


class Poller:
    def __init__(self, board: Board, settings: Settings, silent_cycles: int) -> None:
        self._series = settings.pack_series or 1
        self._count = self._series * settings.pack_strings
        self.ages = halfwords(2 * _WAITS)  # cycles since each node's last answer, then since its last poll
        for node in range(1, self._count):
            self.ages[node] = silent_cycles + 1
        self.heard = memoryview(self.ages)[: self._count]
        # By string; the background fills them.
        self.polls = [bytearray(8) for _ in range(settings.pack_strings)]
        # By string: the node that sends its current.
        self.sources = bytearray([on.NO_NODE] * settings.pack_strings)
        self._board = board
        self._first_id = on.POLL_ID + settings.can_base_id - wire.DEFAULT_BASE_ID
        self._last_try = silent_cycles - _LAST_TRY_CYCLES

    @micropython.viper
    def step(self):
        """Poll the module that was heard longest ago. So a poll whose answer was lost is soon repeated."""
        ages = ptr16(self.ages)
        last_try = int(self._last_try)
        node = int(self._count)
        chosen = 0
        most = 0
        while node > 1:
            node -= 1
            age = ages[node] + 1
            if age <= 0xFFFF:
                ages[node] = age
            waited = ages[_WAITS + node] + 1
            ages[_WAITS + node] = waited
            if age > last_try:
                age = waited
            if waited >= _ANSWER_CYCLES and age >= most:
                most = age
                chosen = node
        if chosen:
            ages[_WAITS + chosen] = 0
            string = chosen // int(self._series)
            frame = self.polls[string]
            poll = ptr8(frame)
            orders = poll[int(on.POLL_ORDERS_AT)]
            if chosen != ptr8(self.sources)[string]:
                poll[int(on.POLL_ORDERS_AT)] = orders & (255 - int(on.ORDER_SOURCE))
            chosen += int(self._first_id)
            poll[0] = int(check_value(frame, chosen))
            self._board.can_send(chosen, frame)
            poll[int(on.POLL_ORDERS_AT)] = orders
