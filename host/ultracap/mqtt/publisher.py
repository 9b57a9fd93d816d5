"""Follows one module and publishes it. It only reads from the controller."""

import json
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from ultracap.client import Client
from ultracap.condition.findings import Problem, cell_notes, headline, problems
from ultracap.condition.usable import module_usable_percent
from ultracap.following.follower import Follower
from ultracap.health.record import read_word
from ultracap.mqtt.broker import OFFLINE, ONLINE, Connection
from ultracap.mqtt.discovery import BACKUP_ENTITIES, MODULE_ENTITIES, Topics, discovery_messages, expiry_s
from ultracap.mqtt.health_fields import HealthFields
from ultracap.mqtt.leftovers import Leftovers, source_of
from ultracap_protocol.faults import TRIP

_EVENTS_HELD = 200
_LONGEST_STATE = 255  # Home Assistant refuses a longer text
_HEALTH_S = 5.0
_J_PER_WH = 3600


def _scaled(value: float | None, factor: float, digits: int) -> float | None:
    return None if value is None else round(value * factor, digits)


def _condition(found: list[Problem], backup_ready: bool | None) -> str:
    names = [
        problem.fault.replace("_", " ")
        + (f" (cell {', '.join(map(str, problem.cells))})" if problem.cells else "")
        for problem in found
    ]
    return ": ".join(filter(None, (headline(found, backup_ready), "; ".join(names))))[:_LONGEST_STATE]


def _module_document(status: Mapping[str, Any], found: list[Problem]) -> dict[str, Any]:
    volts, amperes = status["stack_voltage_v"], status["current_a"]
    return {
        "unix_time_s": round(time.time(), 3),
        **{key: value for key, value in status.items() if key != "cells"},
        "power_w": None if volts is None else _scaled(amperes, volts, 1),
        "usable_energy_wh": _scaled(status["usable_energy_j"], 1 / _J_PER_WH, 3),
        "condition": _condition(found, status["backup_ready"]),
        "problem": bool(found),
        "tripped": any(problem.reaction == TRIP for problem in found),
    }


def _cell_document(cell: Mapping[str, Any], found: list[Problem]) -> dict[str, Any]:
    notes = [note for note in cell_notes(cell, found) if note != "balancing"]
    return {**cell, "esr_mohm": _scaled(cell["esr_ohm"], 1e3, 4), "notes": notes, "problem": bool(notes)}


class Publisher(Follower):
    """Every `every_s`, and at once when the state or a fault changes."""

    def __init__(
        self,
        connection: Connection,
        topics: Topics,
        every_s: float,
        note: Callable[[str], None],
        forgotten: Iterable[str] = (),
    ) -> None:
        super().__init__()
        self._connection, self._topics, self._every_s, self._note = connection, topics, every_s, note
        self._health = HealthFields()
        self._health_due_s = -math.inf
        self._session = 0
        self._leftovers = Leftovers(connection, topics, forgotten)
        self._source = ""
        self._announced: tuple[int, bool] | None = None
        self._available: bool | None = None
        self._told: tuple[object, ...] = ()
        self._due_s = -math.inf
        self._noted_error: str | None = None
        self._unsent: deque[dict[str, Any]] = deque(maxlen=_EVENTS_HELD)
        self._latest_events: dict[tuple[str, int | None], dict[str, Any]] = {}  # oldest first

    def on_connect(self, client: Client) -> None:
        self._source = source_of(client.link.name)
        self._health.forget()
        self._health_due_s = -math.inf

    def on_turn(self, client: Client) -> None:
        if not self.first_firmware and time.monotonic() >= self._health_due_s:
            self._health.renew(partial(read_word, client))
            self._health_due_s = time.monotonic() + _HEALTH_S

    def on_event(self, event: dict[str, Any]) -> None:
        self._latest_events.pop((event["kind"], event["cell"]), None)
        self._latest_events[event["kind"], event["cell"]] = event
        told = {key: value for key, value in event.items() if key != "time_s"}
        self._unsent.append({"unix_time_s": round(time.time(), 3), **told})

    def on_tick(self) -> None:
        self._connection.check()
        if self.error != self._noted_error:
            self._noted_error = self.error
            self._note(f"{self.error}; trying again" if self.error else "the controller answers")
        if not self._connection.up:
            return
        if self._session != self._connection.session:
            self._session = self._connection.session
            self._announced = self._available = None
        # A flash write stalls the controller for a moment, so only a link that has failed counts.
        available = self.known and not self.error
        if available and self._announced != (self.state.cell_count, self.state.expects_backup):
            self._announce()
        if available != self._available or (available and self._connection.said_offline):
            self._connection.said_offline = False
            self._available, self._due_s = available, -math.inf
            self._connection.publish(self._topics.of("availability"), ONLINE if available else OFFLINE, True)
        if available and not self.stale:
            self._publish_state()
        while self._unsent and self._connection.up:
            self._send("event", self._unsent.popleft())
        while self._connection.retained:
            self._leftovers.hear(*self._connection.retained.popleft())

    def _announce(self) -> None:
        self._announced = self.state.cell_count, self.state.expects_backup
        own = MODULE_ENTITIES + (BACKUP_ENTITIES if self.state.expects_backup else ())
        messages = discovery_messages(self._topics, self.state.cell_count, expiry_s(self._every_s), own)
        for topic, message in messages.items():
            self._connection.publish(topic, json.dumps(message), retain=True)
        self._leftovers.look(messages.keys(), self._source)

    def _publish_state(self) -> None:
        status = self.state.status()
        condition = status["state"], status["faults"], status["backup_ready"]
        if time.monotonic() < self._due_s and condition == self._told:
            return
        self._due_s, self._told = time.monotonic() + self._every_s, condition
        found = problems(status, self._latest_events.values(), self.settings)
        status["usable_percent"] = module_usable_percent(status, self.settings)
        self._send("state", _module_document(status, found) | self._health.module)
        for cell in status["cells"]:
            self._send(f"cell/{cell['cell']}", _cell_document(cell, found) | self._health.cell(cell["cell"]))

    def _send(self, leaf: str, document: Mapping[str, Any]) -> None:
        self._connection.publish(self._topics.of(leaf), json.dumps(document, allow_nan=False))
