"""Finds the cell that, at rest, loses charge much faster than the others, even while it is being balanced."""

from micropython import const

from ucap.common.faults import Faults
from ucap.common.fixed import words
from ucap.common.records import Measurements
from ucap.common.wire import FAULT_SELF_DISCHARGE
from ucap.store.settings import Settings

_REST_S = const(10)  # before the watch begins
_WATCH_S = const(21600)  # and it begins anew, or an ordinary spread of leakage would add up
_LOSS_LEVELS = const(200)  # a cell must lose this much more than three times the others' mean
_MOST_Q12 = const(0x10000000)  # a second's credit is smaller still, so no sum leaves 31 bits


class Leaks:
    """Of what the balancer nominally gives, a sound cell keeps at least 1/4, and gives back at most 1/2.

    A charger that holds the stack's voltage takes it from all cells again: from each at most twice its share.
    """

    def __init__(self, settings: Settings, faults: Faults, measured: Measurements) -> None:
        self.rest_s = 0  # counted by the owner
        self._faults = faults
        self._measured = measured
        self._rise_q12 = min(41 * settings.balancer_ma * settings.step_us // settings.capacitance_mf, 0xFFFFF)
        self._share_q12 = 2 * self._rise_q12 // settings.cells
        self._taken_q12 = 0  # since the last step
        self._recent_q12 = words(settings.cells)  # given, and fading as the slow branches fill
        self._due_q12 = words(settings.cells)  # the least level of a cell that loses nothing
        self._watching = False

    def credit(self, cell: int) -> None:
        """One step of the balancer's current."""
        self._recent_q12[cell - 1] += self._rise_q12
        if self._watching:
            self._due_q12[cell - 1] += (self._rise_q12 >> 2) + self._share_q12
            self._taken_q12 += self._share_q12

    def step(self) -> None:
        """About once a second, when the leads' drop is out of the readings."""
        inner, count = self._measured.inner, self._measured.count
        total = worst = worst_cell = 0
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
        if self._watching and self.rest_s >= _REST_S and loss > 3 * others_loss + _LOSS_LEVELS:
            self._faults.report_once(FAULT_SELF_DISCHARGE, cell, loss)
            self.rest_s = 0
        self._watching = self.rest_s >= _REST_S
