"""The test resistor's switch and its heat, and the job that uses it: a test's pulses, or a discharge."""

from ucap.boards.board import TEST_RESISTOR_OUTPUT
from ucap.common import wire
from ucap.common.fixed import LARGEST, mul_div
from ucap.common.heap import ALLOCATING
from ucap.common.on_demand import OnDemand, advance
from ucap.contactor.contactor import Contactor
from ucap.estimate.estimator import Estimator

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Drain:
    def __init__(self, given: tuple, contactor: Contactor, estimator: Estimator) -> None:
        """`given` is `StandstillTest.given`: the records and components that both use."""
        self.settings, self.learned, self.faults, self.measured, self.estimates, self.balancer = given
        self.contactor = contactor
        self.estimator = estimator
        self.verdict: "Any" = None  # where there is a duty
        self.job: "Any" = None
        self.outputs = 0
        self.state = wire.DISCHARGE_IDLE
        self.outcome = 0  # of the last pulses; -1 if a load broke them off
        # The heat that the resistor can still take. It counts as hot at each start, so that repeated resets
        # cannot overheat it.
        self.room_mj = 0
        self._requested = False
        # Pulses are due at each start, since the cells may have aged for any time while we were off.
        self._due_s = 0 if self.settings.test_interval_h else LARGEST

    def current_ma(self) -> int:
        """The current that the resistor draws at the present voltage."""
        return mul_div(self.measured.stack_levels, 100, self.settings.resistor_mohm, 0)

    def heat_w(self) -> int:
        """The power above the resistor's continuous rating, if it has 10 % less resistance than stated."""
        return (
            mul_div(self.current_ma(), self.measured.stack_levels, 9000000, 0) + 1 - self.settings.resistor_w
        )

    def switch(self, on: bool) -> None:
        self.outputs = TEST_RESISTOR_OUTPUT if on else 0

    def step(self) -> None:
        """Each step, before the contactor's."""
        settings, faults = self.settings, self.faults
        heat_w = self.heat_w() if self.outputs else -settings.resistor_w
        self.room_mj = min(self.room_mj - heat_w * (settings.step_us // 1000), 1000 * settings.resistor_j)
        if self.job:
            if not self.state:
                self.learned.record[wire.AT_TEST_STATE] = wire.TEST_RESISTOR
            with ALLOCATING:
                if faults.trips or self.measured.cut or not advance(self.job):
                    self.stop()
        if self.outputs or (faults.trips and faults.stands(wire.FAULT_TEST_RESISTOR_STUCK)):
            self.contactor.expect_current()

    def stop(self) -> None:
        record = self.learned.record
        if record[wire.AT_TEST_STATE] == wire.TEST_RESISTOR:
            record[wire.AT_TEST_STATE] = wire.TEST_WAITING_FOR_REST if self._requested else wire.TEST_IDLE
            if self.outcome == wire.OUTCOME_NO_RESERVE:
                self._put_off(min(1, self.settings.test_interval_h))
            elif self.outcome >= 0:
                self._put_off(self.settings.test_interval_h)
        if self.job:
            self.balancer.lend(-1)
        if self.verdict:
            self.verdict.pulse_ms = 0
        self.job = None
        self.outputs = 0
        self.state = wire.DISCHARGE_IDLE

    def request(self, start: bool) -> None:
        """The user has started or stopped the standstill test. Pulses under way count for the new test."""
        if not (start or self.state):
            self.stop()
        self._put_off(self.settings.test_interval_h)
        self._requested = start

    def _put_off(self, hours: int) -> None:
        self._requested = False
        self._due_s = self.learned.record[wire.AT_RUNNING_S] + 3600 * hours if hours else LARGEST

    def pulse_if_due(self) -> bool:
        record = self.learned.record
        if not (
            self.settings.resistor_mohm and (self._requested or record[wire.AT_RUNNING_S] >= self._due_s)
        ):
            return False
        if self.faults.trips:
            self.outcome = wire.OUTCOME_NO_CURRENT
            return False
        with ALLOCATING, OnDemand():
            from ucap.balancing.pulses import pulses

            self.job = pulses(self)
        self.outcome = -1
        return True
