"""The smallest module that carries a load, a load profile, or a vehicle through a drive cycle.

It works from its full voltage down to half, or to --min-voltage, under 12 % of its short-circuit current.
"""

import argparse
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ultracap.cli import design_flags as flags
from ultracap.cli import size_profile
from ultracap.cli.flag_types import quantity
from ultracap.cli.output import print_json, print_table
from ultracap.design import sizing
from ultracap.design.vehicle import Vehicle
from ultracap.errors import InputError
from ultracap.readers.drive_cycle import read_drive_cycle
from ultracap.readers.options import add_read_arguments, read_options

EXAMPLE = """ultracap size buffer --power 2kW --duration 3s --voltage 42V
ultracap size cycle udds.csv --mass 1200 --cell-capacitance 3000 --cell-esr 0.29mohm --settings module.toml
ultracap size cycle --energy 177500 --usable-energy 8005
ultracap size profile crane.csv --voltage 48V --strict"""

_BUFFER_STEPS = 200
_DEFAULT = " (default %(default)s)"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True)
    share = quantity("share", low=0.01, high=1)
    buffer = actions.add_parser("buffer", help="for a power held for a time")
    add = buffer.add_argument
    add("--power", type=quantity("W"), required=True, metavar="W")
    add("--duration", type=quantity("s"), required=True, metavar="S")
    add("--voltage", type=quantity("V", high=1e5), required=True, metavar="V", help="when full")
    add(
        "--efficiency",
        type=quantity("share", low=0.01, high=0.9999),
        default=0.85,
        help="the least" + _DEFAULT,
    )

    cycle = actions.add_parser("cycle", help="for a vehicle and a drive cycle")
    add, car = cycle.add_argument, Vehicle()
    add("cycle", nargs="?", type=Path, metavar="CYCLE", help="time_s, speed_m_s, or a table of segments")
    add(
        "--source", choices=("fuel-cell", "battery"), default="fuel-cell", help="beside the buffer" + _DEFAULT
    )
    add(
        "--low-pass",
        type=quantity("s", high=1e4),
        default=8.0,
        metavar="S",
        help="a fuel cell's" + _DEFAULT,
    )
    add("--mass", type=quantity("kg"), default=car.mass_kg, metavar="KG", help="the vehicle's" + _DEFAULT)
    add(
        "--drag-area",
        type=quantity("m2", low=0),
        default=car.drag_area_m2,
        metavar="M2",
        help="Cd·A" + _DEFAULT,
    )
    add(
        "--rolling",
        type=quantity("share", low=0, high=1),
        default=car.rolling_coefficient,
        help="coefficient" + _DEFAULT,
    )
    add("--drive-efficiency", type=share, default=0.7, metavar="SHARE", help="bus to wheels" + _DEFAULT)
    add("--efficiency", type=share, default=0.9, metavar="SHARE", help="the buffer's round trip" + _DEFAULT)
    add("--voltage", type=quantity("V"), metavar="V", help="when full; default: all cells in one string")
    add("--level", action="store_true", help="leave out the file's grade")
    add("--energy", type=quantity("J"), metavar="J", help="a known energy, in place of CYCLE")
    add("--usable-energy", type=quantity("J"), metavar="J", help="of one cell, if measured")
    add_read_arguments(cycle, current_signs=(), timed=True)

    profile = actions.add_parser("profile", help="for a log of current or power against time")
    size_profile.add_arguments(profile)

    cell = sizing.CellType()
    for action in (buffer, cycle, profile):
        action.add_argument(
            "--min-voltage",
            type=quantity("V"),
            metavar="V",
            help="the lowest allowed; default: half of --voltage",
        )
        add = action.add_argument_group("the cell, from its data sheet").add_argument
        for name, unit, default in (
            ("capacitance", "F", cell.capacitance_f),
            ("esr", "ohm", cell.esr_ohm),
            ("voltage", "V", cell.rated_v),
        ):
            kind = quantity(unit, low=0.1 if unit == "V" else 1e-9)
            add(f"--cell-{name}", type=kind, default=default, metavar=unit.upper(), help=_DEFAULT)
        flags.add_settings_flag(action)
        flags.add_output_flags(action, "the module's voltage and current")


