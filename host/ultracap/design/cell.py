"""The three-branch cell model, shared by the design tools and the bench's plant.

    o--[fast_ohm]--+------------+-------------+------------+
                   |       [medium_ohm]   [slow_ohm]  [leakage_ohm]
                 fast_f      medium_f       slow_f         |
    o--------------+------------+-------------+------------+

The rule for the slower branches is from the Maxwell Technologies white paper "Energy Buffers".
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

PHI = (math.sqrt(5) - 1) / 2
KELVIN = 273.15
STATED_AT_V = 2.0  # where a simulated cell has its stated capacitance

ELECTROLYTE_SHARE = 0.5  # of the ESR at 25 °C; the rest is metal and carbon, which the cold leaves alone
PORE_SHARE = 0.285  # of the ESR at 25 °C: that of the bench's maker A
# A pore of resistance Re is a chain of parallel RC pairs: pair k has 6 / (k pi)**2 of Re/3, and the time
# constant Re C / (k pi)**2. The last pair here stands for all from the fourth on.
PORE_MODE_SHARES = tuple(6 / math.pi**2 * share for share in (1, 1 / 4, 1 / 9, math.pi**2 / 6 - 49 / 36))
PORE_MODE_RATES = tuple(math.pi**2 / 3 * rate for rate in (1, 4, 9, 38))


@dataclass(frozen=True, eq=False)
class Cells:
    """Each field holds one value per cell. The fast branch's dQ/dU is `fast_f + fast_f_per_v * U`."""

    fast_ohm: Floats
    fast_f: Floats
    fast_f_per_v: Floats
    medium_ohm: Floats
    medium_f: Floats
    slow_ohm: Floats
    slow_f: Floats
    leakage_ohm: Floats

    def fast_capacitance_f(self, voltage_v: ArrayLike) -> Floats:
        return self.fast_f + self.fast_f_per_v * np.asarray(voltage_v)


def three_branch(
    fast_ohm: ArrayLike,
    fast_f: ArrayLike,
    leakage_ohm: ArrayLike = math.inf,
    *,
    rise: float = 0.0,
    rated_v: float = 2.7,
    stated_at_v: float = 0.0,
) -> Cells:
    """Cells from their fast branch as it is: no data-sheet scaling. Scalars are spread over all cells.

    The fast capacitance is `fast_f` at `stated_at_v`, and at `rated_v` it is larger than at 0 V by the
    fraction `rise`.
    """
    ohm, farad, leakage = (
        np.array(values, dtype=float, ndmin=1)
        for values in np.broadcast_arrays(fast_ohm, fast_f, leakage_ohm)
    )
    empty_f = farad / (1 + rise * stated_at_v / rated_v)
    return Cells(
        fast_ohm=ohm,
        fast_f=empty_f,
        fast_f_per_v=empty_f * rise / rated_v,
        medium_ohm=ohm * PHI**-15,
        medium_f=farad * PHI**5,
        slow_ohm=ohm * PHI**-17,
        slow_f=farad * PHI**3,
        leakage_ohm=leakage,
    )
