"""What has been heard of each node, and of the bus. It reads no clock and no link."""

import math
from typing import Any

import can

from ultracap.links.can_bus import DEFAULT_BITRATE, Census, packet_from
from ultracap.links.link import Packet
from ultracap.pack.bus_load import LoadMeter, frame_bits
from ultracap.pack.decision import Decision
from ultracap.pack.layout import PackLayout
from ultracap.state import ModuleState
from ultracap_protocol.messages import DEFAULT_BASE_ID, EVENT, EXTREMES, POWER, REPLY, STATUS

# At the longest periods that the settings allow, a controller sends a frame every 0.25 s, and each of its
# summaries every second. A crowded bus may let some messages through and not the others.
SILENT_S = 0.5
SUMMARY_STALE_S = 2.5


class Node:
    """Frames are decoded only when asked for, and then only the latest of each kind."""

    def __init__(self) -> None:
        self.news_s = -math.inf  # when a message, or a cell's, was last heard for the first time
        self._kinds: set[tuple[str, int]] = set()
        self.takes_checked = False  # as any firmware that sends checked messages does
        self._state = ModuleState()
        self._undecoded: dict[tuple[str, int], Packet] = {}
        self._heard_s = self._twin_s = -math.inf
        self._measured_s = math.inf  # while no reading is held
        self._summaries_s = dict.fromkeys((STATUS.name, POWER.name), -math.inf)
        self._last_status = b""
        self._last_faults: list[str] = []

    def take(self, packet: Packet) -> None:
        message = packet.message
        kind = message.name, packet.data[0] if message.multiplexed else 0
        self._undecoded[kind] = packet
        self.takes_checked |= message.checked
        if kind not in self._kinds:
            self._kinds.add(kind)
            self.news_s = packet.time_s
        self._heard_s = packet.time_s
        if message.name in self._summaries_s:
            self._summaries_s[message.name] = packet.time_s
        if message is EXTREMES:
            self._measured_s = packet.time_s
        elif message is STATUS:
            # It may be that only one of two twins knows, so each status is looked at, not just the latest.
            if packet.data != self._last_status:
                self._last_status = packet.data
                self._last_faults = packet.decode()["faults"]
            if "duplicate_node" in self._last_faults:
                self._twin_s = packet.time_s
            if "front_end_failed" in self._last_faults and packet.time_s - self._measured_s > SUMMARY_STALE_S:
                self._forget_readings(packet)

    def _forget_readings(self, status: Packet) -> None:
        """They have stopped coming, and would pass for live ones."""
        self._state = self.state.emptied()
        self._state.update(STATUS, status.decode())
        self._measured_s = math.inf

    def silent(self, now_s: float) -> bool:
        return now_s - self._heard_s > SILENT_S or now_s - min(self._summaries_s.values()) > SUMMARY_STALE_S

    def duplicated(self, now_s: float) -> bool:
        return now_s - self._twin_s <= SUMMARY_STALE_S

    @property
    def state(self) -> ModuleState:
        for packet in self._undecoded.values():
            self._state.update(packet.message, packet.decode())
        self._undecoded.clear()
        return self._state


class Pack:
    """For one thread. Without a layout, the nodes that have been heard count as one string."""

    def __init__(
        self, layout: PackLayout | None = None, bitrate: int = DEFAULT_BITRATE, base_id: int = DEFAULT_BASE_ID
    ) -> None:
        self.base_id = base_id
        self.layout = layout
        self.meter = LoadMeter(bitrate)
        self.decision = Decision(base_id)
        self.frames = 0
        self._census = Census()
        self._nodes: dict[int, Node] = {}

    def take(self, frame: can.Message, time_s: float) -> None:
        """Any frame on the bus. Those of other devices count towards the load."""
        if frame.is_error_frame:
            return
        self.frames += 1
        self.meter.add(time_s, frame_bits(frame.arbitration_id, bytes(frame.data), frame.is_extended_id))
        self.decision.take(frame, time_s)
        packet = packet_from(frame, time_s, self.base_id)
        if packet and packet.node is not None and packet.message is not EVENT and packet.message is not REPLY:
            self._census.count(packet)
            if packet.node not in self._nodes:
                self._nodes[packet.node] = Node()
            self._nodes[packet.node].take(packet)

    @property
    def nodes(self) -> dict[int, Node]:
        """The controllers that have been heard, at any time."""
        return {number: self._nodes[number] for number in sorted(self._census.nodes)}

    @property
    def members(self) -> list[list[int]]:
        """Each string's nodes, heard or not."""
        if self.layout:
            return self.layout.members
        return [sorted(self._census.nodes)] if self._census.nodes else []

    def statuses(self, now_s: float) -> dict[int, dict[str, Any]]:
        """The document of `ultracap status`, for each node that is not silent."""
        return {number: node.state.status() for number, node in self.nodes.items() if not node.silent(now_s)}
