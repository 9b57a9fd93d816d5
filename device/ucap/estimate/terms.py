"""The terms of one window's model, loaded from its rows:

    u = constant + R * i + q / C + a * q**2 + b * t + c * (integral of q) + sum of r * (low-passed i)

q**2 stands for the capacitance's rise with voltage. t, the integral and the slowest low-pass stand for the
cell's slow branches and the sensor's offset. The other low-passes stand for the sensor's lag and the pores.
Those enter as the current less its low-pass, which decays to 0 after a step. So R is the settled ESR.

Under some loads these terms look just like i or q, and the fit could not tell them apart. So each has a prior
that keeps its coefficient small, as in ridge regression. A prior is one more entry after the rows: a row's
noise, divided by the coefficient's likely size.
"""

import micropython
from micropython import const

from ucap.common.fixed import halfwords, mul_div, words
from ucap.common.statistics import root
from ucap.estimate.vectors import BIAS, NARROW_BIAS, WIDE_SHIFT, narrow, normalise
from ucap.estimate.windows import CURRENT_BIAS, LAG_BIAS, MOST_ROWS, RING_ROWS, Windows

CURRENT = const(0)
CHARGE = const(1)
_TIME = const(2)
_CHARGE_INTEGRAL = const(3)
_CHARGE_SQUARED = const(4)
_FIRST_LAG = const(5)
_SLOWEST_LAG = const(9)
TERMS = const(10)  # from here on, `load` gives the cells' voltages
PRIORS = const(TERMS - 2)
DRIFT_PRIORS = const(2)  # the first two priors are those of t and of the integral

NOISE_Q4 = const(40)  # of a row, in levels, as the priors assume it
_NEAR_ROWS = const(28)  # the ESR is fitted only to the 6 s on either side of a change of current
_MOST_PRIOR = const(0x10000000)
# The model's error grows with the cube of the voltage swing, in (10 mV)**3. At 0.24 V rms it equals NOISE_Q4.
_MISFIT_CUBE = const(14000)

# The likely sizes of the coefficients, one standard deviation each.
_LAG_PERCENTS = (40, 10, 15, 15, 5)
_DRIFT_LEVELS_S = const(30)
_MOST_DRIFT_LEVELS = const(660)  # in a whole window, however slowly a log was written
_BRANCH_PPM_S = const(3000)  # of the charge
_MOST_BRANCH_PPM = const(200000)
_BEND_PPM = const(12)  # a times C squared, for each level


