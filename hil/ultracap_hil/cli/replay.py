"""Pass a recorded log through the firmware's estimation and protection.

The plain form has the columns time_s, current_a, cell_1_v, cell_2_v, ... and perhaps temperature_c.
A log of the stack's voltage alone gives the mean cell, with --set module.cells=N.
Give the cell's data sheet with --set or --settings: the limits and the current's range follow from it.

A CAN log (.asc, .blf, .log) is replayed too. If it holds the controller's own estimates, those are shown.
"""

import argparse
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ultracap.cli.output import add_json_flag, figure, print_json, print_table, progress
from ultracap.condition.findings import cell_notes, event_value_text, judged_health_percent
from ultracap.readers.options import add_read_arguments, read_options
from ultracap.settings_file import parse_assignments, read_settings
from ultracap_hil.replay.log_file import replay_file
from ultracap_hil.targets import add_target_arguments, target_choice

EXAMPLE = """ultracap replay drive.csv
ultracap replay cell.csv --set cell.capacitance_f=25 --set cell.esr_ohm=0.03 --set cell.rated_v=3"""

_DATES_S = (1e9, 4e9)  # a log with dates counts from 1970


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, metavar="LOG")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="a setting; repeatable"
    )
    parser.add_argument(
        "--settings", type=Path, metavar="FILE.toml", help="from `size` or `config export`; --set goes on top"
    )
    parser.add_argument("--node", type=int, metavar="N", help="the controller, in a CAN log of several")
    add_target_arguments(parser)
    add_json_flag(parser)
    add_read_arguments(parser)


def given_settings(args: argparse.Namespace) -> dict[str, int]:
    return (read_settings(args.settings) if args.settings else {}) | parse_assignments(args.set)


def _estimate(value: float | None, uncertainty: float | None, digits: int, scale: float = 1) -> str:
    text = figure(value, digits, scale)
    return f"{text} ± {figure(max(uncertainty * scale, 10**-digits), digits)}" if uncertainty else text


def _print(result: Mapping[str, Any]) -> None:
    cells, sheet = result["cells"], result["data_sheet"]
    print(f"{result['duration_s']:g} s replayed.\n")
    if result["estimates_from"] == "log":
        print("The estimates are the controller's own, as the log last holds them.\n")
    print_table(
        ("Cell", "V", "ESR mΩ", "C F", "at V", "Health %", "Notes"),
        (
            (
                "mean" if result["stack_only"] else cell["cell"],
                figure(cell["voltage_v"], 3),
                _estimate(cell["esr_ohm"], cell["esr_uncertainty_ohm"], 3, 1e3),
                _estimate(cell["capacitance_f"], cell["capacitance_uncertainty_f"], 2),
                figure(cell["capacitance_at_v"], 2),
                figure(judged_health_percent(cell), 0),
                ", ".join(cell_notes(cell)),
            )
            for cell in (cells[:1] if result["stack_only"] else cells)
        ),
    )
    if result["chemistry"] == "capacitor":
        if result["estimates_from"] == "replay":
            print(
                f"\nJudged against {sheet['capacitance_f']:g} F, {1e3 * sheet['esr_ohm']:g} mΩ and "
                f"{sheet['rated_v']:g} V (--set cell.capacitance_f, cell.esr_ohm, cell.rated_v)."
            )
        if any(cell["esr_uncertainty_ohm"] or cell["capacitance_uncertainty_f"] for cell in cells):
            print("± is one standard deviation.")
        if any(cell["esr_ohm"] is None or cell["capacitance_f"] is None for cell in cells):
            print("A dash is no estimate: it takes clear changes of current, and cells like those stated.")
    if result["events"]:
        _print_events("Events found by the replay", result["events"])
    else:
        print("\nNo events.")
    if result["recorded_events"]:
        _print_events("Events that the controller reported", result["recorded_events"])


def _time(time_s: float) -> str:
    if not _DATES_S[0] < time_s < _DATES_S[1]:
        return f"{time_s:.2f} s"
    return f"{datetime.fromtimestamp(round(time_s, 2), UTC):%Y-%m-%d %H:%M:%S.%f}"[:-4]


def _print_events(heading: str, events: Iterable[Mapping[str, Any]]) -> None:
    print(f"\n{heading}:")
    rows = [(_time(e["time_s"]), e["kind"], e["cell"] or "", event_value_text(e)) for e in events]
    print_table(("Time", "Event", "Cell", "Value"), rows)


def run(args: argparse.Namespace) -> int:
    settings = given_settings(args)
    with progress("Replaying", None) as advance:
        result = replay_file(
            args.log, read_options(args), settings, target_choice(args), advance, node=args.node
        )
    if args.json:
        print_json(result)
    else:
        _print(result)
    return 0
