"""Talks to several nodes at once on one bus: the same request to each, and frames that all hear."""

import queue
import random
import time
from collections.abc import Iterable
from typing import NamedTuple, Protocol

import can

from ultracap.links.can_bus import CanBus
from ultracap_protocol.messages import CHECKED_REQUEST, REPLY, build_request, can_identifier, identify_can

_REPEAT_S = 0.3
_LEAST_GAP_S = 0.001  # a node takes a frame from its CAN chip in about half of this
_MOST_GAP_S = 0.008
_FRAME_BITS = 135


class Wire(Protocol):
    """A bus and its clock: a real one, or the bench's."""

    def now_s(self) -> float: ...
    def wait(self, duration_s: float) -> None: ...
    def send(self, identifier: int, data: bytes) -> None: ...

    def take_frames(self) -> list[tuple[int, bytes]]:
        """Those that have come since the last call."""


class BusWire:
    def __init__(self, bus: CanBus) -> None:
        self.now_s, self.wait, self.send = time.perf_counter, time.sleep, bus.send
        self._bus = bus
        self._frames: queue.SimpleQueue[tuple[int, bytes]] = queue.SimpleQueue()
        bus.on_frame = self._hear

    def take_frames(self) -> list[tuple[int, bytes]]:
        self._bus.check()
        return [self._frames.get() for _ in range(self._frames.qsize())]

    def _hear(self, frame: can.Message) -> None:
        if not (frame.is_extended_id or frame.is_remote_frame or frame.is_error_frame):
            self._frames.put((frame.arbitration_id, bytes(frame.data)))


class Answer(NamedTuple):
    result: str
    value: int


class Broadcast:
    def __init__(self, wire: Wire, bitrate: int, base_id: int) -> None:
        self.wire = wire
        self.base_id = base_id
        self._least_gap_s = self._gap_s = max(_LEAST_GAP_S, 2 * _FRAME_BITS / bitrate)
        self._sequence = random.randrange(256)

    def send(self, identifier: int, data: bytes) -> None:
        """It never hurries after a delay, since a node's chip holds only two frames."""
        self.wire.send(identifier, data)
        self.wire.wait(self._gap_s)

    def adapt_pace(self, too_quick: bool) -> None:
        self._gap_s = min(_MOST_GAP_S, max(self._least_gap_s, self._gap_s * (1.5 if too_quick else 0.8)))

    def ask(self, operation: str, key: int, values: dict[int, int], timeout_s: float) -> dict[int, Answer]:
        """`values` are by node. A node that has not answered in that time is left out of the answers."""
        self._sequence = (self._sequence + 1) % 256
        answers: dict[int, Answer] = {}
        self.wire.take_frames()
        end_s = self.wire.now_s() + timeout_s
        while (silent := values.keys() - answers.keys()) and self.wire.now_s() < end_s:
            for node in sorted(silent):
                identifier = can_identifier(CHECKED_REQUEST, node, self.base_id)
                self.send(identifier, build_request(operation, self._sequence, key, values[node], identifier))
            repeat_s = self.wire.now_s() + _REPEAT_S
            while len(answers) < len(values) and self.wire.now_s() < repeat_s:
                self.wire.wait(_LEAST_GAP_S)
                answers |= {node: answer for node, answer in self._replies(key) if node in values}
        return answers

    def _replies(self, key: int) -> Iterable[tuple[int, Answer]]:
        for identifier, data in self.wire.take_frames():
            message, node = identify_can(identifier, self.base_id) or (None, 0)
            if message is REPLY and len(data) == REPLY.size:
                reply = REPLY.decode(data)
                if (reply["sequence"], reply["key"]) == (self._sequence, key):
                    yield node, Answer(reply["result"], int(reply["value"]))
