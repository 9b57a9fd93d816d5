"""A recording as one CSV, for a download. What the rows do not hold follows them, in comment lines."""

import json
import shutil
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ultracap.errors import InputError
from ultracap.files import replacing
from ultracap.recording.csv_log import recorded_events
from ultracap.settings_file import parse_table
from ultracap_protocol.setting import Value

KEPT_SETTINGS = (
    "module.chemistry",
    "module.front_end",
    "cell.capacitance_f",
    "cell.esr_ohm",
    "cell.rated_v",
    "cell.minimum_v",
    "cell.capacitance_rise_percent",
    "current.range_a",
    "balancing.target_v",
    "protection.overvoltage_v",
)
_VERSION = 1
_MARK = "# ultracap "
_TAIL_BYTES = 1 << 24  # over 100,000 events
_EVENT_KEYS = ("time_s", "kind", "cell", "value", "unit")


@dataclass
class Trailer:
    events: list[dict[str, Any]] = field(default_factory=list)
    settings: dict[str, Value] = field(default_factory=dict)
    usable_percent: float | None = None  # the controller's own, at the last row

    def beneath(self, given: Mapping[str, int]) -> dict[str, int]:
        """{key: raw}. The limits belong to the recorded data sheet, so another one replaces them all."""
        own_sheet = any(key.startswith("cell.") or key == "module.chemistry" for key in given)
        return ({} if own_sheet else parse_table(self.settings)) | dict(given)


def write_single_file(path: Path, rows: Path, trailer: Trailer) -> None:
    facts = {key: value for key, value in asdict(trailer).items() if key != "events"}
    records = [{"version": _VERSION, **facts}, *({"event": event} for event in trailer.events)]
    with replacing(path) as scratch:
        shutil.copyfile(rows, scratch)
        with scratch.open("a", encoding="utf-8", newline="") as file:
            # Without commas, a spreadsheet keeps each line in one cell.
            file.writelines(f"{_MARK}{json.dumps(each).replace(',', '|')}\n" for each in records)


def read_trailer(path: Path) -> Trailer:
    """Of any table. Without such lines, the events are those in the file beside it, if any."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _TAIL_BYTES))
        tail = file.read()
    start = tail.find(_MARK.encode())
    lines = tail[max(start - 1, 0) :].decode(errors="replace").splitlines() if start >= 0 else []
    # A spreadsheet saves them in quotes, and with empty cells after them.
    lines = [
        line.rstrip(",;\t ").strip('"').replace('""', '"') if line[:1] == '"' else line for line in lines
    ]
    texts = [line[len(_MARK) :].rstrip(",;\t ") for line in lines if line.startswith(_MARK + "{")]
    if not texts:
        return Trailer(recorded_events(path))
    try:
        facts, *others = (json.loads(text.replace("|", ",")) for text in texts)
        if facts["version"] > _VERSION:
            raise InputError(f"{path} is from a later ultracap; update this one")
        events = [_event(*(other["event"][key] for key in _EVENT_KEYS)) for other in others]
        usable = facts["usable_percent"]
        return Trailer(events, dict(facts["settings"]), None if usable is None else float(usable))
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: its last lines, '{_MARK}...', are damaged; remove them") from error


def _event(time_s: Any, kind: Any, cell: Any, value: Any, unit: Any) -> dict[str, Any]:
    values = float(time_s), str(kind), int(cell) if cell else None, float(value), str(unit)
    return dict(zip(_EVENT_KEYS, values, strict=True))
