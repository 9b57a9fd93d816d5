"""Show how the cells age: which ends its life first and when, their leakage, and lifetime figures."""

import argparse
import json
import sys
from typing import Any

from ultracap.cli.connection import add_link_arguments, connect
from ultracap.cli.flag_types import output_file, whole
from ultracap.cli.output import add_json_flag, print_json, print_table, progress
from ultracap.client import Client
from ultracap.errors import DeviceError, InputError
from ultracap.files import write_atomically
from ultracap.health import words
from ultracap.health.record import read_document, reader
from ultracap_protocol.health import read_cell_count, read_test
from ultracap_protocol.messages import MAX_CELLS

EXAMPLE = """ultracap health
ultracap health --save health.json       # which ultracap report plots
ultracap health accept --cell 7
ultracap health test --wait"""

_POLL_S = 1.0
_REVIEW_S = 2.0  # for the controller to judge each cell by the result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--save", type=output_file(".json"), metavar="FILE.json", help="for ultracap report")
    add_json_flag(parser)
    add_link_arguments(parser)
    parser.set_defaults(action=_show)
    actions = parser.add_subparsers(metavar="ACTION")
    parsers = {}
    for name, action in {"accept": _accept, "test": _test}.items():
        parsers[name] = actions.add_parser(
            name, help=action.__doc__, description=action.__doc__, argument_default=argparse.SUPPRESS
        )
        parsers[name].set_defaults(action=action)
        add_json_flag(parsers[name])
        add_link_arguments(parsers[name])
    parsers["accept"].add_argument(
        "--cell", type=whole(1, MAX_CELLS), default=0, metavar="N", help="default: all"
    )
    how = parsers["test"].add_mutually_exclusive_group()
    how.add_argument("--wait", action="store_true", default=False, help="follow it, and show its result")
    how.add_argument("--stop", action="store_true", default=False, help="end a test that runs")


def _read(client: Client) -> dict[str, Any]:
    with progress("Reading the health record", None):
        return read_document(client)


def _print(document: words.Document, *lines: str) -> None:
    print(*lines, "", sep="\n")
    print_table(words.CELL_HEADERS, words.cell_rows(document))
    print(f"\n{words.CELL_LEGEND}")


def _show(args: argparse.Namespace) -> None:
    with connect(args) as client:
        document = _read(client)
    if args.save:
        write_atomically(args.save, json.dumps(document, indent=2) + "\n")
    if args.json:
        return print_json(document)
    lifetime = words.lifetime_lines(document["lifetime"])
    _print(
        document,
        words.outlook(document),
        *words.duty_lines(document),
        *lifetime,
        words.standstill_line(document),
    )
    if args.save:
        print(f"Wrote {args.save}; ultracap report plots it.")


def _accept(args: argparse.Namespace) -> None:
    """Take today's estimates as the baseline that health is judged against."""
    with connect(args) as client:
        count = read_cell_count(reader(client))
        if args.cell > count:
            raise InputError(f"--cell takes 1 to {count}, not {args.cell}")
        client.request("accept_baseline", args.cell)
    if args.json:
        print_json({"accepted": [args.cell] if args.cell else list(range(1, count + 1))})
    else:
        print(
            f"Today's estimates are now the baseline of {f'cell {args.cell}' if args.cell else 'every cell'}."
        )


def _await_test(client: Client, before: words.Document) -> None:
    """Each step is a line on standard error."""
    read, told = reader(client), None
    while step := words.standstill_step(test := read_test(read)):
        if step != told:
            print(told := step, file=sys.stderr)
        _let_pass(client, _POLL_S)
    if test["tested_h"] == before["tested_h"]:
        raise DeviceError(
            "the standstill test ended without a result; see ultracap status and ultracap events"
        )
    _let_pass(client, _REVIEW_S)


def _let_pass(client: Client, duration_s: float) -> None:
    end_s = client.link.now_s() + duration_s
    while (left_s := end_s - client.link.now_s()) > 0:
        client.listen(left_s)


def _test(args: argparse.Namespace) -> None:
    """Start the standstill test of each cell's capacitance and leakage. The controller runs it alone."""
    with connect(args) as client:
        read = reader(client)
        before = read_test(read)
        # A request during the hours of the leakage's watch starts the resistor's pulses anew.
        if args.stop or before["state"] in ("idle", "settling", "leakage"):
            client.request("run_test", value=int(not args.stop))
        if args.wait:
            _await_test(client, before)
            document = _read(client)
            return print_json(document) if args.json else _print(document, *words.findings(document))
        test = read_test(read)
    if args.json:
        print_json(test)
    elif args.stop:
        print(
            "No standstill test was running."
            if before["state"] == "idle"
            else "The standstill test is stopped."
        )
    else:
        print(words.standstill_step(test) or "The standstill test is asked for.")
        print("It takes hours. ultracap health shows how far it is, and then its result.")


def run(args: argparse.Namespace) -> int:
    if args.save and args.action is not _show:
        raise InputError("--save goes with no action")
    args.action(args)
    return 0
