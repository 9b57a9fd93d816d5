"""Passive balancing through the monitor chips' bleed switches, and the charger that goes with it.

Without a charger, a cell bleeds while it is nearly full and above the lowest cell. That is the module's
lowest, or the whole string's if node 0 or a host sends it. With a charger, these states follow each other:

    CHARGE     until the first cell reaches the target
    SETTLE     a pause; if the cells are then level with each other, all are full, and DISCHARGE follows
    BALANCE    bleed the cells that are above the lowest, then CHARGE again
    DISCHARGE  ready for the load, until the first cell falls to charger.restart_v

During an overvoltage, each cell above its rating bleeds, with the contactor open too.
"""

import micropython
from micropython import const

from ucap.balancing.balancer import Balancer
from ucap.boards.board import CHARGER_OUTPUT
from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.records import BLEEDS_ANY, BLEEDS_HIGHER, Estimates, Limits, Measurements, Switches, Wishes
from ucap.common.wire import OUTPUT_BLEED, OUTPUT_READY, ZERO_LEVEL
from ucap.drivers.monitor_chips import CHIP_CELLS
from ucap.store.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

_CHARGE = const(0)
_SETTLE = const(1)
_BALANCE = const(2)
_DISCHARGE = const(3)

_SETTLE_US = const(700000)  # for the charger's current to fade out of the filtered voltages
_MARGIN_LEVELS = const(100)
_NEVER = const(0x10000)  # above every level
_PAUSE_US = const(30000000)  # a pause in the bleeding, long enough for one window of the estimator
# The time of bleeding between two pauses. It doubles after each pause, up to the longest.
_FIRST_SPELL_US = const(10000000)
_LONGEST_SPELL_US = const(320000000)
# In a cell this large, bleeding moves the voltage by at most 2 mV/s. The estimator absorbs that as a drift.
_UNSEEN_MF_PER_MA = const(500)

# A cell that is too high may still be bled during these trips. None of them means a false reading, a hot
# board or an open cover.
_HARMLESS_TRIPS = (
    wire.FAULT_OVERVOLTAGE,
    wire.FAULT_REVERSE_VOLTAGE,
    wire.FAULT_UNDERVOLTAGE,
    wire.FAULT_OVERCURRENT,
    wire.FAULT_CURRENT_IMPLAUSIBLE,
    wire.FAULT_CHARGING_FORBIDDEN,
    wire.FAULT_PRECHARGE_TIMEOUT,
    wire.FAULT_PRECHARGE_FAILED,
    wire.FAULT_CONTACTOR_WELDED,
    wire.FAULT_CONTACTOR_STUCK_OPEN,
)


