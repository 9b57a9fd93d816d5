"""Show all modules on a CAN bus as one pack: its strings, weakest cell, energy, power limits and bus load.

A module that is silent or tripped, or shares its node number, sets the power limits to zero. The modules that
are expected come from the settings pack.strings and pack.series, or from --layout. With pack.coordinated it
shows what the pack itself decides.
"""

import argparse
import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from ultracap.cli.connection import add_bus_arguments, seconds
from ultracap.cli.output import add_json_flag, figure, make_table, print_json, progress
from ultracap.condition.findings import cell_notes
from ultracap.errors import DeviceError, InputError
from ultracap.links.can_bus import CanBus
from ultracap.pack.balancing import BLEEDING, RECHARGING, CommonTargets, Shared
from ultracap.pack.decision import decision_lines
from ultracap.pack.layout import PackLayout, node_words
from ultracap.pack.live import LivePack
from ultracap.pack.state import Pack
from ultracap.pack.summary import summarize
from ultracap.recording.can_log import SUFFIXES, is_can_log, read_frames

EXAMPLE = """ultracap pack --can socketcan:can0
ultracap pack --can socketcan:can0 --watch --balance
ultracap pack drive.blf --layout 2x11 --at 95"""

Document = Mapping[str, Any]

_HEADERS = ("String", "Node", "V", "A", "°C", "Lowest V", "Highest V", "Contactor", "Condition")
_REDRAW_S = 0.25
_REPRINT_S = 1.0
_RETRY_S = 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", nargs="?", type=Path, help="a CAN log, in place of --can")
    parser.add_argument("--at", type=seconds, metavar="S", help="this far into the log (default: its end)")
    parser.add_argument("--layout", metavar="STRINGSxMODULES", help="such as 2x11; nothing is asked then")
    parser.add_argument("--watch", action="store_true", help="keep it up to date, until Ctrl-C")
    parser.add_argument(
        "--balance", action="store_true", help="watch, and give each string a common balancing target"
    )
    add_json_flag(parser)
    add_bus_arguments(parser)


def _where(cell: Document) -> str:
    return f"node {cell['node']}, cell {cell['cell']}"


def _lines(pack: Document) -> Iterator[str]:
    def kilo(key: str) -> str:
        return figure(pack[key], 1, 1e-3)

    layout = f" of {pack['layout']}" if pack["layout"] else ""
    heard = node_words(pack["nodes"]) if pack["nodes"] else "no node"
    yield f"Heard: {heard}{layout}   bus load {figure(pack['bus_load_percent'], 0)} %"
    if pack["decision"]:
        yield from decision_lines(pack["decision"])
    yield (
        f"kW for 2 s / 10 s: discharge {kilo('discharge_2s_w')} / {kilo('discharge_10s_w')}, "
        f"charge {kilo('charge_2s_w')} / {kilo('charge_10s_w')}"
    )
    yield f"Energy in kJ: usable {kilo('usable_energy_j')}, restorable {kilo('restorable_energy_j')}"
    for string in pack["strings"]:
        volts, amperes = figure(string["voltage_v"], 1), figure(string["current_a"], 1)
        yield f"String {string['string']}: {volts} V   {amperes} A   {node_words(string['nodes'])}"
    if cell := pack["weakest_cell"]:
        facts = [f"{figure(cell['esr_ohm'], 0, 1e6)} µΩ", f"{figure(cell['capacitance_f'], 0)} F"]
        facts += [f"health {figure(cell['health_percent'], 0)} %", *cell_notes(cell)]
        yield f"Weakest: {_where(cell)} ({', '.join(facts)})"
    else:
        yield "Weakest: not known; it is learned from capacitors under load"
    for name in ("highest", "lowest"):
        if cell := pack[f"{name}_cell"]:
            yield f"{name.title()}: {_where(cell)} ({cell['voltage_v']:.3f} V)"


def _glance(pack: Document) -> Group:
    warned = pack["notes"] or any(module["condition"] != "ok" for module in pack["modules"])
    headline, colour = ("Warning", "yellow") if warned else ("All right", "green")
    if pack["stopped_by"]:
        headline, colour = "No power allowed", "red"
    rows = [
        (
            module["string"],
            module["node"],
            figure(module["stack_voltage_v"], 2),
            figure(module["current_a"], 1),
            figure(module["temperature_c"], 0),
            figure(module["lowest_v"], 3),
            figure(module["highest_v"], 3),
            module["state"] or "-",
            ", ".join(module["faults"] or [module["condition"]]).replace("_", " "),
        )
        for module in pack["modules"]
    ]
    return Group(
        Text(headline, style=f"bold {colour}"),
        *(Text(f"  {reason[0].upper()}{reason[1:]}.") for reason in pack["stopped_by"]),
        *(Text(f"  {note}") for note in pack["notes"]),
        *map(Text, _lines(pack)),
        make_table(_HEADERS, rows),
    )


