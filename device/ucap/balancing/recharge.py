"""Recharge balancing, so that all cells are full together.

Cell i lacks the charge D[i] = C[i] * (target - U[i]). Charging the module gives every cell the same, and must
stop after min(D). The balancer gives each cell the rest, which is its "need". It does so in bursts of up to
20 s, and measures again after each.

In a string, charging stops after the least D of all modules. Node 0 or a host sends that to each.
"""

from micropython import const

from ucap.balancing.balancer import Balancer
from ucap.common.faults import Faults
from ucap.common.fixed import accumulate, clear, mul_div, words
from ucap.common.records import Estimates, Measurements
from ucap.common.wire import FAULT_BALANCER_FAILED, MARK_REPLACED, ZERO_LEVEL
from ucap.store.learned import Learned
from ucap.store.settings import Settings

# Each decision uses a plain mean over a pause of this length. The filtered voltages would still show the last
# burst. That cell would look the fullest, and all the others would be charged to match it.
_LOOK_US = const(700000)
_BURST_US = const(20000000)
_START_LEVELS = const(35)  # a smaller need may be noise
_FINISH_LEVELS = const(20)
_FLOAT_LEVELS = const(100)  # a resting cell this far above the target is held there by a charger
_SHORT_LEVELS = const(20)  # the balancer stops 2 mV short of the target
_SIGMA_WEIGHTS = const(5)  # a capacitance's weight counts from 2**5; see `_uncertainty`
_JUDGED_LEVELS = const(200)  # a working balancer gives at least a quarter of each nominal 20 mV
# A replaced cell that reads empty gets 60 mV at a time, and only while its voltage rises as it should.
_TRIAL_LEVELS = const(600)
# A cell that did not gain may leak as fast as it is charged. Left alone for a quarter of that time, it would
# then lose at least 3 mV.
_LEAK_LEVELS = const(30)
_SOUND_LOSS_LEVELS = const(200)