class BleedBalancer(Balancer):
    def __init__(
        self,
        settings: Settings,
        faults: Faults,
        measured: Measurements,
        estimates: Estimates,
        limits: Limits,
        switches: Switches,
        wishes: Wishes,
        places: bytes,
        to_level: "Callable | None",
    ) -> None:
        """`places` has each cell's place among the chips' inputs.

        `to_level` gives the charge that takes the first cell to a level, where the cells are no capacitors.
        """
        super().__init__(settings, measured, estimates)
        self.ample_room = _NEVER  # a test's bleeding always costs charge
        self._faults = faults
        self._limits = limits
        self._wishes = wishes
        self._switches = switches
        self._masks = wishes.bleed_masks
        self._places = places
        self._to_level = to_level
        self._has_charger = settings.charger_enabled
        # With the drop over its ESR, a cell may go half of the way from the target to its rated voltage.
        self._ceiling = settings.level((settings.target_mv + settings.rated_mv) // 2)
        self._floor = settings.level(settings.bleed_above_mv)
        self._restart = settings.level(settings.restart_mv)
        self._test_floor = _MARGIN_LEVELS + (
            self._restart if self._has_charger else settings.level(settings.minimum_mv)
        )
        self._spread = 10 * settings.spread_mv
        self._settle_cycles = _SETTLE_US // settings.step_us
        self._state = _CHARGE
        self._countdown = 0
        self._lowest = self._highest = 0
        self._string_lowest = 0
        self._emptying = False
        self._relieved = settings.level(min(settings.rated_mv, settings.overvoltage_mv - 60))
        self._seen_changes = -1
        self._only_overvoltage = False  # an overvoltage is active, and no other trip but harmless ones
        self._shows = settings.balancer_ma > min(
            settings.rest_ma, settings.capacitance_mf // _UNSEEN_MF_PER_MA
        )
        self._takes_turns = self._shows and not (self._has_charger or settings.module_chemistry)
        self._spell_us = _FIRST_SPELL_US
        self._turn_us = _FIRST_SPELL_US  # time left to bleed; if negative, time left in the pause
        self._noted_ma = 0

    def step(self, allowed: bool) -> None:
        """While `allowed` is false, the charger's sequence stays in its state."""
        allowed = allowed and not (self._measured.any_unwired or self._estimates.ledger.bars_balancing)
        self._lowest, self._highest = min(self._measured.inner), max(self._measured.inner)
        if allowed and self._has_charger:
            self._advance()
            self.charging = self._state != _DISCHARGE
        elif self.charging:
            self.charging = False
        if self._string_cycles:
            self._age_string()
        start, lowest = _NEVER, self._lowest
        self._wishes.relieving = relieving = self._faults.trips != 0 and self._may_relieve()
        if relieving:
            start = self._spread >> 1
            lowest = self._relieved - start
        elif allowed and self._enabled and not (self._takes_turns and self._pauses()):
            if not self._has_charger:
                start = self._spread
                if self._string_cycles:
                    lowest = min(lowest, self._string_lowest)
            elif self._state == _BALANCE:
                start = self._spread >> 1
        lent = self._lent
        if lent > 0 and not (allowed and self._fitted and self._measured.inner[lent - 1] > self._test_floor):
            lent = 0
        self.lent_on = lent > 0
        emptying = self._emptying and allowed
        if emptying:
            start = lowest = 0
        bleeding = self._choose(start, lowest, -1 if emptying or relieving else lent)
        self._switches.bleeding_shows = self._shows and bleeding != 0
        self._switches.bleeding = bleeding and (
            BLEEDS_ANY if lent > 0 or lowest < self._lowest else BLEEDS_HIGHER
        )

        self.outputs = 0
        if bleeding:
            self.outputs = OUTPUT_BLEED | (OUTPUT_READY if allowed and self._state == _DISCHARGE else 0)
        elif allowed and self._state == _DISCHARGE:
            self.outputs = OUTPUT_READY
        elif allowed and lent < 0:
            if self._state == _BALANCE:
                self._state = _CHARGE
            elif self._has_charger and self._state == _CHARGE and self._limits.charge_q8:
                self.outputs = CHARGER_OUTPUT

    def bleed_to(self, level: int) -> None:
        """For the service discharge: bleed every cell down to this level, until the next `lend`."""
        self._emptying, self._floor = True, level

    def lend(self, cell: int) -> None:
        self._lent = cell
        self._emptying, self._floor = False, self._settings.level(self._settings.bleed_above_mv)

    def room(self) -> int:
        return self._measured.lowest - self._test_floor

    def share_lowest(self, lowest_100uv: int) -> None:
        self._string_lowest = min(max(lowest_100uv, 0), _NEVER) + ZERO_LEVEL
        self._hear_string()

    def charge_to_target_half_c(self) -> int:
        return self._to_level(self._target) if self._to_level else Balancer.charge_to_target_half_c(self)

    def _may_relieve(self) -> bool:
        faults = self._faults
        if faults.changes != self._seen_changes:
            self._seen_changes = faults.changes
            others = faults.trips + faults.stands(wire.FAULT_CELL_IMPLAUSIBLE)
            for fault in _HARMLESS_TRIPS:
                others -= faults.stands(fault)
            self._only_overvoltage = faults.stands(wire.FAULT_OVERVOLTAGE) and not others
        return self._only_overvoltage and self._enabled and self._measured.trusted

    def _pauses(self) -> bool:
        """True during a pause in the bleeding.

        The current sensor does not see a bleed current, so a small cell cannot be measured while it bleeds.
        When the load changes, which is when there is something to learn, bleeding stops for 30 s now and
        then.
        """
        step_us, mean_ma = self._settings.step_us, self._measured.mean_ma
        if self._turn_us < 0:
            self._turn_us += step_us
            if self._turn_us >= 0:
                self._turn_us = self._spell_us
                self._spell_us = min(2 * self._spell_us, _LONGEST_SPELL_US)
        elif self._turn_us:
            self._turn_us = max(0, self._turn_us - step_us)
            self._noted_ma = mean_ma
        elif not self._switches.bleeding:
            self._noted_ma = mean_ma
        elif abs(mean_ma - self._noted_ma) > 4 * self._settings.rest_ma:
            self._turn_us = -_PAUSE_US
        return self._turn_us < 0

    def _advance(self) -> None:
        state = self._state
        if state == _CHARGE:
            if self._highest >= self._target or self._measured.highest >= self._ceiling:
                self._state = _SETTLE
                self._countdown = self._settle_cycles
        elif state == _SETTLE:
            self._countdown -= 1
            if self._countdown == 0:
                together = self._highest - self._lowest <= self._spread
                self._state = _DISCHARGE if together or not self._enabled else _BALANCE
        elif state == _DISCHARGE and self._lowest <= self._restart:
            self._state = _CHARGE

    @micropython.viper
    def _choose(self, start: int, lowest: int, lent: int) -> int:
        """Set each cell's bleed switch. Returns 1 if any is closed.

        A cell starts to bleed `start` levels above the lowest, and stops at half the allowed spread above it.
        """
        inner = ptr16(self._measured.inner)
        bled = ptr8(self._switches.bled)
        floor = int(self._floor)
        stop = int(self._spread) >> 1 if start != _NEVER else _NEVER
        bleeding = 0
        for cell in range(int(self._measured.count)):
            now = 1 if inner[cell] > floor and inner[cell] - lowest > (stop if bled[cell] else start) else 0
            if lent >= 0:
                now = 1 if cell + 1 == lent else 0
            bleeding |= now
            if now != bled[cell]:
                bled[cell] = now
                place = ptr8(self._places)[cell]
                ptr16(self._masks)[place // int(CHIP_CELLS)] ^= 1 << place % int(CHIP_CELLS)
        return bleeding
