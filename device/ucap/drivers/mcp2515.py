"""CAN through an MCP2515. Nothing in the cycle waits for the chip or for the bus.

The chip sends its highest-numbered buffer first, so the buffers are loaded from the top, and only when
all three are empty: frames leave in the order they were queued. A chip that is absent, or has been reset
behind our back, is set up again; frames that the bus has not taken for ten cycles are dropped as stale.
"""

import micropython
from micropython import const

from ucap.boards.board import ALL_NODES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

_RESET = b"\xc0"
_READ_MODE = b"\x03\x0e\x00\x00"  # CANSTAT and CANCTRL
_RUN = b"\x02\x0f\x03"  # normal mode; the idle CLKOUT prescaler tells a running chip from a dead line
_ABORT = b"\x02\x0f\x13"
_WRITE = const(0x02)
_READ_STATUS = const(0xA0)
_LOAD_TOP_BUFFER = const(0x44)
_REQUEST_TO_SEND = const(0x80)
_READ_BUFFER = const(0x90)
_MODE = const(0xE0)
_CONFIGURATION_MODE = const(0x80)
_CONTROL_OPTIONS = const(0x17)
_OPTIONS_AFTER_RESET = const(0x07)
_CONTROL_RUNNING = const(0x03)
_CONTROL_ABORTING = const(0x13)
_STATUS_SENDING = const(0x54)
_REMOTE_OR_EXTENDED = const(0x18)

_QUEUE_FRAMES = const(16)
_FRAME_BYTES = const(14)  # instruction, four identifier registers, length, data
_DATA = const(6)
_CHECK_CYCLES = const(10)
_STALE_CYCLES = const(10)
_START_POLLS = const(200)  # at least the 5 ms that a reset may take
_FRAME_BITS = const(135)  # at most, with stuffing and the pause after it

# Indices in `_state`. One buffer holds all of the state, since each attribute would cost the core a look-up.
_FIRST = const(0)  # the queue's oldest frame
_QUEUED = const(1)
_RUNNING = const(2)
_FLOWING = const(3)  # 1 while the bus takes our frames
_CYCLES_IN_CHIP = const(4)  # how long frames have waited in the chip, from 1; 0 if none does
_CYCLES_TO_CHECK = const(5)
_OLDER_IN_SECOND = const(6)  # 1 if the second receive buffer holds the older frame
_COMMAND = const(8)  # room for the longest SPI command, which its answer overwrites
_QUEUE = const(24)


def _identifier_registers(identifier: int) -> bytes:
    return bytes((identifier >> 3 & 255, (identifier & 7) << 5, 0, 0))


def _timing_registers(crystal_hz: int, bitrate: int) -> "bytes | None":
    """CNF3, CNF2 and CNF1: 16 quanta sampled at 87.5 %, else 8 sampled at 75 %."""
    for quanta, segments in ((16, 0xB5), (8, 0x91)):
        prescaler, rest = divmod(crystal_hz, 2 * quanta * bitrate)
        if prescaler and not rest:
            return bytes((0x01, segments, prescaler - 1))  # jump width 1: it must be under phase 2
    return None


