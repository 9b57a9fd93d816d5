"""All that the page shows: each module's state, history, events and recordings."""

import shutil
import threading
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from ultracap.client import Client
from ultracap.condition.backup import backup_lines
from ultracap.condition.findings import (
    Problem,
    band,
    cell_notes,
    event_value_text,
    headline,
    judged_health_percent,
    level,
    problems,
)
from ultracap.condition.switching import state_label
from ultracap.condition.usable import cell_usable_percent, module_usable_percent
from ultracap.errors import UltracapError
from ultracap.following.follower import Follower
from ultracap.following.timeline import Sample
from ultracap.health.record import NO_RECORD
from ultracap.monitor.errands import Errands
from ultracap.monitor.health_view import HealthView
from ultracap.monitor.history import History
from ultracap.recording.csv_log import CsvLog, events_path, recorded_events
from ultracap.recording.single_file import KEPT_SETTINGS, Trailer, write_single_file
from ultracap.recording.workbook import write_workbook
from ultracap_protocol.faults import FAULTS
from ultracap_protocol.setting import Value

ROWS_ALONE = 400_000  # more than an hour at 100 Hz
ROWS_IN_A_PACK = 60_000
_EVENTS_SHOWN = 200
_REACTIONS = {fault.name: fault.reaction for fault in FAULTS}
_SUMMARY_KEYS = ("stack_voltage_v", "current_a", "temperature_c", "highest_v", "lowest_v", "state")


def _value_text(event: Mapping[str, Any]) -> str:
    """With the symbols and digits that the rest of the page has."""
    if event["unit"] == "ohm" and event["value"]:
        return f"{1e3 * event['value']:.3g} mΩ"
    digits = {"V": 3, "A": 1, "degC": 1}.get(event["unit"])
    if digits is None:
        return event_value_text(event)
    return f"{event['value']:z.{digits}f} {event['unit'].replace('degC', '°C')}"


@dataclass
class Recording:
    log: CsvLog
    started: datetime
    trailer: Trailer
    running: bool = True
    downloaded: bool = False
    error: str | None = None
    _converting: threading.Lock = field(default_factory=threading.Lock)

    def file(self, suffix: str) -> Path:
        """It is made when it is first asked for."""
        path = self.log.path.with_suffix(f".whole{suffix}")
        with self._converting:
            if path.exists():
                return path
            if suffix == ".csv":
                write_single_file(
                    path, self.log.path, replace(self.trailer, events=recorded_events(self.log.path))
                )
            else:
                write_workbook(path, self.log, self.started, float(self.trailer.settings["cell.rated_v"]))
        return path

    @property
    def name(self) -> str:
        return f"ultracap-{self.started:%Y%m%d-%H%M%S}"

    def move_to(self, folder: Path) -> Path:
        """Under a name that is free."""
        path, number = folder / f"{self.name}.csv", 1
        while path.exists():
            number += 1
            path = folder / f"{self.name}-{number}.csv"
        shutil.move(self.log.path, path)
        if events_path(self.log.path).exists():
            shutil.move(events_path(self.log.path), events_path(path))
        return path


