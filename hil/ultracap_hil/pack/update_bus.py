"""Modules on the bus model, for a host that updates them: each frame arrives when its last bit has."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from ultracap.links.can_bus import DEFAULT_BITRATE
from ultracap_hil.bench import Bench
from ultracap_hil.pack.bus import Bus, Frame

if TYPE_CHECKING:
    from ultracap_hil.emulator.pico import Pico
    from ultracap_hil.plant.mcp2515 import Mcp2515Chip

_STEP_US = 1000
_RECEIVE_BUFFERS = 2  # of an MCP2515


class UpdateBus:
    """A `Wire` in simulated time. `loses(identifier, listener)` says which frames one listener misses.

    The host is the listener None, and the modules count from 0.
    """

    def __init__(self, bitrate: int = DEFAULT_BITRATE) -> None:
        self.bus = Bus(bitrate)
        self.loses: Callable[[int, int | None], bool] = lambda identifier, listener: False
        self._time_us = 0.0
        self._runners: list[Callable[[float], None]] = []
        self._heard: list[tuple[int, bytes]] = []
        self._host = self.bus.connect(self._hear)
        self._host.room = math.inf

    def add_bench(self, bench: Bench) -> None:
        harness, number = bench.harness, len(self._runners)
        offset_us = self._time_us - harness.time_us

        def receive(frame: Frame, _time_us: float) -> None:
            taken = harness.accepts_can(frame.identifier) and len(harness.can_in) < _RECEIVE_BUFFERS
            if taken and not self.loses(frame.identifier, number):
                harness.deliver_can(frame.identifier, frame.data)

        def run_until(time_us: float) -> None:
            while harness.time_us + offset_us < time_us:
                bench.step()

        port = self.bus.connect(receive)
        bench.can_taps.append(
            lambda identifier, data: port.send(identifier, data, harness.time_us + offset_us)
        )
        self._runners.append(run_until)

    def add_pico(self, pico: "Pico", chip: "Mcp2515Chip") -> None:
        number, offset_us = len(self._runners), self._time_us - pico.time_s * 1e6
        arriving: list[tuple[Frame, float]] = []

        def advance(time_us: float) -> None:
            while (left_us := time_us - offset_us - pico.time_s * 1e6) >= 1:
                pico.run(left_us * 1e-6)

        def run_until(time_us: float) -> None:
            """One step behind the bus, so that it is known what arrives in this one."""
            for frame, at_us in arriving:
                advance(at_us)
                if not self.loses(frame.identifier, number):
                    chip.deliver(frame.identifier, frame.data)
            arriving.clear()
            advance(self._time_us)
            for sent in chip.take_sent():
                port.send(sent.identifier, sent.data, self._time_us)

        port = self.bus.connect(lambda frame, at_us: arriving.append((frame, at_us)))
        self._runners.append(run_until)

    def now_s(self) -> float:
        return self._time_us * 1e-6

    def wait(self, duration_s: float) -> None:
        end_us = self._time_us + round(duration_s * 1e6)
        while self._time_us < end_us:
            next_us = min(end_us, self._time_us + _STEP_US)
            for run_until in self._runners:
                run_until(next_us)
            self.bus.run_until(next_us)
            self._time_us = next_us

    def send(self, identifier: int, data: bytes) -> None:
        self._host.send(identifier, data, self._time_us)

    def take_frames(self) -> list[tuple[int, bytes]]:
        heard, self._heard = self._heard, []
        return heard

    def _hear(self, frame: Frame, _time_us: float) -> None:
        if not self.loses(frame.identifier, None):
            self._heard.append((frame.identifier, frame.data))
