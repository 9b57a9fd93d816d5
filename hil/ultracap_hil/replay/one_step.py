"""The ESR of a log that holds a single step of current, such as a discharge test.

A controller withholds an ESR until it is known to about 1.6 %, since more steps will come. In such a log none
will. So where the firmware shows none, the step is measured as `characterize` does, with its uncertainty.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ultracap.design.current_step import StepFinder
from ultracap.design.lines import fit_line
from ultracap.readers.module_log import Samples

_MOST_VALUES = 1_000_000  # of cell voltages; a longer log is a module's life, and no test
_LOADED = 0.5  # of the largest current
_STEADY = 0.1
_LEAST_ROWS = 10
_LEAST_S = 1.0  # the pores must have filled
_MOST_UNCERTAINTY = 0.15


class OneStep:
    def __init__(self) -> None:
        self._chunks: list[Samples] = []
        self._values = 0

    def watch(self, chunks: Iterable[Samples]) -> Iterator[Samples]:
        for chunk in chunks:
            self._values += chunk.cell_v.size
            self._chunks = [*self._chunks, chunk] if self._values <= _MOST_VALUES else []
            yield chunk

    def fill(self, cells: list[dict[str, Any]], range_a: float) -> bool:
        """Gives an ESR to the cells that lack one. Returns whether any got it."""
        lacking = [cell for cell in cells if cell["esr_ohm"] is None]
        if not (lacking and self._chunks):
            return False
        time_s, current_a, cell_v = (
            np.concatenate([getattr(chunk, name) for chunk in self._chunks])
            for name in ("time_s", "current_a", "cell_v")
        )
        largest_a = np.abs(current_a).max()
        loaded = np.flatnonzero(np.abs(current_a) > _LOADED * largest_a)
        if largest_a > range_a or len(loaded) < _LEAST_ROWS or np.ptp(loaded) >= len(loaded):
            return False
        first, last = loaded[0], loaded[-1]
        run_s = time_s[last] - time_s[first]
        if run_s < _LEAST_S or current_a[loaded].std() > _STEADY * largest_a:
            return False
        charge_c = np.append(0, np.cumsum(np.diff(time_s) * (current_a[1:] + current_a[:-1]) / 2))
        found = False
        for cell in lacking:
            volts = cell_v[:, cell["cell"] - 1]
            middle = loaded[len(loaded) // 10 : len(loaded) // 2]
            if (per_f := fit_line(charge_c[middle], volts[middle]).slope) <= 0:
                continue
            steps = StepFinder(time_s, volts, current_a, charge_c)
            step = steps.measure(first - 1, first, run_s, 1 / per_f) or steps.measure(
                last, last + 1, run_s, 1 / per_f
            )
            if step and step.uncertainty_ohm <= _MOST_UNCERTAINTY * step.esr_ohm:
                rounded = (float(f"{ohm:.4g}") for ohm in (step.esr_ohm, step.uncertainty_ohm))
                cell |= dict(zip(("esr_ohm", "esr_uncertainty_ohm"), rounded, strict=True)) | {
                    "esr_from": "step"
                }
                found = True
        return found
