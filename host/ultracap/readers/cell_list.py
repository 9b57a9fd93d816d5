"""A list of measured cells: read as people keep it, written so that a spreadsheet shows ids as text."""

import math
import re
import statistics
from collections.abc import Collection, Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ultracap.errors import InputError
from ultracap.files.spreadsheet import FORMULA, spreadsheet_csv, write_table
from ultracap.readers.header import Field, Layout
from ultracap.readers.numbers import is_number, split_unit
from ultracap.readers.options import ReadOptions
from ultracap.readers.table import Chunk, Table, open_table
from ultracap.readers.units import CAPACITANCE, CHARGE, RESISTANCE, Quantity, is_unit, plain

MAX_CELLS = 20_000
DUPLICATES = ("first", "last", "mean", "separate")


class Measure(NamedTuple):
    """What a list can state about a cell."""

    key: str  # in JSON and in a plain header
    unit: str  # of that key
    in_si: float  # one such unit
    quantity: Quantity
    names: tuple[str, ...]


MEASURES = {
    "capacitance": Measure(
        "capacitance_f",
        "F",
        1,
        CAPACITANCE,
        (
            "(?:measured|cell)?capacitance(?:measured)?|kapazit(?:ä|ae?)t|capacité",
            "capacity|cap|c|cmeas|farads?|f",
        ),
    ),
    "capacity": Measure(
        "capacity_ah",
        "Ah",
        3600,
        CHARGE,
        (
            "(?:measured|tested|actual|cell|discharged?|dchg|dis)?capacity(?:measured)?|kapazit(?:ä|ae?)t|capacité",
            "(?:dchg|dis)?cap|c|q|discharged?|m?ah",
        ),
    ),
    "resistance": Measure(
        "resistance_ohm",
        "Ω",
        1,
        RESISTANCE,
        (
            "(?:dc)?esr(?:dc)?",
            "(?:dc|internal|int|cell)?res(?:istance)?|r|ri|dcr|(?:dc)?ir|rdc|rint|(?:innen)?widerstand",
            "aci?r|rac|acesr|esrac|impedance|m?(?:ohms?|ω)",
        ),
    ),
}
_ID = Field(
    "id",
    None,
    (
        "(?:cell)?id|identifier",
        "(?:cell)?serial(?:number|no|nr)?|sn|barcode",
        "cell(?:name|number|no|nr)?|name|label|zelle|dut|sample|capacitor|battery",
        "#|no|nr|number|index|part|item",
    ),
    measured=False,
)
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|mean|average|avg|median|min(imum)?|max(imum)?"
    r"|st\.?d\.? ?(d?ev)?|count):?",
    re.I,
)
_ODD_RATIO = 2


class MeasuredCell(NamedTuple):
    id: str
    capacitance_f: float
    esr_ohm: float | None = None


class ListedCell(NamedTuple):
    id: str
    values: dict[str, float]  # by the names of MEASURES, in their units


def read_cell_list(
    path: Path, options: ReadOptions | None = None, duplicates: str | None = None, with_esr: bool = True
) -> list[MeasuredCell]:
    """`duplicates` is one of DUPLICATES: what to make of an id that comes more than once."""
    cells = read_cells(path, options or ReadOptions(), "capacitance", ["resistance"] * with_esr, duplicates)
    return [MeasuredCell(name, values["capacitance"], values.get("resistance")) for name, values in cells]


def measure_in(path: Path, options: ReadOptions) -> str:
    """The first of MEASURES that the list has. What the user named comes before that."""
    options = _with_names(replace(options, note=lambda _: None))
    if len(named := [name for name in MEASURES if name in options.columns]) == 1 and named != ["resistance"]:
        return named[0]
    found: dict[str, bool] = {}
    for name, measure in MEASURES.items() if path.is_file() else ():  # a pipe can be read only once
        with suppress(InputError), ExitStack() as stack:
            table = _open(stack, path, options, name)
            column = table.columns[name]
            if not column.foreign_unit:
                found[name] = bool(
                    table.stated_unit(column) or measure.quantity.unit(_written_unit(table, name))
                )
                if found[name] or re.search("capacitance", column.header, re.IGNORECASE):
                    return name
    return next(iter(found), "capacitance")


