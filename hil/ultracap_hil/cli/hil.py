"""Run scenarios against the firmware: a simulated module, a load, faults at given times, and checks.

A SCENARIO is a built-in name or a TOML file. With none, all built-in ones run; a few of them simulate an
hour and take minutes. With --quick, and on rp2040 and board unless --all is given, the longer ones are listed
as skipped. docs/scenarios.md describes the files.
"""

import argparse
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ultracap.cli.flag_types import HTML, XML, output_file, whole
from ultracap.cli.output import add_json_flag, print_json, print_table, progress
from ultracap.errors import InputError
from ultracap.files import check_writable
from ultracap_hil.cli import circuit, search
from ultracap_hil.rig import report
from ultracap_hil.rig.actions import ACTIONS
from ultracap_hil.rig.batch import run_in_parallel
from ultracap_hil.rig.loads import LOADS
from ultracap_hil.rig.pack_words import PACK_ACTIONS, PACK_QUANTITIES
from ultracap_hil.rig.quantities import QUANTITIES
from ultracap_hil.rig.run import Result, run_scenario
from ultracap_hil.rig.scenario import BUILT_IN, SOAK, Scenario, built_in_names, find_scenario
from ultracap_hil.targets import add_target_arguments, target_choice

EXAMPLE = """ultracap hil list
ultracap hil run --quick --report scenarios.html
ultracap hil show interlock > mine.toml
ultracap hil run mine.toml --target board --port COM5"""

_SLOW_TARGETS_S = {"rp2040": 10.0, "board": 60.0}  # the longest scenario that runs unasked
_QUICK_S = 30.0
_PARALLEL_FROM_S = 100.0  # less is done before the other processes have started


def add_arguments(parser: argparse.ArgumentParser) -> None:
    verbs = parser.add_subparsers(dest="verb", required=True)
    add_json_flag(verbs.add_parser("list", help="the built-in scenarios"))
    verbs.add_parser("show", help="print a built-in scenario's file").add_argument("name", metavar="NAME")
    verbs.add_parser("words", help="the loads, actions and quantities that a scenario can name")
    running = verbs.add_parser("run", help="run scenarios", description=__doc__)
    running.add_argument("scenarios", nargs="*", metavar="SCENARIO")
    lengths = running.add_mutually_exclusive_group()
    lengths.add_argument("--all", action="store_true", help="skip no scenario for its length")
    lengths.add_argument("--quick", action="store_true", help=f"skip those of over {_QUICK_S:g} s")
    running.add_argument(
        "--jobs", type=whole(1), metavar="N", help="run so many at once; default: one a processor"
    )
    running.add_argument("--can-log", type=Path, metavar="FILE.blf", help="write one scenario's CAN traffic")
    soaking = verbs.add_parser("soak", help="drive for 2 simulated hours, with every counter wrapping")
    soaking.set_defaults(scenarios=[SOAK], all=True, quick=False, jobs=1, can_log=None)
    search.add_arguments(
        verbs.add_parser("search", help="try random sequences of events", description=search.__doc__)
    )
    about = "hold the firmware and the plant to the reference circuit in ngspice"
    circuit.add_arguments(verbs.add_parser("circuit", help=about, description=circuit.__doc__))
    for verb in (running, soaking):
        verb.add_argument("--seed", type=whole(), metavar="N", help="other cells and noise than the file's")
        verb.add_argument("--junit", type=output_file(*XML), metavar="FILE", help="write JUnit XML")
        verb.add_argument(
            "--report", type=output_file(*HTML), metavar="FILE.html", help="write one page with plots"
        )
        add_target_arguments(verb)
        add_json_flag(verb)


def _list(args: argparse.Namespace) -> int:
    rows = [(s.name, s.duration_s, s.about) for s in map(find_scenario, built_in_names())]
    if args.json:
        print_json({"scenarios": [dict(zip(("name", "duration_s", "about"), r, strict=True)) for r in rows]})
    else:
        print_table(("Scenario", "s", "About"), ((name, f"{s:g}", about) for name, s, about in rows))
    return 0


def _show(args: argparse.Namespace) -> int:
    if args.name not in (*built_in_names(), SOAK):
        raise InputError(f"there is no built-in scenario {args.name!r} (see ultracap hil list)")
    print((BUILT_IN / f"{args.name}.toml").read_text(encoding="utf-8"), end="")
    return 0


