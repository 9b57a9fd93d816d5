"""Joins a bench's CAN side to a python-can bus."""

import sys
from collections import deque

import can

from ultracap.links.can_bus import CanBus
from ultracap_hil.bench import Bench
from ultracap_protocol.messages import DEFAULT_BASE_ID
from ultracap_protocol.update import DATA_ID

_FRAMES_HELD = 64  # a controller's chip holds fewer
_ECHOING_INTERFACES = ("udp_multicast",)  # these hand a sender its own frames, which a real bus never does


class VirtualCan:
    """Like a controller, it never waits for the bus: a frame that cannot leave is lost."""

    def __init__(self, bench: Bench, address: str) -> None:
        self._bench = bench
        self._bus = CanBus(address, bench.harness.can_bitrate)
        self._arrived: deque[tuple[int, bytes]] = deque(maxlen=_FRAMES_HELD)
        self._echoes = address.partition(":")[0] in _ECHOING_INTERFACES
        self._sent: deque[tuple[int, bytes]] = deque(maxlen=_FRAMES_HELD)
        self._failure: str | None = None
        self._bus.on_frame = self._hear
        bench.can_taps.append(self._send)
        bench.cycle_hooks.append(self._deliver)

    def close(self) -> None:
        self._bench.can_taps.remove(self._send)
        self._bench.cycle_hooks.remove(self._deliver)
        self._bus.close()

    def _send(self, identifier: int, data: bytes) -> None:
        if self._echoes and self._bench.harness.accepts_can(identifier):
            self._sent.append((identifier, data))
        self._bus.offer(identifier, data)

    def _hear(self, frame: can.Message) -> None:
        """On the bus's thread."""
        plain = not (frame.is_extended_id or frame.is_remote_frame or frame.is_error_frame)
        if plain and self._bench.harness.accepts_can(frame.arbitration_id):
            self._arrived.append((frame.arbitration_id, bytes(frame.data)))

    def _deliver(self) -> None:
        while self._arrived:
            frame = self._arrived.popleft()
            if frame in self._sent:
                self._sent.remove(frame)
            elif frame[0] == DATA_ID + self._bench.heard.base_id - DEFAULT_BASE_ID:
                self._bench.harness.deliver_can(*frame)  # paced by the host, and bunched by our own thread
            else:
                self._bench.send_can(*frame)
        if self._bus.failure and not self._failure:
            print(f"ultracap: {self._bus.failure}", file=sys.stderr)
        self._failure = self._bus.failure
