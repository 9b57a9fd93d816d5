"""What a user can say to settle an ambiguous file, and the flags that say it."""

import argparse
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from ultracap.errors import InputError
from ultracap.readers.units import is_unit
from ultracap_protocol.quantity import QuantityError, parse_quantity

CHARGE_POSITIVE = "charge-positive"
DISCHARGE_POSITIVE = "discharge-positive"
UNSIGNED = "unsigned"
DATE_ORDERS = ("day-first", "month-first", "year-first")


@dataclass(frozen=True)
class ReadOptions:
    units: tuple[str, ...] = ()  # for columns whose header gives none
    columns: Mapping[str, str] = field(default_factory=dict)  # field name: header text or column number
    decimal: str | None = None  # "." or ","
    encoding: str | None = None
    sheet: str | None = None
    current_sign: str | None = None
    skip_bad_rows: bool = False
    note: Callable[[str], None] = warnings.warn  # hears of everything skipped or assumed
    dates: str | None = None  # one of DATE_ORDERS
    sample_rate_hz: float | None = None  # of a log's rows, in place of a time column


def _hertz(text: str) -> float:
    try:
        return parse_quantity(text, "Hz", 1e-6, 1e7)
    except QuantityError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def add_read_arguments(
    parser: argparse.ArgumentParser,
    current_signs: tuple[str, ...] = (CHARGE_POSITIVE, DISCHARGE_POSITIVE),
    timed: bool = False,
) -> None:
    """Pass `current_signs=()` where the file has no current, and then `timed` if it runs over time."""
    group = parser.add_argument_group("if the file is ambiguous")
    add = group.add_argument
    add("--unit", action="append", default=[], help="units of columns that state none, such as s,mV,A")
    add(
        "--column",
        action="append",
        default=[],
        metavar="NAME=HEADER",
        help="the column that holds NAME, by its header or its number",
    )
    add("--decimal", choices=("point", "comma"), help="the decimal mark")
    add("--dates", choices=DATE_ORDERS, help="how to read a date such as 01/02/24")
    add("--encoding", help="the text's encoding, such as cp1251")
    add("--sheet", help="the workbook's sheet")
    if current_signs or timed:
        add("--sample-rate", type=_hertz, metavar="HZ", help="rows a second, for a log with no time column")
    if current_signs:
        add("--current-sign", choices=current_signs, help="how the file signs its current")
    add("--skip-bad-rows", action="store_true", help="report rows with a bad value and go on without them")


def print_note(message: str) -> None:
    print(f"ultracap: note: {message}", file=sys.stderr)


def read_options(args: argparse.Namespace) -> ReadOptions:
    units = tuple(unit.rpartition("=")[2].strip() for listed in args.unit for unit in listed.split(","))
    for unit in units:
        if not is_unit(unit):
            raise InputError(f"--unit: {unit!r} is not a known unit; examples: s, min, mV, A, F, mohm, km/h")
    columns = {}
    for choice in args.column:
        name, _, header = choice.partition("=")
        if not header.strip():
            raise InputError(f"--column takes NAME=HEADER, such as time=Elapsed or time=1, not {choice!r}")
        columns[name.strip().lower()] = header.strip()
    return ReadOptions(
        units=units,
        columns=columns,
        decimal={"point": ".", "comma": ","}.get(args.decimal),
        encoding=args.encoding,
        sheet=args.sheet,
        current_sign=getattr(args, "current_sign", None),
        skip_bad_rows=args.skip_bad_rows,
        note=print_note,
        dates=args.dates,
        sample_rate_hz=getattr(args, "sample_rate", None),
    )
