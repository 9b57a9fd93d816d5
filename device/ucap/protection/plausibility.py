"""Once a second, checks that the cells' voltages move as the measured current says they must."""

from micropython import const

from ucap.boards.board import TEST_RESISTOR_OUTPUT
from ucap.common.faults import Faults
from ucap.common.fixed import mul_div
from ucap.common.records import BLEEDS_ANY, Estimates, Measurements, Switches
from ucap.common.wire import FAULT_CONTACTOR_WELDED, FAULT_CURRENT_IMPLAUSIBLE, FAULT_OPEN_WIRE, ZERO_LEVEL
from ucap.protection.charge_balance import ChargeBalance
from ucap.protection.leaks import Leaks
from ucap.protection.polarity import Polarity
from ucap.store.learned import Learned
from ucap.store.settings import Settings

# A debounce counter. A second of disagreement adds one of the two values below, and a good second takes 1
# away.
_STRIKES = const(24)
_GROSS_STRIKE = const(8)  # trips after 3 s
_SLIGHT_STRIKE = const(2)  # trips after 12 s
_SETTLE_US = const(600000)  # for a burst to fade out of the filter; shorter than the balancer's pause
_SLACK_LEVELS = const(40)  # a second, for each cell: its slow branches and noise
_EMPTY_LEVELS = const(500)
_FOLLOW_LEVELS = const(1000)  # when the mean moves this far, a cell must move a quarter of it


