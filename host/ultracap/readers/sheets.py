"""Picks the sheet that holds a table, or says what the file holds instead."""

import itertools
import re
from pathlib import Path

from ultracap.errors import InputError
from ultracap.readers.binary_files import Sheet
from ultracap.readers.header import Header, HeaderSearch, Layout
from ultracap.readers.options import ReadOptions
from ultracap.readers.remarks import Remarks

_SUMMARY_SHEET = re.compile(r"statis|summary|(global.?)?info|(cycle|step)s?(?![ _]?\d+$)(\b|_)", re.I)
_CAN_TRACES = {
    "PEAK": r";\$FILEVERSION=|;.*Message +Number",
    "candump": r"\s*(\([\d.]+\) +)?\w*can\d+ +[0-9A-F]{3,8}(#| +\[\d+\])",
    "Vector": r"base (hex|dec) +timestamps",
    "BUSMASTER": r"\*\*\*BUSMASTER",
    "SavvyCAN": r"Time Stamp,ID,Extended",
    "python-can": r"timestamp,arbitration_id,",
}


def find_header(
    path: Path, sheets: list[Sheet], layout: Layout, options: ReadOptions, remarks: Remarks
) -> Header:
    search = HeaderSearch(layout, options.columns)
    found = {sheet.name: header for sheet in sheets if (header := search.find(sheet.lines))}
    if not found:
        raise InputError(_no_header(path, layout, options, search))
    plain = {name: header for name, header in found.items() if not _is_loose(header, layout)}
    names = list(found := plain or found)
    if layout.logged:
        names = [name for name in names if not _SUMMARY_SHEET.match(name)] or names
    header = found[names[0]]
    if not all(
        layout.logged and _continues(names[0], name) and found[name].cells == header.cells
        for name in names[1:]
    ):
        listed = ", ".join(map(repr, names))
        raise InputError(f"{path}: the sheets {listed} each hold such a table; choose with --sheet NAME")
    if len(found) > 1:
        header.below = itertools.chain(*(found[name].below for name in names))
        remarks.chose(f"read the sheet {' and then '.join(map(repr, names))}")
    if header.passed_line:
        remarks.chose(f"left out the table that starts in line {header.passed_line}")
    return header


def _is_loose(header: Header, layout: Layout) -> bool:
    named = {name for name, column in header.columns.items() if not column.rank.loose}
    return not any(named.issuperset(names) for names in layout.required)


def _continues(first: str, later: str) -> bool:
    """A tester numbers the sheets of a long log: Data, Data 2; or Channel_7_1, Channel_7_2."""
    stem = re.sub(r"^(Channel_[\d-]+)_1$", r"\1", first)
    return re.fullmatch(rf"{re.escape(stem)}[ _]*[ _(]\d+\)?", later) is not None


def _no_header(path: Path, layout: Layout, options: ReadOptions, search: HeaderSearch) -> str:
    for maker, pattern in _CAN_TRACES.items():
        if any(re.match(pattern, line) for line in search.first_lines):
            return (
                f"{path} is a CAN trace ({maker}), not a table of measurements\n"
                "Only an Ultracap controller's frames are read, by replay, from .asc, .blf or .log; "
                "decode another device's to CSV"
            )
    line, found = search.nearest
    lacking = [
        [name for name in (*names, *options.columns) if name not in found] for names in layout.required
    ]
    missing = min(lacking, key=len) or list(layout.required[0])
    cause = (
        f"{path}, line {line}: no column for {' or '.join(missing)}" if found else f"{path}: no header found"
    )
    untimed = "; if the log has none, give --sample-rate HZ" * ("time" in missing)
    return (
        f"{cause}; expected columns like {layout.example}\n"
        f"Name another with --column {missing[0]}=HEADER, or by its number{untimed}"
    )
