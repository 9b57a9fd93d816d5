"""Follows every controller on one CAN bus, each on its own thread as soon as it is heard."""

import threading
import time
from collections.abc import Callable
from functools import partial

from ultracap.errors import DeviceError
from ultracap.following.follower import LinkOpener
from ultracap.links.can_bus import CanBus, CanLink
from ultracap.pack.decision import Decision

_CENSUS_S = 0.25
_RETRY_S = 1.0


class BusFollower:
    """`follow_node` runs until `stopping` is set. `notice` hears what is wrong with the bus, or None."""

    def __init__(
        self,
        follow_node: Callable[[int, LinkOpener], None],
        notice: Callable[[str | None], None],
        stopping: threading.Event,
    ) -> None:
        self._follow_node, self._notice, self._stopping = follow_node, notice, stopping
        self.decision = Decision()  # of a coordinated pack
        self.on_decision: Callable[[], None] = lambda: None  # called once, as such a pack is first heard
        self._decided = False
        self._bus: CanBus | None = None
        self._threads: dict[int, threading.Thread] = {}

    def follow(self, open_bus: Callable[[], CanBus]) -> None:
        """Until `stopping` is set, and each node's thread has ended."""
        while not self._stopping.is_set():
            try:
                with open_bus() as bus:
                    self._watch(bus)
            except DeviceError as error:
                self._notice(f"{error}. Trying again.")
                self._stopping.wait(_RETRY_S)
        for thread in self._threads.values():
            thread.join()

    def _link(self, node: int) -> CanLink:
        if (bus := self._bus) is None:
            raise DeviceError("the CAN bus is down")
        return bus.link(node)

    def _watch(self, bus: CanBus) -> None:
        self._bus = bus
        self.decision.base_id = bus.base_id
        bus.on_frame = lambda frame: self.decision.take(frame, time.monotonic())
        try:
            while not self._stopping.wait(_CENSUS_S):
                if not self._decided and self.decision.document(time.monotonic()):
                    self._decided = True
                    self.on_decision()
                for node in set(bus.nodes()) - set(self._threads):
                    arguments = node, partial(self._link, node)
                    self._threads[node] = threading.Thread(
                        target=self._follow_node, args=arguments, daemon=True
                    )
                    self._threads[node].start()
                self._notice(None if self._threads else f"No controller is heard on {bus.name}")
        finally:
            self._bus = None
