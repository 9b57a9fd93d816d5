"""The estimator on a replayed log whose rows are further apart than the controller's cycles."""

from micropython import const

from ucap.common.records import Estimates
from ucap.estimate.estimator import Estimator
from ucap.estimate.windows import Windows
from ucap.store.settings import Settings

# A step of current may lie anywhere between two rows, and is taken to lie halfway. If the load is periodic
# with the rows, that error does not average out. It is at most half an interval, so a quarter is one sigma.
_TIMING_SHARE = const(4)


class SlowLog:
    """Each row is one sample. Nothing waits for a cycle, so a window is solved as soon as it closes."""

    def __init__(
        self, settings: Settings, estimator: Estimator, estimates: Estimates, interval_us: int
    ) -> None:
        estimates.timing_us = interval_us // _TIMING_SHARE
        self._estimator = estimator
        self._windows = Windows(settings, interval_us)
        self._windows.tune(estimates.pore_time_ms)
        self._catch_up()

    def add(self, levels: object, current_q18: int) -> None:
        self._windows.add(levels, current_q18)
        self._catch_up()

    def cut(self) -> None:
        """At a gap, at a row that cannot be trusted, and at the end."""
        self._windows.cut(0)
        self._catch_up()

    def _catch_up(self) -> None:
        estimator = self._estimator
        if self._windows.closed_rows:
            estimator.review_due = True  # for the temperature
        of_cycles, estimator.windows = estimator.windows, self._windows
        while estimator.learn():
            pass
        estimator.windows = of_cycles
