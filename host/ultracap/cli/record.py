"""Record a controller until Ctrl-C or for a given time. The file's extension chooses the format.

.csv            every sample, in the plain form that replay reads; events go to NAME.events.csv
.xlsx           sheets of voltages, states of charge and events, with charts. It is made at the end;
                until then the samples are in NAME.partial.csv
.asc .blf .log  CAN traffic, which replay and monitor open too

With --every, a .csv has one row for each interval: its means, then its lowest and highest values.
"""

import argparse
import math
import sys
from contextlib import closing
from pathlib import Path

from ultracap.cli.connection import add_link_arguments, open_link, seconds
from ultracap.cli.output import add_json_flag, print_json, progress
from ultracap.cli.stopping import stopped_by_signals
from ultracap.errors import InputError, UltracapError
from ultracap.files import check_writable
from ultracap.files.lock import sole_writer
from ultracap.recording import can_log
from ultracap.recording.csv_log import CsvLog, events_path
from ultracap.recording.interval_log import IntervalLog
from ultracap.recording.recorder import Recorder
from ultracap.recording.workbook import write_workbook

EXAMPLE = """ultracap record drive.csv --duration 300
ultracap record months.csv --every 60 --append
ultracap record pack.blf --can socketcan:can0"""

_SUFFIXES = (".csv", ".xlsx", *can_log.SUFFIXES)
_RECONNECT_S = 5
_SHORTEST_INTERVAL_S = 0.01


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path)
    parser.add_argument(
        "--duration", type=seconds, default=math.inf, metavar="S", help="default: until Ctrl-C"
    )
    parser.add_argument("--every", type=seconds, metavar="S", help="one row for each interval this long")
    parser.add_argument(
        "--reconnect",
        type=seconds,
        metavar="S",
        help=f"how long a lost link may stay away (default {_RECONNECT_S}; with --every, for ever)",
    )
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--force", action="store_true", help="overwrite an existing file")
    existing.add_argument("--append", action="store_true", help="with --every: continue an existing file")
    add_json_flag(parser)
    add_link_arguments(parser)


def _rows_path(path: Path) -> Path:
    """The file that grows."""
    return path.with_suffix(".partial.csv") if path.suffix.lower() == ".xlsx" else path


def _log_for(args: argparse.Namespace) -> CsvLog | can_log.CanLog:
    path = args.file
    suffix = path.suffix.lower()
    if args.append and not args.every:
        raise InputError("--append needs --every")
    if args.every and suffix != ".csv":
        raise InputError(f"{path}: --every writes a .csv file")
    if args.every and args.every < _SHORTEST_INTERVAL_S:
        raise InputError(f"--every is at least {_SHORTEST_INTERVAL_S:g} s; leave it out to keep every sample")
    if suffix not in _SUFFIXES:
        raise InputError(f"{path}: the extension must be one of {', '.join(_SUFFIXES)}")
    plain = _rows_path(path)
    for made in (path,) if suffix in can_log.SUFFIXES else (path, plain, events_path(plain)):
        if made.exists() and not (args.force or (args.append and path.exists())):
            go_on = ", continue it with --append" if args.every and path.exists() else ""
            raise InputError(f"{made} exists; choose another name{go_on}, or overwrite it with --force")
    if args.every:
        return IntervalLog(path, args.every, args.append)
    return can_log.CanLog(path) if suffix in can_log.SUFFIXES else CsvLog(plain)


def _make_workbook(path: Path, log: CsvLog, recorder: Recorder) -> None:
    try:
        with progress(f"Writing {path}", log.samples) as done:
            write_workbook(path, log, recorder.started, float(recorder.settings["cell.rated_v"]), done)
    except (InputError, KeyboardInterrupt) as error:
        raise UltracapError(f"{str(error) or 'interrupted'}; the recording is in {log.path}") from error
    log.path.unlink()
    events_path(log.path).unlink(missing_ok=True)


def _summary(args: argparse.Namespace, recorder: Recorder) -> None:
    if args.json:
        counts = {"samples": recorder.samples, "gaps": recorder.gaps, "lost_samples": recorder.lost}
        print_json({"file": str(args.file), "duration_s": round(recorder.recorded_s, 3), **counts})
    else:
        gaps = f"{recorder.gaps} gap{'s' * (recorder.gaps != 1)}, {recorder.lost} samples lost"
        print(f"{args.file}: {recorder.recorded_s:.2f} s, {recorder.samples} samples, {gaps}")


def run(args: argparse.Namespace) -> int:
    check_writable(args.file)
    with sole_writer(_rows_path(args.file)):
        return _record(args)


def _record(args: argparse.Namespace) -> int:
    log = _log_for(args)
    patience_s = args.reconnect or (math.inf if args.every else _RECONNECT_S)
    if args.can and isinstance(log, CsvLog):
        print(
            "ultracap: note: on CAN the cells take turns; between turns each follows the stack",
            file=sys.stderr,
        )
    endless = args.duration == math.inf
    failure = None
    with progress(f"Recording {args.file}; Ctrl-C ends it", None if endless else args.duration) as done:
        recorder = Recorder(log, args.duration, done)
        try:
            with stopped_by_signals(recorder.stopping), closing(log):
                recorder.follow(lambda: open_link(args), args.timeout, patience_s)
        except UltracapError as error:
            failure = error
    if not recorder.samples and (failure or isinstance(log, CsvLog)):
        raise failure or UltracapError("no sample came; see ultracap status")
    if isinstance(log, CsvLog) and log.path != args.file:
        _make_workbook(args.file, log, recorder)
    _summary(args, recorder)
    if failure:
        raise failure
    return 0
