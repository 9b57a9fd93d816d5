"""Least squares for each cell's ESR and capacitance over a closed window. Loaded on demand.

terms.py gives the model. Its terms depend on the current alone, so they are made orthogonal once for all
cells (Gram-Schmidt). The wanted term comes last: the current for the ESR, or the charge for the capacitance.
The part of it that no other term can imitate is the "probe".

A cell's voltage is projected on the probe, which gives the wanted coefficient. What no term explains is that
cell's noise. The probe has an entry for each row and for each prior. The rows' entries say how much noise
enters the result. The priors' entries say how much the result depends on assumptions, which is its bias.
"""

from micropython import const

from ucap.common.fixed import LARGEST, halfwords, mul_div
from ucap.common.records import Estimates
from ucap.common.statistics import hypot, root
from ucap.common.wire import AT_COLD_Q10
from ucap.estimate.cold import WARM_Q10
from ucap.estimate.esr_scale import moved_bp, scaled_esr
from ucap.estimate.evidence import MOST_SIGMA_BP, Evidence, good_enough
from ucap.estimate.terms import CHARGE, CURRENT, DRIFT_PRIORS, NOISE_Q4, PRIORS, TERMS, Terms
from ucap.estimate.vectors import WIDE_SHIFT, narrow, normalise, take_out
from ucap.estimate.windows import ROW_US, Windows
from ucap.store.learned import ESR, Learned
from ucap.store.rise import learn_rise
from ucap.store.settings import Settings

_PROBE = TERMS - 1
_PASSES = const(5)  # so many projections are done between two pauses
_FREE_TERMS = const(6)  # degrees of freedom that the fit uses up, roughly
_MOST_NOISE_Q4 = const(3000)  # a residual of 19 mV rms means that the readings are not a cell's
_MOST_DRIFT_BP = const(400)


