"""Finds a table's header under its titles, settings and metadata."""

import csv
import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from ultracap.readers.binary_files import Line
from ultracap.readers.columns import Column, Field, match_columns
from ultracap.readers.numbers import is_number, split_unit
from ultracap.readers.units import is_unit

__all__ = ["SPACES", "Field", "Header", "HeaderSearch", "Layout", "is_comment", "split"]

SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_MAX_LINES_ABOVE = 20_000
_MAX_TEXT_ABOVE = 100_000  # characters
_SURE_AFTER_ROWS = 20
_ONLY_NUMBERS = re.compile(r"\s*[-+]?[\d.]+[\s,;|][-+\d.,;|\seE]*")
_OTHER_ROWS = re.compile(r'\t\d+\t|\{"')  # Gamry's start with a tab and their number; Novonix embeds JSON


@dataclass(frozen=True)
class Layout:
    """A kind of table. Its header has all the fields of at least one set in `required`."""

    fields: tuple[Field, ...]
    required: tuple[tuple[str, ...], ...]
    example: str  # the plain header, for messages
    bare: tuple[str, ...] = ()  # the columns of a file that has no header
    end: str | None = None  # the pattern of a line that ends the table
    logged: bool = False  # a tester may put summaries between the rows, and go on in the next sheet


@dataclass
class Header:
    cells: list[str]  # empty if the file has no header
    delimiter: str
    columns: dict[str, Column]
    above: list[str] = field(default_factory=list)
    below: Iterator[Line] = field(default_factory=lambda: iter(()))
    passed_line: int | None = None  # where a poorer table of this kind starts, further up


@dataclass
class _Candidate:
    """A line that names the columns, in each of the ways to cut it."""

    place: int
    readings: list[Header]
    rows: int = 0  # the most in a run
    preliminary: bool = False

    @property
    def stated_units(self) -> int:
        return max(
            sum(bool(column.unit) and not column.rank.loose for column in header.columns.values())
            for header in self.readings
        )

    def has_row(self, line: str) -> bool:
        header = _suiting(self.readings, line)
        cells = split(line, header.delimiter)
        numeric = [column.index for column in header.columns.values() if column.field.quantity]
        return not is_comment(line) and any(
            split_unit(cells[index]) for index in numeric if index < len(cells)
        )


def split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        line = line.strip() if delimiter == SPACES else line
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(None if delimiter == SPACES else delimiter)


def _splits(line: str) -> Iterator[tuple[str, list[str]]]:
    """Each way to cut a line into names. Some exports cut their header and their rows differently."""
    line = re.sub(r"^\s*(#+|%|//|~)\s*(?=[^\s,;|])", "", line) if not line.startswith("#\t") else line
    for delimiter in _DELIMITERS[:-1]:
        if delimiter in line:
            yield delimiter, split(line, delimiter)
    bare = line.strip(' "')
    yield SPACES, re.split(r"\s{2,}", bare)
    yield SPACES, re.findall(r"(\S[^,]*, \S+)", bare[:500])
    yield SPACES, re.split(r"\s+(?![\s(\[])", bare)


def _with_units_row(header: Header, line: str) -> list[str] | None:
    """The header's cells with the units from the line below; None if that is no row of units that agree."""
    units = split(line, header.delimiter)
    if not any(map(is_unit, units)) or any(map(is_number, units)):
        return None
    cells = list(header.cells)
    for column in (each for best in header.columns.values() for each in (best, *best.others)):
        quantity = column.field.quantity
        if quantity and column.index < len(units) and is_unit(text := units[column.index]):
            if column.unit is None:
                cells[column.index] += f" ({text.strip(' ()[]')})"
            elif column.unit != quantity.unit(text):
                return None
    return cells


