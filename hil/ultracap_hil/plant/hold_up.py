"""The truth about a backup duty: a copy of the cells is discharged at its power, step by step."""

import copy

from ultracap_hil.plant.cells import CellString
from ultracap_hil.plant.loads import constant_power

_STEPS = 1500  # in the time that the stored energy would last


def true_hold_up_s(cells: CellString, power_w: float, min_v: float, cell_min_v: float = 0.0) -> float:
    """Until the stack's terminals or a cell's are at their minimum, or the cells cannot give that power."""
    cells, load = copy.deepcopy(cells), constant_power(-power_w)
    step_s = float((cells.capacitance_f * cells.inner_v**2).sum()) / 2 / power_w / _STEPS
    time_s = 0.0
    while True:
        inner_v, ohm = cells.source()
        current_a = load(time_s, inner_v, ohm)
        volts = cells.terminal_v(current_a)
        if inner_v**2 < 4 * ohm * power_w or volts.sum() <= min_v or volts.min() <= cell_min_v:
            return max(0.0, time_s - step_s)
        cells.step(step_s, current_a)
        time_s += step_s