class Terms:
    def __init__(self, windows: Windows, rest_q18: int) -> None:
        self.work = words(MOST_ROWS + PRIORS, BIAS)
        self.used_rows = 0
        self.misfit = 1  # the rows in use are taken to be off by so many times NOISE_Q4
        self._whole_misfit = 1
        self._windows = windows
        self._rest_q18 = rest_q18
        self._used = bytearray(MOST_ROWS)
        self._charges = halfwords(MOST_ROWS)  # narrow, and centred over all rows
        self._priors = words(TERMS)

    def prepare(self, row_sag_q8: int, pore_drop: int) -> None:
        """Work out the priors for this window.

        Both arguments hold at the sensor's full range: how far a cell moves in one row, and
        `Estimates.pore_drop`.
        """
        rows, row_ms, priors = self._windows.closed_rows, self._windows.row_us // 1000, self._priors
        self.use_rows(False)
        self.load(CHARGE)
        step_q16 = mul_div(row_sag_q8, 1, 1, normalise(self.work, rows) + WIDE_SHIFT - 10)  # in levels
        swing_10mv = min(
            mul_div(root(narrow(self.work, self._charges, 0, rows) // rows), step_q16, 100, -16), 90
        )
        self._whole_misfit = 1 + swing_10mv * swing_10mv * swing_10mv // _MISFIT_CUBE
        drift_q4 = min(16 * _DRIFT_LEVELS_S * row_ms // 1000, 16 * _MOST_DRIFT_LEVELS // rows)
        priors[_TIME] = 256 * NOISE_Q4 // drift_q4
        branch_ppm = min(_BRANCH_PPM_S * row_ms // 1000, _MOST_BRANCH_PPM // rows)
        priors[_CHARGE_INTEGRAL] = mul_div(NOISE_Q4, 2000000 // branch_ppm, step_q16, 12)
        priors[_CHARGE_SQUARED] = mul_div(
            mul_div(NOISE_Q4, 1000000 // _BEND_PPM, step_q16, 12), 1, step_q16, 16
        )
        for lag in range(TERMS - _FIRST_LAG):
            priors[_FIRST_LAG + lag] = mul_div(NOISE_Q4, 100, _LAG_PERCENTS[lag] * pore_drop, 14)

    @micropython.viper
    def use_rows(self, near_changes: bool) -> int:
        """Choose the rows to fit: all, or those near a change of current. Returns how many are near one."""
        windows = self._windows
        currents = ptr32(windows.currents)
        first = int(windows.closed_first)
        rows = int(windows.closed_rows)
        mask = int(RING_ROWS) - 1
        bias = int(CURRENT_BIAS)
        used = ptr8(self._used)
        least = int(self._rest_q18) >> 1
        for n in range(rows):
            used[n] = 0 if near_changes else 1
            size = currents[(first + n) & mask] - bias
            size = size >> 5 if size > 0 else -size >> 5
            if size > least:
                least = size
        marked = 0
        near = 0
        for n in range(1, rows - 1):
            change = currents[(first + n + 1) & mask] - currents[(first + n - 1) & mask]
            if change > least or -change > least:
                if marked < n + 1 - _NEAR_ROWS:
                    marked = n + 1 - _NEAR_ROWS
                while marked < rows and marked < n + _NEAR_ROWS:
                    used[marked] = 1
                    marked += 1
                    near += 1
        self.used_rows = near if near_changes else rows
        self.misfit = 1 if near_changes else int(self._whole_misfit)
        return near

    @micropython.viper
    def load(self, term: int) -> int:
        """Put a term or a cell's voltage into `work`, less its mean over the rows in use.

        Returns that mean. Voltages are Q4 levels.
        """
        windows = self._windows
        first = int(windows.closed_first)
        rows = int(windows.closed_rows)
        ring_rows = int(RING_ROWS)
        currents = ptr32(windows.currents)
        row_charges = ptr32(windows.charges)
        charges = ptr16(self._charges)
        rings = ptr16(windows.lags if term < TERMS else windows.levels)
        ring = (term - (_FIRST_LAG if term < TERMS else TERMS)) * ring_rows
        used = ptr8(self._used)
        work = ptr32(self.work)
        bias = int(BIAS)
        current_bias = int(CURRENT_BIAS)
        narrow_bias = int(NARROW_BIAS)
        lag_bias = int(LAG_BIAS) << 4
        before = 0  # under 2**25
        total = 0
        for n in range(rows):
            row = (first + n) & (ring_rows - 1)
            value = currents[row] - current_bias
            if term == _SLOWEST_LAG:
                value -= (rings[ring + row] << 4) - lag_bias
            elif term >= _FIRST_LAG:
                value = rings[ring + row] << 4
            elif term == CHARGE:
                before += value
                value = before - value + row_charges[row] - current_bias
            elif term == _TIME:
                value = n << 8
            elif term != CURRENT:
                value = charges[n] - narrow_bias
                before += value
                value = value * value if term == _CHARGE_SQUARED else 2 * before - value
            work[n] = value + bias
            if used[n]:
                total += value
        count = int(self.used_rows)
        mean = (total + (count >> 1)) // count
        for n in range(rows + PRIORS):
            work[n] = work[n] - mean if n < rows and used[n] else bias
        if term > CHARGE and term < TERMS:
            prior = int(mul_div(ptr32(self._priors)[term], self.misfit, 1, 0))
            work[rows + term - _TIME] = bias + (prior if prior < _MOST_PRIOR else _MOST_PRIOR)
        return mean
