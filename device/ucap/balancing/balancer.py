"""What both balancers share.

A charge is given as the levels by which it would move a data-sheet cell: one level is 0.1 mV times its
farads. The standstill test and the service discharge borrow the balancer, through `lend`.
"""

from micropython import const

from ucap.common.fixed import mul_div
from ucap.common.records import Estimates, Measurements
from ucap.store.settings import Settings

_SHARED_US = const(3000000)  # the string's common target expires after this long


class Balancer:
    def __init__(self, settings: Settings, measured: Measurements, estimates: Estimates) -> None:
        self.cell = 0  # being recharged now, from 1
        self.outputs = 0
        self.charging = False  # it is running the charger, so no test may start
        self.lent_on = False  # it is serving the cell that `lend` asked for
        self.ample_room = 0  # with this much room, a test's charge does not disturb the balance
        self._settings = settings
        self._measured = measured
        self._estimates = estimates
        self._fitted = settings.fitted_balancer != 0
        self._enabled = self._fitted and settings.balancing_enabled != 0
        self._target = settings.level(settings.target_mv)
        self._lent = -1
        self._string_cycles = 0

    def step(self, allowed: bool) -> None:
        """`allowed` while the contactor is closed and the readings are fresh."""
        raise NotImplementedError

    def lend(self, cell: int) -> None:
        """Serve this cell alone, for a test; 0 holds the balancer off, and -1 gives it back."""
        self._lent = cell

    def room(self) -> int:
        """The levels that a test may move every cell by."""
        raise NotImplementedError

    def charge_to_target_half_c(self) -> int:
        """The charge that takes the first cell to the target, in half coulombs."""
        inner, ratios_q12 = self._measured.inner, self._estimates.target_ratios_q12
        target = self._target
        lack = (target - inner[0]) * ratios_q12[0]
        for cell in range(1, len(inner)):
            own = (target - inner[cell]) * ratios_q12[cell]
            lack = own if own < lack else lack
        size = mul_div(abs(lack >> 12), self._settings.capacitance_mf, 5000000, 0)
        return size if lack > 0 else -size

    def _hear_string(self) -> None:
        self._string_cycles = _SHARED_US // self._settings.step_us

    def _age_string(self) -> None:
        """Let the string's target expire. A load ends it at once, since it changes what the string needs."""
        self._string_cycles = self._string_cycles - 1 if self._measured.at_rest else 0
