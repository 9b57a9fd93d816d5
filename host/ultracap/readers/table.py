"""The one table reader: text or a workbook in, chunks of SI columns out, in constant memory."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ultracap.errors import InputError
from ultracap.readers.clock import AmbiguousDateError, Clock
from ultracap.readers.columns import Column, Field, match_columns, name_key
from ultracap.readers.header import Header, Layout
from ultracap.readers.numbers import NumberFormat, is_number, split_unit
from ultracap.readers.options import ReadOptions
from ultracap.readers.remarks import Remarks
from ultracap.readers.rows import Row, Rows
from ultracap.readers.sheets import find_header
from ultracap.readers.source import Source
from ultracap.readers.units import CURRENT, TIME, VOLTAGE, Unit

_CHUNK_ROWS = 2048
_OTHERS_NAMED = 3
_NO_VALUE = re.compile(r"|-+|#?n/?a|nan|null|none", re.I)
_LIKELY_MILLI = 1000  # no log in volts or amperes is mostly above this


@dataclass(frozen=True)
class Chunk:
    """Rows of a table. `chunk[name]` is a column: floats in SI, or strings."""

    lines: NDArray[np.int64]
    columns: dict[str, NDArray[Any]]

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def only(self, rows: slice | NDArray[np.bool_]) -> "Chunk":
        return Chunk(self.lines[rows], {name: column[rows] for name, column in self.columns.items()})

    @staticmethod
    def joined(chunks: Sequence["Chunk"]) -> "Chunk":
        columns = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0].columns}
        return Chunk(np.concatenate([chunk.lines for chunk in chunks]), columns)


class Table:
    """A table whose header has been read. `columns` holds the fields that were found."""

    def __init__(
        self,
        path: Path,
        header: Header,
        layout: Layout,
        options: ReadOptions,
        source: Source,
        remarks: Remarks,
    ) -> None:
        self.path = path
        self.options = options
        self.remarks = remarks
        self.columns = header.columns
        if options.sample_rate_hz and (timed := self.columns.pop("time", None)):
            remarks.chose(f"ignored the column {timed.header!r} for the stated sample rate")
        self.header_cells = [cell.strip() for cell in header.cells]
        self.metadata = _metadata(header.above)
        self._source = source
        self._rows = Rows(header, layout, remarks)
        self._semicolons = header.delimiter == ";"
        self._numbers = NumberFormat(options.decimal, self._semicolons)
        self._clocks: dict[str, Clock] = {}

    def error(self, line: int, message: str) -> InputError:
        return self.remarks.error(line, message)

    def require(self, chunk: Chunk, good: NDArray[np.bool_], message: str) -> None:
        """Raise for the first row that is not good."""
        if not good.all():
            raise self.error(int(chunk.lines[np.argmin(good)]), message)

    def find(self, field: Field) -> Column | None:
        """The column of a field that the layout lacks."""
        return match_columns(self.header_cells, [field], {}).get(field.name)

    def first_texts(self, column: Column) -> list[str]:
        return [
            cells[column.index].strip() if column.index < len(cells) else "" for cells in self._rows.preview
        ]

    def first_numbers(self, column: Column) -> NDArray[np.float64]:
        """The first rows' bare numbers as they are written, NaN for anything else."""
        texts = self.first_texts(column)
        numbers = NumberFormat(self.options.decimal, self._semicolons)
        numbers.learn(texts)
        if (values := numbers.parse_plain(texts)) is None:
            values = np.full(len(texts), np.nan)
            for place, text in enumerate(texts):
                with suppress(ValueError):
                    values[place] = numbers.parse(text, TIME, Unit(1)) if is_number(text) else np.nan
        return values

    def stated_unit(self, column: Column) -> Unit | None:
        """The header's unit, or else the user's."""
        quantity = column.field.quantity
        given = [unit for text in self.options.units if quantity and (unit := quantity.unit(text))]
        return column.unit or (given[-1] if given else None)

    def assume_units(self, **units: str) -> list[str]:
        """Give a format's own units to the columns that lack one, and return their names."""
        assumed = []
        for name, text in units.items():
            column = self.columns.get(name)
            if not (column and column.field.quantity) or column.unknown_unit or column.foreign_unit:
                continue
            if not self.stated_unit(column):
                self.columns[name] = replace(column, unit=column.field.quantity.unit(text))
                assumed.append(name)
        return assumed

    def chunks(self, names: Sequence[str]) -> Iterator[Chunk]:
        """Read the named columns, once. At least one row comes, or an error."""
        rate_hz = self.options.sample_rate_hz if "time" in names else None
        columns = {name: self.columns[name] for name in names if not (rate_hz and name == "time")}
        for name, column in columns.items():
            if name not in self.options.columns:
                self._name_choice(name, column)
        rows = self._rows.read(list(columns.values()))
        units: dict[str, Unit] = {}
        count = ticks = 0
        while batch := list(itertools.islice(rows, _CHUNK_ROWS)):
            if not count:
                units = self._units(columns, batch)
            chunk = self._convert(batch, columns, units)
            if rate_hz:  # a bad row has taken its time too
                places = np.flatnonzero(np.isin([line for line, _ in batch], chunk.lines))
                chunk.columns["time"] = (ticks + places) / rate_hz
            count, ticks = count + len(chunk.lines), ticks + len(batch)
            if len(chunk.lines):
                yield chunk
        if not count:
            raise InputError(f"{self.path} has a header but no measurements")
        if self._numbers.doubtful:
            self.remarks.chose("read 1.234 as a decimal fraction; if not, say --decimal comma")

    def read(self, names: Sequence[str], max_rows: int) -> Chunk:
        """The named columns as one chunk."""
        return self.gather(self.chunks(names), max_rows)

    def gather(self, chunks: Iterable[Chunk], max_rows: int) -> Chunk:
        gathered = []
        count = 0
        for chunk in chunks:
            gathered.append(chunk)
            count += len(chunk.lines)
            if count > max_rows:
                raise InputError(f"{self.path} has more than {max_rows:,} rows, the limit for such a file")
        return Chunk.joined(gathered)

    def _name_choice(self, name: str, column: Column) -> None:
        """Refuse two columns that fit equally well and differ; name any other choice."""
        for other in column.others:
            if other.rank == column.rank and not self._agree(column, other):
                raise InputError(
                    f"{self.path}: both {column.header!r} and {other.header!r} could be the {name}; "
                    f"choose with --column {name}={column.index + 1} (a header or a column's number)"
                )
        # Not worth naming: a mere unit, or a short name such as "Cell" without the unit that ours has.
        doubtful = (each for each in column.others if each.rank.loose or (column.unit and not each.unit))
        unlikely = [each for each in doubtful if each.rank.name or each.unknown_unit]
        others = [repr(other.header) for other in column.others if other not in unlikely]
        if others or column.rank.loose:
            listed = " or ".join(others[:_OTHERS_NAMED] + ["others"] * (len(others) > _OTHERS_NAMED))
            self.remarks.chose(f"took {column.header!r} as the {name}{f', not {listed}' if others else ''}")

    def _agree(self, column: Column, other: Column) -> bool:
        """Whether they hold one measurement in two units."""
        if not (column.unit and other.unit) or column.unit == other.unit:
            return False
        ours, theirs = (
            self.first_numbers(each) * unit.scale + unit.offset
            for each, unit in ((column, column.unit), (other, other.unit))
        )
        return bool(len(ours) and np.abs(ours - theirs).max() <= 0.002 * np.abs(ours).max())

    def _units(self, columns: dict[str, Column], batch: list[Row]) -> dict[str, Unit]:
        units: dict[str, Unit] = {}
        missing: dict[str, str] = {}
        for name, column in columns.items():
            if not (quantity := column.field.quantity):
                continue
            if foreign := column.foreign_unit:
                raise InputError(
                    f"{self.path}: {column.header!r} is in {foreign}, so it is not the {name}; "
                    f"name a column in {quantity.example} with --column {name}=HEADER"
                )
            texts = [text for _, cells in batch if (text := cells[column.index].strip())]
            parts = split_unit(texts[0]) if texts else None
            in_value = quantity.unit(parts[2]) if parts else None
            on_clock = quantity is TIME and texts and not is_number(texts[0]) and re.search(r"\d", texts[0])
            if unit := self.stated_unit(column) or in_value or (Unit(1) if on_clock else None):
                units[name] = unit
            else:
                missing.setdefault(_likely_unit(column, texts), column.header or name)
        if missing:
            raise InputError(
                f"{self.path}: no known unit for {', '.join(map(repr, missing.values()))}; put it in the "
                f"header or give it with --unit, such as --unit {','.join(missing)} if that is what it holds"
            )
        return units

    def _convert(self, batch: list[Row], columns: dict[str, Column], units: dict[str, Unit]) -> Chunk:
        lines, rows = zip(*batch, strict=True)
        texts = list(zip(*rows, strict=False))
        self._numbers.learn(
            text
            for name in units
            for text in texts[columns[name].index]
            if not _is_clock(columns[name], text)
        )
        faults: dict[int, str] = {}
        values: dict[str, NDArray[Any]] = {}
        for name, column in columns.items():
            own: Sequence[str] = texts[column.index]
            if column.date_index is not None:
                own = list(map(" ".join, zip(texts[column.date_index], own, strict=True)))
            if name not in units:
                values[name] = self._texts(own)
            elif (plain := self._numbers.parse_plain(own)) is not None:
                values[name] = plain * units[name].scale + units[name].offset
            else:
                values[name] = self._parse_each(lines, own, name, units[name], faults)
        good = np.ones(len(lines), dtype=bool)
        for place in sorted(faults):
            self.remarks.bad_row(lines[place], faults[place])
            good[place] = False
        return Chunk(np.array(lines), values).only(good)

    def _texts(self, texts: Sequence[str]) -> NDArray[Any]:
        if self._source.guessed_encoding and not "".join(texts).isascii():
            self._source.guessed_encoding = False
            self.options.note(f"{self.path} is not UTF-8: read as Windows-1252; --encoding names another")
        return np.array([text.strip() for text in texts], dtype=object)

    def _parse_each(
        self, lines: Sequence[int], texts: Sequence[str], name: str, unit: Unit, faults: dict[int, str]
    ) -> NDArray[Any]:
        column = self.columns[name]
        assert column.field.quantity
        clock = self._clocks.setdefault(name, Clock(column.header, self.options.dates))
        if column.field.quantity is TIME:
            clock.learn([*texts[::32], texts[-1]])
        values = np.full(len(texts), np.nan)
        for place, text in enumerate(texts):
            if column.field.sparse and _NO_VALUE.fullmatch(text.strip()):
                continue
            if not text.strip():
                faults.setdefault(place, f"{column.header or name} is empty")
                continue
            try:
                seconds = clock.read_s(text) if column.field.quantity is TIME else None
                values[place] = (
                    self._numbers.parse(text, column.field.quantity, unit) if seconds is None else seconds
                )
            except AmbiguousDateError as error:
                raise self.error(lines[place], str(error)) from error
            except ValueError as error:
                faults.setdefault(place, f"{column.header or name} {text.strip()[:40]!r} {error}")
        if clock.guessed_order:
            self.remarks.chose(f"read the dates {clock.guessed_order} (see --dates)")
        return values


