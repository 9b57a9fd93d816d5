"""LTC6811-1 or LTC6804-1 chips in a daisy chain on SPI.

The results are cleared before each conversion. The chips themselves open the bleed switches while they
convert. The open-wire test runs between the reading of one conversion and the start of the next.
"""

from array import array

import micropython
from micropython import const

from ucap.boards.board import Board
from ucap.common.fixed import halfwords
from ucap.drivers.monitor_chips import CHARGED_READING, CHIP_CELLS, MonitorChips

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_WRCFG = const(0x001)
_RDCFG = const(0x002)
_RDCVA = const(0x004)  # three cells a group; B, C and D follow in steps of 2
_CLRCELL = const(0x711)
# All cells, 7 kHz mode, discharge not permitted.
_ADCV = const(0x360)
_ADOW_DOWN = const(0x328)
_ADOW_UP = const(0x368)

_HEAD = const(4)  # a command and its PEC
_GROUP = const(8)  # a chip's six bytes and their PEC
_REFON = const(0x04)
_GPIO_RELEASED = const(0xF8)
_CLEARED = const(0xFFFF)
_HIGHEST_READING = const(55000)  # 5.5 V: above the chip's range, but its level still fits 16 bits

_CONVERSION_US = const(2500)  # 2335 typical
_WAKE_US = const(400)  # from sleep, for each chip

# The longest time to find an open wire: the wait for the next test, and two tests in a row.
_TEST_US = const(1440000)
# Conversions with the pull-up current, and as many with the pull-down. The data sheet asks for one, and one
# more for each 10 nF of the input filter, which has 100 nF.
_PULLS = const(11)
_OPEN_DIFFERENCE = const(4000)  # 0.4 V between the two pulls means an open wire


@micropython.viper
def pec15(frame: object, start: int, length: int) -> int:
    """The chips' 15-bit CRC, the packet error code (PEC), with the 0 bit that follows it on the wire."""
    data = ptr8(frame)
    remainder = 16
    for at in range(start, start + length):
        remainder ^= data[at] << 7
        for _ in range(8):
            remainder <<= 1
            if remainder & 0x8000:
                remainder ^= 0xC599
    return remainder << 1


@micropython.viper
def _seal(frame: object, start: int, length: int):
    pec = int(pec15(frame, start, length))
    out = ptr8(frame)
    out[start + length] = pec >> 8
    out[start + length + 1] = pec & 255


def _frame(command: int, chips: int = 0) -> bytearray:
    frame = bytearray(command.to_bytes(2, "big") + b"\xff" * (2 + _GROUP * chips))
    _seal(frame, 0, 2)
    return frame


