"""Try the firmware on random sequences of faults, repairs, requests, settings and power cuts.

A sequence fails if a part is harmed, something untrue is said, there is no way back, or something is lost.
The first failure of each kind is shrunk to a short scenario file, which `ultracap hil run` repeats. Exits
with 1 if any fails.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from ultracap.cli.flag_types import whole
from ultracap.cli.output import add_json_flag, print_json, print_table, progress
from ultracap.errors import InputError
from ultracap.files import write_atomically
from ultracap_hil.rig.batch import worker_pool
from ultracap_hil.search.sequence import draw
from ultracap_hil.search.shrink import as_toml, shrink
from ultracap_hil.search.trial import Outcome, kind_of, run_trial

_SEEDS_SHOWN = 8
_TOLD_EVERY = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--count", type=whole(1, 100_000), default=500, metavar="N", help="default 500")
    parser.add_argument(
        "--seed", type=whole(0, 10**9), default=1, metavar="N", help="of the first; the others count on"
    )
    parser.add_argument("--jobs", type=whole(1, 256), metavar="N", help="default: one a processor")
    parser.add_argument(
        "--shrink", type=whole(0, 100), default=5, metavar="N", help="so many kinds of failure; default 5"
    )
    parser.add_argument(
        "--out", type=Path, default=Path(), metavar="FOLDER", help="for search-SEED.toml; default: here"
    )
    add_json_flag(parser)


def _outcomes(seeds: range, jobs: int | None) -> Iterator[Outcome]:
    if jobs == 1 or len(seeds) == 1:
        yield from map(run_trial, seeds)
        return
    with worker_pool(jobs) as pool:
        yield from pool.imap(run_trial, seeds)


def _tell_progress(outcomes: list[Outcome], count: int) -> None:
    """Each failure as it comes. A file or a pipe gets no bar, so it gets the count now and then."""
    last, tried = outcomes[-1], len(outcomes)
    if last.failures:
        print(f"Seed {last.seed} fails: {last.failures[0]}", file=sys.stderr, flush=True)
    if not tried % _TOLD_EVERY and tried < count and not sys.stderr.isatty():
        failed = sum(bool(outcome.failures) for outcome in outcomes)
        print(f"Tried {tried} of {count} sequences; {failed} failed.", file=sys.stderr, flush=True)


def _by_kind(outcomes: list[Outcome]) -> list[list[Outcome]]:
    kinds: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        if outcome.failures:
            kinds.setdefault(kind_of(outcome.failures[0]), []).append(outcome)
    return list(kinds.values())


def _write_shrunk(outcomes: list[Outcome], folder: Path) -> None:
    with progress("Shrinking failures", len(outcomes)) as done:
        for count, outcome in enumerate(outcomes, 1):
            path = folder / f"search-{outcome.seed}.toml"
            write_atomically(path, as_toml(shrink(draw(outcome.seed).table, outcome.failures[0])))
            outcome.scenario_file = str(path)
            done(count)


def _print(outcomes: list[Outcome]) -> None:
    failed = [outcome for outcome in outcomes if outcome.failures]
    tried, failures = (Counter(name for o in some for name in set(o.episodes)) for some in (outcomes, failed))
    rows = sorted(tried.items(), key=lambda row: (-row[1], row[0]))
    print_table(("Episode", "Tried", "Failed"), [(name, n, failures[name]) for name, n in rows])
    for first, *others in _by_kind(outcomes):
        print(f"\nFAILED --seed {first.seed} --count 1: {first.failures[0]}")
        print(f"  {first.installation}; {', '.join(first.episodes)}")
        if others:
            seeds = ", ".join(str(outcome.seed) for outcome in others[:_SEEDS_SHOWN])
            print(f"  {len(others)} more of this kind: {seeds}{', ...' * (len(others) > _SEEDS_SHOWN)}")
        if first.scenario_file:
            print(f"  Repeat it with: ultracap hil run {first.scenario_file}")
    print(
        f"\nSimulated: {len(outcomes) - len(failed)} of {len(outcomes)} sequences passed, in "
        f"{sum(o.simulated_s for o in outcomes):.0f} s."
    )


def run(args: argparse.Namespace) -> int:
    if not args.out.is_dir():
        raise InputError(f"--out: there is no folder {args.out}")
    outcomes = []
    with progress("Trying sequences", args.count) as done:
        for outcome in _outcomes(range(args.seed, args.seed + args.count), args.jobs):
            outcomes.append(outcome)
            done(len(outcomes))
            _tell_progress(outcomes, args.count)
    kinds = _by_kind(outcomes)
    if kinds and args.shrink:
        _write_shrunk([first for first, *_ in kinds[: args.shrink]], args.out)
    if args.json:
        print_json({"passed": not kinds, "installations": [asdict(outcome) for outcome in outcomes]})
    else:
        _print(outcomes)
    return int(bool(kinds))