def _is_clock(column: Column, text: str) -> bool:
    """The points of 25.03.2024 say nothing about the decimal mark."""
    return column.field.quantity is TIME and (":" in text or text.count(".") == 2)


def _likely_unit(column: Column, texts: list[str]) -> str:
    """For a hint: one that the values do not contradict."""
    quantity = column.field.quantity
    assert quantity
    values = np.abs([float(text) for text in texts if re.fullmatch(r"-?\d{1,18}(\.\d*)?", text)])
    if not values.any():
        return quantity.example
    if quantity is TIME:
        whole = len(values) > 2 and not (values % 1).any()
        return "ms" if whole and np.median(np.diff(values)) >= 100 else "s"
    milli = quantity in (VOLTAGE, CURRENT) and np.median(values[values > 0]) >= _LIKELY_MILLI
    return "m" * bool(milli) + quantity.example


def _metadata(lines: list[str]) -> dict[str, str]:
    pairs = (re.fullmatch(r"([^,;\t=:]+)[,;\t=:]+(.*)", line.strip('#~ \t,;"')) for line in lines)
    return {name_key(pair[1].strip('"')): pair[2].strip(' \t"') for pair in pairs if pair}


@contextmanager
def open_table(path: Path, layout: Layout, options: ReadOptions) -> Iterator[Table]:
    """Find the table. Its `metadata` holds the `key,value` lines above it, keys in lower case and bare.

    What was chosen or skipped is noted when the table is closed.
    """
    remarks = Remarks(path, options)
    if options.sample_rate_hz:
        required = tuple(tuple(name for name in names if name != "time") for names in layout.required)
        layout = replace(layout, required=required)
    with closing(Source(path, options)) as source:
        header = find_header(path, source.sheets(), layout, options, remarks)
        yield Table(path, header, layout, options, source, remarks)
    remarks.tell()