def _from_log(path: Path, pack: Pack, at_s: float | None) -> Document:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty")
    if not is_can_log(path):
        raise InputError(f"{path} is not a CAN log ({', '.join(SUFFIXES)})")
    start_s = now_s = math.nan
    with progress("Reading the log", path.stat().st_size) as done:
        for frame in read_frames(path, lambda text: print(f"ultracap: note: {text}", file=sys.stderr), done):
            if not math.isfinite(frame.timestamp):
                continue
            start_s = frame.timestamp if math.isnan(start_s) else start_s
            if at_s is not None and frame.timestamp > start_s + at_s:
                now_s = start_s + at_s
                break
            now_s = frame.timestamp
            pack.take(frame, now_s)
        else:
            if at_s is not None and pack.nodes:
                raise InputError(f"{path} ends after {now_s - start_s:.2f} s, before --at {at_s:g}")
    if not pack.nodes:
        raise InputError(f"{path} holds no status of a controller{' by then' * (at_s is not None)}")
    return summarize(pack, now_s)


def _shared_figure(live: LivePack) -> Shared:
    if live.pack.layout is None:
        raise InputError(
            "--balance must know the strings: set pack.strings and pack.series, or give --layout"
        )
    if live.pack.decision.document(live.now_s):
        raise InputError(
            "--balance is not needed: with pack.coordinated the modules share a target by themselves"
        )
    front_ends = live.ask_all(lambda client: client.setting("module.front_end"))
    passive = [node for node, front_end in front_ends.items() if front_end != "square_wave"]
    if 0 < len(passive) < len(front_ends):
        raise DeviceError(
            f"a common target needs one kind of balancer, but monitor chips serve only {node_words(passive)}"
        )
    chargers = live.ask_all(lambda client: client.setting("charger.enabled")) if passive else {}
    if charging := [node for node, enabled in chargers.items() if enabled]:
        raise DeviceError(f"charger.enabled is on at {node_words(charging)}, which then balances by itself")
    return BLEEDING if passive else RECHARGING


def _summary(live: LivePack) -> Document:
    document = summarize(live.pack, live.now_s)
    document["read_errors"] = live.read_errors
    if live.read_errors:
        document["notes"].append(f"Read errors of the CAN adapter, passed over: {live.read_errors}.")
    return document


class _Watch:
    """Redraws in place on a terminal, and prints once a second into a pipe."""

    def __init__(self, live: LivePack, shared: Shared | None, screen: Live) -> None:
        self._live, self._shared, self._screen = live, shared, screen
        self._printed_s = -math.inf

    def run(self, open_bus: Callable[[], CanBus]) -> None:
        """Until Ctrl-C. While the bus is lost, the controllers' common target lapses by itself."""
        try:
            with self._live.bus:
                self._follow()
        except DeviceError as error:
            self._show_lost(error)
        while True:
            time.sleep(_RETRY_S)
            try:
                with open_bus() as bus:
                    self._live.move_to(bus)
                    self._follow()
            except DeviceError as error:
                self._show_lost(error)

    def _follow(self) -> None:
        live = self._live
        targets = CommonTargets(live.pack, self._shared) if self._shared else None
        while True:
            live.listen(_REDRAW_S)
            parts: list[Group | Text] = [_glance(_summary(live))]
            if targets:
                for identifier, data in targets.frames(live.now_s):
                    live.bus.send(identifier, data)
                told = [
                    f"string {string}, {targets.shared.words.format(value)}"
                    for string, value in targets.told.items()
                ]
                parts.append(
                    Text(f"Common target: {'; '.join(told) or 'waiting for a whole, closed string'}")
                )
            self._show(*parts)

    def _show_lost(self, error: DeviceError) -> None:
        self._show(Text(f"STALE: {error}; reconnecting", style="bold reverse"))

    def _show(self, *parts: Group | Text) -> None:
        if self._screen.console.is_terminal:
            self._screen.update(Group(*parts), refresh=True)
        elif time.monotonic() - self._printed_s >= _REPRINT_S:
            self._printed_s = time.monotonic()
            self._screen.console.print(*parts, "")


def _watch(live: LivePack, args: argparse.Namespace) -> None:
    with suppress(KeyboardInterrupt):
        shared = _shared_figure(live) if args.balance else None
        with Live(auto_refresh=False, redirect_stdout=False, redirect_stderr=False) as screen:
            _Watch(live, shared, screen).run(lambda: CanBus(args.can, args.bitrate, args.base_id))


def _check_flags(args: argparse.Namespace) -> None:
    if (args.log is None) == (args.can is None):
        raise InputError("give either --can INTERFACE:CHANNEL or a CAN log; a pack is seen on its CAN bus")
    if args.at is not None and args.log is None:
        raise InputError("--at is for a CAN log")
    if (args.watch or args.balance) and (args.json or args.log):
        raise InputError("--watch and --balance go on until Ctrl-C, so they take neither --json nor a log")


def run(args: argparse.Namespace) -> int:
    _check_flags(args)
    layout = None if args.layout is None else PackLayout.parse(args.layout)
    if args.log:
        document = _from_log(args.log, Pack(layout, args.bitrate, args.base_id), args.at)
    else:
        with CanBus(args.can, args.bitrate, args.base_id) as bus:
            live = LivePack(bus, args.bitrate, args.timeout)
            live.pack.layout = layout or live.stored_layout()
            if args.watch or args.balance:
                _watch(live, args)
                return 0
            live.hear_every_cell()
            document = _summary(live)
    if args.json:
        print_json(document)
    else:
        Console().print(_glance(document))
    return 0