def _words(_args: argparse.Namespace) -> int:
    of_a_pack = (("Action in a pack", PACK_ACTIONS), ("Check in a pack", PACK_QUANTITIES))
    for title, registry in (("Load", LOADS), ("Action", ACTIONS), ("Check", QUANTITIES), *of_a_pack):
        print_table((f"{title}: {registry.selector} =", "Keys", "Meaning"), registry.described())
        print()
    return 0


@contextmanager
def _can_log(path: Path | None) -> Iterator[Callable[[Any], None] | None]:
    if path is None:
        yield None
        return
    from ultracap.recording.can_log import SUFFIXES, CanLog  # python-can is slow to import

    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"a CAN log's name ends in {', '.join(SUFFIXES)}, and {path} does not")
    with closing(CanLog(path)) as log:
        yield log.add


def _too_long(scenario: Scenario, args: argparse.Namespace) -> str:
    """Why it is skipped, if it is."""
    most_s = None if args.scenarios or args.all else _SLOW_TARGETS_S.get(args.target)
    if most_s and scenario.duration_s > most_s:
        return f"over {most_s:g} s long, which is slow on {args.target}; name it, or give --all"
    return (
        f"over {_QUICK_S:g} s long, with --quick" if args.quick and scenario.module_seconds > _QUICK_S else ""
    )


def _results(due: dict[int, Scenario], args: argparse.Namespace) -> Iterator[tuple[int, Result]]:
    total_s = sum(scenario.module_seconds for scenario in due.values())
    jobs = min(len(due), args.jobs or (os.cpu_count() or 1 if total_s > _PARALLEL_FROM_S else 1))
    if jobs > 1 and args.target not in _SLOW_TARGETS_S:
        done_s = 0.0
        with progress(f"{len(due)} scenarios, {jobs} at a time", total_s) as advance:
            for number, result in run_in_parallel(due, target_choice(args), jobs):
                done_s += result.scenario.module_seconds
                advance(done_s)
                yield number, result
        return
    for number, scenario in due.items():
        with progress(scenario.name, scenario.duration_s) as advance, _can_log(args.can_log) as log:
            result = run_scenario(scenario, target_choice(args), advance, log)
        yield number, result


def _chosen(args: argparse.Namespace) -> list[Scenario]:
    scenarios = [find_scenario(name) for name in args.scenarios or built_in_names()]
    if args.can_log and len(scenarios) > 1:
        raise InputError("--can-log needs exactly one scenario, such as test-drive")
    return [scenario if args.seed is None else replace(scenario, seed=args.seed) for scenario in scenarios]


def _run(args: argparse.Namespace) -> int:
    if args.can_log:
        check_writable(args.can_log)
    results = [Result(scenario, skipped=_too_long(scenario, args)) for scenario in _chosen(args)]
    due = {number: result.scenario for number, result in enumerate(results) if not result.skipped}
    for count, (number, result) in enumerate(_results(due, args), 1):
        results[number] = result
        if not args.json:
            print(f"{count}/{len(due)} {result.scenario.name}: {report.outcome(result)}", file=sys.stderr)
    if args.junit:
        report.write_junit(args.junit, results, args.target)
    if args.report:
        report.write_page(args.report, results, args.target)
    if args.json:
        print_json(report.document(results, args.target))
    else:
        _print(results, args.target)
    if all(result.skipped for result in results):
        raise InputError(f"no scenario could run: {results[0].skipped}")
    return int(any(report.failures(result) for result in results))


def _print(results: list[Result], target: str) -> None:
    print_table(report.SUMMARY_HEADERS, report.summary_rows(results))
    print()
    for reason in dict.fromkeys(result.skipped for result in results if result.skipped):
        print(f"Skipped: {reason}.")
    for result in results:
        for line in report.failures(result):
            print(f"FAILED {result.scenario.name}: {line}")
    print(report.totals(results, target))


def run(args: argparse.Namespace) -> int:
    verbs = {"list": _list, "show": _show, "words": _words, "run": _run, "soak": _run}
    verbs |= {"search": search.run, "circuit": circuit.run}
    return verbs[args.verb](args)
