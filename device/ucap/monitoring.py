"""The records, and the components that turn readings into faults, estimates and limits.

`ultracap replay` runs these alone. The chemistry is chosen here, once.
"""

from array import array

from micropython import const

from ucap.common.faults import Faults
from ucap.common.fields import FIELDS
from ucap.common.fixed import words
from ucap.common.on_demand import OnDemand
from ucap.common.records import Backup, Estimates, Limits, Measurements, Switches, Wishes
from ucap.comms.cell_messages import CellMessages
from ucap.core.cycle_queue import CycleQueue
from ucap.core.sensing import Sensing
from ucap.estimate.estimator import Estimator
from ucap.protection.operating_limits import OperatingLimits
from ucap.protection.protection import Protection
from ucap.store.learned import Learned
from ucap.store.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_QUICK_STEP_US = const(20000)


class Monitoring:
    def __init__(self, settings: Settings, learned: Learned, faults: Faults) -> None:
        self.measured = measured = Measurements(settings.cells)
        self.estimates = estimates = Estimates(settings.cells)
        estimates.ledger = learned.ledger
        self.limits = limits = Limits()
        self.switches = switches = Switches(settings.cells)
        self.wishes = Wishes()
        self.backup = Backup() if settings.duty_dw and settings.duty_ms and settings.duty_mv else None
        if self.backup:
            estimates.bounds = (words(settings.cells), words(settings.cells), bytearray(settings.cells))
        self.estimator = Estimator(settings, learned, faults, measured, switches, estimates)
        self.operating_limits = OperatingLimits(settings, faults, measured, estimates, limits)
        self._lithium: "Any" = None
        self._turn = 0
        with OnDemand():
            from ucap.store.thresholds import debouncer_for

            if settings.module_chemistry:
                from ucap.estimate.lithium import LithiumStateOfPower
                from ucap.protection.lithium_checks import LithiumChecks

                self.power: "Any" = LithiumStateOfPower(settings, measured, estimates, limits)
                self._lithium = LithiumChecks(settings, learned, faults, measured, switches)
            else:
                from ucap.estimate.power import StateOfPower

                self.power = StateOfPower(settings, measured, estimates, limits)
        fields = array("i", [0] * FIELDS)
        fast, slow = debouncer_for(settings, faults, fields), debouncer_for(settings, faults, None)
        self.sensing = Sensing(settings, fields, estimates, self.wishes, fast)  # which the core runs
        self.queue = CycleQueue(settings, self.sensing, measured, faults)
        self.cell_messages = CellMessages(
            settings, learned, faults, measured, estimates, switches, self.power.state_of_charge_percent
        )
        self.protection = Protection(settings, faults, measured, estimates, fast, slow)
        # For each step. `learn` does a piece of the slow work, and returns False if there is none.
        self.checks: tuple = (self.protection.check, self.estimator.count)
        self.learn: "Any" = self.estimator.learn
        if self._lithium:  # nothing is learned of lithium-ion cells
            self.checks, self.learn = (self._lithium.check,) + self.checks, bool
        self._power_each_step = self._lithium or settings.step_us > _QUICK_STEP_US

    def check(self) -> None:
        for check in self.checks:
            check()

    def predict(self) -> None:
        """Each step. Every other one renews a figure of power or energy, and the rest one of a cell."""
        if self.measured.valid:
            self._turn = turn = self._turn ^ 1
            if turn or self._power_each_step:
                self.power.step()
            if not (turn or self._lithium):
                self.estimator.follow()