class Mcp2515:
    def __init__(self, exchange: "Callable", crystal_hz: int) -> None:
        """`exchange(buffer, start, end)` sends those bytes under one select, and puts the answer there."""
        self._exchange = exchange
        self._crystal_hz = crystal_hz
        self._setup: tuple = ()
        self._frame_us = 0
        self._state = bytearray(_QUEUE + _QUEUE_FRAMES * _FRAME_BYTES)
        self._state[_FLOWING] = 1

    def start(self, bitrate: int, accepted_ids: tuple) -> None:
        """The chip stays off the bus if its crystal cannot give the rate."""
        timing = _timing_registers(self._crystal_hz, bitrate)
        filters = [_identifier_registers(identifier) for identifier in (accepted_ids * 6)[:6] or (0x7FF,) * 6]
        first_mask = 0x7E0 if accepted_ids and accepted_ids[0] & ALL_NODES else 0x7FF
        self._setup = ()
        if timing:
            self._setup = (
                bytes((_WRITE, 0x00)) + b"".join(filters[:3]),
                bytes((_WRITE, 0x10)) + b"".join(filters[3:]),
                bytes((_WRITE, 0x20))
                + _identifier_registers(first_mask)
                + _identifier_registers(0x7FF)
                + timing,
                bytes((_WRITE, 0x60, 0x04)),  # a full first buffer rolls over into the second
                _RUN,
            )
        self._frame_us = _FRAME_BITS * 1000 // (bitrate // 1000)
        self._halt(_RESET, _CHECK_CYCLES)
        for _ in range(_START_POLLS):
            self._command(_READ_MODE)
            if self._state[_COMMAND + 2] & _MODE == _CONFIGURATION_MODE:
                self._check()
                return

    @micropython.viper
    def send(self, identifier: int, data: ptr8) -> bool:
        """Core. Queue a frame for `flush`. False if it must count as lost.

        While the bus takes no frames, they are still queued to find out when it is back, but count as lost.
        """
        state = ptr8(self._state)
        queued = state[_QUEUED]
        if queued == _QUEUE_FRAMES or state[_RUNNING] == 0:
            return False
        at = _QUEUE + _FRAME_BYTES * ((state[_FIRST] + queued) & (_QUEUE_FRAMES - 1))
        state[at + 1] = identifier >> 3
        state[at + 2] = (identifier & 7) << 5
        state[at + 5] = 8  # the two bytes before it count only for an extended identifier
        for index in range(8):
            state[at + _DATA + index] = data[index]
        state[_QUEUED] = queued + 1
        return state[_FLOWING] != 0

    @micropython.viper
    def flush(self) -> int:
        """Core. Hand the chip up to three frames. Returns the microseconds until it may take more, or 0."""
        buffer = self._state
        state = ptr8(buffer)
        queued = state[_QUEUED]
        if queued == 0:
            return 0
        exchange = self._exchange
        if state[_CYCLES_IN_CHIP]:
            state[_COMMAND] = _READ_STATUS
            exchange(buffer, _COMMAND, _COMMAND + 2)
            if state[_COMMAND + 1] & _STATUS_SENDING:
                return int(self._frame_us)
            state[_FLOWING] = 1
        loaded = 0
        request = _REQUEST_TO_SEND
        while loaded < queued and loaded < 3:
            at = _QUEUE + _FRAME_BYTES * state[_FIRST]
            state[at] = _LOAD_TOP_BUFFER - 2 * loaded
            exchange(buffer, at, at + _FRAME_BYTES)
            state[_FIRST] = (state[_FIRST] + 1) & (_QUEUE_FRAMES - 1)
            request |= 4 >> loaded
            loaded += 1
        state[_COMMAND] = request
        exchange(buffer, _COMMAND, _COMMAND + 1)
        state[_QUEUED] = queued - loaded
        state[_CYCLES_IN_CHIP] = 1
        return loaded * int(self._frame_us) if queued > loaded else 0

    def receive(self, data: bytearray) -> int:
        """Read one frame into `data`. Returns its identifier, or -1.

        Call it once in each cycle, since it also checks the chip and drops stale frames. With an empty `data`
        it does only that.
        """
        state = self._state
        wait = state[_CYCLES_TO_CHECK]
        if wait > 1:
            state[_CYCLES_TO_CHECK] = wait - 1
        else:
            self._check()
        if state[_RUNNING] == 0:
            return -1
        state[_COMMAND] = _READ_STATUS
        self._exchange(state, _COMMAND, _COMMAND + 2)
        status = state[_COMMAND + 1]
        if status & _STATUS_SENDING:
            state[_CYCLES_IN_CHIP] += 1
            if state[_CYCLES_IN_CHIP] > _STALE_CYCLES:
                state[_FLOWING] = 0
                self._halt(_ABORT, 1)  # a frame that is on the wire is given up only when its attempt ends
        elif state[_CYCLES_IN_CHIP]:
            state[_CYCLES_IN_CHIP] = 0
            state[_FLOWING] = 1
        full = status & 3
        if full == 0 or not data:
            return -1
        second = state[_OLDER_IN_SECOND] if full == 3 else full >> 1
        state[_OLDER_IN_SECOND] = second ^ 1 if full == 3 else 0
        state[_COMMAND] = _READ_BUFFER + 4 * second
        self._exchange(state, _COMMAND, _COMMAND + _FRAME_BYTES)
        if state[_COMMAND + 2] & _REMOTE_OR_EXTENDED or state[_COMMAND + 5] & 0x0F != 8:
            return -1
        for index in range(8):
            data[index] = state[_COMMAND + _DATA + index]
        return state[_COMMAND + 1] << 3 | state[_COMMAND + 2] >> 5

    def _check(self) -> None:
        state = self._state
        state[_CYCLES_TO_CHECK] = _CHECK_CYCLES
        self._command(_READ_MODE)
        mode, control = state[_COMMAND + 2] & _MODE, state[_COMMAND + 3]
        if mode == _CONFIGURATION_MODE and control & _CONTROL_OPTIONS == _OPTIONS_AFTER_RESET:
            for command in self._setup:
                self._command(command)
            state[_RUNNING] = 1 if self._setup else 0
        elif mode == 0 and control == _CONTROL_ABORTING:
            self._command(_RUN)
            state[_RUNNING] = 1
        elif mode != 0 or control != _CONTROL_RUNNING:
            self._halt(_RESET, _CHECK_CYCLES)

    def _halt(self, command: bytes, cycles: int) -> None:
        self._command(command)
        state = self._state
        state[_RUNNING] = state[_CYCLES_IN_CHIP] = state[_QUEUED] = 0
        state[_CYCLES_TO_CHECK] = cycles

    def _command(self, command: bytes) -> None:
        for index in range(len(command)):
            self._state[_COMMAND + index] = command[index]
        self._exchange(self._state, _COMMAND, _COMMAND + len(command))
