"""A board whose pins, links, flash and clock are on the host. It drives no real output.

This file is not in the normal build, which therefore cannot be fed readings. Each call leaves as a header
(letter, a 16-bit number, the payload's length) and a payload. Those that need an answer get a header too (the
clock, status bits, the inputs, a number, the payload's length), and a payload.
The status bits spare most questions.
"""

import io
import struct
import sys
from array import array

import micropython
from micropython import const

from ucap.boards.board import CONVERT, Board
from ucap.common.on_demand import OnDemand

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

_CALL = "<BHH"
_CALL_BYTES = const(5)
_ANSWER_BYTES = const(10)

_SERIAL_WAITING = const(4)
_CAN_WAITING = const(8)
_SERIAL_BLOCKED = const(16)
_CAN_BLOCKED = const(32)
_FAILED = const(64)
_WATCHDOG_FIRED = const(128)

_HELLO = const(72)  # H
_WAIT = const(87)  # W
_PLAN = const(80)  # P
_START_SCANS = const(83)  # S
_CHOOSE_PLANS = const(112)  # p
_STOP_SCANS = const(115)  # s
_CUT = const(75)  # K
_OUTPUTS = const(79)  # O
_SIGNALS = const(78)  # N
_SERIAL_READ = const(114)  # r
_SERIAL_WRITE = const(119)  # w
_UART_WAITING = const(97)  # a
_UART_READ = const(117)  # u
_UART_WRITE = const(85)  # U
_CAN_START = const(66)  # B
_CAN_SEND = const(67)  # C
_CAN_RECEIVE = const(99)  # c
_I2C = const(73)  # I
_SPI = const(88)  # X
_MONITORS = const(77)  # M
_READ_FILE = const(102)  # f
_WRITE_FILE = const(70)  # F
_FIND_SECTOR = const(76)  # L
_PROGRAM_PAGE = const(71)  # G
_ERASE_SECTOR = const(101)  # e
_CRASH = const(33)  # !
_FEED = const(68)  # D
_END_OF_CYCLE = const(69)  # E
_MOST_FILE_BYTES = const(4096)


@micropython.viper
def _put(buffer: object, at: int, payload: object, length: int):
    out = ptr8(buffer)
    data = ptr8(payload)
    for n in range(length):
        out[at + n] = data[n]


