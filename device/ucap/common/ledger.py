"""The one record that outlives a change of settings. records.py has the others."""

from array import array

from ucap.common.fixed import halfwords, words
from ucap.common.wire import MAX_CELLS


class Ledger:
    """Each cell's moves that no charge explains. Written by protection/charge_balance.py.

    It outlives a change of settings.
    """

    def __init__(self) -> None:
        self.levels = halfwords(MAX_CELLS)  # at the last look; 0 if there was none
        self.lost_q4 = words(MAX_CELLS)  # a leak, or a channel that reads ever lower: no one can tell which
        self.steps = array("h", self.levels)  # the sum of its sudden moves
        self.unjudged = bytearray(MAX_CELLS)  # 1 after such a move
        self.gained = halfwords(MAX_CELLS)  # at the balancer's pace, while that was not serving it
        self.by_load = 0  # levels that a load may move one cell by, where no sensor shows its current
        self.implausible = self.bars_balancing = False

    def forget(self, cell: int) -> None:
        self.levels[cell] = self.lost_q4[cell] = self.steps[cell] = self.gained[cell] = 0
