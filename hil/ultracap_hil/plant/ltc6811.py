"""A daisy chain of LTC6811-1 at the level of its SPI frames. Its times are at their worst."""

import struct
from functools import lru_cache

import numpy as np

from ultracap_hil.plant.monitor_chips import CHIP_CELLS, Chip, MonitorChips, Wired

BYTE_S = 8e-6

_WRCFG, _RDCFG, _CLRCELL = 0x001, 0x002, 0x711
_READ_CELLS = (0x004, 0x006, 0x008, 0x00A)
_ADCV, _ADOW = 0x360, 0x328  # of all cells in the 7 kHz mode, the only conversions modelled
_DISCHARGE_PERMITTED, _PULL_UP = 0x10, 0x40
_REFON = 0x04

_IDLE_S, _READY_S = 4.3e-3, 10e-6
_SLEEP_S, _WAKE_S = 1.8, 400e-6
_REFERENCE_S, _CONVERSION_S = 4.4e-3, 2.48e-3
_SUPPLY_S = 5e-3
_LEAST_SUPPLY_V = 11.0
_PULL_V = 0.25  # what one conversion moves a floating pin by: two are the least that the data sheet asks for
_ERRORS = (0.0003, 0.0003, 0.00025)


@lru_cache(maxsize=1024)
def pec(data: bytes) -> bytes:
    """The remainder of a division by x^15 + x^14 + x^10 + x^8 + x^7 + x^4 + x^3 + 1, from 16."""
    dividend = int.from_bytes(data) << 15 ^ 16 << 8 * len(data)
    while (excess := dividend.bit_length() - 16) >= 0:
        dividend ^= 0b1100_0101_1001_1001 << excess
    return (dividend << 1).to_bytes(2)


class LtcChip(Chip):
    def power_on(self) -> None:
        super().power_on()
        self.config = b"\xf8" + bytes(5)
        self.results = b"\xff" * 2 * CHIP_CELLS
        self.pending: tuple[float, bytes] | None = None
        self.heard_s = -np.inf
        self.ready_s = self.reference_s = np.inf

    def hears(self, time_s: float) -> bool:
        """Any frame wakes a chip, but only one that finds it ready is understood and passed on."""
        if time_s - self.heard_s > _SLEEP_S:
            self.power_on()
            self.ready_s = time_s + _WAKE_S
        elif time_s - self.heard_s > _IDLE_S:
            self.ready_s = time_s + _READY_S
        self.heard_s, self.bleed_until_s = time_s, time_s + _SLEEP_S
        if self.pending and time_s >= self.pending[0]:
            self.results, self.pending = self.pending[1], None
        return time_s >= self.ready_s


class Ltc6811Chain(MonitorChips[LtcChip]):
    def __init__(self, plant: Wired, rng: np.random.Generator) -> None:
        super().__init__(plant, rng, LtcChip, _ERRORS, _LEAST_SUPPLY_V)
        self._listening: list[LtcChip] = []

    def transfer(self, time_s: float, sent: bytes) -> bytes:
        self.select(time_s)
        answer = (b"\xff" * 4 + self.answer(sent[:4])).ljust(len(sent), b"\xff")[: len(sent)]
        self.deselect(time_s + BYTE_S * len(sent), sent)
        return answer

    def select(self, time_s: float) -> None:
        self._listening = []
        for chip in self.chips:
            if not self._awake(time_s, _SUPPLY_S) or chip.silent or not chip.hears(time_s):
                break
            self._listening.append(chip)

    def answer(self, head: bytes) -> bytes:
        """What follows a command's four bytes."""
        command, answer = int.from_bytes(head[:2]), b""
        if pec(head[:2]) != head[2:] or command not in (_RDCFG, *_READ_CELLS):
            return answer
        for chip in self._listening:
            data = chip.config if command == _RDCFG else chip.results[6 * _READ_CELLS.index(command) :][:6]
            answer += bytes([data[0], data[1] ^ 0x10 * (chip.failure == "garbled")]) + data[2:] + pec(data)
        return answer

    def deselect(self, time_s: float, sent: bytes) -> None:
        command = int.from_bytes(sent[:2])
        if len(sent) < 4:
            return
        if pec(sent[:2]) != sent[2:4]:
            return self._refuse("the command's PEC is wrong")
        if len(self._listening) < len(self.chips):
            self._refuse("a chip is not awake")
        if command == _WRCFG:
            self._configure(time_s, sent[4:])
        elif command == _CLRCELL:
            for chip in self._obeying():
                chip.results = b"\xff" * 2 * CHIP_CELLS
        elif command & ~_DISCHARGE_PERMITTED == _ADCV:
            self._convert(time_s, command)
        elif command & ~(_DISCHARGE_PERMITTED | _PULL_UP) == _ADOW:
            for wire in self.open_wires if self._obeying() else ():
                self.float_wire(wire, _PULL_V if command & _PULL_UP else -_PULL_V)
            self._convert(time_s, command)
        elif command not in (_RDCFG, *_READ_CELLS):
            self._refuse(f"the command {command:#05x} is not modelled")

    def _obeying(self) -> list[LtcChip]:
        return [chip for chip in self._listening if chip.failure != "frozen"]

    def _configure(self, time_s: float, data: bytes) -> None:
        """The chain is a shift register, so the lowest chip keeps the last eight bytes."""
        for n, chip in enumerate(self._listening):
            group = data[: max(0, len(data) - 8 * n)][-8:]
            if len(group) < 8 or pec(group[:6]) != group[6:]:
                self._refuse("the data's PEC is wrong")
                continue
            chip.reference_s = min(chip.reference_s, time_s + _REFERENCE_S) if group[0] & _REFON else np.inf
            chip.config = group[:6]
            chip.bleed_mask = int.from_bytes(group[4:6], "little") & 0xFFF
        self.switch_bleeds(time_s)

    def _convert(self, time_s: float, command: int) -> None:
        """All cells are taken at once, where the chip takes them two at a time."""
        rows = np.rint(self._inputs_v(time_s, not command & _DISCHARGE_PERMITTED) * 1e4).astype(int).tolist()
        for chip in self._obeying():
            if chip.pending:
                self._refuse("a conversion is still running")
                continue
            start_s = max(time_s, min(chip.reference_s, time_s + _REFERENCE_S))
            chip.pending = start_s + _CONVERSION_S, struct.pack("<12H", *rows[self.chips.index(chip)])