class Ltc6811(MonitorChips):
    def __init__(self, board: Board, settings: "Any", fields: array, esr_drops: object) -> None:
        super().__init__(board, settings, fields, esr_drops, _CONVERSION_US)
        chips = self.chips
        self._write_config = _frame(_WRCFG, chips)
        self._read_config = _frame(_RDCFG, chips)
        self._read_groups = [_frame(_RDCVA + 2 * group, chips) for group in range(4)]
        self._clear = _frame(_CLRCELL)
        self._convert = _frame(_ADCV)
        self._pull_up = _frame(_ADOW_UP)
        self._pull_down = _frame(_ADOW_DOWN)
        self._answer = bytearray(_HEAD + _GROUP * chips)
        self._echo = bytearray(_HEAD)
        self._dummy = bytearray(b"\xff\xff")
        self._dummy_echo = bytearray(2)
        self._pulled_up = halfwords(chips * CHIP_CELLS)
        self._pulled_down = halfwords(chips * CHIP_CELLS)
        self._suspected = bytearray(settings.cells)
        self._test_cycles = max(_TEST_US // settings.period_us - 4 * _PULLS, 3 * _PULLS)
        self._test_turn = 0
        board.spi_start()
        self.start()

    def configure(self) -> bool:
        self._wake_chips()
        self._test_turn = 0
        self.switch_bleeds()
        return self._config_stands()

    def convert(self) -> bool:
        self._wake_ports()
        if self._test_turn == _PULLS:
            if not self._read_cells(self._pulled_up):
                return False
        elif self._test_turn == 2 * _PULLS:
            if not self._read_cells(self._pulled_down):
                return False
            if self._judge_wires():
                self._test_turn = self._test_cycles  # the test is repeated at once
        # Clear the results, and check that all three of each chip's first group read as cleared. A chip that
        # ignores commands would otherwise repeat its last results, with a good PEC.
        self.board.spi_transfer(self._clear, self._echo)
        if self._read_group(0, self.readings) != 3 * self.chips:
            return False
        self.board.spi_transfer(self._convert, self._echo)
        return True

    def read(self, part: int) -> bool:
        if part == 0:
            return True
        self._wake_ports()
        turn = self._test_turn % self._test_cycles
        if not self._read_cells(self.readings):
            return False
        self._test_turn = turn + 1
        self.pulling_wires = turn <= 2 * _PULLS
        if turn < 2 * _PULLS:
            self.board.spi_transfer(self._clear, self._echo)
            self.board.spi_transfer(self._pull_up if turn < _PULLS else self._pull_down, self._echo)
        return self._config_stands()

    def can_retry(self) -> bool:
        """False if a chip answers but has lost its configuration.

        This must be checked before the balancer next writes the configuration, which would hide the reset.
        """
        self._test_turn = 0
        self._wake_chips()
        return self._config_stands() or not self._fetch(self._read_config)

    def switch_bleeds(self) -> None:
        self._fill_config()
        self._wake_ports()
        self.board.spi_transfer(self._write_config, self._answer)

    def _wake_chips(self) -> None:
        for _ in range(self.chips):
            self.board.spi_transfer(self._dummy, self._dummy_echo)
            self.pause(_WAKE_US)

    def _wake_ports(self) -> None:
        """A chip's port goes idle after 4.3 ms of silence, and needs 10 us to wake.

        Each dummy frame lasts longer than that, so it wakes one more chip of the chain.
        """
        for _ in range(self.chips):
            self.board.spi_transfer(self._dummy, self._dummy_echo)

    def _read_cells(self, into: object) -> bool:
        for group in range(4):
            if self._read_group(group, into):
                return False
        return True

    @micropython.viper
    def _read_group(self, group: int, into: object) -> int:
        """Read three cells of each chip. Returns how many read as cleared, or -1 for a wrong PEC."""
        if not self._fetch(self._read_groups[group]):
            return -1
        answer = ptr8(self._answer)
        readings = ptr16(into)
        cleared = 0
        for chip in range(int(self.chips)):
            for n in range(3):
                at = _HEAD + _GROUP * chip + 2 * n
                reading = answer[at] | answer[at + 1] << 8
                if reading == _CLEARED:
                    cleared += 1
                if reading > _HIGHEST_READING:
                    reading = _HIGHEST_READING
                readings[int(CHIP_CELLS) * chip + 3 * group + n] = reading
        return cleared

    @micropython.viper
    def _fetch(self, request: object) -> bool:
        """Read a register group into `_answer`, lowest chip first. False for a wrong PEC."""
        frame = self._answer
        self.board.spi_transfer(request, frame)
        answer = ptr8(frame)
        for chip in range(int(self.chips)):
            at = _HEAD + _GROUP * chip
            if int(pec15(frame, at, 6)) != answer[at + 6] << 8 | answer[at + 7]:
                return False
        return True

    @micropython.viper
    def _fill_config(self):
        """Build the configuration frame, highest chip first.

        The discharge timer stays off, so the chips' watchdog opens the bleed switches if we fall silent.
        """
        frame = self._write_config
        out = ptr8(frame)
        masks = ptr16(self.bleed_masks)
        chips = int(self.chips)
        for chip in range(chips):
            at = _HEAD + _GROUP * (chips - 1 - chip)
            out[at] = _GPIO_RELEASED | _REFON
            out[at + 1] = out[at + 2] = out[at + 3] = 0
            out[at + 4] = masks[chip] & 255
            out[at + 5] = masks[chip] >> 8
            _seal(frame, at, 6)

    @micropython.viper
    def _config_stands(self) -> bool:
        """A chip that was reset has lost REFON; one that missed a write has other switches closed."""
        if not self._fetch(self._read_config):
            return False
        answer = ptr8(self._answer)
        masks = ptr16(self.bleed_masks)
        for chip in range(int(self.chips)):
            at = _HEAD + _GROUP * chip
            if answer[at] & _REFON == 0 or answer[at + 4] | answer[at + 5] << 8 != masks[chip]:
                return False
        return True

    @micropython.viper
    def _judge_wires(self) -> bool:
        """Find open wires. Returns True if one has failed for the first time, so the test is repeated.

        The test currents move an open wire, so its cells read 0.4 V differently under pull-up and pull-down.
        The data sheet's rule is applied to both cells of a wire, so an end pin need not reach 0 V.

        A change of load between the two pulls moves all cells too. So the threshold rises by twice the
        smallest move, since a worn cell has up to twice the ESR. A wire must fail two tests in a row, because
        a disturbance can spoil one.
        """
        up = ptr16(self._pulled_up)
        down = ptr16(self._pulled_down)
        failed = ptr8(self.failed_wire_test)
        suspected = ptr8(self._suspected)
        places = ptr8(self.places)
        repeat = False
        count = int(self.cells)
        charged = int(CHARGED_READING)
        by_load = _HIGHEST_READING
        for cell in range(count):
            at = places[cell]
            moved = up[at] - down[at] if up[at] > down[at] else down[at] - up[at]
            if moved < by_load:
                by_load = moved
        for cell in range(count):
            at = places[cell]
            moved = up[at] - down[at] if up[at] > down[at] else down[at] - up[at]
            most = charged if up[at] == 0 or down[at] == 0 else _OPEN_DIFFERENCE
            open_now = 1 if moved > most + 2 * by_load else 0
            failed[cell] = open_now & suspected[cell]
            if open_now > suspected[cell]:
                repeat = True
            suspected[cell] = open_now
        return repeat
