"""The document of `ultracap health --json`, from a controller or from a file."""

import json
import math
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ultracap.client import Client
from ultracap.condition.findings import FLAG_WORDS
from ultracap.errors import DeviceError, InputError
from ultracap.health.duty import duty_forecast
from ultracap.health.trend import forecasts
from ultracap_protocol import health
from ultracap_protocol.layout import FormatError
from ultracap_protocol.messages import MAX_CELLS
from ultracap_protocol.setting import Value

FORMAT = 1
NO_RECORD = "has firmware 0.1.0, which keeps no health record; run ultracap flash"
SETTINGS_NEEDED = ("cell.rated_v", "cell.capacitance_rise_percent")
FLAGS = tuple(flag for flag in FLAG_WORDS if flag != "balancing")
NOT_YET: dict[str, Any] = {
    **dict.fromkeys(("esr_at_25c_ohm", "standard_capacitance_f", "health_percent")),
    **dict.fromkeys(FLAGS, False),
}
_STANDARD_SHARE = 0.7  # of the rated voltage, at which the record's capacitances hold
_MOST_FILE_BYTES = 1_000_000
_LARGEST = 1e12


def reader(client: Client) -> health.Read:
    """Firmware 0.1.0 is told by a setting that it lacks: on CAN it would not even refuse the request."""
    if client.origin("can.limits_period_s") == "absent":
        raise DeviceError(f"{client.link.name} {NO_RECORD}")
    return partial(read_word, client)


def read_word(client: Client, index: int) -> int:
    return client.request("read_health", 0, index)


def with_forecasts(record: Mapping[str, Any]) -> dict[str, Any]:
    return {"format": FORMAT, **record, "forecasts": forecasts(record)}


def _today(cell: Mapping[str, Any], settings: Mapping[str, Value]) -> dict[str, Any]:
    """A cell of the status, in the terms of its baseline."""
    rated_v, rise_percent = (float(settings[key]) for key in SETTINGS_NEEDED)
    standard_f = None
    if cell["capacitance_f"] and cell["capacitance_at_v"]:
        there = 100 + rise_percent * cell["capacitance_at_v"] / rated_v
        standard_f = round(cell["capacitance_f"] * (100 + rise_percent * _STANDARD_SHARE) / there, 3)
    return {
        "esr_at_25c_ohm": cell["esr_at_25c_ohm"],
        "standard_capacitance_f": standard_f,
        "health_percent": cell["health_percent"],
        **{flag: bool(cell[flag]) for flag in FLAGS},
    }


def make_document(
    record: Mapping[str, Any], status: Mapping[str, Any], settings: Mapping[str, Value]
) -> dict[str, Any]:
    """The record, with today's estimates and findings beside each baseline."""
    today = {cell["cell"]: _today(cell, settings) for cell in status["cells"]}
    cells = [cell | today.get(cell["cell"], NOT_YET) for cell in record["cells"]]
    document = with_forecasts({**record, "cells": cells})
    return document | {"backup": duty_forecast(document, status, settings)}


def read_document(client: Client) -> dict[str, Any]:
    record = read_record(reader(client))
    settings = {key: client.setting(key) for key in (*SETTINGS_NEEDED, "cell.minimum_v")}
    return make_document(record, client.status(), settings | (client.duty() or {}))


def read_record(read: health.Read) -> dict[str, Any]:
    """A snapshot that is added meanwhile moves the others, so then it is all read again."""
    try:
        while True:
            before = history_mark(read)
            record = health.read_record(read)
            if history_mark(read) == before:
                return record
    except FormatError as error:
        raise DeviceError(f"{error}; use the version of ultracap that flashed it") from error


def history_mark(read: health.Read) -> tuple[int, ...]:
    """Changes when a snapshot is added or a test ends."""
    return tuple(read(health.HEAD.index(name)) for name in ("layout", "snapshots", "tested_s"))


def _number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < _LARGEST


def _check_like(found: Any, blank: Mapping[str, Any], where: str) -> None:
    """`blank` is that part of a new controller's record, whose nulls are numbers once they are known."""
    if not isinstance(found, dict):
        raise ValueError(f"{where} is missing")
    for key, example in blank.items():
        value = found.get(key, math.nan)
        fits: Callable[[object], bool] = _number
        if isinstance(example, bool | str):
            fits = (health.TEST_STATES if isinstance(example, str) else (False, True)).__contains__
        if not (fits(value) or (value is None and example is None)):
            raise ValueError(f"{where}.{key} is missing or wrong")


def _check(document: Any) -> None:
    if not isinstance(document, dict) or "format" not in document:
        raise ValueError("it states no format")
    if document["format"] != FORMAT:
        raise ValueError(f"it has format {document['format']!r}, and this version reads {FORMAT}")
    _check_like(document.get("lifetime"), health.read_lifetime(lambda _: 0), "lifetime")
    _check_like(document.get("test"), health.read_test(lambda _: 0), "test")
    cells, history = document.get("cells"), document.get("history")
    if not (isinstance(cells, list) and 0 < len(cells) <= MAX_CELLS and isinstance(history, list)):
        raise ValueError(f"it needs a history, and 1 to {MAX_CELLS} cells")
    for number, cell in enumerate(cells, 1):
        _check_like(cell, health.read_cell(lambda _: 0, number, len(cells)) | NOT_YET, f"cell {number}")
        if cell["cell"] != number or not isinstance(cell["cell"], int):
            raise ValueError("its cells are out of order")
    for number, snapshot in enumerate(history, 1):
        _check_like(snapshot, {"running_h": 0}, f"snapshot {number}")
        for values in (snapshot.get("esr_ohm"), snapshot.get("capacitance_f")):
            whole = isinstance(values, list) and len(values) == len(cells)
            if not whole or not all(value is None or (_number(value) and value > 0) for value in values):
                raise ValueError(f"snapshot {number} lacks a positive value or null for each cell")


def load_document(path: Path) -> dict[str, Any]:
    """As `--save` or a shell's `>` wrote it. The forecasts are made anew."""
    with path.open("rb") as file:
        content = file.read(_MOST_FILE_BYTES + 1)
    if len(content) > _MOST_FILE_BYTES:
        raise InputError(f"{path} is larger than {_MOST_FILE_BYTES:,} bytes, the limit for a health record")
    try:
        document = json.loads(content)
        _check(document)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a record of ultracap health --save: {error}") from error
    return with_forecasts({key: document[key] for key in ("lifetime", "test", "cells", "history")})
