"""The monitor's sources that run the firmware. They join it through the entry points `ultracap.sources`."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from ultracap.links.link import Link, Packet
from ultracap_hil.bench import Bench
from ultracap_hil.demo.drive import MODULE
from ultracap_hil.plant import loads
from ultracap_protocol.messages import Message

_HURRIED_S = 95.0  # two stops of the urban cycle, so that there are estimates to look at
_MOST_LAG_S = 0.25
_WINDOW_V = (1.5, 2.5)  # of the mean cell
_TAPER_V = 0.15


def endless_drive() -> loads.Load:
    """A lap leaves its braking energy in the module. So the car takes back less as the module fills."""
    drive = loads.urban_drive(loads.URBAN_CYCLE_S, MODULE)

    def current_a(time_s: float, inner_v: float, ohm: float) -> float:
        wanted_a, mean_v = drive(time_s % loads.URBAN_CYCLE_S, inner_v, ohm), inner_v / MODULE.cells
        room_v = _WINDOW_V[1] - mean_v if wanted_a > 0 else mean_v - _WINDOW_V[0]
        return wanted_a * min(max(room_v / _TAPER_V, 0), 1)

    return current_a


class _DemoLink(Link):
    """The demo's drive, over and over, in real time."""

    name = "the demo"

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._link = bench.serial_client().link
        bench.plant.set_load(endless_drive())
        self._start_s = -float("inf")

    def now_s(self) -> float:
        return self._bench.time_s

    def send(self, message: Message, data: bytes) -> None:
        self._link.send(message, data)

    def receive(self, timeout_s: float) -> list[Packet]:
        now_s = self.now_s()
        ahead_s = self._start_s + now_s - time.monotonic()
        if now_s < _HURRIED_S or ahead_s < -_MOST_LAG_S:
            self._start_s = time.monotonic() - now_s
        elif ahead_s > 0:
            time.sleep(ahead_s)
        return self._link.receive(timeout_s)

    def close(self) -> None:
        self._link.close()


@contextmanager
def open_demo() -> Iterator[Link]:
    with Bench(MODULE) as bench:
        bench.close_contactor()
        yield _DemoLink(bench)
