"""MAX11068 chips on their I2C ladder.

UNCONFIRMED marks what no source at hand confirms. Check it against the data sheet before connecting cells.

A cycle opens the bleed switches, scans, and closes them again. It reads the cells in two halves, since the
bus is slow. The chip cannot clear its results, so a dead converter would repeat them unnoticed. Each cycle
therefore ends with a scan of one cell alone, which must change the register TOTAL, the sum of the scanned
cells.
"""

from array import array

import micropython
from micropython import const

from ucap.boards.board import Board
from ucap.common.crc import remainder_of
from ucap.common.fixed import halfwords
from ucap.drivers.monitor_chips import CHIP_CELLS, MonitorChips

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_ALL = const(0x40)  # WRITEALL, and READALL after a repeated start
_HELLOALL = const(0xC0)
_WRITEDEVICE = const(0x80)
_ADDRESS_BITS = (0x20, 0x10, 0x30)  # addresses 1 to 3, lowest bit first
_ADCCFG = const(0x08)
_CELLEN = const(0x09)

# UNCONFIRMED: these registers, their bits, and that a register's low byte goes first.
_ADDRESS = const(0x01)
_STATUS = const(0x02)
_ALRTOVEN = const(0x06)
_ALRTUVEN = const(0x07)
_BALCFG = const(0x0B)
_ACQCFG = const(0x0C)
_SCANCTRL = const(0x0D)
_TOTAL = const(0x10)
_OVTHRCLR = const(0x18)
_OVTHRSET = const(0x19)
_UVTHRSET = const(0x1A)
_UVTHRCLR = const(0x1B)
_CELL1 = const(0x20)  # the code in bits 15 to 4, as in the thresholds
_WAS_RESET = const(0x8000)  # in STATUS
_VOLTAGE_ALARMS = const(0x3000)  # in ADCCFG
_BLEED_TIMER_2S = const(0x1200)  # in ACQCFG
_PEC_ERROR = const(0x01)  # in the data-check byte

_SCAN_US = const(112)  # 107, and 1 for each further chip
_ODD_CELLS = const(0x555)
_TEST_US = const(500000)
_RELEASE_MV = const(50)
# 20 mV. If the other cells hold less than this together, a scan of the first alone need not change TOTAL.
_CHARGED_CODES = const(16)

# The packet error code (PEC) is SMBus's CRC-8. A byte takes a remainder r to PEC_TABLE[r ^ byte].
PEC_TABLE = bytes([remainder_of(byte, 0x07, 8) for byte in range(256)])


def _threshold(millivolts: int) -> int:
    return millivolts * 4096 // 5000 << 4


