"""Steps the contactor, the standstill test, the balancer and the fan, and hands their wishes to the core."""

from micropython import const

from ucap.balancing.balancer import Balancer
from ucap.boards.board import FAN_OUTPUT
from ucap.common.records import BOTH, UNKNOWN_DC, Measurements, Switches, Wishes
from ucap.common.wire import OUTPUT_BLEED
from ucap.contactor.contactor import Contactor
from ucap.store.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ucap.balancing.standstill import StandstillTest

_FAN_HYSTERESIS_DC = const(50)
_CURE_LEVELS = const(500)
_SLOW_US = const(250000)


class Outputs:
    def __init__(
        self,
        settings: Settings,
        measured: Measurements,
        switches: Switches,
        wishes: Wishes,
        contactor: Contactor,
        balancer: Balancer,
        test: "StandstillTest | None",
    ) -> None:
        self._settings = settings
        self._parts = contactor, balancer, test, measured, switches, wishes
        self._fan = 0
        self._slow_wait = 0
        step_us = settings.step_us
        self._delay_cycles = (1000 * settings.balancer_delay_ms + (step_us >> 1)) // step_us
        self._dead_cycles = 0  # until the balancer's current flows

    def step(self) -> None:
        contactor, balancer, test, measured, switches, wishes = self._parts
        drain: "Any" = test and test.drain
        if drain:
            drain.step()
        contactor.step()
        switches.state = contactor.state
        switches.permits = permits = contactor.permits
        switches.settled_open = wishes.disconnected = contactor.settled_open
        switches.settled_closed = contactor.settled_closed
        allowed = permits == BOTH or bool(drain and drain.state)  # a discharge needs the balancer too
        self._balance(allowed and measured.fresh and not measured.cut, balancer, test, wishes)
        self._slow_wait -= 1
        if self._slow_wait <= 0:
            self._step_slowly()
        contacts, cell, curing = contactor.outputs, balancer.cell, contactor.curing
        switches.bits = bits = contacts | balancer.outputs | self._fan
        switches.balancer_cell = wishes.balancer_cell = cell
        switches.may_stall = not (contacts or cell or contactor.in_live_string)
        switches.timing_a_burst = balancer.lent_on
        if drain and drain.outputs:
            switches.bits = bits = bits | drain.outputs
            switches.may_stall, switches.timing_a_burst = False, True
        if curing:  # a cell that is past the hard level must still be dischargeable
            wishes.hard_level = contactor.cure_level + _CURE_LEVELS
        wishes.curing = curing
        wishes.outputs = bits & ~OUTPUT_BLEED if wishes.relieving else bits

    def _balance(
        self, allowed: bool, balancer: Balancer, test: "StandstillTest | None", wishes: Wishes
    ) -> None:
        if not self._dead_cycles:
            if test:
                test.step()
            balancer.step(allowed)
            if balancer.cell != wishes.balanced_cell:
                self._dead_cycles = balancer.cell and self._delay_cycles
                wishes.balanced_cell = 0 if self._dead_cycles else balancer.cell
        elif allowed:  # the balancer's relay is closing, and the burst's time stands still
            self._dead_cycles -= 1
            if not self._dead_cycles:
                wishes.balanced_cell = balancer.cell
        else:
            self._dead_cycles = 0
            balancer.step(False)

    def _step_slowly(self) -> None:
        """The fan runs while the module is warm, or its temperature unknown."""
        _, balancer, _, measured, switches, wishes = self._parts
        on_dc = self._settings.fan_on_dc - (_FAN_HYSTERESIS_DC if self._fan else 0)
        self._fan = FAN_OUTPUT if measured.module_dc == UNKNOWN_DC or measured.module_dc >= on_dc else 0
        known = measured.module_dc != UNKNOWN_DC
        wishes.stack_temperature = (measured.module_dc + 405) // 10 if known else 255
        if measured.valid:
            switches.to_target_half_c = balancer.charge_to_target_half_c()
            self._slow_wait = _SLOW_US // self._settings.step_us
