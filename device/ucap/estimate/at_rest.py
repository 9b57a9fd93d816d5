"""Each cell's capacitance and leakage, from the standstill test. Loaded on demand.

For capacitance, the balancer gives each cell in turn a "burst" of known charge. The cell's mean voltage in
the pauses before and after gives its step. For leakage, the cells are left alone for a "watch", in two
halves.

A current too small for the sensor, such as a float charger's, moves all cells together. So the median move is
subtracted from each. Levels are Q6 here.
"""

from micropython import const

from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.fixed import mul_div, words
from ucap.common.records import Estimates
from ucap.common.statistics import hypot, median, root
from ucap.estimate.evidence import MOST_SIGMA_BP, Evidence
from ucap.store.learned import CAPACITANCE, Learned
from ucap.store.settings import Settings

_ZERO = const(0x10000000)  # added to signed values for `median`, which skips entries of 0
_MOST = const(0x1000000)  # µA
_SECOND_NOISE_Q6 = const(110)  # of a cell's mean over one second, on the RP2040's ADC
_FLOOR_BP = const(40)
_ROUGH_BP = const(400)  # the health review does not judge a capacitance with this much noise
# A capacitance learned under load calibrates the balancer's current. It may have drifted 2 % since.
_CALIBRATED_BP = const(200)
_LEVELS_Q6_PER_DC = const(19)  # a channel may drift against the others by 0.3 mV/K


def _times(value: int, factor: int, divisor: int) -> int:
    size = min(mul_div(abs(value), factor, divisor, 0), _MOST)
    return size if value > 0 else -size


