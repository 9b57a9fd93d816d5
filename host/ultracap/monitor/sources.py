"""What fills a dashboard. Each source runs on the calling thread until it ends or the dashboard stops."""

import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from ultracap.client import DEFAULT_TIMEOUT_S
from ultracap.condition.usable import SETTINGS_NEEDED
from ultracap.errors import InputError
from ultracap.following.bus import BusFollower
from ultracap.following.follower import LinkOpener
from ultracap.following.timeline import Sample, TableClock
from ultracap.links.can_bus import CanBus, Census
from ultracap.monitor.dashboard import ROWS_ALONE, ROWS_IN_A_PACK, Dashboard
from ultracap.pack.decision import decision_lines
from ultracap.readers.module_log import open_module_log
from ultracap.readers.options import ReadOptions
from ultracap.recording.can_log import is_can_log, read_packets
from ultracap.recording.interval_log import Extremes
from ultracap.recording.single_file import Trailer, read_trailer
from ultracap_protocol.faults import FAULT_NAMES
from ultracap_protocol.setting import Value
from ultracap_protocol.settings import SETTINGS


def from_bench(name: str) -> Callable[..., Any]:
    """The sources that run the firmware live with the bench, which the host does not import."""
    for point in entry_points(group="ultracap.sources", name=name):
        return point.load()
    raise InputError(f"the source {name!r} is not installed; install ultracap again")


def watch_module(dashboard: Dashboard, open_link: LinkOpener, timeout_s: float = DEFAULT_TIMEOUT_S) -> None:
    dashboard.add(0, "Module").follow(open_link, timeout_s)


def watch_pack(dashboard: Dashboard, open_bus: Callable[[], CanBus], timeout_s: float) -> None:
    def follow_node(node: int, open_link: LinkOpener) -> None:
        dashboard.add(node, f"Node {node}", ROWS_IN_A_PACK).follow(open_link, timeout_s)

    def notice(text: str | None) -> None:
        dashboard.notice = text

    def pack_view() -> dict[str, Any] | None:
        if (said := follower.decision.document(time.monotonic())) is None:
            return None
        level = "ok" if not said["reason"] else "warn" if said["state"] == "closed" else "trip"
        reason = [f"Held back by {said['reason']}"] if said["reason"] else []
        return {**said, "level": level, "lines": decision_lines(said) + reason}

    follower = BusFollower(follow_node, notice, dashboard.stopping)
    dashboard.pack_view = pack_view
    follower.follow(open_bus)


def _load_can_log(
    dashboard: Dashboard, path: Path, options: ReadOptions, shown: Mapping[str, Value], node: int | None
) -> None:
    """The controllers' own estimates and events are in such a log."""
    size = path.stat().st_size

    def done(position: float) -> None:
        _progress(dashboard, f"Reading the log: {position / size:.0%}")

    census = Census()
    for packet in read_packets(path, options.note, done):
        census.count(packet)
        if packet.node is not None and packet.node in census.nodes and node in (None, packet.node):
            if packet.node not in dashboard.modules:
                dashboard.add(packet.node, f"Node {packet.node}", ROWS_IN_A_PACK, shown)
            dashboard.modules[packet.node].take(packet)
    if not dashboard.modules:
        raise InputError(f"{path} holds no status of {'a controller' if node is None else f'node {node}'}")


def _totals(last: Sample, rated_v: float) -> dict[str, Any]:
    return {
        "stack_voltage_v": sum(last.voltages_v),
        "state_of_charge_percent": 100 * sum(last.voltages_v) / len(last.voltages_v) / rated_v,
        "current_a": last.current_a,
        "temperature_c": last.temperature_c,
        "highest_v": max(last.voltages_v),
        "lowest_v": min(last.voltages_v),
    }


def _standing_faults(events: Iterable[Mapping[str, Any]]) -> list[str]:
    latest = {event["kind"].removesuffix("_cleared"): event["kind"] for event in events}
    return [fault for fault in FAULT_NAMES if latest.get(fault) == fault]


def _load_table(
    dashboard: Dashboard,
    path: Path,
    options: ReadOptions,
    shown: Mapping[str, Value],
    settings: Mapping[str, int],
    usable_percent: float | None,
) -> None:
    """First the charts, which is quick. Then the firmware finds the estimates and events."""
    module, clock = dashboard.add(0, "Module", ROWS_ALONE, shown), TableClock()
    with open_module_log(path, options, settings.get("module.cells", 1)) as log, Extremes(path) as extremes:
        for rows in log.chunks(to_show=True):
            for sample in clock.samples(rows):
                if ends := extremes.at(clock.start_s + sample.time_s):
                    module.history.add_extremes(sample.time_s, *ends, bool(sample.lost))
                else:
                    module.history.add(sample)
            module.timeline.time_s = clock.time_s
            module.derived = _totals(sample, float(shown["cell.rated_v"]))
            _progress(dashboard, f"Reading the recording: {clock.time_s:.0f} s")

    def done(replayed_s: float) -> None:
        _progress(dashboard, f"Estimating the cells: {replayed_s:.0f} of {clock.time_s:.0f} s")

    result = from_bench("replay")(path, replace(options, note=lambda _: None), settings, on_progress=done)
    events = result["recorded_events"] or [
        {**e, "time_s": e["time_s"] - clock.start_s} for e in result["events"]
    ]
    for event in events:
        module.on_event(event)
    faults = _standing_faults([*result["events"], *result["recorded_events"]])
    module.derived = {
        **module.derived,
        "cells": result["cells"],
        "faults": faults,
        "stack_only": result["stack_only"],
        "usable_percent": usable_percent,
    }


class _StoppedError(BaseException):
    """Ends a long read from inside its reader."""


def _progress(dashboard: Dashboard, notice: str) -> None:
    if dashboard.stopping.is_set():
        raise _StoppedError
    dashboard.notice = notice


def load_recording(
    dashboard: Dashboard,
    path: Path,
    options: ReadOptions,
    settings: Mapping[str, int],
    node: int | None = None,
) -> None:
    """`settings` are {key: raw}. The page shows the module as it was at the end."""
    trailer = Trailer() if is_can_log(path) else read_trailer(path)
    settings = trailer.beneath(settings)
    shown = {key: SETTINGS[key].from_raw(raw) for key, raw in from_bench("settings")(settings).items()}
    with suppress(_StoppedError):
        if is_can_log(path):
            _load_can_log(dashboard, path, options, shown, node)
        else:
            same_cell = all(shown[key] == trailer.settings.get(key) for key in SETTINGS_NEEDED)
            _load_table(
                dashboard, path, options, shown, settings, trailer.usable_percent if same_cell else None
            )
    alike = any(module.derived.get("stack_only") for module in dashboard.modules.values())
    mean = " It has only the stack's voltage, so each cell is shown as their mean." * alike
    dashboard.notice = f"The values are those at the end of the recording.{mean}"
