"""Node 0's core asks one module in each cycle, so that the answers never overrun its CAN chip."""

import micropython
from micropython import const

from ucap.boards.board import Board
from ucap.common import wire
from ucap.common.crc import check_value
from ucap.common.fixed import WHOLE, halfwords
from ucap.pack import pack_wire as on
from ucap.store.settings import Settings

_ANSWER_CYCLES = const(3)
_LAST_TRY_CYCLES = const(6)  # before a module counts as silent. Later tries would starve the living ones
_WAITS = const(32)


@micropython.viper
def _choose(ages: ptr16, count: int, last_try: int) -> int:
    """The module that was heard longest ago, so a lost answer is asked for again. 0 for none."""
    chosen = 0
    most = 0
    while count > 1:
        count -= 1
        age = ages[count] + 1
        if age <= 0xFFFF:
            ages[count] = age
        waited = ages[_WAITS + count] + 1
        ages[_WAITS + count] = waited
        if age > last_try:
            age = waited
        if waited >= _ANSWER_CYCLES and age >= most:
            most = age
            chosen = count
    ages[_WAITS + chosen] = 0
    return chosen


class Poller:
    def __init__(self, board: Board, settings: Settings, silent_cycles: int) -> None:
        self._series = settings.pack_series or 1
        self._count = self._series * settings.pack_strings
        self.ages = halfwords(2 * _WAITS)  # cycles since each node's last answer, then since its last poll
        for node in range(1, self._count):
            self.ages[node] = silent_cycles + 1
        self.heard = memoryview(self.ages)[: self._count]
        self.polls = [bytearray(8) for _ in range(settings.pack_strings)]  # the background's, for each string
        self.sources = bytearray([on.NO_NODE] * settings.pack_strings)  # the node that shares its current
        self._board = board
        self._first_id = on.POLL_ID + settings.can_base_id - wire.DEFAULT_BASE_ID
        self._last_try = silent_cycles - _LAST_TRY_CYCLES
        self._data = bytearray(8)

    def step(self) -> None:
        node = _choose(self.ages, self._count, self._last_try)
        string, data = node // self._series, self._data
        if node:
            data[WHOLE] = self.polls[string]
            if node != self.sources[string]:
                data[on.POLL_ORDERS_AT] &= ~on.ORDER_SOURCE
            data[0] = check_value(data, self._first_id + node)
            self._board.can_send(self._first_id + node, data)