class RemoteBoard(Board):
    has_sectors = True

    def __init__(self, reader: object, writer: object) -> None:
        """The streams' `readinto(buffer, n)` and `write(buffer, n)` move all n bytes."""
        self._reader = reader
        self._writer = writer
        self._out = bytearray(_MOST_FILE_BYTES + 64)  # with its name
        self._length = 0
        self._answer = bytearray(_ANSWER_BYTES)
        self._word = bytearray(4)
        self._codes = array("H")
        self._take: "Callable | None" = None
        self._now_us = 0
        self._status = 0
        self._received = 0
        self.wide_code_steps = self._ask(_HELLO, 0, b"", 0, self._word)
        self.wires = self._word[0] | self._word[1] << 8
        self.watchdog_fired = self._status & _WATCHDOG_FIRED != 0

    def _tell(self, letter: int, number: int, payload: object, length: int) -> None:
        if self._length + _CALL_BYTES + length > len(self._out):
            self._flush()
        struct.pack_into(_CALL, self._out, self._length, letter, number, length)
        _put(self._out, self._length + _CALL_BYTES, payload, length)
        self._length += _CALL_BYTES + length

    def _flush(self) -> None:
        self._writer.write(self._out, self._length)
        self._length = 0

    def _ask(self, letter: int, number: int, payload: object, length: int, into: object) -> int:
        self._tell(letter, number, payload, length)
        self._flush()
        answer = self._answer
        if self._reader.readinto(answer, _ANSWER_BYTES) != _ANSWER_BYTES:
            raise SystemExit
        self._now_us = answer[0] | answer[1] << 8 | answer[2] << 16 | answer[3] << 24
        self._status = answer[4]
        self._received = answer[8] | answer[9] << 8
        if self._received:
            self._reader.readinto(into, self._received)
        return answer[6] | answer[7] << 8

    def end_cycle(self) -> None:
        self._tell(_END_OF_CYCLE, 0, b"", 0)

    def now_us(self) -> int:
        return self._now_us

    def wait_until(self, time_us: int) -> None:
        """The answer says how many scans have ended. Each follows as its plan's index and its codes."""
        struct.pack_into("<I", self._word, 0, time_us)
        scans = self._ask(_WAIT, 0, self._word, 4, self._word)
        if self._status & _FAILED:
            raise RuntimeError
        for scan in range(scans):
            self._reader.readinto(self._word, 1)
            self._reader.readinto(self._codes, 2 * len(self._codes))
            if self._take and self._take(self._codes, self._word[0]):
                self._tell(_CUT, scan, b"", 0)

    def start_scans(self, plans: tuple, scan_us: int, lines: int, take: "Callable") -> None:
        for index, plan in enumerate(plans):
            self._tell(_PLAN, index, plan, 4 * len(plan))
        self._tell(_START_SCANS, scan_us, b"", 0)
        self._codes = array("H", [0 for step in plans[0] if step & CONVERT])
        self._take = take

    def choose_plans(self, order: bytes) -> None:
        self._tell(_CHOOSE_PLANS, 0, order, len(order))

    def stop_scans(self) -> None:
        self._tell(_STOP_SCANS, 0, b"", 0)

    def set_outputs(self, outputs: int, balanced_cell: int) -> None:
        self._tell(_OUTPUTS, outputs | balanced_cell << 8, b"", 0)

    def set_signals(self, signals: int, which: int) -> None:
        struct.pack_into("<H", self._word, 0, which)
        self._tell(_SIGNALS, signals, self._word, 2)

    def read_inputs(self) -> int:
        return self._answer[5]

    def serial_read(self, buffer: bytearray) -> int:
        return self._ask(_SERIAL_READ, len(buffer), b"", 0, buffer) if self._status & _SERIAL_WAITING else 0

    def serial_write(self, buffer: bytearray, length: int) -> bool:
        self._tell(_SERIAL_WRITE, 0, buffer, length)
        return not self._status & _SERIAL_BLOCKED

    def lend_uart(self, baud: int, parity: int) -> "RemoteBoard":
        """The next three are the UART's."""
        return self

    def any(self) -> int:
        return self._ask(_UART_WAITING, 0, b"", 0, self._word)

    def readinto(self, buffer: bytearray, most: int) -> int:
        return self._ask(_UART_READ, most, b"", 0, buffer)

    def write(self, buffer: bytearray, length: int) -> None:
        self._tell(_UART_WRITE, 0, buffer, length)

    def can_start(self, bitrate: int, accepted_ids: tuple) -> None:
        self._tell(_CAN_START, bitrate // 1000, array("H", accepted_ids), 2 * len(accepted_ids))

    def can_send(self, identifier: int, data: bytearray) -> bool:
        self._tell(_CAN_SEND, identifier, data, 8)
        return not self._status & _CAN_BLOCKED

    def can_receive(self, data: bytearray) -> int:
        return self._ask(_CAN_RECEIVE, 0, b"", 0, data) if self._status & _CAN_WAITING else -1

    def enable_monitors(self, on: bool) -> None:
        self._tell(_MONITORS, int(on), b"", 0)

    def i2c_transfer(self, sent: bytearray, received: bytearray) -> bool:
        return self._ask(_I2C, len(received), sent, len(sent), received) != 0

    def spi_transfer(self, sent: bytearray, received: bytearray) -> None:
        self._ask(_SPI, 0, sent, len(sent), received)

    def read_file(self, name: str) -> "bytes | None":
        content = bytearray(_MOST_FILE_BYTES)
        found = self._ask(_READ_FILE, 0, name, len(name), content)
        if self._status & _FAILED:
            raise OSError
        return bytes(content[: self._received]) if found else None

    def write_file(self, name: str, content: bytearray) -> None:
        self._ask(_WRITE_FILE, len(name), name.encode() + content, len(name) + len(content), self._word)
        if self._status & _FAILED:
            raise OSError

    def find_sectors(self, heads: list) -> list:
        return [self._ask(_FIND_SECTOR, 0, head, len(head), self._word) - 1 for head in heads]

    def program_page(self, sector: int, page: int, content: bytearray) -> None:
        self._ask(_PROGRAM_PAGE, sector << 4 | page, content, len(content), self._word)
        if self._status & _FAILED:
            raise OSError

    def erase_sector(self, sector: int) -> None:
        self._ask(_ERASE_SECTOR, sector, b"", 0, self._word)
        if self._status & _FAILED:
            raise OSError

    def report_crash(self, error: Exception) -> str:
        text = io.StringIO()
        sys.print_exception(error, text)
        message = text.getvalue().encode()[-2000:]
        self._tell(_CRASH, 0, message, len(message))
        return text.getvalue()

    def feed_watchdog(self) -> None:
        self._tell(_FEED, 0, b"", 0)


def serve(reader: object, writer: object, program: str) -> None:
    OnDemand.frees = True
    board = RemoteBoard(reader, writer)
    if program == "replay":
        from replay import Replay  # type: ignore[import-not-found]

        firmware = Replay(board)
    else:
        from ucap.scheduler import Scheduler

        firmware = Scheduler(board)
    while True:
        firmware.step()
        board.end_cycle()
