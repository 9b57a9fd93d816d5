"""Capacitance, ESR and leakage from a cell's test log, each with its uncertainty.

The log may be a discharge or a charge at constant current (after IEC 62391-1), a discharge through a
resistor, or a self-discharge. A log of many cycles gives the fade from the first to the last. Several logs
give a cell list for `ultracap group`: as CSV when the output is redirected, or with --cell-list.
"""

import argparse
import math
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ultracap.cli import design_flags as flags
from ultracap.cli.flag_types import output_file, quantity
from ultracap.cli.output import print_json, print_table
from ultracap.design.cell_test import Findings, Stated, assess
from ultracap.design.characterize import Characterization, Cycle
from ultracap.design.self_discharge import SelfDischarge
from ultracap.errors import InputError
from ultracap.files import spreadsheet
from ultracap.readers.cell_list import MeasuredCell, cell_list_csv, write_cell_list
from ultracap.readers.cell_test import CellTest, read_cell_test
from ultracap.readers.options import (
    CHARGE_POSITIVE,
    DISCHARGE_POSITIVE,
    UNSIGNED,
    add_read_arguments,
    print_note,
    read_options,
)

EXAMPLE = """ultracap characterize discharge.csv --rated-voltage 2.7 --plot cell.png
ultracap characterize volts.csv --resistance 2ohm
ultracap characterize three-days.csv --capacitance 25F
ultracap characterize logs/*.csv --cell-list cells.csv"""

_PREFIXES = {-3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M"}
_CYCLES_LISTED = 12
_BASIS = "± is one standard deviation, without the meters' gain errors."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "logs", nargs="+", type=Path, metavar="LOG", help="time_s, voltage_v, current_a, or a tester's export"
    )
    add("--rated-voltage", type=quantity("V"), metavar="V", help="default: the log's own, or its top")
    load = parser.add_mutually_exclusive_group().add_argument
    load("--current", type=quantity("A", low=-1e9), metavar="A", help="the constant current, if not logged")
    load("--resistance", type=quantity("ohm"), metavar="OHM", help="the resistor that discharged the cell")
    load("--self-discharge", action="store_true", help="the cell was left open")
    add("--charge-current", type=quantity("A"), metavar="A", help="with --current, if the charge's differs")
    add(
        "--capacitance", type=quantity("F"), metavar="F", help="turns a self-discharge into a leakage current"
    )
    add(
        "--cell-list",
        type=output_file(*spreadsheet.SUFFIXES),
        metavar="FILE",
        help="write the results for `group` (.csv or .xlsx)",
    )
    flags.add_output_flags(parser, "the log and the capacitance over voltage")
    add_read_arguments(parser, (CHARGE_POSITIVE, DISCHARGE_POSITIVE, UNSIGNED))


def run(args: argparse.Namespace) -> int:
    if args.current == 0:
        raise InputError("--current must not be zero; for a cell that was left open, say --self-discharge")
    flags.refuse_overwriting(args.logs, args.cell_list, args.plot)
    names = flags.file_names(args.logs)
    tests, findings = [], []
    for path in args.logs:
        test, found = _assess(path, args)
        if args.cell_list and not found.loaded:
            raise InputError(f"{path} is a self-discharge, which gives no capacitance for --cell-list")
        findings.append(found)
        tests += [test] * bool(args.plot)
    cells = [
        MeasuredCell(name, found.loaded.capacitance_f, found.loaded.esr_ohm)
        for name, found in zip(names, findings, strict=True)
        if found.loaded
    ]
    if args.cell_list:
        write_cell_list(args.cell_list, cells)
    if args.plot:
        from ultracap.design import cell_test_plot, plots

        plots.save(cell_test_plot.cell_tests(names, tests, findings), args.plot)
    if args.json:
        documents = list(map(_document, names, findings))
        print_json(documents[0] if len(documents) == 1 else {"cells": documents})
    elif len(findings) == 1:
        _print_one(findings[0])
    elif sys.stdout.isatty() or len(cells) < len(findings):
        _print_several(names, findings)
    else:
        print(cell_list_csv(cells), end="")
    return 0


