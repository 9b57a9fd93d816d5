"""Write one HTML page of a recording: plots, each cell's estimates, events, and which cells to replace.

The log is replayed through the firmware. Health is judged against the data sheet: give --set or --settings.
In place of a log, or beside it with --health, it plots the trend in a file of `ultracap health --save`.
"""

import argparse
from pathlib import Path

from ultracap.cli.output import print_json, progress
from ultracap.errors import InputError
from ultracap.files import check_writable
from ultracap.health.record import load_document
from ultracap.health.words import outlook
from ultracap.readers.options import read_options
from ultracap_hil.cli import replay
from ultracap_hil.replay.log_file import replay_file
from ultracap_hil.reports.recording import Plots, advice, replacements, write_report
from ultracap_hil.reports.trend import write_trend_report
from ultracap_hil.targets import target_choice

EXAMPLE = """ultracap report drive.csv
ultracap report pack.blf --node 3 --set cell.capacitance_f=3000 --output node3.html
ultracap report health.json"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, metavar="FILE.html", help="default: the log's name")
    parser.add_argument("--health", type=Path, metavar="FILE.json", help="from ultracap health --save")
    replay.add_arguments(parser)


def _trend_alone(args: argparse.Namespace, output: Path) -> int:
    if args.health or args.set or args.settings:
        raise InputError(
            f"{args.log} is a health record, which takes neither --health nor --set nor --settings"
        )
    health = load_document(args.log)
    write_trend_report(output, args.log.name, health)
    if args.json:
        print_json({"health": health, "report": str(output)})
    else:
        print(outlook(health), f"Wrote {output}", sep="\n")
    return 0


def run(args: argparse.Namespace) -> int:
    settings = replay.given_settings(args)
    if args.log.is_dir():
        raise InputError(f"{args.log} is a folder")
    output = args.output or args.log.with_suffix(".html")
    for source in filter(None, (args.log, args.health)):
        if output.resolve() == source.resolve():
            raise InputError(f"the report would replace its log {source}; name another --output")
    check_writable(output)
    if args.log.suffix.lower() == ".json":
        return _trend_alone(args, output)
    health = args.health and load_document(args.health)
    plots = Plots()
    with progress("Replaying", None) as advance:
        options, target = read_options(args), target_choice(args)
        result = replay_file(args.log, options, settings, target, advance, node=args.node, on_rows=plots.add)
    if health and len(health["cells"]) != len(result["cells"]):
        raise InputError(
            f"{args.health} is of {len(health['cells'])} cells, and {args.log} of {len(result['cells'])}"
        )
    write_report(output, args.log.name, result, plots, health)
    if args.json:
        replace = [{"cell": cell, "reason": reason} for cell, reason in replacements(result).items()]
        print_json({**result, "replace": replace, "health": health, "report": str(output)})
    else:
        print(*advice(result), *([outlook(health)] if health else []), f"Wrote {output}", sep="\n")
    return 0
