"""The log of a test of one cell."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ultracap.errors import InputError
from ultracap.readers import logs
from ultracap.readers.garbled import without_garbled_rows
from ultracap.readers.header import Layout
from ultracap.readers.log_rows import in_order, read_log
from ultracap.readers.options import ReadOptions
from ultracap.readers.table import open_table

MAX_ROWS = 10_000_000
NO_CURRENT = (
    "no column for current; name it with --column current=HEADER\n"
    "Or say what the test was: --current A, --resistance OHM or --self-discharge"
)

_LAYOUT = Layout(
    fields=(logs.TIME_FIELD, logs.VOLTAGE_FIELD, logs.CURRENT_FIELD),
    required=(("time", "voltage"),),
    example="time_s, voltage_v, current_a",
    logged=True,
)


@dataclass(frozen=True)
class CellTest:
    """It has either `current_a`, positive when charging, or the size of a constant `discharge_a`."""

    time_s: NDArray[np.float64]
    voltage_v: NDArray[np.float64]
    current_a: NDArray[np.float64] | None = None
    discharge_a: float | None = None
    rated_v: float | None = None
    charge_a: float | None = None  # beside `discharge_a`, if the file states it


def read_cell_test(
    path: Path,
    options: ReadOptions | None = None,
    discharge_a: float | None = None,
    *,
    needs_current: bool = True,
) -> CellTest:
    """A given `discharge_a` replaces whatever the file says of the current.

    Unless it `needs_current`, a log that tells nothing of the current has neither form of it.
    """
    options = options or ReadOptions()
    with open_table(path, _LAYOUT, options) as table:
        logged = "current" in table.columns and not discharge_a
        if discharge_a and "current" in table.columns:
            table.remarks.chose(f"ignored the column {table.columns['current'].header!r} for the stated load")
        charge_a = None
        if not (logged or discharge_a):
            discharge_a, charge_a = logs.stated_cycling_a(table)
            if discharge_a and charge_a:
                table.remarks.chose(f"took {charge_a:g} A in and {discharge_a:g} A out, as the file states")
            if not discharge_a and needs_current:
                raise InputError(f"{path}: {NO_CURRENT}")
        chunks = read_log(table, ["voltage"], [], "current" if logged else None)
        rows = table.gather(without_garbled_rows(table, chunks, ["voltage"], one_test=True), MAX_ROWS)
        # Testers log the two sides of a step at the same instant, so time may stand still.
        rows = in_order(table, rows, -np.inf)
        current_a = rows["current"] if logged else None
        time_s = rows["time"] - rows["time"][0]
        return CellTest(time_s, rows["voltage"], current_a, discharge_a, logs.stated_rated_v(table), charge_a)