class Max11068(MonitorChips):
    def __init__(self, board: Board, settings: "Any", fields: array, esr_drops: object) -> None:
        super().__init__(board, settings, fields, esr_drops, _SCAN_US)
        chips = self.chips
        self._inputs = self.chip_cells[0]
        self._hello = bytearray((_HELLOALL | _ADDRESS_BITS[0],))
        self._request = bytearray((_ALL, 0))
        self._answer = bytearray(2 * chips + 2)
        self._nothing = bytearray(0)
        self._values = halfwords(chips * CHIP_CELLS)  # these two use each chip's first place
        self._totals = halfwords(chips * CHIP_CELLS)
        # The firmware protects by its own readings. These thresholds drive the alarm pin, a second path.
        over_mv = settings.overvoltage_mv
        under_mv = settings.undervoltage_mv if settings.module_chemistry else 0
        self._registers = (
            (_STATUS, 0),
            (_OVTHRSET, _threshold(over_mv)),
            (_OVTHRCLR, _threshold(over_mv - _RELEASE_MV)),
            (_UVTHRSET, _threshold(under_mv)),
            (_UVTHRCLR, _threshold(under_mv + _RELEASE_MV)),
            (_ALRTOVEN, (1 << CHIP_CELLS) - 1),
            (_ADCCFG, _VOLTAGE_ALARMS),
            (_ACQCFG, _BLEED_TIMER_2S),
        )
        self._watched_low = [(1 << count) - 1 if under_mv else 0 for count in self.chip_cells]
        self._test_cycles = _TEST_US // settings.period_us
        self._turn = 0
        board.i2c_start()
        self._for_writing = PEC_TABLE, bytearray(5), self._nothing, board
        self._for_reading = PEC_TABLE, self._request, self._answer, board, chips
        self.start()

    def configure(self) -> bool:
        if not self.board.i2c_transfer(self._hello, self._nothing) or not self._roll_call():
            return False
        if not self._write(_ALL, _ADDRESS, self.chips << 8):  # UNCONFIRMED: the last chip's address
            return False
        for register, value in self._registers:
            if not self._write(_ALL, register, value):
                return False
        self._turn = 0
        return self._write_each(_ALRTUVEN, self._watched_low, 0xFFF)

    def convert(self) -> bool:
        # UNCONFIRMED: the open-wire test. A closed switch empties the filter capacitor of a pin that floats.
        turn = self._turn
        self._turn = (turn + 1) % (2 * self._test_cycles)
        if turn % self._test_cycles == 0 and not self._write(_ALL, _BALCFG, _ODD_CELLS << (1 if turn else 0)):
            return False
        # The timer opens the switches if the controller stops. It is renewed in a cycle without that test.
        if turn % self._test_cycles == 1 and not self._write(_ALL, _ACQCFG, _BLEED_TIMER_2S):
            return False
        return self._write(_ALL, _BALCFG, 0) and self._scan((1 << self._inputs) - 1)

    def read(self, part: int) -> bool:
        middle = _CELL1 + (self._inputs >> 1)
        if part == 0:
            self.pause(_SCAN_US)
            return self._bleed() and self._read_all(_CELL1, middle, self.readings)
        return (
            self._read_all(middle, _CELL1 + self._inputs, self.readings)
            and self._read_all(_TOTAL, _TOTAL + 1, self._totals)
            and self._scan(1)
            and self._read_all(_STATUS, _STATUS + 1, self._values)
            and self._none_was_reset()
            and self._read_all(_TOTAL, _TOTAL + 1, self._values)
            and self._take_codes()
        )

    def switch_bleeds(self) -> None:
        """Switching all bleeds off takes effect at once. Any other change waits for the next scan."""
        if not self._bleeding():
            self._write(_ALL, _BALCFG, 0)

    def _bleeding(self) -> bool:
        return any(self.bleed_masks)

    def _bleed(self) -> bool:
        """Odd and even cells take turns, since neighbours share a resistor."""
        cells = _ODD_CELLS << (self._turn & 1)
        return not self._bleeding() or self._write_each(_BALCFG, self.bleed_masks, cells)

    def _scan(self, inputs: int) -> bool:
        return self._write(_ALL, _CELLEN, inputs) and self._write(_ALL, _SCANCTRL, 1)

    def _roll_call(self) -> bool:
        """UNCONFIRMED: each chip gives its address as WRITEDEVICE has it, and 0xFF 0xFF follows the last."""
        answer = self._answer
        self._request[1] = _ADDRESS
        if not self.board.i2c_transfer(self._request, answer):
            return False
        for chip in range(self.chips):
            if answer[2 * chip] != _WRITEDEVICE | _ADDRESS_BITS[chip]:
                return False
        return answer[-2] == 0xFF and answer[-1] == 0xFF

    def _write_each(self, register: int, values: object, mask: int) -> bool:
        for chip in range(self.chips):
            if not self._write(_WRITEDEVICE | _ADDRESS_BITS[chip], register, values[chip] & mask):
                return False
        return True

    @micropython.viper
    def _write(self, address: int, register: int, value: int) -> bool:
        table, frame, nothing, board = self._for_writing
        pec = ptr8(table)
        out = ptr8(frame)
        out[0] = address
        out[1] = register
        out[2] = value & 255
        out[3] = value >> 8
        out[4] = pec[pec[pec[pec[address] ^ register] ^ value & 255] ^ value >> 8]
        return bool(board.i2c_transfer(frame, nothing))

    @micropython.viper
    def _read_all(self, first: int, end: int, into: ptr16) -> bool:
        """Reads these registers of all chips. `into` has CHIP_CELLS places for each chip, from the first.

        UNCONFIRMED: the lowest chip answers first, and the PEC covers both address bytes.
        """
        table, request, frame, board, count = self._for_reading
        pec = ptr8(table)
        asked = ptr8(request)
        answer = ptr8(frame)
        chips = int(count)
        for register in range(first, end):
            asked[1] = register
            if not board.i2c_transfer(request, frame):
                return False
            remainder = pec[pec[pec[_ALL] ^ register] ^ (_ALL | 1)]
            for at in range(2 * chips + 2):
                remainder = pec[remainder ^ answer[at]]
            if remainder or answer[2 * chips] & _PEC_ERROR:
                return False
            place = register - _CELL1 if register >= _CELL1 else 0
            for chip in range(chips):
                into[int(CHIP_CELLS) * chip + place] = answer[2 * chip] | answer[2 * chip + 1] << 8
        return True

    @micropython.viper
    def _none_was_reset(self) -> bool:
        statuses = ptr16(self._values)
        found = 0
        for chip in range(int(self.chips)):
            found |= statuses[int(CHIP_CELLS) * chip]
        return found < _WAS_RESET

    @micropython.viper
    def _take_codes(self) -> bool:
        """Turn the cells' registers into readings.

        True if TOTAL equalled the sum of the cells read, and the scan of one cell then changed it.
        """
        totals = ptr16(self._totals)
        after = ptr16(self._values)
        readings = ptr16(self.readings)
        inputs = int(self._inputs)
        for chip in range(int(self.chips)):
            first = int(CHIP_CELLS) * chip
            first_code = readings[first] >> 4
            total = 0
            for place in range(first, first + inputs):
                code = readings[place] >> 4
                total += code
                readings[place] = (code * 3125 + 128) >> 8  # 5 V / 4096
            if totals[first] != total or (after[first] == total and total - first_code > _CHARGED_CODES):
                return False
        return True