class Solver:
    """For one closed window."""

    def __init__(self, settings: Settings, windows: Windows, learned: Learned, estimates: Estimates) -> None:
        self._settings = settings
        self._windows = windows
        self._learned = learned
        self._evidence = Evidence(learned)
        self._found: list = []  # the capacitances
        self._estimates = estimates
        self._rest_q18 = settings.rest_q18()
        self._terms = Terms(windows, self._rest_q18)
        self._length = windows.closed_rows + PRIORS
        self._basis = [halfwords(self._length) for _ in range(TERMS + 1)]  # and one to spare
        self._squares = [0] * TERMS
        self._mean_current_q18 = 0
        self._probe_shift = 0
        # The sizes of the probe's rows, drift priors and other priors, each over its square, in Q30.
        self._gains_q30 = [0, 0, 0]
        # By the data sheet, the Q8 levels that the sensor's full range gives: over the ESR, and in one row.
        row_sag_q8 = settings.current_range_ma * windows.row_us * 256 // (100 * settings.capacitance_mf)
        self._sheet_q8 = (
            max(1, settings.esr_100nohm * settings.current_range_ma * 256 // 1000000),
            max(1, min(row_sag_q8, LARGEST)),
        )
        # A slow log's capacitance cannot be told from its slow branches. It is shown with that uncertainty.
        self._most_drift_bp = MOST_SIGMA_BP if windows.row_us > 2 * ROW_US else _MOST_DRIFT_BP
        # The sensor does not see the balancer's current. If that moves a cell by under 3 mV/s, the drift term
        # absorbs it. Otherwise the cell that is being balanced gets no capacitance from this window.
        self._balancer_is_drift = 1000 * settings.balancer_ma <= 3 * settings.capacitance_mf

    def steps(self):
        """Yields where it may pause."""
        self._terms.prepare(self._sheet_q8[CHARGE], self._estimates.pore_drop)
        for wanted in (CURRENT, CHARGE):  # for the ESR, and for the capacitance
            yield
            if not self._terms.use_rows(wanted == CURRENT):
                return  # a constant current cannot be told from a drift
            yield from self._make_basis(wanted)
            if self._weigh_probe(wanted):
                for cell in range(self._estimates.count):
                    yield from self._fit(cell, wanted)
                if wanted == CURRENT:  # the ESRs now rest on this temperature
                    self._learned.record[AT_COLD_Q10] = self._estimates.cold_q10
        yield
        learn_rise(self._settings, self._learned, self._found)
        for found in self._found:
            self._evidence.add_capacitance(self._settings, *found)
            if found[0] & 3 == 3:
                yield

    def _make_basis(self, wanted: int):
        terms, length = self._terms, self._length
        for slot in range(TERMS):
            mean = terms.load(wanted if slot == _PROBE else slot + 1 if slot else 1 - wanted)
            if not slot:
                self._mean_current_q18 = mean
            shift = normalise(terms.work, length)
            for _ in range(2):  # twice, since scaling up magnifies the first pass's rounding errors
                yield from self._take_out(slot)
                shift += normalise(terms.work, length)
            self._squares[slot] = narrow(terms.work, self._basis[slot], 0, length)
        self._probe_shift = shift + WIDE_SHIFT

    def _take_out(self, slots: int):
        for slot in range(slots):
            if slot % _PASSES == 0:
                yield
            take_out(self._terms.work, self._basis[slot], self._squares[slot], self._length)

    def _fit(self, cell: int, wanted: int):
        work, length = self._terms.work, self._length
        mean = self._terms.load(TERMS + cell)
        shift = normalise(work, length)
        yield from self._take_out(_PROBE)
        yield
        shift += normalise(work, length)
        share = take_out(work, self._basis[_PROBE], self._squares[_PROBE], length)
        noise_q4 = self._noise_q4(shift + normalise(work, length))
        yield
        if share > 0 and noise_q4 < _MOST_NOISE_Q4:  # no cell has a negative ESR or capacitance
            self._learn(cell, wanted, share, shift, noise_q4, mean >> 4)

    def _weigh_probe(self, wanted: int) -> bool:
        """False if this window has too little of the wanted term to tell anything."""
        rows, squared, shift = self._windows.closed_rows, self._squares[_PROBE], self._probe_shift
        first = 0
        for part in range(3):
            end = rows + (PRIORS if part == 2 else DRIFT_PRIORS * part)
            size = root(narrow(self._terms.work, self._basis[_PROBE], first, end))
            self._gains_q30[part] = mul_div(size, 1, squared, 30)
            first = end
        size = root(squared)
        if wanted == CURRENT and mul_div(size, 1, 1, shift) < self._rest_q18:
            return False  # what is left of the current may be the sensor's noise
        return mul_div(size, self._sheet_q8[wanted], 1, shift - 22) > 2 * NOISE_Q4

    def _noise_q4(self, shift: int) -> int:
        """The rms noise of one row, from the fit's residual.

        A short window has few rows to tell it from, so four rows of the assumed noise are averaged in.
        """
        spare = max(1, self._terms.used_rows - _FREE_TERMS) + 4
        squares = narrow(self._terms.work, self._basis[TERMS], 0, self._length)
        left_q4 = min(mul_div(root(squares // spare), 1, 1, shift + WIDE_SHIFT), _MOST_NOISE_Q4)
        return root(left_q4 * left_q4 + 4 * NOISE_Q4 * NOISE_Q4 // spare)

    def _learn(self, cell: int, wanted: int, share: int, shift: int, noise_q4: int, mean_level: int) -> None:
        estimates, gains, sheet = self._estimates, self._gains_q30, self._settings
        noise = min(mul_div(10000 * noise_q4, gains[0], share, -30 - shift), 10000)
        assumed = 10000 * NOISE_Q4 * self._terms.misfit
        drift = min(mul_div(assumed, gains[1], share, -30 - shift), 10000)
        # A load that repeats gives the same model error each time. So a third of the noise counts as bias.
        pores = hypot(mul_div(assumed, gains[2], share, -30 - shift), noise // 3)
        bias = hypot(pores, drift)
        if noise > MOST_SIGMA_BP or bias > MOST_SIGMA_BP:
            return
        shift += 22 - self._probe_shift
        if wanted == CURRENT:
            esr = mul_div(share, sheet.esr_100nohm, self._sheet_q8[CURRENT], shift)
            warm = scaled_esr(self._learned, cell, esr, WARM_Q10, estimates.cold_q10 or WARM_Q10)
            stale = moved_bp(self._learned, estimates.cold_q10)
            if self._evidence.add(ESR, cell, warm, noise, bias, stale, False) and hypot(noise, bias) < 1000:
                self._evidence.note_time(cell)
        elif self._balancer_is_drift or cell + 1 != self._windows.closed_balanced_cell:
            at_level = mean_level - ((self._mean_current_q18 >> 6) * estimates.esr_drops[cell] >> 12)
            # One long step of current cannot tell the capacitance from the slow branches. But the standard
            # test of a cell cannot either, so such a result is shown in spite of that bias.
            standard = drift < self._most_drift_bp and good_enough(CHARGE, noise, pores)
            capacitance = mul_div(sheet.capacitance_mf, self._sheet_q8[CHARGE], share, -shift)
            self._found.append((cell, capacitance, at_level, noise, bias, standard))