class Module(Follower):
    def __init__(self, name: str, history_rows: int, live: bool) -> None:
        super().__init__()
        self.name = name
        self.live = live
        self.history = History(history_rows)
        self.derived: dict[str, Any] = {}  # of a table, which has no messages: parts of the status
        self.recordings: list[Recording] = []
        self.errands = Errands()
        self.health = HealthView(self.errands)
        self._events: deque[dict[str, Any]] = deque(maxlen=_EVENTS_SHOWN)
        self._lock = threading.RLock()

    def on_connect(self, client: Client) -> None:
        """Read the events that were logged before, or while the link was down."""
        with self._lock:
            known = {event["number"] for event in self._events}
            place = len(self._events)
        for number in reversed(client.event_numbers()):
            self.errands.run(client)  # a full log takes seconds
            if self.stopping.is_set() or number & 0xFFFF in known or not (event := client.event(number)):
                return
            when = f"start {event['boot']}, {event['time_s']:.1f} s"
            with self._lock:
                if all(shown["number"] != number & 0xFFFF for shown in list(self._events)[place:]):
                    events = list(self._events)
                    events.insert(place, {**event, "number": number & 0xFFFF, "when": when})
                    self._events = deque(events, _EVENTS_SHOWN)

    def on_event(self, event: dict[str, Any]) -> None:
        with self._lock:
            self._events.append({"number": None, **event, "when": f"{event['time_s']:.2f} s"})
            self._record("add_event", event)

    def on_sample(self, sample: Sample) -> None:
        self.history.add(sample)
        self._record("add", sample)

    def on_turn(self, client: Client) -> None:
        self.errands.run(client)

    def on_tick(self) -> None:
        self._record("flush")

    def _record(self, method: str, *arguments: Any) -> None:
        with self._lock:
            if self.recordings and (recording := self.recordings[-1]).running:
                try:
                    getattr(recording.log, method)(*arguments)
                except (UltracapError, OSError) as error:  # the watching goes on
                    recording.error = str(error)
                    self.stop_recording()

    def start_recording(self, folder: Path) -> None:
        with self._lock:
            if not self.live or not self.settings or any(recording.running for recording in self.recordings):
                return
            started = datetime.now()
            path = folder / f"{id(self)}-{len(self.recordings)}.csv"
            trailer = Trailer(settings={key: self.settings[key] for key in KEPT_SETTINGS})
            self.recordings.append(Recording(CsvLog(path), started, trailer))
            # A fault that stands as the recording begins belongs to it.
            for problem in self.problems():
                latest = {event["cell"]: event for event in self._events if event["kind"] == problem.fault}
                for cell in latest.keys() & {None, *problem.cells}:
                    self._record("add_event", latest[cell])

    def stop_recording(self) -> None:
        with self._lock:
            for recording in self.recordings[-1:]:
                if recording.running and not self.stale:
                    recording.trailer.usable_percent = self.state.status()["usable_percent"]
                recording.running = False
                with suppress(UltracapError):
                    recording.log.close()

    def problems(self) -> list[Problem]:
        with self._lock:
            return problems(self.state.status(), list(self._events), self.settings)

    def years(self) -> dict[str, Any]:
        if self.first_firmware:
            return {"error": f"the controller {NO_RECORD}"}
        return self.health.view(self.state.status(), self.settings) if self.settings else {}

    def view(self, whole: bool) -> dict[str, Any]:
        """For the page: what a pack's overview needs, or everything."""
        status = self.state.status() | self.derived
        with self._lock:
            events = list(self._events)
        found = problems(status, events, self.settings)
        heard = status["faults"] is not None
        view = {
            "name": self.name,
            "stale": self.live and self.stale,
            "error": self.error,
            "level": level(found, status["backup_ready"]) if heard else "unknown",
            "headline": headline(found, status["backup_ready"]) if heard else "No data yet",
            "problems": [problem._asdict() for problem in found],
            **{key: status[key] for key in _SUMMARY_KEYS},
        }
        if not whole:
            return view
        status["cells"] = [dict(cell) for cell in status["cells"]]
        for cell in status["cells"]:
            own = [problem for problem in found if cell["cell"] in problem.cells]
            cell["band"] = band(cell["state_of_charge_percent"])
            cell["usable_percent"] = cell_usable_percent(cell, self.settings)
            cell["judged_health_percent"] = judged_health_percent(cell)
            cell["usable_band"] = band(cell["usable_percent"])
            cell["level"] = own[0].reaction if own else "warn" if cell["worn_out"] else "ok"
            cell["notes"] = cell_notes(cell, own)
        usable_percent = module_usable_percent(status, self.settings)
        return {
            **view,
            **status,
            "backup_lines": backup_lines(status, self.settings),
            "state_label": state_label(self.settings).capitalize(),
            "usable_percent": usable_percent,
            "usable_band": band(usable_percent),
            "live": self.live,
            "time_s": self.timeline.time_s,
            "settings": self.settings,
            "events": [
                {**event, "value": _value_text(event), "level": _REACTIONS.get(event["kind"], "notice")}
                for event in reversed(events)
            ],
            "recordings": [
                {
                    "started": f"{recording.started:%H:%M:%S}",
                    "running": recording.running,
                    "error": recording.error,
                    **{key: getattr(recording.log, key) for key in ("samples", "duration_s", "gaps")},
                }
                for recording in self.recordings
            ],
        }


class Dashboard:
    """`modules` holds one module under 0, or a pack's under their node numbers."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.notice: str | None = None  # about the source as a whole
        self.pack_view: Callable[[], dict[str, Any] | None] = lambda: None  # what a coordinated pack decides
        self.modules: dict[int, Module] = {}
        self.stopping = threading.Event()
        self._lock = threading.Lock()

    def add(
        self,
        number: int,
        name: str,
        history_rows: int = ROWS_ALONE,
        settings: Mapping[str, Value] | None = None,
    ) -> Module:
        """A recording is given its `settings`; a live module is asked for them."""
        module = Module(name, history_rows, live=settings is None)
        module.settings = dict(settings or {})
        module.stopping = self.stopping
        with self._lock:  # replaced whole, so that readers need no lock
            self.modules = dict(sorted({**self.modules, number: module}.items()))
        return module

    def end_recordings(self) -> list[Recording]:
        """Those that nobody has downloaded."""
        for module in self.modules.values():
            module.stop_recording()
        recordings = (recording for module in self.modules.values() for recording in module.recordings)
        return [recording for recording in recordings if recording.log.samples and not recording.downloaded]

    def view(self, number: int | None) -> dict[str, Any]:
        modules = self.modules
        shown = number if number in modules else next(iter(modules), None)
        return {
            "source": self.source,
            "notice": self.notice,
            "pack": self.pack_view(),
            "modules": [{"id": number, **module.view(whole=False)} for number, module in modules.items()],
            "shown": None if shown is None else {"id": shown, **modules[shown].view(whole=True)},
        }