def run(args: argparse.Namespace) -> int:
    cell = sizing.CellType(args.cell_capacitance, args.cell_esr, args.cell_voltage)
    if args.action == "profile":
        return size_profile.run(args, cell)
    document, rows = (_size_buffer if args.action == "buffer" else _size_cycle)(args, cell)
    series, parallel = document["series"], document["parallel"]
    if args.settings:
        group_f, group_ohm = cell.capacitance_f * parallel, cell.esr_ohm / parallel
        flags.write_settings(
            args.settings, series, capacitance_f=group_f, esr_ohm=group_ohm, rated_v=cell.rated_v
        )
    if args.json:
        print_json({**document, "modules": flags.module_sizes(series), "cell": asdict(cell)})
        return 0
    print_table(("Quantity", "Value"), rows)
    print(
        f"\nCell: {cell.capacitance_f:g} F, {flags.with_prefix(cell.esr_ohm, 'Ω')}, {cell.rated_v:g} V",
        end=" ",
    )
    print(f"(--cell-capacitance, --cell-esr, --cell-voltage).\n{flags.describe_modules(series)}")
    return 0


Result = tuple[dict[str, Any], list[tuple[str, str]]]


def _counts(series: int, parallel: int) -> dict[str, Any]:
    return {"cells": series * parallel, "series": series, "parallel": parallel}


def _in_words(series: int, parallel: int) -> str:
    cells = series * parallel
    return f"{cells} cell{'s' * (cells > 1)}: {series} in series x {parallel} in parallel"


def _lowest_share(args: argparse.Namespace) -> float:
    if args.min_voltage is None:
        return sizing.HALF
    if not args.voltage or args.min_voltage >= args.voltage:
        raise InputError("--min-voltage needs a higher --voltage, the module's when full")
    return float(args.min_voltage / args.voltage)


def _module(cell: sizing.CellType, series: int, parallel: int, trial: sizing.Trial | None) -> Result:
    if series > sizing.MAX_CELLS:
        raise InputError(f"this takes over {sizing.MAX_CELLS:,} cells in series; check the values and units")
    document: dict[str, Any] = _counts(series, parallel) | {
        "voltage_v": series * cell.rated_v,
        "module_capacitance_f": cell.capacitance_f * parallel / series,
        "module_esr_ohm": cell.esr_ohm * series / parallel,
    }
    farad, ohm = document["module_capacitance_f"], flags.with_prefix(document["module_esr_ohm"], "Ω")
    rows = [
        ("Smallest module", _in_words(series, parallel)),
        ("Its figures", f"{document['voltage_v']:.4g} V when full, {farad:.4g} F, {ohm}"),
    ]
    if trial is None:
        return document | {"simulation": None}, rows
    low_v, high_v = series * trial.voltage_v.min(), series * trial.voltage_v.max()
    peak_a, limit_a = parallel * np.abs(trial.current_a).max(), parallel * cell.current_limit_a
    document["simulation"] = {
        "min_v": low_v,
        "max_v": high_v,
        "peak_current_a": peak_a,
        "current_limit_a": limit_a,
        "shed_j": trial.shed_j,
        "efficiency_percent": 100 * trial.efficiency,
        "within_window": trial.within_window,
        "within_current_limit": trial.within_current,
    }
    window = f"{series * cell.rated_v * trial.lowest_share:.4g} to {series * cell.rated_v:.4g} V"
    verdicts = ["inside" if ok else "OUTSIDE" for ok in (trial.within_window, trial.within_current)]
    rows += [
        ("Simulated voltage", f"{low_v:.4g} to {high_v:.4g} V, {verdicts[0]} {window}"),
        ("Simulated peak current", f"{peak_a:.4g} A, {verdicts[1]} the limit of {limit_a:.5g} A"),
        ("Simulated efficiency", f"{100 * trial.efficiency:.1f} % of the energy drawn reaches the terminals"),
    ]
    if trial.shed_j:
        rows.append(("Not taken while full", flags.with_prefix(trial.shed_j, "J")))
    return document, rows


def _size_buffer(args: argparse.Namespace, cell: sizing.CellType) -> Result:
    buffer = sizing.size_buffer(args.power, args.duration, args.voltage, args.efficiency)
    series, charged = sizing.string_for(args.voltage, cell)
    lowest_share = _lowest_share(args)
    step_s = args.duration / _BUFFER_STEPS
    load_w = np.full(_BUFFER_STEPS, args.power)

    def trial(parallel: int) -> sizing.Trial:
        return sizing.run_load(load_w, step_s, charged, series * parallel, lowest_share=lowest_share)

    by_rule = sizing.cells_in_parallel(buffer, series, cell)
    parallel = sizing.fewest(trial, 1, args.efficiency)
    if args.plot:
        from ultracap.design import plots

        plots.save(plots.buffer_load(trial(parallel), step_s, charged, series, parallel), args.plot)
    document, rows = _module(charged, series, parallel, trial(parallel))
    return asdict(buffer) | document | {"by_rule": _counts(series, by_rule)}, [
        *rows,
        ("Rule of thumb: capacitance", f"at least {buffer.capacitance_f:.4g} F, down to half the voltage"),
        ("Rule of thumb: ESR", f"at most {flags.with_prefix(buffer.esr_ohm, 'Ω')}"),
        ("Rule of thumb: mean current", flags.with_prefix(buffer.current_a, "A")),
        ("Rule of thumb: module", _in_words(series, by_rule)),
    ]


