"""A load profile: the current or the power that a module must give and take, against time."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ultracap.errors import InputError
from ultracap.readers import logs
from ultracap.readers.columns import Field
from ultracap.readers.garbled import running_median
from ultracap.readers.header import Layout
from ultracap.readers.log_rows import in_order, read_log
from ultracap.readers.options import ReadOptions
from ultracap.readers.table import Chunk, Table, open_table
from ultracap.readers.units import POWER

MAX_ROWS = 2_000_000

_LARGEST = {"current": (1e5, "A"), "power": (1e8, "W")}
_ODD_TIMES = 50  # a lone row this far above all the others has probably lost its decimal point
_POWER_FIELD = Field(
    "power",
    POWER,
    (
        "(?:pack|stack|module|load|dc|total|batt?(?:ery)?)?power|leistung|puissance|功率",
        "p|watts?|load|demand",
    ),
    vague="load|demand",
    loose=".*power",
)
_LAYOUT = Layout(
    fields=(logs.TIME_FIELD, logs.CURRENT_FIELD, _POWER_FIELD),
    required=(("time", "current"), ("time", "power")),
    example="time_s, current_a or time_s, power_w",
    logged=True,
)


@dataclass(frozen=True)
class Profile:
    """`values` are amperes or watts, positive when charging. Time starts at 0.

    The load changes evenly from each point to the next. Two points at one time are a step.
    """

    time_s: NDArray[np.float64]
    values: NDArray[np.float64]
    kind: Literal["current", "power"]

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])

    def held(self) -> "Profile":
        """With each point's value held until the next point."""
        return replace(self, time_s=np.repeat(self.time_s, 2)[1:], values=np.repeat(self.values, 2)[:-1])


def read_profile(path: Path, options: ReadOptions | None = None) -> Profile:
    """Of a log that has both, the current is taken, unless the options name a column for the power."""
    options = options or ReadOptions()
    with open_table(path, _LAYOUT, options) as table:
        by_power = "current" not in table.columns or "power" in options.columns
        kind: Literal["current", "power"] = "power" if by_power else "current"
        if not by_power and "power" in table.columns:
            table.remarks.chose("took the current as the load, not the power (see --column power=HEADER)")
        rows = in_order(table, table.gather(read_log(table, [], [], kind), MAX_ROWS), -np.inf)
        largest, unit = _LARGEST[kind]
        table.require(rows, np.abs(rows[kind]) <= largest, f"the {kind} is over {largest:,.0f} {unit}")
        time_s = rows["time"] - rows["time"][0]
        if not time_s[-1]:
            raise InputError(f"{path}: a profile needs rows at two times or more")
        _point_out_spikes(table, rows, kind)
    return Profile(time_s, rows[kind], kind)


def _point_out_spikes(table: Table, rows: Chunk, kind: str) -> None:
    """With no voltage to tell, it may be a real pulse. So it stays in the load."""
    sizes = np.abs(rows[kind])
    usual = running_median(sizes, 1).max()
    if usual and (odd := sizes > _ODD_TIMES * usual).any():
        table.remarks.chose(
            f"line {rows.lines[odd][0]} is {sizes[odd][0] / usual:.0f} times any {kind} that lasts; "
            "it is taken as a pulse, so check its decimal point"
        )