class Plausibility:
    def __init__(
        self,
        settings: Settings,
        learned: Learned,
        faults: Faults,
        measured: Measurements,
        estimates: Estimates,
        switches: Switches,
    ) -> None:
        self.confirmed = False  # a small current is real, and no offset
        self._settings = settings
        self._faults = faults
        self._measured = measured
        self._estimates = estimates
        self._switches = switches
        self._leaks = Leaks(settings, learned, faults, measured)
        self._balance = ChargeBalance(settings, faults, measured, estimates)
        self._second_cycles = 1000000 // settings.step_us
        self._full_drop = settings.full_drop_levels()
        # How far the balancer can move the mean cell: by a second of its current, and by the drop in one
        # lead. The other lead's drop shows with the opposite sign in a neighbour, and cancels.
        by_balancer = 10000 * settings.balancer_ma // settings.capacitance_mf
        self._balancer_slack = (
            by_balancer + settings.balancer_ma * settings.lead_mohm // 200
        ) // settings.cells
        self._polarity = Polarity(settings, faults, measured, _SLACK_LEVELS + 4 * self._balancer_slack)
        self._polarity_sum_q13 = 0  # the second's sum of the current, at its last look
        # A lithium-ion cell's voltage says too little about its charge.
        self._capacitors = not settings.module_chemistry
        self._cycles = 0
        self._settle_cycles = self._leaks_wait = _SETTLE_US // settings.step_us
        self._balancing_s = 0  # not 0 while the balancer may have moved the mean
        self._bleeding_s = self._burst_cycle = 0
        self._current_sum_q13 = 0
        self._strikes = 0
        self._last_mean = -1
        self._last_lowest = 0
        self._bled = False  # in this second
        self._least_q18 = self._most_q18 = self._last_swing_q18 = 0  # of the current, in this second
        self._settled_q8 = -1  # the mean level over the last minutes
        # How far one second moves a cell: at twice current.rest_a, and at the sensor's largest offset.
        self._slack = max(_SLACK_LEVELS, 20000 * settings.rest_ma // settings.capacitance_mf)
        self._offset_levels = 10000 * settings.offset_limit_ma // settings.capacitance_mf
        self._seen_q3 = self._expected_q3 = 0  # over the last 8 s or so of a rest
        self._empty_level = self._empty_mean = 0  # the lowest cell and the mean when it first read empty

    def restart(self) -> None:
        self._last_mean = -1

    def step(self) -> bool:
        """Each step. False if the current of the last second cannot be trusted."""
        measured, switches = self._measured, self._switches
        bleeding, served, cycles = switches.bleeding, measured.balanced_cell, self._cycles
        if bleeding:  # a current that the sensor does not see is moving the cells
            self._leaks.rest_s = 0
            self._bleeding_s = 2
            self._bled = True  # judge by the lowest cell, which is not bled, instead of the mean
            if bleeding == BLEEDS_ANY:  # the lowest may be bled too, so skip this second
                self.restart()
        if switches.bits & TEST_RESISTOR_OUTPUT:  # skip: the ESR that it is to measure may be far off
            self.restart()
        if served:
            self._leaks.credit(served)
            self._balance.served[served - 1] += 1
            self._balancing_s = 2
            self._burst_cycle = cycles
        self._leaks_wait = leaks_wait = self._settle_cycles if served else self._leaks_wait - 1
        current_q18 = measured.share_q18
        self._current_sum_q13 += current_q18 >> 5
        if current_q18 > self._most_q18:
            self._most_q18 = current_q18
        elif current_q18 < self._least_q18:
            self._least_q18 = current_q18
        self._cycles = cycles = cycles + 1
        if not cycles & 7:  # uneven intervals, so that no periodic load stays in phase
            self._look_at_polarity()
        if cycles == self._second_cycles:
            return self._end_second(current_q18)
        if leaks_wait <= 0:
            self._leaks.step()
            self._leaks_wait = self._second_cycles
        return True

    def _end_second(self, current_q18: int) -> bool:
        balancing = self._balancing_s + self._bleeding_s > 0
        in_burst = self._switches.balancer_cell or self._burst_cycle > self._cycles - 5
        self._burst_cycle = 0
        if self._balance.look(self._most_q18 - self._least_q18, balancing, in_burst):
            self._leaks.rest_s = 0  # a step is no leak
        self._leaks.keep_marks(self._measured.balanced_cell)
        self._bleeding_s >>= 1
        self._polarity_sum_q13 -= self._current_sum_q13
        agrees = not self._capacitors or self._check(self._current_sum_q13 // self._cycles)
        self._current_sum_q13 = self._cycles = 0
        self._least_q18 = self._most_q18 = current_q18
        return agrees

    def _look_at_polarity(self) -> None:
        sum_q13 = self._current_sum_q13 - self._polarity_sum_q13
        self._polarity_sum_q13 = self._current_sum_q13
        levels = (
            mul_div(abs(sum_q13), self._estimates.sags_up[0], self._second_cycles, -13) * self._capacitors
        )
        self._polarity.look(levels if sum_q13 > 0 else -levels)

    def _check(self, current_q13: int) -> bool:
        measured, fitted = self._measured, self._settings.fitted_current_sensor != 0
        if not measured.trusted:
            self.restart()
            self._leaks.rest_s = 0
            return True
        resting = fitted and measured.at_rest and abs(current_q13) << 5 < self._settings.rest_q18()
        self._leaks.rest_s = self._leaks.rest_s + 1 if resting else 0
        mean = measured.inner_levels // measured.count
        lowest = measured.inner[measured.lowest_cell - 1]
        seen = lowest - self._last_lowest if self._bled else mean - self._last_mean
        settled_q8 = self._settled_q8
        self._settled_q8 = settled_q8 + mean - (settled_q8 >> 8) if settled_q8 >= 0 else mean << 8
        agrees = True
        if self._last_mean >= 0 and fitted:
            expected_q3 = mul_div(abs(current_q13), self._estimates.sags_up[0], 1, -10)
            expected_q3 = expected_q3 if current_q13 > 0 else -expected_q3
            agrees = self._check_current(seen, expected_q3 >> 3, mean)
            self._confirm_current(seen, expected_q3, resting)
        self._last_mean, self._last_lowest, self._bled = mean, lowest, False
        self._balancing_s >>= 1
        self._check_empty_cell()
        return agrees

    def _check_current(self, seen: int, expected: int, mean: int) -> bool:
        """Finds a sensor that is dead, stuck or reversed: it takes a factor of four to disagree."""
        disconnected = self._switches.settled_open
        swing_q18 = self._most_q18 - self._least_q18
        slack = self._slack + mul_div(max(swing_q18, self._last_swing_q18), self._full_drop, 1, -17)
        slack += abs(mean - (self._settled_q8 >> 8)) >> 8  # charge still spreads after the last load
        if self._balancing_s:
            slack += self._balancer_slack
        self._last_swing_q18 = swing_q18
        along = seen if expected > 0 else -seen
        unexplained = abs(seen) - 4 * abs(expected) if along > 0 else abs(seen)
        unseen = (
            (abs(expected) - self._offset_levels >> 2) - along if abs(expected) > self._offset_levels else 0
        )
        apart = max(unexplained, unseen)
        if apart <= slack or (disconnected and self._settings.contactor_feedback):
            self._strikes = max(self._strikes - 1, 0)
            return True
        self._strikes += _GROSS_STRIKE if unexplained > 3 * slack or unseen > 2 * slack else _SLIGHT_STRIKE
        if self._strikes >= _STRIKES:
            self._strikes = 0
            # If the cells move while the contactor should be open, a current flows through welded contacts.
            # It is small enough to have been taken for the sensor's offset.
            fault = FAULT_CONTACTOR_WELDED if disconnected else FAULT_CURRENT_IMPLAUSIBLE
            self._faults.report_once(fault, 0, self._measured.mean_ma)
        return False

    def _confirm_current(self, seen: int, expected_q3: int, resting: object) -> None:
        """A small current is real, and not the sensor's offset, if the cells show at least half of it."""
        self._seen_q3 = seen_q3 = (self._seen_q3 * 7 >> 3) + 8 * seen if resting else 0
        self._expected_q3 = expected_q3 = (self._expected_q3 * 7 >> 3) + expected_q3 if resting else 0
        self.confirmed = 2 * (seen_q3 if expected_q3 > 0 else -seen_q3) > abs(expected_q3)

    def _check_empty_cell(self) -> None:
        """Find a wire that was already open at the start, and so never showed a jump.

        Its cell stays at about 0 V while the others move.
        """
        measured = self._measured
        level = measured.lowest
        mean = measured.stack_levels // measured.count
        moved = abs(mean - self._empty_mean)
        if abs(level - ZERO_LEVEL) > _EMPTY_LEVELS:
            self._empty_level = 0
        elif not self._empty_level or moved > _FOLLOW_LEVELS:
            if self._empty_level and abs(level - self._empty_level) < moved >> 2:
                self._faults.report_once(FAULT_OPEN_WIRE, measured.lowest_cell, level - ZERO_LEVEL)
            self._empty_level, self._empty_mean = level, mean
