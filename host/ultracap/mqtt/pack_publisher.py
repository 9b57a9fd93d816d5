"""Publishes what a coordinated pack says of itself, as a device of its own."""

import json
import math
import threading
import time

from ultracap.mqtt.broker import OFFLINE, ONLINE, Connection
from ultracap.mqtt.discovery import PACK_ENTITIES, Topics, discovery_messages, expiry_s
from ultracap.pack.decision import Decision

_LOOK_S = 0.1
_J_PER_WH = 3600


def publish_pack(
    connection: Connection, topics: Topics, decision: Decision, every_s: float, stopping: threading.Event
) -> None:
    """Every `every_s`, and at once when the state or its reason changes, until `stopping` is set."""
    session, due_s = 0, -math.inf
    told: tuple[object, ...] = ()
    while not stopping.wait(_LOOK_S):
        connection.check()
        said = decision.document(time.monotonic())
        if not connection.up or said is None:
            continue
        if session != connection.session:
            session, told = connection.session, ()
            for topic, message in discovery_messages(topics, 0, expiry_s(every_s), PACK_ENTITIES).items():
                connection.publish(topic, json.dumps(message), retain=True)
        heard = said["state"] != "silent"
        condition = said["state"], said["closed_strings"], said["reason"]
        if condition != told or (heard and connection.said_offline):
            connection.said_offline, due_s = False, -math.inf
            connection.publish(topics.of("availability"), ONLINE if heard else OFFLINE, retain=True)
        if time.monotonic() >= due_s:
            due_s, told = time.monotonic() + every_s, condition
            volts, usable_j = said["voltage_v"], said["usable_energy_j"]
            more = {
                "unix_time_s": round(time.time(), 3),
                "power_w": None if volts is None else round(volts * said["current_a"], 1),
                "usable_energy_wh": None if usable_j is None else round(usable_j / _J_PER_WH, 3),
                "condition": said["reason"] or "All right",
                "problem": bool(said["reason"]),
            }
            connection.publish(topics.of("state"), json.dumps(said | more, allow_nan=False))
