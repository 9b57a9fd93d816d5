"""Replays a log file, with what its header says of the cell."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ultracap.errors import InputError
from ultracap.readers.module_log import ModuleLog, Samples, open_module_log
from ultracap.readers.options import ReadOptions
from ultracap.recording.can_log import is_can_log
from ultracap.recording.single_file import read_trailer
from ultracap.settings_file.conflicts import in_force
from ultracap_hil.replay.can_log import NodeLog
from ultracap_hil.replay.engine import replay
from ultracap_hil.replay.one_step import OneStep
from ultracap_hil.targets import TargetChoice
from ultracap_protocol.layout import FormatError
from ultracap_protocol.settings import SETTINGS

_DATA_SHEET_KEYS = {"capacitance": "cell.capacitance_f", "esr": "cell.esr_ohm", "ur": "cell.rated_v"}
_REST_BEFORE_S = np.arange(-300, 0) / 100


def _is_discharge_test(log: ModuleLog) -> bool:
    return "idc" in log.metadata


def _data_sheet(log: ModuleLog) -> dict[str, int]:
    settings = {}
    for name, key in _DATA_SHEET_KEYS.items():
        with suppress(FormatError, KeyError):
            settings[key] = SETTINGS[key].to_raw(log.metadata[name])
    return settings


def _with_rest_in_front(chunks: Iterator[Samples]) -> Iterator[Samples]:
    """A discharge test's log keeps one row of the rest before the load. That row is held for 3 s."""
    for number, chunk in enumerate(chunks):
        if number == 0 and chunk.current_a[0] == 0:
            first = np.zeros(len(_REST_BEFORE_S), dtype=int)
            times_s = chunk.time_s[0] + _REST_BEFORE_S
            yield replace(
                chunk,
                time_s=times_s,
                current_a=chunk.current_a[first],
                cell_v=chunk.cell_v[first],
                temperature_c=None,
            )
        yield chunk


def _of_no_cell(events: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Equal cells all pass a limit together, and the stack's voltage does not tell which one really did."""
    return [{**event, "cell": None} for event in events if event["cell"] in (None, 1)]


def _tapped(chunks: Iterable[Samples], on_rows: Callable[[Samples], None]) -> Iterator[Samples]:
    for chunk in chunks:
        on_rows(chunk)
        yield chunk


def replay_file(
    path: Path,
    options: ReadOptions,
    settings: Mapping[str, int],
    target: TargetChoice | None = None,
    on_progress: Callable[[float], None] = lambda replayed_s: None,
    *,
    node: int | None = None,
    on_rows: Callable[[Samples], None] = lambda rows: None,
) -> dict[str, Any]:
    """A table, or one `node` of a CAN log. `recorded_events` are what the controller itself reported."""

    def note(text: str) -> None:
        options.note(f"{path}: {text}")

    if is_can_log(path):
        traffic = NodeLog(path, options, node)
        result = replay(_tapped(traffic.chunks(), on_rows), settings, target, on_progress, note)
        result |= {"recorded_events": traffic.events, "stack_only": False}
        told = traffic.state.status()["cells"]
        if any(cell["esr_ohm"] or cell["capacitance_f"] for cell in told):
            return {**result, "cells": told, "estimates_from": "log"}
        if any(cell["esr_ohm"] or cell["capacitance_f"] for cell in result["cells"]):
            note("the estimates are rough, because on CAN the cells take turns")
        return {**result, "estimates_from": "replay"}
    if node is not None:
        raise InputError(f"--node is for a CAN log, which {path} is not")
    with open_module_log(path, options, settings.get("module.cells", 1)) as log:
        trailer = read_trailer(path)
        recorded, settings = trailer.events, trailer.beneath(settings)
        step = OneStep()
        chunks = step.watch(log.chunks())
        if _is_discharge_test(log):
            chunks, settings = _with_rest_in_front(chunks), {**_data_sheet(log), **settings}
        result = replay(_tapped(chunks, on_rows), settings, target, on_progress, note)
    if result["chemistry"] == "capacitor" and step.fill(
        result["cells"], in_force("current.range_a", settings)
    ):
        note(
            "the firmware would wait for more steps, so the ESR is that of this one, as characterize finds it"
        )
    if log.stack_only:
        result["events"] = _of_no_cell(result["events"])
    return {**result, "estimates_from": "replay", "recorded_events": recorded, "stack_only": log.stack_only}
