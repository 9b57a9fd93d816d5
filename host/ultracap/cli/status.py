"""Show whether the module is all right, its totals, and each cell.

With --watch, --json prints one document on each line: at each interval, and at once when the state changes.
"""

import argparse
import json
import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from ultracap.cli.connection import add_link_arguments, connect, open_link, seconds
from ultracap.cli.output import add_json_flag, estimate, figure, make_table, print_json
from ultracap.condition.backup import backup_lines
from ultracap.condition.findings import (
    Problem,
    band,
    cell_notes,
    headline,
    judged_health_percent,
    level,
    problems,
)
from ultracap.condition.switching import read_switching, state_label
from ultracap.condition.usable import SETTINGS_NEEDED, cell_usable_percent, module_usable_percent
from ultracap.errors import InputError
from ultracap.following.follower import Follower
from ultracap.identity import read_identity
from ultracap.state import ModuleState
from ultracap_protocol.faults import TRIP
from ultracap_protocol.setting import Value

EXAMPLE = """ultracap status
ultracap status --watch --can socketcan:can0 --node 3
ultracap status --watch --json --every 10"""

Document = Mapping[str, Any]
Settings = Mapping[str, Value]

_HEADERS = ("Cell", "V", "Usable %", "Band", "ESR µΩ", "C F", "Health %", "Notes")
_REDRAW_S = 0.25
_REPRINT_S = 1.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--watch", action="store_true", help="keep it up to date, until Ctrl-C")
    parser.add_argument(
        "--every", type=seconds, metavar="S", help=f"between two prints of --watch (default {_REPRINT_S:g})"
    )
    add_json_flag(parser)
    add_link_arguments(parser)


def _totals(status: Document, settings: Settings) -> list[str]:
    def kilo(key: str) -> str:
        return figure(status[key], 2, 1e-3)

    usable = module_usable_percent(status, settings)
    # The controller sends 0 V while it allows no current.
    up_to = f" up to {figure(status['charge_limit_v'], 2)} V" if status["charge_limit_v"] else ""
    return [
        f"Usable energy {figure(usable, 0)} % ({band(usable) or 'not known'}), {kilo('usable_energy_j')} kJ",
        f"{figure(status['stack_voltage_v'], 2)} V   {figure(status['current_a'], 1)} A   "
        f"{figure(status['temperature_c'], 0)} °C   {state_label(settings)} {status['state']}",
        f"Limits: discharge {figure(status['discharge_limit_a'], 1)} A, "
        f"charge {figure(status['charge_limit_a'], 1)} A{up_to}",
        f"kW for 2 s / 10 s: discharge {kilo('discharge_2s_w')} / {kilo('discharge_10s_w')}, "
        f"charge {kilo('charge_2s_w')} / {kilo('charge_10s_w')}",
        *backup_lines(status, settings),
    ]


def _entry(problem: Problem) -> Group:
    advice = Table.grid(padding=(0, 1))
    advice.add_column(no_wrap=True)
    advice.add_column(overflow="fold")
    for label, text in problem.advice.items():
        advice.add_row(f"{label}:", Text(text))
    return Group(Text(f"  {problem.summary}"), Padding(advice, (0, 0, 0, 4), expand=False))


def _glance(status: Document, settings: Settings, events: Sequence[Document] = ()) -> Group:
    found = problems(status, events, settings)
    colour = {"ok": "green", TRIP: "red"}.get(level(found, status["backup_ready"]), "yellow")
    rows = [
        (
            cell["cell"],
            figure(cell["voltage_v"], 3),
            figure(cell_usable_percent(cell, settings), 0),
            band(cell_usable_percent(cell, settings)) or "-",
            estimate(cell["esr_ohm"], cell.get("esr_uncertainty_ohm"), 0, 1e6),
            estimate(cell["capacitance_f"], cell.get("capacitance_uncertainty_f"), 1),
            figure(judged_health_percent(cell), 0),
            ", ".join(cell_notes(cell, found)),
        )
        for cell in status["cells"]
    ]
    return Group(
        Text(headline(found, status["backup_ready"]), style=f"bold {colour}"),
        *map(_entry, found),
        *map(Text, _totals(status, settings)),
        make_table(_HEADERS, rows),
    )


class _Watch(Follower):
    """Redraws in place on a terminal, and prints one screen after another into a pipe."""

    def __init__(self, live: Live, every_s: float | None) -> None:
        super().__init__()
        self._every_s = every_s or (_REDRAW_S if live.console.is_terminal else _REPRINT_S)
        self._live = live
        self._events: dict[str, dict[str, Any]] = {}
        self._drawn_s = -math.inf

    def on_event(self, event: dict[str, Any]) -> None:
        self._events[event["kind"]] = event

    def on_tick(self) -> None:
        terminal = self._live.console.is_terminal
        if time.monotonic() - self._drawn_s < self._every_s:
            return
        parts: list[Text | Group] = []
        status = self.state.status()
        known = self.state.complete or status["faults"]
        if self.stale and (self.error or known):
            parts.append(Text(f"STALE: {self.error or 'no data'}; reconnecting", style="bold reverse"))
        if known:
            parts.append(_glance(status, self.settings, list(self._events.values())))
        if not parts:
            return
        self._drawn_s = time.monotonic()
        if terminal:
            self._live.update(Group(*parts), refresh=True)
        else:
            self._live.console.print(*parts, "")


class _JsonLines(Follower):
    """A stale line has no values, so that no script acts on old ones."""

    def __init__(self, every_s: float) -> None:
        super().__init__()
        self._every_s = every_s
        self._due_s = -math.inf
        self._told: tuple[object, ...] | None = None

    def on_tick(self) -> None:
        stale = self.stale
        if (stale and self._told is None) or not (stale or self.known):
            return
        status = (ModuleState() if stale else self.state).status()
        condition, now_s = (
            (stale, status["state"], status["faults"], status["backup_ready"]),
            time.monotonic(),
        )
        if now_s < self._due_s and condition == self._told:
            return
        self._due_s, self._told = now_s + self._every_s, condition
        error = (self.error or "no data") if stale else None
        line = {"unix_time_s": round(time.time(), 3), "stale": stale, "error": error, **status}
        print(json.dumps(line, allow_nan=False), flush=True)


def _watch(args: argparse.Namespace) -> None:
    def follow(follower: Follower) -> None:
        with suppress(KeyboardInterrupt):
            follower.follow(lambda: open_link(args), args.timeout, patience_s=math.inf)

    if args.json:
        follow(_JsonLines(args.every or _REPRINT_S))
    else:
        with Live(auto_refresh=False, redirect_stdout=False, redirect_stderr=False) as live:
            follow(_Watch(live, args.every))


def run(args: argparse.Namespace) -> int:
    if args.every and not args.watch:
        raise InputError("--every needs --watch")
    if args.watch:
        _watch(args)
        return 0
    with connect(args) as client:
        identity = read_identity(client)
        status = client.status() | identity._asdict()
        settings = {key: client.setting(key) for key in SETTINGS_NEEDED} | (client.duty() or {})
        settings |= read_switching(client)
    if args.json:
        print_json(status)
    else:
        Console().print(_glance(status, settings))
        print(f"Firmware {identity}")
    return 0