class RechargeBalancer(Balancer):
    def __init__(
        self,
        settings: Settings,
        learned: Learned,
        faults: Faults,
        measured: Measurements,
        estimates: Estimates,
    ) -> None:
        super().__init__(settings, measured, estimates)
        self._weights = memoryview(learned.capacitance_weights)[: settings.cells]
        self._learned = learned
        self._ledger = learned.ledger
        self._faults = faults
        self._aim = self._target  # the target, or higher while a charger floats the cells above it
        # No cell is lifted past this, so that its terminals stay under its rating while it is served.
        own_drop = mul_div(settings.balancer_ma, settings.esr_100nohm, 800000, 0)
        self._top = settings.level(settings.rated_mv) - _FLOAT_LEVELS - own_drop
        self._empty = settings.level(settings.rated_mv >> 3)
        self._lead_error = settings.balancer_ma * settings.lead_mohm // 400
        self._test_ceiling = self._top - self._lead_error
        self.ample_room = self._test_ceiling - self._target
        self._look_cycles = _LOOK_US // settings.step_us
        self._most_cycles = _BURST_US // settings.step_us
        # The relays may be nearly 50 % slower than their setting. A shorter burst could deliver nothing.
        self._least_cycles = 500 * settings.balancer_delay_ms // settings.step_us + 1
        self._cycles_per_level_q8 = min(
            25600 * settings.capacitance_mf // (settings.balancer_ma * settings.step_us) + 1, 0x3FFFFFFF
        )
        self._lacks = [0] * settings.cells
        self._lack_sum = 0
        self._level_sums = words(settings.cells)
        self._current_sum_q13 = 0
        self._countdown = self._look_cycles
        self._chosen = 0
        self._need = 0
        self._given_cycles = self._paused_cycles = 0
        self._held_cycles = 0  # without a burst, to see whether the chosen cell leaks
        self._behind_before = self._lack_sum_before = 0
        self._suspected = False
        self._string_lack = 0

    def step(self, allowed: bool) -> None:
        allowed = allowed and not self._ledger.bars_balancing
        if self._lent >= 0:
            self._serve_borrower(allowed)
            return
        measured = self._measured
        self._countdown -= 1
        if self._string_cycles:
            self._age_string()
        if self.cell:
            self._given_cycles += 1
            # The drop in the leads is known only roughly, so the cell's reading is uncertain during a burst.
            # At rest the burst's length limits the charge, so the ceiling can be high. Under load the cell
            # may fill sooner, and only the ceiling ends the burst in time.
            resting = measured.at_rest and self._settings.fitted_current_sensor
            ceiling = self._aim + (6 if resting else -1) * self._lead_error
            if self._countdown <= 0 or not allowed or measured.inner[self.cell - 1] >= ceiling:
                self.cell = 0
                self._countdown = self._look_cycles
        else:
            accumulate(self._level_sums, measured.cleaned, measured.count)
            self._current_sum_q13 += measured.share_q18 >> 5
            if self._countdown <= 0:
                self._countdown = self._look(allowed)

    def lend(self, cell: int) -> None:
        if self._lent < 0 or cell < 0:
            self._begin_pause()
            self._countdown = self._look_cycles
            self._chosen = self.cell = 0
            self.lent_on = False
        self._lent = cell

    def room(self) -> int:
        """The levels that a test may lift every cell by. A cell that looks empty gets nothing."""
        measured = self._measured
        return 0 if measured.lowest < self._empty else self._test_ceiling - measured.highest

    def _serve_borrower(self, allowed: bool) -> None:
        cell, measured = self._lent, self._measured
        on = allowed and self._fitted and cell > 0 and not measured.any_unwired
        self.lent_on = (
            on and measured.inner[cell - 1] < self._test_ceiling and self._room_if_drifted(cell - 1) > 0
        )
        self.cell = cell if self.lent_on else 0

    def _room_if_drifted(self, cell: int) -> int:
        """The levels up to the cell's rating, if its unexplained loss is really a channel that reads low.

        The loss counts 1.5 times. The charge balance expects only 4/5 of the balancer's nominal current, so a
        strong balancer can hide a third of the loss.
        """
        level = self._measured.inner[cell]
        lost = (self._ledger.lost_q4[cell] >> 4) + max(0, self._ledger.levels[cell] - level)
        # One that has lost more than a sound cell ever seems to also keeps room for the balancer's own drop.
        ceiling = self._settings.level(self._settings.rated_mv) - max(0, lost - _SOUND_LOSS_LEVELS)
        return max(self._top, ceiling) - level - (3 * lost >> 1)

    def share_target(self, string_lack_half_c: int) -> None:
        self._string_lack = mul_div(string_lack_half_c, 5000000, self._settings.capacitance_mf, 0)
        self._hear_string()

    def _look(self, allowed: bool) -> int:
        """Starts a burst if one is due. Returns the cycles until the next decision."""
        resting = abs(self._current_sum_q13) // self._look_cycles << 5 < self._settings.rest_q18()
        highest = self._take_means()
        # A float charger may hold every cell above the target. Then aim for the highest cell instead. The
        # charger keeps the sum constant, so lifting the others lowers that one.
        floating = resting and highest > self._target + _FLOAT_LEVELS
        aim = max(self._target, min(highest, self._top)) if floating else self._target
        moved = aim != self._aim and min(aim, self._aim) == self._target
        self._aim = aim
        self._find_lacks(aim)
        if moved:
            self._start_judging()
        self._judge_delivery()
        if not allowed or not self._enabled or self._faults.stands(FAULT_BALANCER_FAILED):
            self._chosen = 0
            return self._look_cycles
        from_load = min(self._lacks)
        if self._string_cycles:
            from_load = min(from_load, self._string_lack)
        chosen = self._choose(max(_SHORT_LEVELS, from_load))
        if chosen != self._chosen:
            self._chosen = chosen
            self._suspected = False
            self._start_judging()
        if self._held_cycles > 0:
            return self._look_cycles
        # Four fifths of the need, since the balancer may be a quarter stronger than its nominal current.
        cycles = min(mul_div(4 * self._need, self._cycles_per_level_q8, 5, -8), self._most_cycles)
        # A burst cannot be shorter than the relays allow. Give that shortest one if the cell needs at least
        # 5/8 of it: the overshoot is then smaller than the need was.
        if mul_div(self._need, self._cycles_per_level_q8, 5, -1) < self._least_cycles << 4:
            self._chosen = 0  # let another cell have its turn
            return self._look_cycles
        self.cell = chosen
        return max(cycles, self._least_cycles)

    def _behind(self) -> int:
        """How much more the chosen cell lacks than the mean of the others. A load hardly changes that."""
        count = self._measured.count
        return (self._lacks[self._chosen - 1] - self._lack_sum // count) * count // max(1, count - 1)

    def _start_judging(self) -> None:
        self._given_cycles = self._paused_cycles = self._held_cycles = 0
        self._lack_sum_before = self._lack_sum
        self._behind_before = self._behind() if self._chosen else 0

    def _judge_delivery(self) -> None:
        """Raise balancer_failed if the chosen cell twice gains under a quarter of what it was given.

        Between the two tries the balancer waits, to rule out a cell that leaks the charge away.
        """
        if not self._chosen:
            return
        if self._held_cycles > 0:
            self._held_cycles -= self._look_cycles
            self._suspected = self._behind() - self._behind_before < _LEAK_LEVELS
            if self._held_cycles <= 0 or not self._suspected:
                self._start_judging()
            return
        self._paused_cycles += self._look_cycles
        given = mul_div(self._given_cycles, 256, self._cycles_per_level_q8, 0)
        if given >= _JUDGED_LEVELS:
            # A load moves the cells unequally, by up to a third of their mean move. Allow for that.
            by_load = abs(self._lack_sum - self._lack_sum_before) // (3 * self._measured.count)
            failed = self._behind_before - self._behind() + by_load < given >> 2
            if failed and self._suspected:
                self._faults.report_once(FAULT_BALANCER_FAILED, self._chosen, 0)
            held_cycles = (self._given_cycles + self._paused_cycles) >> 2 if failed else 0
            self._suspected = failed
            self._start_judging()
            self._held_cycles = held_cycles

    def _begin_pause(self) -> None:
        clear(self._level_sums, self._measured.count)
        self._current_sum_q13 = 0

    def _take_means(self) -> int:
        """Each cell's inner level over the pause that now ends, into `_lacks`. Returns the highest."""
        means, sums = self._lacks, self._level_sums
        drops, cycles = self._estimates.esr_drops, self._look_cycles
        current_q13 = self._current_sum_q13 // cycles
        for cell in range(len(means)):
            means[cell] = sums[cell] // cycles - (current_q13 * drops[cell] >> 13)
        self._begin_pause()
        return max(means)

    def _find_lacks(self, aim: int) -> None:
        lacks, ratios_q12 = self._lacks, self._estimates.target_ratios_q12
        for cell in range(len(lacks)):
            lacks[cell] = (aim - lacks[cell]) * ratios_q12[cell] >> 12
        self._lack_sum = sum(lacks)

    def _uncertainty(self, lack: int) -> int:
        """The possible error of a missing charge, which is as uncertain as the capacitance behind it.

        It is half of the charge until the capacitances are learned. It halves as their weight grows fourfold,
        down to 1/256. The balancer gives only the part that is certain, so that it never overfills a cell.
        """
        weight = min(self._weights) >> _SIGMA_WEIGHTS
        uncertainty = lack >> 1
        while weight > 1 and uncertainty > lack >> 8:
            weight >>= 2
            uncertainty >>= 1
        return uncertainty

    def _choose(self, from_load: int) -> int:
        """The cell being served until it has its charge, then the one that needs most; 0 for none."""
        measured = self._measured
        inner = measured.inner
        # A cell far below the rest is shorted or has lost a wire, unless the user has replaced it.
        looks_empty = ZERO_LEVEL + measured.stack_levels // (4 * measured.count)
        from_load += self._uncertainty(from_load)
        chosen = self._need = 0
        for cell in range(measured.count):
            # The ESR may be wrong, so under load hold back an eighth of the drop over it.
            need = self._lacks[cell] - from_load - (abs(measured.filtered[cell] - inner[cell]) >> 3)
            if need <= _FINISH_LEVELS:
                continue
            if inner[cell] <= looks_empty:
                follows = self._ledger.lost_q4[cell] >> 4 < _TRIAL_LEVELS >> 1
                need = (
                    min(need, _TRIAL_LEVELS) if follows and self._learned.marked(cell, MARK_REPLACED) else 0
                )
            room = max(0, self._room_if_drifted(cell))
            need = min(need, room * self._estimates.target_ratios_q12[cell] >> 12)
            if cell + 1 == self._chosen and need > _FINISH_LEVELS:
                self._need = need
                return cell + 1
            if need > self._need and need > _START_LEVELS:
                chosen, self._need = cell + 1, need
        return chosen
