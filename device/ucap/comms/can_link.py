"""This node's frames on the CAN bus, which it may share with other makers' devices.

A frame that cannot be sent is counted, never waited for.
"""

from micropython import const

from ucap.boards.board import Board
from ucap.common import wire
from ucap.common.crc import check_value
from ucap.common.faults import Faults
from ucap.store.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

# What `receive` found. A request from the serial link is SERIAL.
NOTHING = const(0)
SERIAL = const(1)
PLAIN = const(2)
CHECKED = const(3)

_TWIN_GONE_US = const(3000000)
_FOREIGN_GONE_US = const(10000000)  # ten times CANopen's usual time-out within a transfer

_OF_A_SETTING = 1 << wire.OP_GET_SETTING | 1 << wire.OP_GET_ORIGIN | 1 << wire.OP_STAGE_SETTING
_WITH_KEY = _OF_A_SETTING | 1 << wire.OP_GET_INFO | 1 << wire.OP_READ_EVENT | 1 << wire.OP_FORGET_CELL
_WITH_VALUE = (
    1 << wire.OP_STAGE_SETTING
    | 1 << wire.OP_COMMIT_SETTINGS
    | 1 << wire.OP_READ_EVENT
    | 1 << wire.OP_SHARE_TARGET
    | 1 << wire.OP_SHARE_LOWEST
)


def well_formed(request: bytearray) -> bool:
    """One of the plain operations, with zeros in all that it does not use. Few other frames pass for one."""
    operation = request[0]
    if operation >= wire.PLAIN_OPERATIONS:
        return False
    key = request[2] | request[3] << 8
    if key > (wire.MOST_CHECKED_KEY if _WITH_KEY >> operation & 1 else 0):
        return False
    if not key and _OF_A_SETTING >> operation & 1:
        return False
    if _WITH_VALUE >> operation & 1:
        return True
    return request[4] <= (operation == wire.OP_SET_CONTACTOR) and not request[5] | request[6] | request[7]


class CanLink:
    def __init__(self, board: Board, faults: Faults) -> None:
        self.dropped = 0
        self.shift = 0
        self.warned = False  # of a twin or of foreign traffic
        self.distrust_us = 0  # plain requests may change nothing for this long
        # A coordinated pack has filters of its own, and its core reads the chip.
        self.heard: tuple = ()
        self.source: "Callable | None" = None
        self.queue_frame = board.can_send  # as `send`, for one who counts the dropped frames
        self._board = board
        self._receive = board.can_receive
        self._faults = faults
        self._setup: tuple = ()
        self._node = 0
        self._step_us = 0
        self._twin_us = 0
        self._foreign_us = 0

    def configure(self, settings: Settings) -> None:
        self._step_us = settings.step_us
        self._node = settings.can_node
        self.shift = settings.identifier_shift()
        # A controller never hears its own frames, so they can only come from a twin. Two equal statuses
        # that start together pass as one frame, which neither hears; the extremes differ by their noise.
        heard = [wire.CHECKED_REQUEST_ID, wire.STATUS_ID, wire.EXTREMES_ID]
        if not settings.can_checked_only:
            heard.append(wire.REQUEST_ID)
        if settings.can_telemetry:  # other makers like this identifier too
            heard.append(wire.STACK_ID)
        setup = settings.can_bitrate, self.heard or tuple(base_id + self.shift for base_id in heard)
        if setup != self._setup:
            self._setup = setup
            self._board.can_start(*setup)

    def send(self, identifier: int, data: bytearray) -> None:
        if not self.queue_frame(identifier, data):
            self.count_dropped()

    def count_dropped(self) -> None:
        self.dropped = (self.dropped + 1) & 0x1FFFFFFF

    def receive(self, request: bytearray) -> int:
        """NOTHING, or how the request came that `request` now holds, in the plain form."""
        identifier = (self.source or self._receive)(request)
        if identifier < 0:
            return NOTHING
        base_id = identifier - self.shift
        if base_id == wire.CHECKED_REQUEST_ID:
            if request[0] == check_value(request, identifier):
                request[0], request[2], request[3] = request[2] & 63, request[3], request[2] >> 6
                return CHECKED
        elif base_id == wire.REQUEST_ID:
            if well_formed(request):
                return PLAIN
            self.distrust_us = _FOREIGN_GONE_US
        elif base_id != wire.STACK_ID or request[0] == check_value(request, 0):
            if base_id == wire.STATUS_ID or base_id == wire.EXTREMES_ID:
                self.warned, self._twin_us = True, _TWIN_GONE_US
                self._faults.report(wire.FAULT_DUPLICATE_NODE, 0, self._node)
            return NOTHING
        # No reply, which a third device could take for its own.
        self.warned, self._foreign_us = True, _FOREIGN_GONE_US
        self._faults.report(wire.FAULT_FOREIGN_CAN_TRAFFIC, 0, identifier)
        return NOTHING

    def let_warnings_fade(self) -> None:
        """Each step, while `warned`."""
        step_us = self._step_us
        self.distrust_us = max(0, self.distrust_us - step_us)
        if self._twin_us:
            self._twin_us = max(0, self._twin_us - step_us)
            if not self._twin_us:
                self._faults.release(wire.FAULT_DUPLICATE_NODE)
        if self._foreign_us:
            self._foreign_us = max(0, self._foreign_us - step_us)
            if not self._foreign_us:
                self._faults.release(wire.FAULT_FOREIGN_CAN_TRAFFIC)
        self.warned = self._twin_us + self._foreign_us > 0
