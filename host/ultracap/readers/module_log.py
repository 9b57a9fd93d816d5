"""A module's recorded log, streamed: time, current, each cell's voltage and perhaps a temperature."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ultracap.errors import InputError
from ultracap.readers import logs
from ultracap.readers.columns import Column, Field
from ultracap.readers.garbled import without_garbled_rows
from ultracap.readers.header import Layout
from ultracap.readers.log_rows import in_order, read_log, skipping
from ultracap.readers.numbers import split_unit
from ultracap.readers.options import ReadOptions
from ultracap.readers.table import Chunk, Table, open_table
from ultracap.readers.units import TEMPERATURE, VOLTAGE, Unit

MAX_CELLS = 31

_VOLTS = "(?:[uv]|volt?s?|voltages?|spannung)"
_CELL_NAMES = (
    rf"(?:cells?|c|cap|[uv]|[uv]c(?:ell)?|c(?:ell)?{_VOLTS}|{_VOLTS}(?:cell)?|zelle|单体|单体电压|电芯)(\d{{1,3}})"
    rf"(?:{_VOLTS}|电压)?",
    rf"(?!.*(?:max|min|delta))(?:.*cell{_VOLTS}(\d{{1,3}})|.*cell(\d{{1,3}}){_VOLTS})|aux{_VOLTS}(\d{{1,3}})",
)
_TEMPERATURE_NAMES = (
    r"(?:module|cell|pack|batt?(?:ery)?|aux)?(?:temp(?:erature?)?s?|温度)(?:sensor)?\d{0,2}"
    r"|cell\d{1,2}temp(?:erature)?",
    r"t\d{0,2}|ntc\d{0,2}",
    "(?:high(?:est)?|max)temp(?:erature)?|temp(?:erature)?max",
)
_LAYOUT = Layout(
    fields=(
        logs.TIME_FIELD,
        logs.CURRENT_FIELD,
        Field("cell_{}", VOLTAGE, _CELL_NAMES),
        logs.VOLTAGE_FIELD,
        Field("temperature", TEMPERATURE, _TEMPERATURE_NAMES, sparse=True),
    ),
    required=(("time", "cell_1"), ("time", "voltage")),
    example="time_s, current_a, cell_1_v, cell_2_v",
    logged=True,
)
_REAL_C = (-100, 500)  # outside this lie the marks for a missing sensor
_LOST_FROM_V = 0.3  # no cell falls from here to exactly zero within a row
_NO_READING_V = 65.535  # all bits set
_MOST_LOST_ROWS = 2  # if one cell reads zero for longer, that is for the firmware to see
_CONSTANT_CURRENT_ABOVE = 0.15  # of the rated voltage
_SIGN_STRIDE_ROWS = 32
_SIGN_MIN_SWING_V = 0.05
_SIGN_CORRELATION = 0.8


@dataclass(frozen=True)
class Samples:
    """Consecutive rows. Every value is finite, and time rises strictly, also from chunk to chunk."""

    lines: NDArray[np.int64]
    time_s: NDArray[np.float64]
    current_a: NDArray[np.float64]  # positive when charging
    cell_v: NDArray[np.float64]  # one row per sample, one column per cell
    temperature_c: NDArray[np.float64] | None  # gaps hold the last reading; None until there is one


class ModuleLog:
    """`rated_v` is what the lines above the header state, if anything; `metadata` holds them all.

    A log that is `stack_only` has one voltage for several cells. Each cell then gets its even share.
    """

    def __init__(self, table: Table, options: ReadOptions, stack_cells: int = 1) -> None:
        self._table = table
        self._sign = options.current_sign
        self._cells, self._unused_cells = _cell_names(table)
        self._temperatures = _temperature_names(table)
        self.stack_only = self._cells == ["voltage"] and stack_cells > 1
        self.cell_count = stack_cells if self.stack_only else len(self._cells)
        if self.stack_only:
            table.remarks.chose(
                f"it has only the stack's voltage, so each of the {stack_cells} cells is their mean"
            )
        self.metadata = table.metadata
        self.rated_v = logs.stated_rated_v(table)
        self._discharge_a = None if "current" in table.columns else logs.stated_discharge_a(table)
        if "current" not in table.columns and not self._discharge_a:
            raise InputError(f"{table.path}: no column for current; name it with --column current=HEADER")

    def chunks(self, to_show: bool = False) -> Iterator[Samples]:
        """Garbled rows are left out, but those `to_show` keep a spike that a loose wire could give."""
        table = self._table
        last_s, last_c = -np.inf, np.nan
        sign_check = _SignCheck(table.path, settled=bool(self._sign or self._discharge_a))
        for chunk in without_garbled_rows(
            table, self._ordered_rows(), self._cells, one_test=False, to_show=to_show
        ):
            spent = self._first_spent_row(chunk)
            if spent is not None:
                table.remarks.chose(f"read up to line {chunk.lines[spent]}; near 0 V the current fades")
                chunk = chunk.only(slice(spent + 1))
            cell_v = np.column_stack([chunk[name] for name in self._cells])
            if self.stack_only:
                cell_v = np.repeat(cell_v / self.cell_count, self.cell_count, axis=1)
            temperature_c = _fill_gaps(self._hottest_c(chunk), last_c) if self._temperatures else None
            samples = Samples(
                chunk.lines, chunk["time"], self._current_a(chunk, last_s), cell_v, temperature_c
            )
            sign_check.add(samples)
            last_s = samples.time_s[-1]
            last_c = np.nan if temperature_c is None else temperature_c[-1]
            yield samples
            if spent is not None:
                return

    def _ordered_rows(self) -> Iterator[Chunk]:
        table = self._table
        last_s, last_v = -np.inf, np.zeros(len(self._cells))
        extra = [*self._temperatures, *self._unused_cells]
        for chunk in read_log(table, self._cells, extra, "current" if "current" in table.columns else None):
            for name in self._unused_cells:
                table.require(
                    chunk, _is_blank(chunk[name]), f"{name} reads a voltage only from here on; split the file"
                )
            chunk = self._sound_rows(chunk, last_s, last_v)
            if len(chunk.lines):
                last_s, last_v = chunk["time"][-1], np.array([chunk[name][-1] for name in self._cells])
                yield chunk

    def _sound_rows(self, chunk: Chunk, last_s: float, last_v: NDArray[np.float64]) -> Chunk:
        table = self._table
        lost = _lost_rows(np.column_stack([chunk[name] for name in self._cells]), last_v)
        chunk = in_order(table, skipping(table, chunk, lost, "in which a cell's reading dropped out"), last_s)
        repeated = np.diff(chunk["time"], prepend=last_s) == 0
        if repeated.sum() > max(20, 0.6 * len(repeated)):
            table.require(
                chunk, ~repeated, "time stands still in most rows; take another --column time=HEADER"
            )
        return skipping(table, chunk, repeated, "with the time of the row before")

    def _hottest_c(self, chunk: Chunk) -> NDArray[np.float64]:
        readings_c = np.array([chunk[name] for name in self._temperatures])
        if (unreal := (readings_c < _REAL_C[0]) | (readings_c > _REAL_C[1])).any():
            self._table.remarks.chose(f"ignored temperatures outside {_REAL_C[0]} to {_REAL_C[1]} °C")
        return np.fmax.reduce(np.where(unreal, np.nan, readings_c))

    def _first_spent_row(self, chunk: Chunk) -> int | None:
        if not (self._discharge_a and self.rated_v):
            return None
        spent = chunk[self._cells[0]] < _CONSTANT_CURRENT_ABOVE * self.rated_v
        return int(np.argmax(spent)) if spent.any() else None

    def _current_a(self, chunk: Chunk, last_s: float) -> NDArray[np.float64]:
        if not self._discharge_a:
            return chunk["current"]
        current_a = np.full(len(chunk.lines), -self._discharge_a)
        if last_s == -np.inf:
            current_a[0] = 0  # such a log starts with the last sample before the load
        return current_a


class _SignCheck:
    """Refuses a log in which every cell's voltage clearly moves against the charge that flows."""

    def __init__(self, path: Path, settled: bool) -> None:
        self._path = path
        self._settled = settled

    def add(self, samples: Samples) -> None:
        if self._settled:
            return
        stride = max(1, min(_SIGN_STRIDE_ROWS, len(samples.time_s) // _SIGN_STRIDE_ROWS))
        charge = np.diff(
            np.cumsum(samples.current_a * np.diff(samples.time_s, prepend=samples.time_s[0]))[::stride]
        )
        rise_v = np.diff(samples.cell_v[::stride], axis=0)
        if len(charge) < 8 or np.ptp(samples.cell_v, axis=0).min() < _SIGN_MIN_SWING_V:
            return
        agreement = charge @ rise_v
        clear = _SIGN_CORRELATION * np.linalg.norm(charge) * np.linalg.norm(rise_v, axis=0)
        if (agreement < -clear).all():
            raise InputError(
                f"{self._path}, lines {samples.lines[0]} to {samples.lines[-1]}: the voltages move "
                "against the current's sign, which should be positive when charging\n"
                "Say --current-sign discharge-positive to flip it, or charge-positive to keep it"
            )
        self._settled = bool((agreement > clear).any())


def _is_blank(volts: NDArray[np.float64]) -> NDArray[np.bool_]:
    """What battery managers write when they have no reading. 65535 may still lack its unit."""
    return (volts == 0) | np.isnan(volts) | np.isclose(volts, _NO_READING_V) | (volts == 65535)


def _lost_rows(cell_v: NDArray[np.float64], last_v: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Rows in which all of the charged cells read nothing, or some of them for a moment."""
    blank = _is_blank(cell_v)
    if not blank.any():
        return blank[:, 0]
    known_v = np.where(np.vstack([last_v == 0, blank]), np.nan, np.vstack([last_v, cell_v]))
    filled = [_fill_gaps(column[1:], column[0]) for column in known_v.T]
    charged = (
        np.column_stack([np.zeros(len(blank)) if held is None else held for held in filled]) > _LOST_FROM_V
    )
    lost = np.asarray((blank & charged).any(axis=1))
    edges = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2)
    for start, stop in edges[np.diff(edges)[:, 0] > _MOST_LOST_ROWS]:
        lost[start:stop] = blank[start:stop].all(axis=1)
    return lost


def _cell_names(table: Table) -> tuple[list[str], list[str]]:
    """The cells, and the columns after them that a manager for more cells leaves blank."""
    numbers = sorted(int(name[5:]) for name in table.columns if name.startswith("cell_"))
    for expected, number in enumerate(numbers, min([*numbers, 1])):
        if number != expected:
            raise InputError(
                f"{table.path}: there is a column for cell {number} but none for cell {expected}"
            )
    names = [f"cell_{number}" for number in numbers]
    used = len(names)
    while used and _never_read(table, table.columns[names[used - 1]]):
        used -= 1
    if not used and "voltage" not in table.columns:
        used = len(names)
    if used > MAX_CELLS:
        raise InputError(f"{table.path} has {used} cells; one controller takes 1 to {MAX_CELLS}")
    if unused := names[used:]:
        after = " and the cells after it" * (len(unused) > 1)
        table.remarks.chose(f"left out {table.columns[unused[0]].header!r}{after}, for reading nothing")
    for name in unused:
        column = table.columns[name]
        table.columns[name] = replace(
            column, field=replace(column.field, sparse=True), unit=Unit(1), others=()
        )
    return names[:used] or ["voltage"], unused


def _never_read(table: Table, column: Column) -> bool:
    """Under the plain header, a cell that reads zero has shorted."""
    texts = table.first_texts(column)
    if not any(re.search(r"\d", text) for text in texts):
        return bool(texts)
    numbers = table.first_numbers(column)
    plain = re.fullmatch(r"cell_\d+_v", column.header)
    return not (plain or np.isnan(numbers).all()) and bool(_is_blank(numbers).all())


def _temperature_names(table: Table) -> list[str]:
    """Of several sensors, the hottest counts."""
    first = table.columns.get("temperature")
    if not first:
        return []
    columns = [first] if "temperature" in table.options.columns else [first, *first.others]
    columns = [column for column in columns if column.rank[:3] == first.rank[:3]]
    names = ["temperature", *(f"temperature {number}" for number in range(2, len(columns) + 1))]
    if first.header == "temperature_c":  # our own recordings have the interval's highest beside it
        table.columns["temperature"] = replace(first, others=())
    if len(columns) > 1:
        table.remarks.chose(f"took the hottest of {len(columns)} temperatures, {first.header!r} and on")
        table.columns.update(
            {name: replace(column, others=()) for name, column in zip(names, columns, strict=True)}
        )
    for name, column in zip(names, columns, strict=True):
        in_value = (parts := split_unit("".join(table.first_texts(column)[:1]))) and parts[2]
        if not (table.stated_unit(column) or in_value):
            table.columns[name] = replace(table.columns[name], unit=Unit(1))
            table.remarks.chose("read temperatures in °C (see --unit)")
    return names


def _fill_gaps(values: NDArray[np.float64], last: float) -> NDArray[np.float64] | None:
    values = np.append(last, values)
    known = ~np.isnan(values)
    if not known.any():
        return None
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), np.argmax(known)))][1:]


@contextmanager
def open_module_log(
    path: Path, options: ReadOptions | None = None, stack_cells: int = 1
) -> Iterator[ModuleLog]:
    """A log with a single voltage is that of `stack_cells` in series."""
    options = options or ReadOptions()
    with open_table(path, _LAYOUT, options) as table:
        yield ModuleLog(table, options, stack_cells)