def _assess(path: Path, args: argparse.Namespace) -> tuple[CellTest, Findings]:
    notes: list[str] = []
    options = replace(read_options(args), note=notes.append)
    test = read_cell_test(path, options, args.current and abs(args.current), needs_current=False)
    if args.resistance:
        notes += ["ignored the logged current for --resistance"] * (test.current_a is not None)
        test = replace(test, current_a=None, discharge_a=None)
    if args.charge_current and not test.discharge_a:
        raise InputError(f"{path}: --charge-current goes with --current, for a log without a current")
    stated = Stated(
        args.rated_voltage,
        args.resistance,
        args.charge_current,
        args.capacitance,
        args.self_discharge,
        args.current_sign,
    )
    try:
        found = assess(test, stated)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if args.capacitance and not found.open:
        notes.append("ignored --capacitance, as the log holds no self-discharge of an hour or more")
    choices = "; ".join([*(note.removeprefix(f"{path}: ") for note in notes), *found.choices])
    for note in filter(None, (choices, *found.warnings)):
        print_note(f"{path}: {note}")
    return test, found


def _document(name: str, found: Findings) -> dict[str, Any]:
    result = found.loaded
    keys = ("capacitance_f", "capacitance_uncertainty_f", "esr_ohm", "esr_uncertainty_ohm", "rated_v")
    points = zip(result.curve, result.curve_uncertainty_f, strict=True) if result else ()
    return {
        "id": name,
        **{key: getattr(result, key, None) for key in keys},
        **_fade_fields(result),
        "capacitance_over_voltage": [
            {"voltage_v": volts, "capacitance_f": farads, "capacitance_uncertainty_f": doubt_f}
            for (volts, farads), doubt_f in points
        ],
        "cycles": [
            {"cycle": n, **asdict(cycle)} for n, cycle in enumerate(result.cycles if result else (), 1)
        ],
        "self_discharge": found.open and asdict(found.open),
    }


def _fade_fields(result: Characterization | None) -> dict[str, float | None]:
    keys = ("retention_percent", "retention_uncertainty_percent", "first_capacitance_f", "last_capacitance_f")
    if not (result and (fade := result.fade)):
        return dict.fromkeys(keys)
    ends_f = (result.cycles[number - 1].capacitance_f for number in (fade.first_cycle, fade.last_cycle))
    return dict(zip(keys, (fade.retention_percent, fade.uncertainty_percent, *ends_f), strict=True))


def _plus_minus(value: float | None, uncertainty: float | None, unit: str = "", scale: float = 1) -> str:
    """To the uncertainty's second digit, but five digits at most. A `unit` gets an SI prefix."""
    if not value:
        return "-" if value is None else "0"
    power = min(max(math.floor(math.log10(abs(value)) / 3), -3), 2 * (unit != "F")) if unit else 0
    power = max(power, 0) if unit == "F" and value >= 0.1 else power
    value, uncertainty = value * scale / 1000**power, (uncertainty or 0) * scale / 1000**power
    last_digit = math.floor(math.log10(abs(value))) - 4
    last_digit = max(last_digit, math.floor(math.log10(uncertainty)) - 1 if uncertainty else last_digit)
    places = max(0, -last_digit)
    return (
        f"{value:.{places}f} ± {max(uncertainty, 10.0**-places):.{places}f} {_PREFIXES[power]}{unit}".rstrip()
    )


def _leakage(rest: SelfDischarge) -> str:
    if rest.leakage_a is not None:
        return _plus_minus(rest.leakage_a, rest.leakage_uncertainty_a, "A")
    share = rest.time_constant_uncertainty_s / rest.time_constant_s
    return _plus_minus(rest.leakage_a_per_f, share * rest.leakage_a_per_f, "A/F")


def _time_constant_h(rest: SelfDischarge) -> str:
    return _plus_minus(rest.time_constant_s, rest.time_constant_uncertainty_s, scale=1 / 3600)


