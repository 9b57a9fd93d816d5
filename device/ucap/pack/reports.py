"""Node 0's table of what each module last reported: a column for each word."""

import micropython
from micropython import const

from ucap.common.fixed import halfwords, words
from ucap.pack import pack_wire as on

_BIAS = const(0x8000)

# Further columns, which node 0 works out. The three voltages are in steps of 2 mV, plus _BIAS: ±65 V.
ROOM_UP = on.WORDS  # how far the module is from its upper voltage limit
ROOM_DOWN = on.WORDS + 1  # and from its lower one
ABOVE_OWN = on.WORDS + 2  # its voltage less node 0's, which hardly changes in a closed string
RANK = on.WORDS + 3

# A module's rank says which of the pack's figures it enters.
HEARD = const(1)  # all modules of its string are heard: it enters the extremes and the health
COUNTED = const(2)  # it also enters the pack's voltage, limits and energy

# Indices in `found`, which `fold` fills.
SUM = const(0)
ANY = const(1)  # the bitwise OR
LEAST = const(2)
MOST = const(3)
LEAST_NODE = const(4)
MOST_NODE = const(5)


class Reports:
    def __init__(self, count: int) -> None:
        self.count = count
        self.table = halfwords(count * (RANK + 1))
        self.pages = bytearray(count)  # by node: a bit for each page that has arrived
        self.found = words(6)

    def word(self, column: int, node: int) -> int:
        return self.table[column * self.count + node]

    @micropython.viper
    def store(self, node: int, report: ptr8):
        table = ptr16(self.table)
        count = int(self.count)
        page = report[1]
        ptr8(self.pages)[node] |= 1 << page
        for n in range(3):
            table[(3 * page + n) * count + node] = report[2 + 2 * n] | report[3 + 2 * n] << 8
        stack = table[node] + _BIAS
        if page == 0:
            table[int(ABOVE_OWN) * count + node] = (stack - table[0]) & 0xFFFF
        room = table[int(on.WORD_TOP) * count + node] + 2 * _BIAS - stack
        table[int(ROOM_UP) * count + node] = room & 0xFFFF if room < 0xFFFF else 0xFFFF
        table[int(ROOM_DOWN) * count + node] = (stack - table[int(on.WORD_BOTTOM) * count + node]) & 0xFFFF

    @micropython.viper
    def fold(self, column: int, node: int, end: int, rank: int) -> int:
        """Put a column's sum, OR and extremes into `found`, and return its minimum.

        It covers the nodes from `node` to before `end` that have at least this rank.
        """
        table = ptr16(self.table)
        found = ptr32(self.found)
        count = int(self.count)
        found[SUM] = found[ANY] = found[MOST] = 0
        found[LEAST] = 0xFFFF
        found[LEAST_NODE] = found[MOST_NODE] = node
        while node < end:
            if table[int(RANK) * count + node] >= rank:
                word = table[column * count + node]
                found[SUM] += word
                found[ANY] |= word
                if word < found[LEAST]:
                    found[LEAST] = word
                    found[LEAST_NODE] = node
                if word > found[MOST]:
                    found[MOST] = word
                    found[MOST_NODE] = node
            node += 1
        return found[LEAST]
