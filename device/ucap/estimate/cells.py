"""Turns what was learned into the record `Estimates`. Loaded on demand.

It has two kinds of figure. Those that the user sees stay 0 until they are certain enough. The "working"
figures, which the limits and the balancer use, always have a value: at first the data sheet's.
"""

from micropython import const

from ucap.common.fixed import mul_div, words
from ucap.common.on_demand import OnDemand
from ucap.common.records import Estimates
from ucap.common.statistics import hypot, root
from ucap.common.wire import COLUMN_LINK_ESR
from ucap.estimate.cold import WARM_Q10
from ucap.estimate.esr_scale import moved_bp, scaled_esr
from ucap.estimate.sags import MOST_RATIO_Q12, Sags
from ucap.store.learned import CAPACITANCE, ESR, UNIT_WEIGHT, Learned
from ucap.store.settings import Settings

# The least uncertainty: errors of the model and of a channel's gain, which the fit cannot see.
_ESR_FLOOR_BP = const(70)
_CAPACITANCE_FLOOR_BP = const(30)
# An estimate that is too rough to show is still better to work with than the data sheet.
_WORKING_ESR_BP = const(1000)
WORKING_CAPACITANCE_BP = const(600)

_MOST_DROP = const(0x1FFFF)  # keeps its product with a Q13 current inside 32 bits


class Cells:
    def __init__(self, settings: Settings, learned: Learned, estimates: Estimates, sags: Sags) -> None:
        self.learned = learned
        # Values that can be compared between cells: the ESR at 25 °C, less a busbar or fuse that the user has
        # accepted, and the capacitance at 70 % of the rated voltage.
        self.own_100nohm = words(settings.cells)
        self.standard_mf = words(settings.cells)
        self._settings = settings
        self._estimates = estimates
        self._sags = sags
        sags.set_rise(learned.rise_percent(settings.capacitance_rise_percent))
        if estimates.bounds:
            with OnDemand():
                from ucap.estimate.bounds import bound_cell

            self._bound_cell = bound_cell

    def noise_bp(self, quantity: int, cell: int) -> int:
        return root(UNIT_WEIGHT // max(1, self.learned.weights[quantity][cell]))

    def size_pores(self, median_100nohm: int, median_mf: int) -> None:
        """Estimate the pores' resistance and time constant, from which the fit's low-passes are set.

        Electrolyte makes half of the ESR, but all of the pores' resistance. So when cold or wear adds 10 % to
        the ESR, it adds 20 % to the pores.
        """
        sheet = self._settings
        warm = median_100nohm or sheet.esr_100nohm
        now = mul_div(warm, self._estimates.cold_q10 or WARM_Q10, 1, -10)
        esr = max(now, 2 * now - (warm if self._estimates.cold_q10 else min(warm, sheet.esr_100nohm)))
        self._estimates.pore_drop = max(
            1, min(mul_div(sheet.full_drop_levels(), esr, sheet.esr_100nohm, 0), 8 * _MOST_DROP)
        )
        self._estimates.pore_time_ms = mul_div(esr, median_mf or sheet.capacitance_mf, 10000000, 0)

    def timing_100nohm(self, cell: int) -> int:
        """The ESR's error in a replayed log: a step of current that is mistimed by t adds t / C."""
        return mul_div(
            self._estimates.timing_us,
            10000,
            self._estimates.capacitance_mf[cell] or self._settings.capacitance_mf,
            0,
        )

    def publish(self, cell: int) -> None:
        learned, sheet, estimates = self.learned, self._settings, self._estimates
        warm, shown = learned.esr_100nohm[cell], learned.shown(ESR, cell)
        sigma = hypot(self.noise_bp(ESR, cell), learned.bias_bp(ESR, cell))
        if not shown and sigma > _WORKING_ESR_BP:
            warm = 0
        link = learned.record[learned.at(COLUMN_LINK_ESR, cell)]
        self.own_100nohm[cell] = max(warm - link, warm >> 3)
        esr = scaled_esr(learned, cell, warm or sheet.esr_100nohm, estimates.cold_q10 or WARM_Q10, WARM_Q10)
        drop = min(mul_div(sheet.full_drop_levels(), esr, sheet.esr_100nohm, 0), _MOST_DROP)
        if abs(drop - estimates.esr_drops[cell]) > drop >> 5:  # under load, the filter's prediction jumps
            estimates.outliers[cell] = 1
        estimates.esr_drops[cell] = drop
        estimates.esr_100nohm[cell] = esr if shown else 0

        estimates.capacitance_mf[cell] = self.standard_mf[cell] = estimates.capacitance_sigmas_bp[cell] = 0
        capacitance = learned.capacitance_mf[cell]
        standard = mul_div(
            capacitance, self._sags.standard_shape, self._sags.shape(learned.capacitance_at[cell]), 0
        )
        spread = hypot(self.noise_bp(CAPACITANCE, cell), learned.bias_bp(CAPACITANCE, cell))
        if learned.shown(CAPACITANCE, cell):
            estimates.capacitance_mf[cell], self.standard_mf[cell] = capacitance, standard
            estimates.capacitance_sigmas_bp[cell] = hypot(
                hypot(spread, _CAPACITANCE_FLOOR_BP), sheet.sensor_error_bp
            )
        if spread <= WORKING_CAPACITANCE_BP:
            self.work_with(cell, standard, sheet.capacitance_mf)
        elif not self.standard_mf[cell]:
            estimates.ratios_q12[cell] = 4096
        # The energies must never read over 3 % high. So they are reduced by two sigma of the capacitance,
        # less 2 %. For a data sheet's value, 10 % stands in for the two sigma.
        error_bp = 2 * hypot(spread, sheet.sensor_error_bp) if spread <= WORKING_CAPACITANCE_BP else 1000
        estimates.unsure_q8[cell] = max(0, min(error_bp, 2500) - 200) // 39

        sigma = hypot(
            hypot(sigma, _ESR_FLOOR_BP), hypot(sheet.sensor_error_bp, moved_bp(learned, estimates.cold_q10))
        )
        if estimates.timing_us:
            sigma = hypot(sigma, mul_div(self.timing_100nohm(cell), 10000, esr, 0))
        estimates.esr_sigmas_bp[cell] = sigma if shown else 0
        if estimates.bounds:
            self._bound_cell(sheet, learned, estimates, self._sags, cell)

    def work_with(self, cell: int, standard_mf: int, nominal_mf: int) -> None:
        """Set the cell's working capacitance, as a ratio to the nominal one."""
        self._estimates.ratios_q12[cell] = max(
            1, min(mul_div(standard_mf, 1, nominal_mf, 12), MOST_RATIO_Q12)
        )
