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

# Places in `ages`. The first 32 hold the cycles since each node's last answer.
_WAITS = const(32)  # and these 32 the cycles since its last poll
_COUNT = const(64)
_SERIES = const(65)
_FIRST_ID = const(66)
_LAST_TRY = const(67)


class Poller:
    def __init__(self, board: Board, settings: Settings, silent_cycles: int) -> None:
        self.ages = ages = halfwords(_LAST_TRY + 1)
        ages[_SERIES] = settings.pack_series or 1
        ages[_COUNT] = count = ages[_SERIES] * settings.pack_strings
        ages[_FIRST_ID] = on.POLL_ID + settings.can_base_id - wire.DEFAULT_BASE_ID
        ages[_LAST_TRY] = silent_cycles - _LAST_TRY_CYCLES
        for node in range(1, count):
            ages[node] = silent_cycles + 1
        self.heard = memoryview(ages)[:count]
        # By string; the background fills them.
        self.polls = [bytearray(8) for _ in range(settings.pack_strings)]
        # By string: the node that sends its current.
        self.sources = bytearray([on.NO_NODE] * settings.pack_strings)
        self._for_polls = self.polls, self.sources, board.can_send

    @micropython.viper
    def step(self):
        """Poll the module that was heard longest ago. So a poll whose answer was lost is soon repeated."""
        ages = ptr16(self.ages)
        node = ages[_COUNT]
        chosen = 0
        most = 0
        while node > 1:
            node -= 1
            age = ages[node] + 1
            if age <= 0xFFFF:
                ages[node] = age
            waited = ages[_WAITS + node] + 1
            ages[_WAITS + node] = waited
            if age > ages[_LAST_TRY]:
                age = waited
            if waited >= _ANSWER_CYCLES and age >= most:
                most = age
                chosen = node
        if chosen:
            polls, sources, can_send = self._for_polls
            ages[_WAITS + chosen] = 0
            string = chosen // ages[_SERIES]
            frame = polls[string]
            poll = ptr8(frame)
            orders = poll[int(on.POLL_ORDERS_AT)]
            if chosen != ptr8(sources)[string]:
                poll[int(on.POLL_ORDERS_AT)] = orders & (255 - int(on.ORDER_SOURCE))
            chosen += ages[_FIRST_ID]
            poll[0] = int(check_value(frame, chosen))
            can_send(chosen, frame)
            poll[int(on.POLL_ORDERS_AT)] = orders
