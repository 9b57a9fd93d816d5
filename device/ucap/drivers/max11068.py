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


@micropython.viper
def pec8(frame: object, length: int, remainder: int) -> int:
    """The SMBus CRC, carried on from `remainder`."""
    data = ptr8(frame)
    for at in range(length):
        remainder ^= data[at]
        for _ in range(8):
            remainder <<= 1
            if remainder & 0x100:
                remainder ^= 0x107
    return remainder


def _threshold(millivolts: int) -> int:
    return millivolts * 4096 // 5000 << 4


class Max11068(MonitorChips):
    def __init__(self, board: Board, settings: "Any", fields: array, esr_drops: object) -> None:
        super().__init__(board, settings, fields, esr_drops, _SCAN_US)
        chips = self.chips
        self._inputs = self.chip_cells[0]
        self._hello = bytearray((_HELLOALL | _ADDRESS_BITS[0],))
        self._written = bytearray(5)
        self._request = bytearray((_ALL, 0))
        self._read_address = bytearray((_ALL | 1,))
        self._answer = bytearray(2 * chips + 2)
        self._nothing = bytearray(0)
        self._values = halfwords(chips)
        self._sums = halfwords(chips)  # of the codes read in this cycle
        self._totals = halfwords(chips)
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
        )
        self._watched_low = [(1 << count) - 1 if under_mv else 0 for count in self.chip_cells]
        self._test_cycles = _TEST_US // settings.period_us
        self._turn = 0
        board.i2c_start()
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
        return self._write(_ALL, _BALCFG, 0) and self._scan((1 << self._inputs) - 1)

    def read(self, part: int) -> bool:
        if part == 0:
            self.pause(_SCAN_US)
            return self._bleed() and self._read_cells(0, self._inputs >> 1)
        return (
            self._read_cells(self._inputs >> 1, self._inputs)
            and self._read_all(_TOTAL, self._totals)
            and self._scan(1)
            and self._read_all(_STATUS, self._values)
            and max(self._values) < _WAS_RESET
            and self._read_all(_TOTAL, self._values)
            and self._totals_agree()
        )

    def switch_bleeds(self) -> None:
        """Switching all bleeds off takes effect at once. Any other change waits for the next scan."""
        if not self._bleeding():
            self._write(_ALL, _BALCFG, 0)

    def _bleeding(self) -> bool:
        return any(self.bleed_masks)

    def _bleed(self) -> bool:
        """Odd and even cells take turns, since neighbours share a resistor."""
        return not self._bleeding() or (
            self._write(_ALL, _ACQCFG, _BLEED_TIMER_2S)
            and self._write_each(_BALCFG, self.bleed_masks, _ODD_CELLS << (self._turn & 1))
        )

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
        frame = self._written
        out = ptr8(frame)
        out[0] = address
        out[1] = register
        out[2] = value & 255
        out[3] = value >> 8
        out[4] = int(pec8(frame, 4, 0))
        return bool(self.board.i2c_transfer(frame, self._nothing))

    @micropython.viper
    def _read_all(self, register: int, into: object) -> bool:
        """UNCONFIRMED: the lowest chip answers first, and the PEC covers both address bytes."""
        request = self._request
        frame = self._answer
        ptr8(request)[1] = register
        if not self.board.i2c_transfer(request, frame):
            return False
        answer = ptr8(frame)
        chips = int(self.chips)
        remainder = pec8(self._read_address, 1, pec8(request, 2, 0))
        if int(pec8(frame, 2 * chips + 2, remainder)) or answer[2 * chips] & _PEC_ERROR:
            return False
        values = ptr16(into)
        for chip in range(chips):
            values[chip] = answer[2 * chip] | answer[2 * chip + 1] << 8
        return True

    @micropython.viper
    def _read_cells(self, first: int, end: int) -> bool:
        values = ptr16(self._values)
        sums = ptr16(self._sums)
        readings = ptr16(self.readings)
        chips = int(self.chips)
        for cell in range(first, end):
            if not self._read_all(_CELL1 + cell, self._values):
                return False
            for chip in range(chips):
                code = values[chip] >> 4
                sums[chip] = sums[chip] + code if cell else code
                readings[int(CHIP_CELLS) * chip + cell] = (code * 3125 + 128) >> 8  # 5 V / 4096
        return True

    @micropython.viper
    def _totals_agree(self) -> bool:
        """True if TOTAL equalled the sum of the cells read, and the scan of one cell then changed it."""
        sums = ptr16(self._sums)
        totals = ptr16(self._totals)
        after = ptr16(self._values)
        readings = ptr16(self.readings)
        for chip in range(int(self.chips)):
            others = sums[chip] - (readings[int(CHIP_CELLS) * chip] << 8) // 3125
            if totals[chip] != sums[chip] or (after[chip] == totals[chip] and others > _CHARGED_CODES):
                return False
        return True