def _size_cycle(args: argparse.Namespace, cell: sizing.CellType) -> Result:
    if bool(args.cycle) == bool(args.energy):
        raise InputError("give either a drive cycle's file or --energy")
    if args.usable_energy:  # simulate the capacitance that holds this energy
        cell = replace(cell, capacitance_f=cell.capacitance_f * args.usable_energy / cell.usable_energy_j)
    document: dict[str, Any] = {}
    rows: list[tuple[str, str]] = []
    if args.energy and args.plot:
        raise InputError("--plot needs a drive cycle to simulate, not --energy")
    split = _split(args, document, rows) if args.cycle else None
    energy_j = split.energy_j if split else args.energy
    by_energy = sizing.cells_for_energy(energy_j, cell.usable_energy_j)
    # The module grows by whole strings; or, where no voltage is asked for, by single cells.
    step, charged = sizing.string_for(args.voltage, cell) if args.voltage else (1, cell)
    lowest_share = _lowest_share(args)
    steps = sizing.cells_for_energy(
        energy_j, step * charged.usable_energy_j * sizing.usable_share(lowest_share)
    )
    if split:
        steps = sizing.fewest(
            lambda count: sizing.run_cycle(split, charged, step * count, lowest_share), steps
        )
    series, parallel = (step, steps) if args.voltage else (steps, 1)
    trial = sizing.run_cycle(split, charged, series * parallel, lowest_share) if split else None
    if args.plot and split and trial:
        from ultracap.design import plots

        plots.save(plots.drive_cycle(split, trial, charged, series, parallel), args.plot)
    document |= {"energy_j": energy_j, "usable_energy_j": cell.usable_energy_j, "cells_by_energy": by_energy}
    rows += [
        ("Energy to buffer", flags.with_prefix(energy_j, "J")),
        ("Cells by energy alone", f"{by_energy} of {flags.with_prefix(cell.usable_energy_j, 'J')} each"),
    ]
    module, module_rows = _module(charged, series, parallel, trial)
    return document | module, rows + module_rows


def _split(
    args: argparse.Namespace, document: dict[str, Any], rows: list[tuple[str, str]]
) -> sizing.PowerSplit:
    """Adds the cycle's own figures to the document and the rows."""
    flags.refuse_overwriting([args.cycle], args.settings, args.plot)
    cycle = read_drive_cycle(args.cycle, read_options(args), with_grade=not args.level)
    vehicle = Vehicle(args.mass, args.rolling, args.drag_area)
    split = sizing.split_power(
        cycle.time_s,
        cycle.speed_m_s,
        vehicle,
        args.source,
        low_pass_s=args.low_pass,
        drive_efficiency=args.drive_efficiency,
        buffer_efficiency=args.efficiency,
        grade=cycle.grade,
    )
    powers = {"peak_demand_w": split.demand_w.max(), "source_peak_w": split.source_w.max()}
    powers["source_mean_w"] = split.source_w.mean()
    document |= {"length_m": cycle.length_m, "duration_s": cycle.time_s[-1], "source": args.source, **powers}
    document["vehicle"] = asdict(vehicle)
    demand, peak, mean = (flags.with_prefix(power, "W") for power in powers.values())
    source = f"fuel cell, {args.low_pass:g} s low-pass" if args.source == "fuel-cell" else "battery, steady"
    grades = [0.0, 0.0] if cycle.grade is None else [100 * cycle.grade.min(), 100 * cycle.grade.max()]
    document["min_grade_percent"], document["max_grade_percent"] = grades
    slopes = " to ".join(dict.fromkeys(f"{grade:.3g}" for grade in grades))
    road = f"on a grade of {slopes} %" if any(grades) else "on a level road"
    rows += [
        ("Cycle", f"{cycle.length_m / 1e3:.3f} km in {cycle.time_s[-1]:g} s, {road}"),
        ("Vehicle", f"{args.mass:g} kg, drag area {args.drag_area:g} m², rolling {args.rolling:g}"),
        ("Efficiencies", f"drive {args.drive_efficiency:g}, buffer {args.efficiency:g}"),
        ("Peak demand", demand),
        ("Source", f"{source}: {peak} peak, {mean} mean"),
    ]
    return split
