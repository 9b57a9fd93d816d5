"""A CAN bus: arbitration, each frame's exact length, finite queues, and two senders of one identifier."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from ultracap.pack.bus_load import frame_bits

# As the MCP2515 driver: sixteen frames wait for the chip's three buffers, and all leave in their order.
QUEUE_FRAMES = 19
STALE_US = 100_000  # a queue that has not moved for this long is emptied
_HEADER_BITS = 19
_ERROR_FRAME_BITS = 23  # two overlapping flags, the delimiter and the intermission
_ERROR_PASSIVE = 128


class Frame(NamedTuple):
    identifier: int
    data: bytes
    queued_us: float


class Port:
    """One device's connection. `receive` hears what others sent, with the time at which it ended."""

    def __init__(self, receive: Callable[[Frame, float], None]) -> None:
        self.receive = receive
        self.plugged = True
        self.room: float = QUEUE_FRAMES
        self.dropped = 0
        self.errors = 0  # the transmit error counter
        self.queue: deque[Frame] = deque()
        self._coming: deque[Frame] = deque()
        self._moved_us = 0.0

    def send(self, identifier: int, data: bytes, time_us: float) -> None:
        """The time may lie ahead of the bus's own, but never before that of the frame before."""
        self._coming.append(Frame(identifier, data, time_us))

    def next_us(self) -> float:
        return self._coming[0].queued_us if self._coming else math.inf

    def admit(self, time_us: float) -> None:
        if self.queue and time_us - self._moved_us > STALE_US:
            self.dropped += len(self.queue)
            self.queue.clear()
        while self._coming and self._coming[0].queued_us <= time_us:
            frame = self._coming.popleft()
            if not self.queue:
                self._moved_us = frame.queued_us
            if self.plugged and len(self.queue) < self.room:
                self.queue.append(frame)
            else:
                self.dropped += 1

    def sent(self, time_us: float) -> None:
        self.queue.popleft()
        self.errors = max(0, self.errors - 1)
        self._moved_us = time_us


class Bus:
    def __init__(self, bitrate: int) -> None:
        self.time_us = 0.0
        self.busy_us = 0.0
        self.collisions = 0
        self._bit_us = 1e6 / bitrate
        self._ports: list[Port] = []

    def connect(self, receive: Callable[[Frame, float], None]) -> Port:
        self._ports.append(Port(receive))
        return self._ports[-1]

    def run_until(self, end_us: float) -> None:
        """Every frame queued before that time must have been given. The last one to start is finished."""
        while self.time_us < end_us:
            for port in self._ports:
                port.admit(self.time_us + self._bit_us)  # whoever is ready within the start bit joins in
            if waiting := [port for port in self._ports if port.queue and port.plugged]:
                lowest = min(port.queue[0].identifier for port in waiting)
                self._transmit([port for port in waiting if port.queue[0].identifier == lowest])
            else:
                self.time_us = min(end_us, *(port.next_us() for port in self._ports))

    def _transmit(self, senders: list[Port]) -> None:
        """Equal frames pass as one, which none of their senders hears. Of unequal ones, the higher data meets
        a bit error. Its sender destroys the frame until it is error-passive, and from then on only gives way.
        """
        frame = min(port.queue[0] for port in senders)
        losers = [port for port in senders if port.queue[0].data != frame.data]
        if objectors := [port for port in losers if port.errors < _ERROR_PASSIVE]:
            differing = max(
                int.from_bytes(port.queue[0].data) ^ int.from_bytes(frame.data) for port in objectors
            )
            self._occupy(_HEADER_BITS + 8 * len(frame.data) - differing.bit_length() + 1 + _ERROR_FRAME_BITS)
            self.collisions += 1
            for port in senders:
                port.errors = min(port.errors + 8, 255)
            return
        self._occupy(frame_bits(frame.identifier, frame.data))
        for port in self._ports:
            if port in losers:
                port.errors = min(port.errors + 8, 255)
            elif port in senders:
                port.sent(self.time_us)
            elif port.plugged:
                port.receive(frame, self.time_us)

    def _occupy(self, bits: int) -> None:
        self.time_us += bits * self._bit_us
        self.busy_us += bits * self._bit_us
