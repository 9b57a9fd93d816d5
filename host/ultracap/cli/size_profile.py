"""`size profile`: the smallest module that `simulate` passes on a load profile."""

import argparse
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ultracap.cli import design_flags as flags
from ultracap.cli.flag_types import quantity
from ultracap.cli.output import print_json, print_table
from ultracap.cli.profile_flags import add_profile_arguments, profile_of
from ultracap.design import duty, sizing
from ultracap.design.duty_sizing import Job
from ultracap.errors import InputError
from ultracap.files import write_atomically
from ultracap.readers.options import print_note
from ultracap.settings_file import format_settings, parse_table
from ultracap.settings_file.conflicts import in_force

_TOP = 0.99  # of the rated voltage: the controller's default charge limit
_RANGE_OVER_PEAK = 1.15


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_profile_arguments(parser)
    parser.add_argument(
        "--voltage", type=quantity("V", high=1e5), required=True, metavar="V", help="when full"
    )


def _settings(job: Job, sizes: list[int], parallel: int, peak_a: float, own_minimum: bool) -> dict[str, Any]:
    """What `simulate` and `config import` need. InputError if no controller takes such a module."""
    group = job.group(parallel)
    values: dict[str, Any] = {
        "module.cells": sizes[0],
        "cell.capacitance_f": float(f"{group.capacitance_f:.6g}"),
        "cell.esr_ohm": float(f"{group.esr_ohm:.4g}"),
        "cell.rated_v": group.rated_v,
    }
    values |= {"pack.series": len(sizes)} if len(sizes) > 1 else {}
    values |= {"cell.minimum_v": math.floor(1e3 * job.lowest_v) / 1e3} if own_minimum else {}
    if in_force("balancing.target_v", parse_table(values)) <= job.lowest_v:
        values["balancing.target_v"] = round((job.lowest_v + job.top_v) / 2, 3)
    if 1.02 * peak_a > in_force("protection.overcurrent_a", parse_table(values)):
        values["current.range_a"] = math.ceil(_RANGE_OVER_PEAK * peak_a)
    parse_table(values)
    return values


def run(args: argparse.Namespace, cell: sizing.CellType) -> int:
    flags.refuse_overwriting([args.profile], args.settings, args.plot)
    sizes = flags.module_sizes(sizing.cells_in_series(args.voltage, cell))
    sizes = [sizes[0]] * len(sizes)  # `simulate` takes modules that are alike
    series = sum(sizes)
    top_v = min(args.voltage / series, _TOP * cell.rated_v)
    lowest_v = args.min_voltage / series if args.min_voltage else cell.rated_v / 2
    if lowest_v >= 0.99 * top_v:
        raise InputError(f"--min-voltage must lie over 1 % below the module's full {series * top_v:.4g} V")
    job = Job(duty.per_cell(profile_of(args), series), cell, lowest_v, top_v)
    when_new = job.fewest(["new"])
    for_life = job.fewest(["end_of_life", "cold"], when_new)
    parallel = for_life if args.strict else when_new
    conditions = job.group(parallel).conditions() if args.strict else ["new"]
    courses = [job.course(parallel, condition) for condition in conditions]
    peak_a = max(float(np.abs(course.current_a).max()) for course in courses)
    try:
        settings = _settings(job, sizes, parallel, peak_a, bool(args.min_voltage))
    except InputError as error:
        if args.settings:
            raise InputError(f"cannot write {args.settings}: {error}") from error
        print_note(f"one controller cannot take this module, so split it into strings: {error}")
        settings = {}
    if args.settings:
        write_atomically(args.settings, format_settings(parse_table(settings)))
    if args.plot:
        _plot(args.plot, job, courses[0], series, parallel)

    group, new = job.group(parallel), courses[0]
    document: dict[str, Any] = {
        "cells": series * parallel,
        "series": series,
        "parallel": parallel,
        "parallel_when_new": when_new,
        "parallel_for_life": for_life,
        "modules": sizes,
        "voltage_v": series * top_v,
        "module_capacitance_f": group.capacitance_f / series,
        "module_esr_ohm": group.esr_ohm * series,
        "start_v": series * new.voltage_v[0],
        "lowest_v": series * new.voltage_v.min(),
        "highest_v": series * new.voltage_v.max(),
        "peak_current_a": peak_a,
        "settings": settings or None,
        "cell": asdict(cell),
    }
    if args.json:
        print_json(document)
    else:
        _print(document, job, args.strict)
    return 0


def _print(document: dict[str, Any], job: Job, strict: bool) -> None:
    series, cell = document["series"], job.cell

    def counted(parallel: int) -> str:
        return f"{series * parallel} cells: {series} in series x {parallel} in parallel"

    farad, ohm = document["module_capacitance_f"], flags.with_prefix(document["module_esr_ohm"], "Ω")
    other = (
        ("When new", "parallel_when_new") if strict else ("At end of life and at -40 °C", "parallel_for_life")
    )
    rows = [
        ("Smallest module", counted(document["parallel"])),
        ("Its figures", f"{document['voltage_v']:.4g} V when full, {farad:.4g} F, {ohm}"),
        (
            "Simulated voltage, new",
            "{lowest_v:.4g} to {highest_v:.4g} V, from {start_v:.4g} V".format(**document),
        ),
        (
            "Simulated peak current",
            f"{document['peak_current_a']:.4g} A, of {job.limit_a(document['parallel']):.5g} A",
        ),
        (other[0], counted(document[other[1]]) + " (--strict)" * (not strict)),
    ]
    print_table(("Quantity", "Value"), rows)
    print(
        f"\nCell: {cell.capacitance_f:g} F, {flags.with_prefix(cell.esr_ohm, 'Ω')}, {cell.rated_v:g} V",
        end=" ",
    )
    print(f"(--cell-capacitance, --cell-esr, --cell-voltage).\n{flags.describe_modules(series)}")
    if document["settings"]:
        words = " ".join(f"--set {key}={value}" for key, value in document["settings"].items())
        print(f"Check it with: ultracap simulate PROFILE {words}")


def _plot(path: Path, job: Job, course: duty.Course, series: int, parallel: int) -> None:
    from ultracap.design import plots

    title = f"{series} x {parallel} new cells through the profile (limits dashed)"
    figure, (volts, amperes) = plots.panels(title, ("Time, s", "Voltage, V"), ("Time, s", "Current, A"))
    volts.plot(course.time_s, series * course.voltage_v)
    amperes.plot(course.time_s, course.current_a)
    for limit_v in (job.lowest_v, job.top_v):
        volts.axhline(series * limit_v, color="tab:red", linestyle="--", linewidth=1)
    plots.save(figure, path)
