"""Follows one module through lost links. By itself it changes nothing on the controller."""

import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from ultracap.client import DEFAULT_TIMEOUT_S, Client
from ultracap.condition.switching import read_switching
from ultracap.condition.usable import SETTINGS_NEEDED
from ultracap.errors import DeviceError
from ultracap.following.timeline import Sample, Timeline
from ultracap.links.link import Link, Packet
from ultracap.state import ModuleState
from ultracap_protocol.faults import describe_event
from ultracap_protocol.messages import EVENT, EXTREMES, STATUS
from ultracap_protocol.setting import Value

LinkOpener = Callable[[], AbstractContextManager[Link]]

_SETTINGS_READ = (
    "scan.period_s",
    "can.stack_period_s",
    "can.node",
    *SETTINGS_NEEDED,
    "module.front_end",
    "cell.capacitance_f",
    "cell.esr_ohm",
    "current.range_a",
    "balancing.target_v",
    "protection.overvoltage_v",
)
_LISTEN_S = 0.05
_RETRY_S = 0.25
_STALE_S = 0.5
_STATUSES_WITHOUT_CELLS = 10


class Follower:
    """Subclasses override the `on_` methods, which run on the thread that calls `follow` or `take`."""

    def __init__(self) -> None:
        self.state = ModuleState()
        self.timeline = Timeline()
        self.settings: dict[str, Value] = {}
        self.error: str | None = None  # why the link is down
        self.first_firmware = False  # 0.1.0, which sends no limits and keeps no health record
        self.stopping = threading.Event()
        self._heard_s = -float("inf")
        self._settings_changed = False
        self._unmeasured = 0  # statuses since the cells were last reported

    def on_connect(self, client: Client) -> None:
        """Packets keep coming while this makes requests."""

    def on_packet(self, packet: Packet) -> None:
        """Every packet, before it is understood."""

    def on_sample(self, sample: Sample) -> None:
        """Every sample."""

    def on_event(self, event: dict[str, Any]) -> None:
        """`number` has 16 bits, and `time_s` is on the samples' clock."""

    def on_turn(self, client: Client) -> None:
        """Many times a second while the link is up. It may make requests."""

    def on_tick(self) -> None:
        """Several times a second, whether or not anything arrives."""

    @property
    def stale(self) -> bool:
        return time.monotonic() - self._heard_s > _STALE_S + self.timeline.period_s or bool(self.error)

    @property
    def known(self) -> bool:
        """Every cell has had its turn, or the controller cannot measure them."""
        return self.state.complete or self._unmeasured >= _STATUSES_WITHOUT_CELLS

    def take(self, packet: Packet) -> None:
        self.on_packet(packet)
        values = packet.decode()
        if packet.message is EXTREMES:
            self._unmeasured = 0
        elif packet.message is STATUS:
            self._unmeasured += 1
            if self._unmeasured == _STATUSES_WITHOUT_CELLS:  # else the last voltages would pass for live ones
                self.state = self.state.emptied()
        self.state.update(packet.message, values)
        self._heard_s = time.monotonic()
        if self.settings:
            key = "scan.period_s" if packet.node is None else "can.stack_period_s"
            self.timeline.period_s = max(float(self.settings[key]), float(self.settings["scan.period_s"]))
        if sample := self.timeline.take(packet, values):
            self.on_sample(sample)
        elif packet.message is EVENT:
            event = describe_event(values["kind"], values["cell"], values["value"])
            self._settings_changed |= event["kind"] in ("settings_changed", "started")
            self.on_event({"number": values["number"], "time_s": self.timeline.time_s, **event})

    def follow(
        self, open_link: LinkOpener, timeout_s: float = DEFAULT_TIMEOUT_S, patience_s: float | None = None
    ) -> None:
        """Run until `stopping` is set. Given a patience, raise DeviceError when the link cannot be had at
        first, or later stays down for that long."""
        while not self.stopping.is_set():
            try:
                with open_link() as link:
                    self._listen(Client(link, timeout_s), timeout_s)
            except DeviceError as error:
                self.error = str(error)
                self.on_tick()
                if patience_s is not None and time.monotonic() - self._heard_s >= patience_s:
                    raise
                self.stopping.wait(_RETRY_S)

    def _listen(self, client: Client, timeout_s: float) -> None:
        client.check_version()
        self._read_settings(client)
        self.first_firmware = client.origin("can.limits_period_s") == "absent"
        self.state.expects_limits = not self.first_firmware
        self.state = self.state.emptied()
        self._unmeasured = 0
        self.error = None
        client.on_packet = self.take
        self.on_connect(client)
        heard_s = client.link.now_s()
        while not self.stopping.is_set():
            if client.listen(_LISTEN_S):
                heard_s = client.link.now_s()
            elif client.link.now_s() - heard_s > timeout_s:
                raise DeviceError(f"{client.link.name} has fallen silent")
            if self._settings_changed:
                self._read_settings(client)
            self.on_turn(client)
            self.on_tick()

    def _read_settings(self, client: Client) -> None:
        self._settings_changed = False
        self.settings = {key: client.setting(key) for key in _SETTINGS_READ} | read_switching(client)
        duty = client.duty()
        self.settings |= duty or {}
        self.state.expect_backup(duty is not None)
