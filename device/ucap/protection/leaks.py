"""Finds the cell that, at rest, loses charge much faster than the others, even while it is being balanced."""

from micropython import const

from ucap.common.faults import Faults
from ucap.common.fixed import words
from ucap.common.records import Measurements
from ucap.common.wire import FAULT_SELF_DISCHARGE, MARK_RECHARGED, MARK_REPLACED
from ucap.store.learned import Learned
from ucap.store.settings import Settings

_REST_S = const(10)  # before the watch begins
_WATCH_S = const(21600)  # a watch restarts after 6 h, or normal differences in leakage would add up
_LOSS_LEVELS = const(200)  # a cell must lose this much more than three times the others' mean
_MARKED_S = const(1800)  # by then, 90 % of a recharge has spread inside the cell
_MOST_Q12 = const(0x10000000)  # a second's credit is smaller still, so no sum leaves 31 bits


class Leaks:
    """For each cell it tracks the least voltage that it should have. What it is below that is its loss.

    The balancer's effect is allowed for with wide margins. A sound cell keeps at least 1/4 of the nominal
    charge, and sags afterwards by at most 1/2 of it. A float charger holds the stack's voltage, so what one
    cell gains, all lose together. Each is allowed twice its share of that.
    """

    def __init__(self, settings: Settings, learned: Learned, faults: Faults, measured: Measurements) -> None:
        self.rest_s = 0  # counted by the owner
        self._learned = learned
        self._faults = faults
        self._measured = measured
        self._rise_q12 = min(41 * settings.balancer_ma * settings.step_us // settings.capacitance_mf, 0xFFFFF)
        self._share_q12 = 2 * self._rise_q12 // settings.cells
        self._taken_q12 = 0  # since the last step
        self._recent_q12 = words(settings.cells)  # recent charge from the balancer, which may still spread
        self._due_q12 = words(settings.cells)  # the least level that each cell has if it does not leak
        self._watching = False
        self._seen_s = 0  # the rest's length when the loss first showed
        self._quiet_s = 0  # since a cell was last marked as recharged
        # A restart keeps only the mark that a cell was recharged lately, and not by how much. Assume the most
        # that can still be spreading.
        self._marked_q12 = min(5 * settings.rated_mv << 12, self._rise_q12 * 2048000000 // settings.step_us)
        self._allow_for_marks()

    def _allow_for_marks(self) -> None:
        for cell in range(self._measured.count):
            if not self._recent_q12[cell] and self._learned.marked(cell, MARK_RECHARGED):
                self._recent_q12[cell] = self._marked_q12

    def keep_marks(self, served: int) -> None:
        """Set and expire the stored marks of recharged cells. Call it each second with the served cell."""
        self._quiet_s += 1
        if served and self._recent_q12[served - 1] > _LOSS_LEVELS << 12:
            self._learned.mark(served - 1, MARK_RECHARGED, True)
            self._quiet_s = 0
        elif self._quiet_s == _MARKED_S:
            self._quiet_s = 0
            for cell in range(self._measured.count):
                if self._learned.marked(cell, MARK_RECHARGED):
                    self.rest_s = 0  # a new watch allows for less
                self._learned.mark(cell, MARK_RECHARGED, False)
                self._learned.mark(cell, MARK_REPLACED, False)

    def credit(self, cell: int) -> None:
        """Note that the balancer has served this cell for one step."""
        self._recent_q12[cell - 1] += self._rise_q12
        if self._watching:
            self._due_q12[cell - 1] += (self._rise_q12 >> 2) + self._share_q12
            self._taken_q12 += self._share_q12

    def step(self) -> None:
        """Call it about once a second, when no drop in the balancer's leads is in the readings."""
        inner, count = self._measured.inner, self._measured.count
        total = worst = worst_cell = 0
        if not self._watching and self.rest_s >= _REST_S:
            self._allow_for_marks()
        for cell in range(count):
            recent = min(self._recent_q12[cell], _MOST_Q12)
            self._recent_q12[cell] = recent - (recent >> 11)
            due = (
                self._due_q12[cell] - self._taken_q12
                if self._watching
                else (inner[cell] << 12) - (recent >> 1)
            )
            self._due_q12[cell] = due = max(0, due)
            if due > _MOST_Q12:
                self.rest_s = 0
            loss = max(0, (due >> 12) - inner[cell])
            total += loss
            if loss > worst:
                worst, worst_cell = loss, cell + 1
        self._taken_q12 = 0
        self._judge(worst_cell, worst, (total - worst) // (count - 1) if count > 1 else worst)

    def _judge(self, cell: int, loss: int, others_loss: int) -> None:
        if self.rest_s > _WATCH_S:
            self.rest_s = 0
        if not (self._watching and self.rest_s >= _REST_S and loss > 3 * others_loss + _LOSS_LEVELS):
            self._seen_s = 0
        elif not self._seen_s:  # a load in this very second has not yet ended the rest
            self._seen_s = self.rest_s
        elif self.rest_s > self._seen_s:
            self._faults.report_once(FAULT_SELF_DISCHARGE, cell, loss)
            self.rest_s = 0
        self._watching = self.rest_s >= _REST_S
