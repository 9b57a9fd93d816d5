"""Settles from a log's first rows which column is its time, and the units that its header leaves out."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ultracap.readers import logs
from ultracap.readers.clock import DAY_S, AmbiguousDateError, Clock, has_date
from ultracap.readers.columns import Column, Field, name_key
from ultracap.readers.numbers import is_number
from ultracap.readers.table import Table
from ultracap.readers.units import CHARGE, CURRENT, TIME, Quantity, Unit

Floats = NDArray[np.float64]

_TIME_UNITS = ("ns", "us", "ms", "s", "min", "h", "d")
_UNIX_S = (1e9, 4e9)  # the years 2001 to 2096
_SPREADSHEET_DAYS = (36_000, 73_000)
_MOST_VOLTS = 100  # under this, bare numbers are volts: no test stays under 100 mV
_CELL_MILLIVOLTS = (100, 6000)
_COUNTER = Field("charge", CHARGE, ("(?:dis)?(?:charg(?:e|ing))?cap(?:acity)?|m?amphr|ah|qqo|容量",))
# Testers that leave units out, known by other columns of theirs.
_TESTERS = {
    "Arbin": ({"datapoint", "testtime", "stepindex"}, {"time": "s", "voltage": "V", "current": "A"}),
    "Maccor": ({"step", "dpttime"}, {"voltage": "V", "current": "A"}),
}


@dataclass(frozen=True)
class _Times:
    """A column that may be the time. Its values are seconds only if `unit` is 1 s."""

    column: Column
    values: Floats
    unit: Unit | None = None
    dated: bool = False
    reason: str = ""  # for a unit that the header does not state

    @property
    def steps(self) -> Floats:
        """From row to row, but 0 where it starts again."""
        return np.maximum(np.nan_to_num(np.diff(self.values)), 0) * (self.unit or Unit(1)).scale

    @property
    def flaws(self) -> tuple[object, ...]:
        rank, steps = self.column.rank, self.steps
        stalls = len(steps) > 0 and np.mean(steps > 0) < 0.6
        unusable = not self.unit or np.isnan(self.values).all() or (len(steps) > 20 and not steps.any())
        return unusable, stalls, rank.loose, self.dated, rank.name, rank.no_unit


def settle_columns(table: Table, voltages: list[str], with_current: bool) -> None:
    """Whatever is not plain from the header becomes a remark."""
    if "idc" in table.metadata:  # the published IEC 62391-1 logs have `time,value`
        table.assume_units(time="s", voltage="V")
    keys = set(map(name_key, table.header_cells))
    for tester, (marks, units) in _TESTERS.items():
        if marks <= keys and (assumed := table.assume_units(**units)):
            table.remarks.chose(f"took {', '.join(units[name] for name in assumed)} as {tester}'s units")
    times = _settle_time(table) if "time" in table.columns else None
    if with_current and times and times.unit and _is_bare(table, current := table.columns["current"]):
        scale = _by_counter(table, times.steps, table.first_numbers(current))
        if unit := _nearest(CURRENT, ("A", "mA", "uA"), scale, 0.3):
            table.assume_units(current=unit)
            table.remarks.chose(f"{current.header!r} is in {unit}, as the counted charge shows")
    _settle_voltages(table, voltages)


def _is_bare(table: Table, column: Column) -> bool:
    if table.stated_unit(column) or column.unknown_unit or column.foreign_unit:
        return False
    return any(map(is_number, table.first_texts(column)[:20]))


def _settle_voltages(table: Table, names: list[str]) -> None:
    bare = [name for name in names if _is_bare(table, table.columns[name])]
    if not bare:
        return
    values = np.abs(np.concatenate([table.first_numbers(table.columns[name]) for name in bare]))
    values = values[values > 0]
    usual = np.median(values) if len(values) else np.nan
    cells = "voltage" not in bare
    if usual < _MOST_VOLTS and (values % 1).any():
        unit = "V"
    elif cells and _CELL_MILLIVOLTS[0] < usual < _CELL_MILLIVOLTS[1]:
        unit = "mV"
    else:
        return
    table.assume_units(**dict.fromkeys(bare, unit))
    table.remarks.chose(
        f"read the voltage{'s' * cells} in {unit}, going by {'their' if cells else 'its'} size"
    )


def _settle_time(table: Table) -> _Times:
    first = table.columns["time"]
    candidates = [_read_times(table, column) for column in (first, *first.others)]
    witnesses = [times for times in candidates if times.unit and not times.column.rank.loose]
    candidates = [times if times.unit else _with_unit(table, times, witnesses) for times in candidates]
    best, *others = sorted(candidates, key=lambda times: times.flaws)
    if "time" in table.options.columns:
        best = candidates[0]
        others = []
    table.columns["time"] = replace(
        best.column, unit=best.unit, others=(), date_index=_date_to(table, best, others)
    )
    rivals = [
        repr(times.column.header)
        for times in others
        if times.unit
        and times.column.index != table.columns["time"].date_index
        and not (
            times.column.rank.loose
            or logs.is_step_time(times.column)
            or (times.dated and _agree(best, times))
        )
    ]
    if rivals or best.column.rank.loose:
        instead = f", not {' or '.join(rivals[:3])}" * bool(rivals)
        table.remarks.chose(f"took {best.column.header!r} as the time{instead}")
        table.columns["time"] = replace(table.columns["time"], rank=best.column.rank._replace(loose=False))
    if best.reason:
        table.remarks.chose(f"{best.column.header!r} is in {best.reason}")
    return best


def _agree(times: _Times, witness: _Times) -> bool:
    span_s, steps = times.steps.sum(), witness.steps
    return bool(abs(steps.sum() - span_s) <= 0.05 * span_s + 2 * steps[steps > 0].min(initial=60))


def _read_times(table: Table, column: Column) -> _Times:
    texts = table.first_texts(column)
    first = next(filter(None, texts), "")
    if not is_number(first):
        clock = Clock(column.header, table.options.dates)
        clock.learn(texts[::32])
        seconds = np.full(len(texts), np.nan)
        for place, text in enumerate(texts):
            with suppress(ValueError, AmbiguousDateError):
                seconds[place] = np.nan if (read_s := clock.read_s(text)) is None else read_s
        on_clock = not np.isnan(seconds).all()
        return _Times(column, seconds, column.unit or (Unit(1) if on_clock else None), has_date(first))
    values = table.first_numbers(column)
    start = values[~np.isnan(values)][:1].sum()
    if column.unit or column.foreign_unit:
        return _Times(
            column, values, column.unit, bool(column.unit and start * column.unit.scale > _UNIX_S[0])
        )
    if re.search("date|stamp|unix|epoch|utc|real|abs", column.header, re.I) or not table.stated_unit(column):
        for name in _TIME_UNITS[:4]:
            if _UNIX_S[0] < start * TIME.units[name].scale < _UNIX_S[1] and not re.fullmatch(
                r"20\d{12}", first
            ):
                return _Times(column, values, TIME.units[name], True, f"{name} since 1970, going by its size")
    if re.search("dat[eu]", column.header, re.I) and _SPREADSHEET_DAYS[0] < start < _SPREADSHEET_DAYS[1]:
        return _Times(column, values, Unit(DAY_S), True, "days, as a spreadsheet's dates are")
    return _Times(column, values)


def _with_unit(table: Table, times: _Times, witnesses: list[_Times]) -> _Times:
    """Another clock shows the unit of bare numbers, and so does the charge that a known current has moved."""
    given = table.stated_unit(times.column)
    if times.column.foreign_unit or not times.steps.any():
        return replace(times, unit=given)
    shown = [(_unit_by_witness(times, witness), repr(witness.column.header)) for witness in witnesses]
    if (current := table.columns.get("current")) and current.unit:
        scale = _by_counter(table, times.steps, table.first_numbers(current) * current.unit.scale)
        shown.append((_nearest(TIME, _TIME_UNITS, scale, 0.3), "the counted charge"))
    for name, witness in shown:
        if name and TIME.units[name] != given:
            reason = f"{name}, as {witness} shows{', whatever --unit says' * bool(given)}"
            return replace(times, unit=TIME.units[name], reason=reason)
        if name:
            break
    return replace(times, unit=given)


def _unit_by_witness(times: _Times, witness: _Times) -> str | None:
    steps, steps_s = times.steps, witness.steps
    if np.count_nonzero(steps_s) < 2:
        return None
    parts = np.linspace(0, len(steps), min(len(steps), 8), endpoint=False).astype(int)
    with np.errstate(all="ignore"):  # by parts too, since a test may have been paused
        by_parts = np.median(np.add.reduceat(steps_s, parts) / np.add.reduceat(steps, parts))
    slack = 0.1 + 1 / np.count_nonzero(steps_s)
    whole = _nearest(TIME, _TIME_UNITS, steps_s.sum() / steps.sum(), slack)
    return whole or _nearest(TIME, _TIME_UNITS, by_parts, 0.1)


def _by_counter(table: Table, steps: Floats, current: Floats) -> float:
    """The factor that makes current times time the charge which the tester counted; NaN without a counter."""
    counter = table.find(_COUNTER)
    for column in (counter, *counter.others) if counter else ():
        counted_c = np.abs(np.diff(table.first_numbers(column))) * (column.unit or Unit(0)).scale
        moved = np.abs(current[1:]) * steps
        usable = (counted_c > 0) & (moved > 0)
        if usable.sum() >= max(5, np.sum(moved > 0) / 3):  # a coarse counter stands still in most rows
            return float(np.median(counted_c[usable] / moved[usable]))
    return np.nan


def _nearest(quantity: Quantity, names: tuple[str, ...], scale: float, slack: float) -> str | None:
    fitting = (
        name for name in names if (unit := quantity.unit(name)) and abs(scale / unit.scale - 1) < slack
    )
    return next(fitting, None)


def _date_to(table: Table, times: _Times, others: list[_Times]) -> int | None:
    """The column of dates that goes with a time of day."""
    texts = table.first_texts(times.column)
    if times.dated or not texts or ":" not in texts[0] or not 60 < times.values[0] < DAY_S:
        return None
    dates = [each for each in others if each.dated and not np.nan_to_num(each.values % DAY_S).any()]
    elapsed = times.column.rank.name == 0 or logs.is_step_time(times.column)
    return (
        dates[0].column.index
        if dates and not elapsed and has_date(table.first_texts(dates[0].column)[0])
        else None
    )
