"""The test resistor's switch and its heat, and the job that uses it: a test's pulses, or a discharge."""

from ucap.balancing.balancer import Balancer
from ucap.boards.board import TEST_RESISTOR_OUTPUT
from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.fixed import mul_div
from ucap.common.heap import ALLOCATING
from ucap.common.on_demand import OnDemand, advance
from ucap.common.records import Estimates, Measurements
from ucap.contactor.contactor import Contactor
from ucap.estimate.estimator import Estimator
from ucap.store.learned import Learned
from ucap.store.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Drain:
    def __init__(
        self,
        settings: Settings,
        learned: Learned,
        faults: Faults,
        measured: Measurements,
        estimates: Estimates,
        balancer: Balancer,
        contactor: Contactor,
        estimator: Estimator,
    ) -> None:
        self.settings = settings
        self.learned = learned
        self.estimator = estimator
        self.faults = faults
        self.measured = measured
        self.estimates = estimates
        self.balancer = balancer
        self.contactor = contactor
        self.verdict: "Any" = None  # where there is a duty
        self.job: "Any" = None
        self.outputs = 0
        self.state = wire.DISCHARGE_IDLE
        self.outcome = 0  # of the last pulses; -1 if a load broke them off
        # The heat that it can still take. It may be hot at a start, so resets cannot add up.
        self.room_mj = 0

    def current_ma(self) -> int:
        """That the resistor draws at the present voltage."""
        return mul_div(self.measured.stack_levels, 100, self.settings.resistor_mohm, 0)

    def heat_w(self) -> int:
        """Beyond its rating. The resistor may be a tenth smaller than stated."""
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
            with ALLOCATING:
                if faults.trips or self.measured.cut or not advance(self.job):
                    self.stop()
        if self.outputs or (faults.trips and faults.stands(wire.FAULT_TEST_RESISTOR_STUCK)):
            self.contactor.expect_current()

    def stop(self) -> None:
        if self.job:
            self.balancer.lend(-1)
        if self.verdict:
            self.verdict.pulse_ms = 0
        self.job = None
        self.outputs = 0
        self.state = wire.DISCHARGE_IDLE

    def pulse(self) -> None:
        with ALLOCATING, OnDemand():
            from ucap.balancing.pulses import pulses

            self.job = pulses(self)
        self.outcome = -1

    def discharge(self) -> int:
        """Returns the reply's result."""
        if self.faults.trips:
            return wire.RESULT_TRIPPED
        if not self.state:
            with OnDemand():
                from ucap.balancing.discharging import discharging

            self.contactor.request(False)
            self.job = discharging(self)
            self.state = wire.DISCHARGE_COOLING
        return wire.RESULT_OK
