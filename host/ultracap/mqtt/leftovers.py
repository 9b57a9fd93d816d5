"""Removes what earlier runs left on the broker: cells that are no more, and a module's old name."""

import hashlib
import socket
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

from serial.tools import list_ports

from ultracap.mqtt.broker import OFFLINE, Connection
from ultracap.mqtt.discovery import Topics


def source_of(link_name: str) -> str:
    """The same for a module under any name: by its USB serial number, or else by where it is connected."""
    device = str(Path(link_name).resolve())
    numbers = (port.serial_number for port in list_ports.comports() if port.device in (link_name, device))
    place = next(filter(None, numbers), None) or f"{socket.gethostname()} {link_name}"
    return hashlib.sha256(place.encode()).hexdigest()[:16]


class Leftovers:
    """The broker sends what it retains to whoever subscribes, so no file needs to remember it."""

    def __init__(self, connection: Connection, topics: Topics, forgotten: Iterable[str] = ()) -> None:
        self._connection, self._topics = connection, topics
        self._forgotten = set(forgotten) - {topics.name}
        self._wanted: Collection[str] = ()
        self._source = ""
        self._old_names: set[str] = set()

    def look(self, wanted: Collection[str], source: str) -> None:
        """`wanted` are the discovery topics that belong to the module now."""
        self._wanted, self._source = wanted, source
        self._connection.publish(self._topics.of("source"), source, retain=True)
        self._connection.subscribe(replace(self._topics, name="+").of("source"))
        self._look_at_entities(self._topics)
        while self._forgotten:
            self._remove(replace(self._topics, name=self._forgotten.pop()))

    def hear(self, topic: str, payload: str) -> None:
        """Of a retained message."""
        *_, name, leaf = topic.split("/")
        if leaf == "config" and topic not in self._wanted:
            self._connection.publish(topic, "", retain=True)
        elif leaf == "source" and payload == self._source and name != self._topics.name:
            self._old_names.add(name)
            self._connection.subscribe(replace(self._topics, name=name).of("availability"))
        elif leaf == "availability" and name in self._old_names and payload == OFFLINE:  # else it is in use
            self._old_names.remove(name)
            self._remove(replace(self._topics, name=name))

    def _remove(self, topics: Topics) -> None:
        self._look_at_entities(topics)
        for leaf in ("source", "availability"):
            self._connection.publish(topics.of(leaf), "", retain=True)

    def _look_at_entities(self, topics: Topics) -> None:
        if topics.discovery_prefix is not None:
            self._connection.subscribe(topics.of_entity("+", "+"))
