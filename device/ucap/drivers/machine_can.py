"""CAN through `machine.CAN`, on the ports that have it, with the methods of the MCP2515 driver."""

from micropython import const

from ucap.boards.board import ALL_NODES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_QUEUE_FRAMES = const(16)
_RETRY_US = const(250)
_STALE_CYCLES = const(10)
_BUS_OFF_CYCLES = const(100)  # a faulty node must not come straight back to disturb the bus


class MachineCan:
    """`machine.CAN` may hold as few as three frames, and one of each identifier; the rest wait here."""

    def __init__(self, can_class: "Any", unit: int) -> None:
        self._open = lambda bitrate: can_class(unit, bitrate)
        self._can: "Any" = None
        self._identifiers = [0] * _QUEUE_FRAMES
        self._frames = [bytearray(8) for _ in range(_QUEUE_FRAMES)]
        self._first = 0
        self.queued = 0
        self._cycles_blocked = 0
        self._received = [0, memoryview(bytearray(8)), 0, 0]

    def start(self, bitrate: int, accepted_ids: tuple) -> None:
        self._can = self._open(bitrate)
        self._can.set_filters(
            [(each & 0x7FF, 0x7E0 if each & ALL_NODES else 0x7FF, 0) for each in accepted_ids]
        )
        self.queued = 0

    def send(self, identifier: int, data: bytearray) -> bool:
        if self.queued == _QUEUE_FRAMES:
            return False
        place = (self._first + self.queued) % _QUEUE_FRAMES
        self._identifiers[place] = identifier
        frame = self._frames[place]
        for index in range(8):
            frame[index] = data[index]
        self.queued += 1
        return True

    def flush(self) -> int:
        can = self._can
        while self.queued and can.state() != can.STATE_BUS_OFF:
            try:
                if can.send(self._identifiers[self._first], self._frames[self._first]) is None:
                    break
            except OSError:  # it went bus-off just now
                break
            self._first = (self._first + 1) % _QUEUE_FRAMES
            self.queued -= 1
            self._cycles_blocked = 0
        return _RETRY_US if self.queued else 0

    def receive(self, data: bytearray) -> int:
        can = self._can
        if self.queued:
            self._cycles_blocked += 1
            if self._cycles_blocked > (
                _BUS_OFF_CYCLES if can.state() == can.STATE_BUS_OFF else _STALE_CYCLES
            ):
                can.restart()  # which also cancels the frames that it holds
                self.queued = self._cycles_blocked = 0
        frame = can.recv(self._received)
        if frame is None or frame[2] & (can.FLAG_RTR | can.FLAG_EXT_ID) or len(frame[1]) != 8:
            return -1
        for index in range(8):
            data[index] = frame[1][index]
        return frame[0]
