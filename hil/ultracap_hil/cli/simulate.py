"""Say whether a module does the job of a load profile: when new, at end of life and in the cold.

The profile has the columns time_s, and current_a or power_w. Both are positive when charging. Give the cell's
data sheet and the number of cells with --set. The exit code is 1 if the new module does not do the job.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from ultracap.cli.design_flags import refuse_overwriting
from ultracap.cli.flag_types import HTML, output_file, quantity
from ultracap.cli.output import add_json_flag, print_json, print_table, progress
from ultracap.cli.profile_flags import add_profile_arguments, profile_of
from ultracap.design.duty import COLD_C, WARM_C
from ultracap.errors import InputError
from ultracap.settings_file import parse_assignments, read_settings
from ultracap_hil.simulate import words
from ultracap_hil.simulate.job import simulate
from ultracap_hil.simulate.module import Module

EXAMPLE = """ultracap simulate job.csv --set module.cells=6 --set cell.capacitance_f=350 --set cell.esr_ohm=3m
ultracap simulate crane.csv --settings module.toml --start-voltage 14V --report crane.html"""

_HIGHEST_START = 1.12  # of the rated voltage


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_profile_arguments(parser)
    add, celsius = parser.add_argument, quantity("degC", low=-40, high=85)
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="a setting; repeatable")
    add(
        "--settings", type=Path, metavar="FILE.toml", help="from `size` or `config export`; --set goes on top"
    )
    add(
        "--start-voltage",
        type=quantity("V", low=0),
        metavar="V",
        help="the stack's; default: as full as the profile allows",
    )
    add("--ambient", type=celsius, default=WARM_C, metavar="C", help="default %(default)s")
    add("--cold", type=celsius, default=COLD_C, metavar="C", help="default %(default)s")
    add(
        "--thermal-resistance",
        type=quantity(),
        metavar="K/W",
        help="of one cell to the air; default: by its size",
    )
    add("--heat-capacity", type=quantity(), metavar="J/K", help="of one cell; default: by its size")
    add("--every-cycle", action="store_true", help="run the firmware throughout, not only near a limit; slow")
    add("--report", type=output_file(*HTML), metavar="FILE.html", help="write a page with plots")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    refuse_overwriting([args.profile], args.report)
    module = Module.of((read_settings(args.settings) if args.settings else {}) | parse_assignments(args.set))
    rated_v = module.series * module["cell.rated_v"]
    if args.start_voltage and args.start_voltage > _HIGHEST_START * rated_v:
        raise InputError(
            f"--start-voltage {args.start_voltage:g} V is far above the {rated_v:.4g} V that {module.series} "
            "cells are rated for; see --set module.cells"
        )
    profile, cell = profile_of(args), module.cell()
    cell = replace(
        cell,
        ambient_c=args.ambient,
        thermal_k_per_w=args.thermal_resistance or cell.thermal_k_per_w,
        thermal_j_per_k=args.heat_capacity or cell.thermal_j_per_k,
    )
    cells = cell.conditions(args.cold)
    with progress("Simulating", len(cells)) as advance:
        outcomes = simulate(module, cells, profile, args.start_voltage, args.every_cycle, advance)
    if args.report:
        from ultracap_hil.reports.simulation import write_simulation  # matplotlib is slow to import

        write_simulation(args.report, args.profile.name, module, profile.duration_s, outcomes)
    documents = {condition: outcome.document for condition, outcome in outcomes.items()}
    judged = documents.values() if args.strict else [documents["new"]]
    passed = all(document["passed"] for document in judged)
    if args.json:
        print_json({**documents.pop("new"), "duration_s": profile.duration_s, **documents})
    else:
        print(words.verdict(outcomes), *words.findings(outcomes), sep="\n")
        print(f"\n{words.module_line(module, profile.duration_s)}\n")
        print_table(*words.table(outcomes))
        print(f"\n{words.LEGEND}", *[f"Wrote {args.report}"] * bool(args.report), sep="\n")
    return 0 if passed else 1
