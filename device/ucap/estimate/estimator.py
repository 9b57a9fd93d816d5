"""Gathers each cycle's samples for the estimates, and runs the solver and the health review when due.

Each of those two is a generator, loaded for one run so that the heap holds only one at a time. It advances to
its next pause once a cycle. So its results arrive in the same cycle on every target.
"""

import micropython

from ucap.common import fields as at
from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.heap import ALLOCATING
from ucap.common.on_demand import OnDemand, advance, import_gradually
from ucap.common.records import UNKNOWN_DC, Estimates, Measurements, Switches
from ucap.common.room import skip_crumbs
from ucap.estimate.ageing import Ageing
from ucap.estimate.cold import cold_factor_q10
from ucap.estimate.lifetime import Lifetime
from ucap.estimate.sags import Sags
from ucap.estimate.windows import Windows
from ucap.store.learned import Learned
from ucap.store.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Estimator:
    def __init__(
        self,
        settings: Settings,
        learned: Learned,
        faults: Faults,
        measured: Measurements,
        switches: Switches,
        estimates: Estimates,
    ) -> None:
        learned.size_for(settings.cells)
        self.windows = Windows(settings)
        self.sags = Sags(settings, estimates)
        self.review_due = True
        self._settings = settings
        self._learned = learned
        self._faults = faults
        self._measured = measured
        self._for_cycles = switches, self.windows.add
        self._estimates = estimates
        self._ageing = Ageing(settings, learned)
        self._lifetime = Lifetime(settings, learned, faults, measured, switches, estimates)
        self._job: "Any" = None
        self._accepting = bytearray(settings.cells)
        self._balanced_cell = 0
        self._turn = 0
        # A voltage can raise `mismatch` too, so protection/ is what releases it. Keep it from doing so before
        # the first review has looked at the capacitances.
        estimates.mismatched = faults.stands(wire.FAULT_MISMATCH)
        self.publish()
        for cell in range(settings.cells):
            self.sags.follow_voltage(cell, settings.level(settings.target_mv))

    @micropython.viper
    def take(self, fields: ptr32, cleaned: object):
        """Add one of the core's cycles to the window, or end the window if its samples cannot be used."""
        switches, add = self._for_cycles
        if fields[int(at.BALANCED_CELL)] != int(self._balanced_cell):
            self._balanced_cell = fields[int(at.BALANCED_CELL)]
            self.cut()
        spoilt = fields[int(at.ANY_UNWIRED)] | fields[int(at.CLIPPED)] | int(switches.bleeding_shows)
        if fields[int(at.FRESH)] and not spoilt:
            add(cleaned, fields[int(at.SHARE_Q18)] - int(at.CURRENT_BIAS))
        else:
            self.cut()

    def count(self) -> None:
        """Add one step to the lifetime figures."""
        if self._lifetime.count():
            self.each_second(self._learned.record[wire.AT_RUNNING_S])

    def request_review(self) -> None:
        self.review_due = True

    def cut(self) -> None:
        self.windows.cut(self._balanced_cell)

    def each_second(self, running_s: int) -> None:
        if running_s % 3600 == 0:
            for cell in range(self._settings.cells):
                self._learned.fade(cell, 1)
            self.review_due = True
        if not self._job and self._follow_temperature():
            self.review_due = True

    def follow(self) -> None:
        """Renew one cell's working figures or its used life, by turns. Call it in every second step."""
        measured, turn = self._measured, self._turn
        self._turn = (turn + 1) % (8 * measured.count)
        if not turn & 1:
            cell = (turn >> 1) % measured.count
            self.sags.follow_voltage(cell, measured.inner[cell])
        elif turn & 7 == 1:  # without a thermistor, the cells are taken to be warm
            cell, known = turn >> 3, measured.module_dc != UNKNOWN_DC
            self._ageing.count(
                cell, measured.inner[cell], measured.module_dc if known else self._settings.fan_on_dc
            )

    def learn(self) -> bool:
        """Advance the solver or the review to its next pause. False if neither has any work."""
        if not (self._job or self.review_due or self.windows.closed_rows):
            return False
        with ALLOCATING:
            skip_crumbs()
            if self.windows.overtaken:
                self.stop()
                self.windows.closed_rows, self.windows.overtaken, self.review_due = 0, False, True
            self._job = self._job or (self._review() if self.review_due else self._solve())
            try:
                if not advance(self._job):
                    self._job = None
            except MemoryError:  # a lost window is no reason to open the contactor
                self._job = None
                self.review_due = False
                self.windows.closed_rows = 0
        self._learned.changing = bool(self._job or self.review_due)
        return True

    def accept(self, cell: int) -> bool:
        """Make today's estimates the baseline of a cell (from 1), or of all (0).

        False if one of them has no estimate.
        """
        estimates = self._estimates
        chosen = (cell - 1,) if cell else range(estimates.count)
        if not all(estimates.esr_100nohm[n] or estimates.capacitance_mf[n] for n in chosen):
            return False
        for n in chosen:
            self._accepting[n] = 1
        self.review_due = True
        return True

    def publish(self) -> None:
        """Fill `Estimates` at once, as is needed at the start and after cells were forgotten."""
        with OnDemand():
            from ucap.estimate.cells import Cells

        cells = Cells(self._settings, self._learned, self._estimates, self.sags)
        cells.size_pores(0, 0)
        for cell in range(self._settings.cells):
            cells.publish(cell)
        self.windows.tune(self._estimates.pore_time_ms)
        self.stop()
        self.review_due = True

    def stop(self) -> None:
        """Ends the work in hand, and frees its code."""
        if self._job:
            self._job.close()
        self._job, self._learned.changing = None, False

    def _follow_temperature(self) -> bool:
        """True if the ESRs have moved by more than 0.4 %, and are to be published again."""
        module_dc, estimates = self._measured.module_dc, self._estimates
        cold_q10 = (
            0 if module_dc == UNKNOWN_DC else cold_factor_q10(module_dc, self._settings.cold_esr_percent)
        )
        if abs(cold_q10 - estimates.cold_q10) <= cold_q10 >> 8:
            return False
        estimates.cold_q10 = cold_q10
        return True

    def _review(self):
        with OnDemand():
            yield from import_gradually(
                "common.statistics estimate.esr_scale estimate.cells estimate.history"
            )
            if self._estimates.bounds:
                yield from import_gradually("estimate.bounds")
            from ucap.estimate.cells import Cells
            from ucap.estimate.health import Review

            self.review_due = False
            self._follow_temperature()
            # Build it while the files are loaded, or it would load three of them again in one step.
            cells = Cells(self._settings, self._learned, self._estimates, self.sags)
        yield from Review(self._settings, cells, self._estimates, self._faults).steps(self._accepting)
        self.windows.tune(self._estimates.pore_time_ms)

    def _solve(self):
        with OnDemand():
            yield from import_gradually("common.statistics estimate.esr_scale store.rise estimate.evidence")
            yield from import_gradually("estimate.vectors estimate.terms")
            from ucap.estimate.solver import Solver

        windows = self.windows
        yield from Solver(self._settings, windows, self._learned, self._estimates).steps()
        windows.closed_rows = 0
        self._estimates.windows_solved += 1
        self.review_due = True
