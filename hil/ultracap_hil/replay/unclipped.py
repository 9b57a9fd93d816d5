"""Puts the log's own values where the firmware's ranges have clipped them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ultracap.design.cell import Floats
from ultracap.errors import InputError
from ultracap_hil.replay.resample import CELLS, CURRENT
from ultracap_hil.replay.rows import HIGHEST_V, LOWEST_V

_RANGE = f"one cell's range of {LOWEST_V:g} to {HIGHEST_V:.2f} V"


def require_cells(cell_v: Floats) -> None:
    usual_v = np.median(cell_v, axis=0)
    if (beyond := _beyond(usual_v)).any():
        cell = int(np.argmax(beyond))
        name = f"cell {cell + 1}" if len(usual_v) > 1 else "the voltage"
        raise InputError(
            f"{name} reads {usual_v[cell]:.4g} V, beyond {_RANGE}: is it a whole stack, or in millivolts?\n"
            "For a stack, say --set module.cells=N. `ultracap characterize` takes it as one capacitor"
        )


def _beyond(cell_v: Floats) -> Any:
    return (cell_v < LOWEST_V) | (cell_v > HIGHEST_V)


class Unclipped:
    def __init__(self, range_a: float, rated_v: float) -> None:
        self._range_a, self._rated_v = range_a, rated_v
        self._largest_a = self._furthest_v = 0.0
        self._last_v = np.zeros(0)

    def see(self, values: Floats) -> None:
        cell_v = values[:, CELLS]
        self._largest_a = max(self._largest_a, np.abs(values[:, CURRENT]).max())
        self._furthest_v = max([self._furthest_v, *cell_v[_beyond(cell_v)]], key=abs)
        self._last_v = cell_v[-1]

    def mend_event(self, event: dict[str, Any], values: Floats) -> None:
        """`values` are those of the event's cycle."""
        cell_v, cell = values[CELLS], event["cell"]
        if event["unit"] == "A" and abs(values[CURRENT]) > self._range_a:
            event["value"] = round(float(values[CURRENT]), 3)
        elif cell and _beyond(cell_v[cell - 1]):
            if event["unit"] == "V":
                event["value"] = round(float(cell_v[cell - 1]), 4)
            elif event["kind"] == "mismatch":
                event["value"] = int(100 * abs(cell_v[cell - 1] - cell_v.mean()) / self._rated_v)

    def mend_cells(self, cells: list[dict[str, Any]]) -> None:
        for cell in np.flatnonzero(_beyond(self._last_v)):
            cells[cell] |= {"voltage_v": round(float(self._last_v[cell]), 4), "state_of_charge_percent": None}

    def notes(self) -> Iterator[str]:
        if self._largest_a > self._range_a:
            yield (
                f"the current reaches {self._largest_a:.4g} A, and no estimate uses rows beyond "
                f"{self._range_a:g} A (see --set current.range_a)"
            )
        if self._furthest_v:
            yield f"a cell reaches {self._furthest_v:.4g} V, and no estimate uses rows beyond {_RANGE}"