def read_cells(
    path: Path, options: ReadOptions, by: str, besides: Collection[str] = (), duplicates: str | None = None
) -> list[ListedCell]:
    """Each cell has the measure `by`, and those `besides` where the list gives them."""
    options = _with_names(options)
    with ExitStack() as stack:
        table = _open(stack, path, options, by)
        names = [by, *(name for name in besides if name != by and _readable(table, name, by))]
        rows = table.read([*["id"] * ("id" in table.columns), *names], MAX_CELLS)
        ids = _ids(table, rows, by)
    for name in names:
        table.require(rows, ~(rows[name] <= 1e-12), f"the {name} is not above zero")
    by_id: dict[str, dict[int, ListedCell]] = {}
    for row, (line, name) in enumerate(zip(rows.lines.tolist(), ids, strict=True)):
        name = name[1:] if name.startswith("'") and FORMULA.match(name) else name
        name = name.replace("\xa0", " ")
        if not plain(name) or re.search(r"[\x00-\x08\x0a-\x1f\x7f-\x9f]", name):
            raise table.error(line, "the cell's id is empty or holds control characters")
        if _SUMMARY.fullmatch(name):
            options.note(f"{path}: skipped the summary row {name!r} (line {line})")
            continue
        # Twelve digits hide the rounding of a change of unit, which could break a tie another way.
        values = {key: float(f"{rows[key][row] / MEASURES[key].in_si:.12g}") for key in names}
        known = {key: value for key, value in values.items() if not math.isnan(value)}
        by_id.setdefault(plain(name), {})[line] = ListedCell(name, known)
    if not by_id:
        raise InputError(f"{path} lists no cells")
    cells = [cell for readings in by_id.values() for cell in _settle(table, readings, duplicates)]
    usual, unit = statistics.median(cell.values[by] for cell in cells), MEASURES[by].unit
    if odd := [cell for cell in cells if not 1 / _ODD_RATIO < cell.values[by] / usual < _ODD_RATIO]:
        places = {cell.id: f" in line {line}" for each in by_id.values() for line, cell in each.items()}
        listed = ", ".join(f"{c.id!r} ({c.values[by]:g} {unit}){places.get(c.id, '')}" for c in odd[:5])
        options.note(f"{path}: far from the batch's {usual:g} {unit}: {listed}{', ...' * (len(odd) > 5)}")
    return cells


def _with_names(options: ReadOptions) -> ReadOptions:
    columns = {"resistance" if name == "esr" else name: header for name, header in options.columns.items()}
    return replace(options, columns=columns)


def _open(stack: ExitStack, path: Path, options: ReadOptions, by: str) -> Table:
    """A list with ids; failing that, one without."""
    fields = [
        Field(name, measure.quantity, measure.names, sparse=name != by) for name, measure in MEASURES.items()
    ]
    fields.sort(key=lambda field: field.sparse)  # a bare "Capacity" is what was asked for
    errors: list[InputError] = []
    shapes = [("id", by), (by,)]
    for names in reversed(shapes) if options.decimal == "," else shapes:
        layout = Layout((_ID, *fields), (names,), f"id, {MEASURES[by].key}", bare=names)
        try:
            with ExitStack() as attempt:
                table = attempt.enter_context(open_table(path, layout, options))
                if not table.header_cells and (unit := _written_unit(table, by)) and not is_unit(unit):
                    hint = f"--column id=1 --column {by}=3"
                    errors.insert(0, InputError(f"{path} has no header; number its columns, such as {hint}"))
                    continue
                stack.enter_context(attempt.pop_all())
                return table
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _written_unit(table: Table, name: str) -> str:
    """What follows the column's first number."""
    parts = split_unit("".join(table.first_texts(table.columns[name])[:1]))
    return parts[2] if parts else ""


def _readable(table: Table, name: str, by: str) -> bool:
    """A list of capacitances must state its ESR properly. Beside any other measure, a column is a bonus."""
    column = table.columns.get(name)
    return column is not None and (
        by == "capacitance" or (bool(table.stated_unit(column)) and not column.foreign_unit)
    )


def _ids(table: Table, rows: Chunk, by: str) -> list[str]:
    guessed = not table.header_cells and not table.options.columns
    if "id" not in table.columns:
        table.remarks.chose("no column of ids, so the cells are numbered from 1 down the list (see --column)")
        return [str(number) for number in range(1, len(rows.lines) + 1)]
    ids = list(rows["id"])
    if guessed:
        counts = [int(name) for name in ids if name.isdecimal() and len(name) < 19]
        # 385,5 may be one number, and 385.5,3.2 two measurements.
        if all(map(is_number, ids)) and (len(counts) < len(ids) or (np.diff(counts) <= 0).any()):
            raise InputError(
                f"{table.path} has no header, and its first column could be ids or measurements; "
                f"say which with --column id=1 --column {by}=2, or --decimal comma, or add a header"
            )
        table.remarks.chose(f"no header, so column 1 is taken as the id and column 2 as the {by}")
    return ids


def _settle(table: Table, readings: dict[int, ListedCell], duplicates: str | None) -> list[ListedCell]:
    lines, cells = list(readings), list(readings.values())
    if len(cells) == 1 or duplicates == "first":
        return cells[:1]
    if duplicates == "last":
        return cells[-1:]
    if duplicates == "separate":
        return [cell._replace(id=f"{cell.id} (line {line})") for line, cell in readings.items()]
    if duplicates == "mean":
        found = {name: [cell.values[name] for cell in cells if name in cell.values] for name in MEASURES}
        return [
            ListedCell(cells[0].id, {name: statistics.fmean(each) for name, each in found.items() if each})
        ]
    raise table.error(
        lines[1],
        f"duplicate id {cells[0].id!r}, repeated from line {lines[0]}; "
        "say which reading counts with --duplicates first, last or mean, or keep both with separate",
    )


def write_cell_list(path: Path, cells: Iterable[MeasuredCell]) -> None:
    write_table(path, _rows(cells))


def cell_list_csv(cells: Iterable[MeasuredCell]) -> str:
    return spreadsheet_csv(_rows(cells))


def _rows(cells: Iterable[MeasuredCell]) -> list[Sequence[object]]:
    rows = [(name, float(f"{farad:.6g}"), ohm and float(f"{ohm:.4g}")) for name, farad, ohm in cells]
    return [MeasuredCell._fields, *rows]