class AtRest:
    """The test fills `sums` over `cycles`, and then calls one of the methods that take a mean."""

    def __init__(self, settings: Settings, learned: Learned, estimates: Estimates, faults: Faults) -> None:
        self.sums = words(settings.cells)
        self.cycles = 1
        self.rough = False
        self.burst_ms = 0
        self.outcome = 0  # why figures were left out
        self.handed_in = False  # new capacitances have been stored, and need a health review
        self.suspects: list = []  # the cells that seemed to leak in the last watch

        self._settings = settings
        self._learned = learned
        self._estimates = estimates
        self._faults = faults
        self._means = [0] * settings.cells
        self._drifts = [0] * settings.cells  # each cell's move from pause to pause without a burst
        self._steps = [0] * settings.cells  # each cell's move in its own burst
        # Count and sum of the moves of cells before their burst: the noise.
        self._strays = self._stray_sum = 0

    def nominal_ua(self, level: int) -> int:
        """The test's current by the settings. An unknown bleed resistor is taken to have 10 Ω."""
        sheet = self._settings
        if sheet.module_front_end:
            return mul_div(level - wire.ZERO_LEVEL, 100000, sheet.bleed_mohm or 10000, 0)
        return 1000 * sheet.balancer_ma

    def take_first_mean(self) -> None:
        self._take_moves()
        self._drifts = [0] * len(self._means)

    def take_drift(self) -> None:
        self._drifts = self._take_moves()

    def _take_moves(self) -> list:
        """Take each cell's new mean, and return how far it has moved since the last one."""
        cycles, before = self.cycles, self._means
        self._means = [(total // cycles << 6) + (total % cycles << 6) // cycles for total in self.sums]
        self.sums = words(len(before))
        return [mean - earlier for mean, earlier in zip(self._means, before)]

    # Capacitance.

    def take_burst(self, served: int, given_ms: int) -> None:
        """Note the step of the cell that was just served, scaled to a burst of the full length."""
        moves = self._take_moves()
        own = [move - drift for move, drift in zip(moves, self._drifts)]
        if not self.rough:
            self._drifts = moves
        # Leave out this cell and the one before it, whose last move was its own burst and no drift.
        others = [_ZERO + move for cell, move in enumerate(own) if not 0 <= served - cell <= 1]
        common = median(others) - _ZERO if others else 0
        step = common - own[served] if self._settings.module_front_end else own[served] - common
        self._steps[served] = max(1, mul_div(step, self.burst_ms, given_ms, 0))
        for move in own[served + 1 :]:
            self._strays += 1
            self._stray_sum += min(abs(move - common), 0xFFFFF)

    def hand_in_capacitances(self):
        """Work out the capacitances after the last burst, and store them. Yields where it may pause."""
        middle_q6 = median(self._steps)
        sizes, noises_bp, shares_q12 = [], [], []
        loaded = self._learned.record[wire.AT_LOADED]
        for cell in range(len(self._steps)):
            size, noise_bp = self._size(cell, middle_q6)
            known = loaded and 0 < self._estimates.capacitance_sigmas_bp[cell] < _ROUGH_BP  # 0 is not shown
            sizes.append(size)
            noises_bp.append(noise_bp)
            shares_q12.append(mul_div(self._known_mf(cell) if known else 0, 1, size, 12))
            yield
        share_q12, bias_bp = self._true_share_q12(median(shares_q12), median(sizes)), self._bias_bp()
        if self.outcome:
            return
        for cell in range(len(sizes)):
            self._hand_in(cell, mul_div(sizes[cell], share_q12, 1, -12), noises_bp[cell], bias_bp)
            self._learned.record[wire.AT_LOADED] = 0
            yield
        self.handed_in = True

    def _size(self, cell: int, middle_q6: int) -> tuple:
        """The capacitance at the nominal current, and its noise."""
        sheet, step_q6 = self._settings, min(self._steps[cell], 0x80000)
        # The noise is measured on the cells that had no burst. A short string has few, so the expected noise
        # counts as two more samples. That depends on whether a step comes from three means, or two.
        assumed_q6 = (
            (16 if self.rough else 27) * _SECOND_NOISE_Q6 // root(self.cycles * sheet.step_us // 8000)
        )
        noise_q6 = (3 * self._stray_sum // 2 + 2 * assumed_q6) // (self._strays + 2)
        noise_bp = hypot(mul_div(noise_q6, 10000, step_q6, 0), _FLOOR_BP)
        size = mul_div(self.nominal_ua(self._means[cell] >> 6), self.burst_ms, 100 * step_q6, 6)
        stated = not sheet.module_front_end or sheet.bleed_mohm
        if size >> 2 > sheet.capacitance_mf if stated else step_q6 < middle_q6 >> 2:
            self.outcome = wire.OUTCOME_NO_CURRENT
            if not self.rough and sheet.capacitance_mf < mul_div(size, step_q6, step_q6 + 3 * noise_q6, -1):
                self._faults.report_once(wire.FAULT_BALANCER_FAILED, cell + 1, 0)
        elif noise_bp > MOST_SIGMA_BP:
            self.outcome = self.outcome or wire.OUTCOME_UNSTEADY
        return max(size, 1), max(noise_bp, _ROUGH_BP if self.rough else 0)

    def _known_mf(self, cell: int) -> int:
        """What was learned before, moved to the present level."""
        learned = self._learned
        rise = learned.rise_percent(self._settings.capacitance_rise_percent)
        empty = 1000 * self._settings.rated_mv - rise * wire.ZERO_LEVEL
        now, then = self._means[cell] >> 6, learned.capacitance_at[cell]
        return mul_div(learned.capacitance_mf[cell], empty + rise * now, empty + rise * then, 0)

    def _true_share_q12(self, share_q12: int, median_mf: int) -> int:
        """The test's true current over its nominal one.

        Capacitances that were learned under load give that ratio, which is then kept. Without them the
        settings are believed. With an unknown bleed resistor, the median cell is taken to match the data
        sheet.
        """
        record, sheet = self._learned.record, self._settings
        if share_q12 and not self.outcome:
            record[wire.AT_BALANCER_Q12] = share_q12
        if record[wire.AT_BALANCER_Q12] or not sheet.module_front_end or sheet.bleed_mohm:
            return record[wire.AT_BALANCER_Q12] or 4096
        return mul_div(sheet.capacitance_mf, 1, median_mf, 12)

    def _bias_bp(self) -> int:
        """The error that all cells of a test share: of its current, its timing and the slow branches."""
        sheet = self._settings
        if self._learned.record[wire.AT_BALANCER_Q12]:
            return _CALIBRATED_BP
        if sheet.module_front_end and not sheet.bleed_mohm:
            return MOST_SIGMA_BP
        # The slow branches take about 0.06 % of the charge a second. A burst may be out by half a cycle,
        # and by a quarter of the balancer's delay.
        slow_bp = (self.burst_ms + self.cycles * sheet.step_us // 1000) * 3 // 1000
        delay_ms = 0 if sheet.module_front_end else sheet.balancer_delay_ms
        timing_bp = (5 * sheet.step_us + 2500 * delay_ms) // self.burst_ms
        return min(hypot(hypot(sheet.test_error_bp, slow_bp), timing_bp), MOST_SIGMA_BP)

    def _hand_in(self, cell: int, size: int, noise_bp: int, bias_bp: int) -> None:
        """Average the result with the old estimate, or replace that if they differ by over 1 % and 3 sigma.

        Only the noise counts for that sigma. All tests have the same bias, so it cannot explain a change.
        """
        evidence, level, old = Evidence(self._learned), self._means[cell] >> 6, self._known_mf(cell)
        if mul_div(abs(size - old), 10000, size, 0) > 3 * noise_bp + 100:
            evidence.replace(CAPACITANCE, cell, size, noise_bp, bias_bp, True)
            self._learned.capacitance_at[cell] = level
        else:
            evidence.add_capacitance(self._settings, cell, size, level, noise_bp, bias_bp, True)

    # Leakage.

    def _microamperes(self, cell: int, levels_q6: int) -> int:
        """The current that moves this cell so far in one watch.

        Over hours the slow branches take charge too, so the capacitance counts a third more.
        """
        size_mf = mul_div(self._estimates.target_ratios_q12[cell], self._settings.capacitance_mf, 1, -12)
        return _times(levels_q6, size_mf, 480 * self._settings.test_leakage_s)

    def judge_leakages(self, module_dc: int, warmed_dc: int, disconnected: bool) -> None:
        """Judge each cell at the end of a watch. One that leaks in two watches in a row raises a fault.

        `warmed_dc` is how far the module's or the board's temperature has moved, which makes the readings
        drift.
        """
        halves = list(enumerate(zip(self._drifts, self._take_moves())))
        losses = [-self._microamperes(cell, first + second) for cell, (first, second) in halves]
        slowings = [self._microamperes(cell, 2 * (second - first)) for cell, (first, second) in halves]
        middles = [median([_ZERO + value for value in values]) - _ZERO for values in (losses, slowings)]
        suspected, self.suspects = self.suspects, []
        for cell in range(len(losses)):
            excess = self._judge_leakage(
                cell, losses[cell], slowings[cell], middles, module_dc, warmed_dc, disconnected
            )
            if excess:
                self.suspects.append(cell)
            if excess and cell in suspected:
                lost = mul_div(
                    excess, 15 * self._settings.test_leakage_s, 2 * self._settings.capacitance_mf, 0
                )
                self._faults.report_once(wire.FAULT_SELF_DISCHARGE, cell + 1, lost)

    def _judge_leakage(
        self,
        cell: int,
        loss: int,
        slowing: int,
        middles: list,
        module_dc: int,
        warmed_dc: int,
        disconnected: bool,
    ) -> int:
        """Returns the cell's loss above the median's, in µA, if it seems to leak, and else 0.

        Charge that spreads inside a cell also lowers its voltage, but ever more slowly, while a leak is
        steady. So three times the slowing between the watch's two halves is taken off the loss. The rest must
        exceed 1.5 times the data sheet's leakage, and 1.5 times the median's.
        """
        learned, sheet = self._learned, self._settings
        middle_ua, middle_slowing_ua = middles
        usual = mul_div(sheet.leakage_ua, (self._means[cell] >> 6) - wire.ZERO_LEVEL, 10 * sheet.rated_mv, 0)
        warm_dc = max(0, min(module_dc - 250, 600))  # it doubles with each 10 K
        limit = max(mul_div(usual, 100 + warm_dc % 100, 100, warm_dc // 100), middle_ua) * 3 // 2
        noise_q6 = 50 * _SECOND_NOISE_Q6 // root(self.cycles * sheet.step_us // 8000)
        noise = self._microamperes(cell, noise_q6 + _LEVELS_Q6_PER_DC * warmed_dc)
        excess, slowed = loss - middle_ua, slowing - middle_slowing_ua
        uncertainty = noise + abs(middle_ua) // 4
        known = uncertainty + 3 * abs(slowed) < max(limit, excess)
        if not known:
            self.outcome = self.outcome or wire.OUTCOME_UNSTEADY
        learned.record[learned.at(wire.COLUMN_EXCESS_UA, cell)] = wire.SIGNED_ZERO + excess if known else 0
        known = disconnected and noise + 3 * abs(slowing) < max(limit, loss)
        learned.record[learned.at(wire.COLUMN_LEAKAGE_UA, cell)] = wire.SIGNED_ZERO + loss if known else 0
        return excess if excess - uncertainty - 3 * max(0, slowed) > limit else 0