def is_comment(line: str) -> bool:
    """A spreadsheet's error value is no comment."""
    return re.match(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|//)', line) is not None


class HeaderSearch:
    """Reads lines until it has the header. `nearest` then tells what the best line lacked."""

    def __init__(self, layout: Layout, chosen: Mapping[str, str]) -> None:
        self._layout = layout
        self._chosen = chosen
        self.nearest: tuple[int, list[str]] = (0, [])
        self.first_lines: list[str] = []

    def find(self, lines: Iterator[Line]) -> Header | None:
        """Titles and settings can name the columns too, but with no rows below or with fewer units."""
        seen: list[Line] = []
        texts: list[int] = []
        best = passed = None
        characters = unbroken_rows = 0
        for place, (number, line) in enumerate(itertools.islice(lines, _MAX_LINES_ABOVE)):
            seen.append((number, line))
            if not line.strip(' \t,;|"'):
                continue
            if best and best.has_row(line):
                unbroken_rows += 1
                best.rows = max(best.rows, unbroken_rows)
                if unbroken_rows >= _SURE_AFTER_ROWS and not best.preliminary:
                    break
                continue
            unbroken_rows = 0
            if _ONLY_NUMBERS.fullmatch(line) or _OTHER_ROWS.match(line):
                continue
            if readings := self._readings(number, line):
                # Gamry records the voltage at rest in a table before that of the test.
                later = _Candidate(place, readings, preliminary=seen[place - 1][1].startswith("OCVCURVE"))
                if not best or _displaces(later, best, line):
                    passed = (
                        best if best and best.rows > 2 and best.stated_units + best.preliminary else passed
                    )
                    best = later
            texts.append(place)
            characters += len(line)
            if characters > _MAX_TEXT_ABOVE:
                break
        self.first_lines = [line for _, line in seen[:40]]
        if not best:
            return self._headerless(seen, lines)
        ahead = seen[best.place + 1 :]
        header = self._settle(best.readings, ahead)
        header.above = [seen[place][1] for place in texts if place < best.place]
        header.below = itertools.chain(ahead, lines)
        header.passed_line = seen[passed.place][0] if passed else None
        return header

    def _match(self, cells: list[str]) -> dict[str, Column]:
        return match_columns(cells, self._layout.fields, self._chosen)

    def _complete(self, columns: Mapping[str, Column]) -> bool:
        return any(
            all(name in columns for name in (*names, *self._chosen)) for names in self._layout.required
        )

    def _readings(self, number: int, line: str) -> list[Header]:
        readings: list[Header] = []
        for delimiter, cells in _splits(line):
            columns = self._match(cells)
            if self._complete(columns):
                if not any(is_number(cells[column.index]) for column in columns.values()):
                    readings.append(Header(cells, delimiter, columns))
                elif not readings:
                    break  # a row, whose columns were chosen by number
            elif (len(cells) > 1 or number == 1) and len(columns) > len(self.nearest[1]):
                self.nearest = (number, list(columns))
        return readings

    def _settle(self, readings: list[Header], ahead: list[Line]) -> Header:
        """Take the reading that suits the first row, and a row of units with it."""
        content = [entry for entry in ahead if entry[1].strip(" \t,;|") and not is_comment(entry[1])]
        first_row = next((line for _, line in content if re.search(r"(?<![\w^-])-?\d", line)), "")
        header = _suiting(readings, first_row)
        below = next((entry for entry in ahead if entry[1].strip(" \t,;|")), None)
        if below and (cells := _with_units_row(header, below[1])):
            columns = self._match(cells)
            if self._complete(columns):
                ahead.remove(below)
                header.columns = columns
        return header

    def _headerless(self, seen: list[Line], lines: Iterator[Line]) -> Header | None:
        chosen = self._chosen or {name: str(place) for place, name in enumerate(self._layout.bare, 1)}
        rows = [entry for entry in seen if entry[1].strip(" \t,;|") and not is_comment(entry[1])]
        for delimiter in _DELIMITERS if rows else ():
            cells = split(rows[0][1].rstrip(" \t,;"), delimiter)
            columns = match_columns([""] * len(cells), self._layout.fields, chosen)
            numeric = all(split_unit(cells[c.index]) for c in columns.values() if c.field.quantity)
            if self._complete(columns) and numeric and (self._chosen or len(cells) == len(chosen)):
                return Header([], delimiter, columns, below=itertools.chain(seen, lines))
        return None


def _displaces(later: _Candidate, earlier: _Candidate, line: str) -> bool:
    names = [cell for cell in later.readings[0].cells if cell.strip(" -")]
    if is_comment(line) or 2 * sum(map(is_unit, names)) > len(names):
        return False
    return not earlier.rows or earlier.preliminary or later.stated_units > earlier.stated_units


def _suiting(readings: list[Header], row: str) -> Header:
    for header in readings:
        width = len(split(row, header.delimiter))
        if header.delimiter != SPACES and width > 1:
            return header
    for header, delimiter in itertools.product(readings, _DELIMITERS):
        if len(split(row, delimiter)) == len(header.cells):
            return replace(header, delimiter=delimiter)
    return readings[0]
