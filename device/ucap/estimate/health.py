"""A review: each cell's state of health, and which cells are weak or mismatched. Loaded on demand.

Health runs from the cell's baseline to its end of life: twice the ESR, or 80 % of the capacitance.
"""

from micropython import const

from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.fixed import mul_div
from ucap.common.records import UNKNOWN_PERCENT, Estimates
from ucap.common.statistics import median
from ucap.estimate.cells import WORKING_CAPACITANCE_BP, Cells
from ucap.estimate.cold import WARM_Q10
from ucap.estimate.history import History
from ucap.store.learned import CAPACITANCE, ESR
from ucap.store.settings import Settings

_FINDINGS = wire.CELL_WEAK | wire.CELL_WORN_OUT | wire.CELL_MISMATCHED
_ROUGH_BP = const(390)  # a capacitance with more noise is not judged
_BASELINE_BP = const(300)  # a capacitance must be known to 3 % to become the baseline
_MILD_Q10 = const(200)  # an ESR becomes the baseline only if temperature has moved it by under 20 %
# A cell is called worn out only if its health is under this even with every error taken in its favour.
_SURELY_WORN_PERCENT = const(50)


class Review:
    def __init__(self, settings: Settings, cells: Cells, estimates: Estimates, faults: Faults) -> None:
        self._settings = settings
        self._cells = cells
        self._estimates = estimates
        self._learned = cells.learned
        self._faults = faults
        self._median_esr = self._median_mf = 0

    def steps(self, accepting: bytearray):
        """Yields after each cell. `accepting` has 1 for each cell whose baseline is to be taken anew."""
        cells, estimates = self._cells, self._estimates
        yield from self._publish()
        if any(accepting):
            for cell in range(estimates.count):
                if accepting[cell]:
                    self._accept(cell)
                    accepting[cell] = 0
            yield from self._publish()
        # Take no snapshot while the test resistor is about to measure the cells: it would record old values.
        outdated = self._settings.resistor_mohm and estimates.bounds and any(estimates.bounds[2])
        history, found = History(self._learned, self._median_mf != 0 and not outdated), 0
        for cell in range(estimates.count):
            found |= self._judge(cell)
            history.note(
                cell, estimates.esr_100nohm[cell] and self._learned.esr_100nohm[cell], cells.standard_mf[cell]
            )
            yield
        history.end()
        if not found & wire.CELL_WEAK:
            self._faults.release(wire.FAULT_WEAK_CELL)
        estimates.mismatched = found & wire.CELL_MISMATCHED != 0

    def _publish(self):
        cells = self._cells
        for cell in range(self._estimates.count):
            cells.publish(cell)
            yield
        self._median_esr, self._median_mf = median(cells.own_100nohm), median(cells.standard_mf)
        cells.size_pores(self._median_esr, self._median_mf)

    def _accept(self, cell: int) -> None:
        """Make today's values the baseline. ESR above a sound cell's counts as a busbar or fuse ("link")."""
        cells, learned = self._cells, self._learned
        record, at = learned.record, learned.at
        if self._estimates.esr_100nohm[cell]:
            cold_q10 = record[wire.AT_COLD_Q10] or WARM_Q10
            link = min(record[at(wire.COLUMN_LINK_ESR, cell)], learned.esr_100nohm[cell])
            measured = link + mul_div(learned.esr_100nohm[cell] - link, cold_q10, 1, -10)
            sound = min(self._median_esr, self._settings.esr_100nohm * 11 // 10)
            link = max(0, measured - mul_div(sound, cold_q10, 1, -10))
            record[at(wire.COLUMN_LINK_ESR, cell)] = link
            record[at(wire.COLUMN_BASE_ESR, cell)] = own = mul_div(measured - link, 1, cold_q10, 10)
            learned.esr_100nohm[cell] = link + own
        if self._estimates.capacitance_sigmas_bp[cell] <= _BASELINE_BP:
            record[at(wire.COLUMN_BASE_MF, cell)] = cells.standard_mf[cell]
        record[at(wire.COLUMN_MARKS, cell)] |= wire.MARK_ACCEPTED
        self._estimates.flags[cell] &= ~wire.CELL_WEAK
        learned.unsaved = True

    def _judge(self, cell: int) -> int:
        before = self._estimates.flags[cell]
        # Hysteresis: a flag ends only at three quarters of its threshold, and worn_out above 5 % of health.
        least = 5 if before & wire.CELL_WORN_OUT else 1
        self._estimates.health_percents[cell] = UNKNOWN_PERCENT
        flags = self._judge_esr(cell, least, 3 if before & wire.CELL_WEAK else 4)
        flags |= self._judge_capacitance(cell, least, 3 if before & wire.CELL_MISMATCHED else 4)
        if flags & wire.CELL_WEAK:
            self._faults.report(wire.FAULT_WEAK_CELL, cell + 1, self._estimates.esr_100nohm[cell])
        self._estimates.flags[cell] = before & ~_FINDINGS | flags
        return flags

    def _judge_esr(self, cell: int, least_percent: int, quarters: int) -> int:
        cells, learned, sheet = self._cells, self._learned, self._settings
        record, at = learned.record, learned.at(0, cell)
        own, count = cells.own_100nohm[cell], self._estimates.count
        if not own:
            return 0
        shown, cold_q10 = self._estimates.esr_100nohm[cell] != 0, record[wire.AT_COLD_Q10]
        base = record[at + wire.COLUMN_BASE_ESR * count]
        if (
            not base
            and shown
            and abs((cold_q10 or WARM_Q10) - WARM_Q10) <= _MILD_Q10
            and not self._estimates.timing_us
        ):
            record[at + wire.COLUMN_BASE_ESR * count] = own
        new = min(base or own, sheet.esr_100nohm)  # a cell that arrives worn is held to the data sheet
        best = min(base or own, sheet.esr_100nohm * 11 // 10) * 33 >> 5
        record[at + wire.COLUMN_END_ESR * count] = 2 * new + record[at + wire.COLUMN_LINK_ESR * count]

        # The factor by which cold may have raised this ESR unnoticed. With a thermistor, that is the error of
        # the temperature curve. Without one, it is any rise that the median cell shows too.
        if cold_q10:
            unknown_q10 = WARM_Q10 + mul_div(abs(cold_q10 - WARM_Q10), 1, cold_q10, 9)
        else:
            coldest_q10 = 15 * sheet.cold_esr_percent - 512
            cold_q10 = unknown_q10 = max(WARM_Q10, min(mul_div(self._median_esr, 1, new, 10), coldest_q10))
        # The cell may also be colder than the thermistor: 15 K add 13 % at 25 °C, and more in the cold.
        gradient_bp = max(0, 1300 + 3 * (cold_q10 - WARM_Q10)) * sheet.gradient_k // 15
        noise_bp, bias_bp = cells.noise_bp(ESR, cell), learned.bias_bp(ESR, cell)
        timing = 2 * cells.timing_100nohm(cell)

        flags = 0
        lowest = mul_div(own - timing, 10000 - 2 * (noise_bp + bias_bp), 10000 + gradient_bp, 0)
        lowest = mul_div(lowest, 1, unknown_q10, 10)
        percent = mul_div(2 * new - own, 100, 2 * new - best, 0)
        if (
            percent <= least_percent
            and mul_div(2 * new - lowest, 100, 2 * new - best, 0) < _SURELY_WORN_PERCENT
        ):
            flags = wire.CELL_WORN_OUT | wire.CELL_WEAK
        if flags or (shown and (record[wire.AT_COLD_Q10] or unknown_q10 < WARM_Q10 + _MILD_Q10)):
            self._estimates.health_percents[cell] = min(percent, 100)

        # Weak means well above the median. All cells see the same load and so have about the same bias, which
        # cancels here. It is allowed for only while the estimate is too rough to show.
        weak_bp = 100 * sheet.weak_esr_percent
        weak_bp = max(weak_bp, gradient_bp + mul_div(weak_bp, 10000 + gradient_bp, 25000, 0)) * quarters >> 2
        margin_bp = 2 * noise_bp if shown else 4 * noise_bp + bias_bp
        if mul_div(own - self._median_esr, 10000, self._median_esr + timing, 0) > weak_bp + margin_bp:
            flags |= wire.CELL_WEAK
        return flags

    def _judge_capacitance(self, cell: int, least_percent: int, quarters: int) -> int:
        cells, learned, sheet_mf = self._cells, self._learned, self._settings.capacitance_mf
        record, at = learned.record, learned.at(0, cell)
        capacitance, count = cells.standard_mf[cell], self._estimates.count
        sigma_bp = self._estimates.capacitance_sigmas_bp[cell]
        if not capacitance or cells.noise_bp(CAPACITANCE, cell) > _ROUGH_BP:
            return 0
        if sigma_bp > WORKING_CAPACITANCE_BP:  # only its ratio to the others is known
            cells.work_with(cell, capacitance, self._median_mf)
        base = record[at + wire.COLUMN_BASE_MF * count]
        if not base and sigma_bp <= _BASELINE_BP:
            record[at + wire.COLUMN_BASE_MF * count] = capacitance
        best = base or capacitance
        record[at + wire.COLUMN_END_MF * count] = end = max(best, sheet_mf) // 5 * 4
        if not record[at + wire.COLUMN_MARKS * count] & wire.MARK_ACCEPTED or best < end + (end >> 5):
            best = max(best, sheet_mf // 10 * 9)
        best -= best // 50  # for the baseline's own error

        flags = 0
        percent = mul_div(capacitance - end, 100, best - end, 0)
        highest = mul_div(capacitance, 10000 + 2 * sigma_bp, 10000, 0)
        if percent <= least_percent and mul_div(highest - end, 100, best - end, 0) < _SURELY_WORN_PERCENT:
            flags = wire.CELL_WORN_OUT | wire.CELL_WEAK
        if flags or sigma_bp <= WORKING_CAPACITANCE_BP:
            self._estimates.health_percents[cell] = min(self._estimates.health_percents[cell], percent, 100)

        apart_bp = mul_div(abs(capacitance - self._median_mf), 10000, self._median_mf, 0)
        if apart_bp - cells.noise_bp(CAPACITANCE, cell) > 25 * quarters * self._settings.mismatch_percent:
            flags |= wire.CELL_MISMATCHED
            if capacitance < self._median_mf // 5 * 4:
                flags |= wire.CELL_WEAK
            self._estimates.mismatched = True
            self._faults.report(wire.FAULT_MISMATCH, cell + 1, apart_bp // 100)
        return flags