def _headline(result: Characterization | Cycle) -> tuple[str, str]:
    return (
        _plus_minus(result.capacitance_f, result.capacitance_uncertainty_f, "F"),
        _plus_minus(result.esr_ohm, result.esr_uncertainty_ohm, "Ω"),
    )


def _print_several(names: list[str], findings: list[Findings]) -> None:
    leaks = any(found.open for found in findings)
    fades = [found.loaded.fade if found.loaded else None for found in findings]
    rows = [
        (
            name,
            *(_headline(found.loaded) if found.loaded else "--"),
            *[f"{fade.retention_percent:.1f}" if fade else "-"] * any(fades),
            *((_time_constant_h(found.open), _leakage(found.open)) if found.open else "--" * leaks),
        )
        for name, found, fade in zip(names, findings, fades, strict=True)
    ]
    more = (*("Retention, %",) * any(fades), *("Time constant, h", "Leakage") * leaks)
    print_table(("Cell", "Capacitance", "ESR", *more), rows)
    print(f"\n{_BASIS}")


def _print_headline(result: Characterization) -> None:
    fade = result.fade
    if fade and fade.clear:
        first, last = (_headline(result.cycles[n - 1]) for n in (fade.first_cycle, fade.last_cycle))
        print(
            f"Capacitance {first[0]} in cycle {fade.first_cycle} and {last[0]} in cycle {fade.last_cycle}: "
            f"retention {fade.retention_percent:.1f} %\nESR {first[1]} and {last[1]}"
        )
        return
    basis = f", the medians of {len(result.cycles)} cycles" * (len(result.cycles) > 1)
    retention = f"; retention {fade.retention_percent:.1f} %" if fade else ""
    print("Capacitance {}, ESR {}{}{}".format(*_headline(result), basis, retention))


def _print_one(found: Findings) -> None:
    if result := found.loaded:
        _print_headline(result)
    if rest := found.open:
        print(
            f"Self-discharge from {rest.from_v:.3f} to {rest.to_v:.3f} V in {rest.duration_s / 3600:.4g} h, "
            f"time constant {_time_constant_h(rest)} h"
        )
        resistor = _plus_minus(rest.leakage_ohm, rest.leakage_uncertainty_ohm, "Ω")
        through = f", as through {resistor}" * bool(rest.leakage_ohm)
        print(f"Leakage {_leakage(rest)} at {rest.to_v:.3f} V{through}")
    print(_BASIS)
    if result:
        _print_cycles(result)


def _print_cycles(result: Characterization) -> None:
    count = len(result.cycles)
    shown = sorted({1 + round(n * (count - 1) / (_CYCLES_LISTED - 1)) for n in range(_CYCLES_LISTED)})
    print()
    print_table(
        ("Cycle", "At, s", "Current, A", "Window, V", "C, F", "ESR, mΩ", "Energy, J", "Efficiency, %"),
        [
            (
                number,
                f"{cycle.start_s:.1f}",
                f"{cycle.current_a:.4g}",
                f"{cycle.from_v:.2f} to {cycle.to_v:.2f}",
                _plus_minus(cycle.capacitance_f, cycle.capacitance_uncertainty_f),
                _plus_minus(cycle.esr_ohm, cycle.esr_uncertainty_ohm, scale=1e3),
                _plus_minus(cycle.energy_j, cycle.energy_uncertainty_j),
                _plus_minus(cycle.efficiency_percent, cycle.efficiency_uncertainty_percent),
            )
            for number, cycle in enumerate(result.cycles, 1)
            if number in shown
        ],
    )
    if len(shown) < count:
        print(f"{len(shown)} of {count} cycles; --json has them all, and --plot draws their trend.")
    if result.curve:
        print()
        points = zip(result.curve, result.curve_uncertainty_f, strict=True)
        print_table(
            ("Voltage, V", "dQ/dU, F"), [(f"{v:.2f}", _plus_minus(f, doubt)) for (v, f), doubt in points]
        )
