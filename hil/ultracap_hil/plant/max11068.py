"""A ladder of MAX11068 at the level of its I2C transfers.

It rests on the same unconfirmed register map as the driver, so their agreement says nothing of the real chip.
"""

from functools import lru_cache

import numpy as np

from ultracap_hil.plant.monitor_chips import CHIP_CELLS, FULL_SCALE_V, Chip, MonitorChips, Wired

BYTE_S = 45e-6

_ALL, _WRITEDEVICE, _HELLOALL = 0x40, 0x80, 0xC0
_ADDRESS, _STATUS, _ALRTOVEN, _ALRTUVEN, _ADCCFG, _CELLEN = 0x01, 0x02, 0x06, 0x07, 0x08, 0x09
_BALCFG, _ACQCFG, _SCANCTRL, _TOTAL, _CELL1 = 0x0B, 0x0C, 0x0D, 0x10, 0x20
_OVTHRCLR, _OVTHRSET, _UVTHRSET, _UVTHRCLR = range(0x18, 0x1C)
_WAS_RESET, _OVER_ALARM, _UNDER_ALARM = 0x8000, 0x2000, 0x1000
_TIMER_STEPS_S = (np.inf, 1, 4, 16)

_SUPPLY_S = 10e-3
_SCAN_S = 107e-6
_SWITCH_SHARE = 0.3  # of a cell's voltage is left across a closed switch
_LEAST_SUPPLY_V = 6.0
_ERRORS = (0.0025, 0.005, 0.0006)


@lru_cache(maxsize=4096)
def pec(data: bytes) -> int:
    """The remainder of a division by x^8 + x^2 + x + 1."""
    dividend = int.from_bytes(data) << 8
    while (excess := dividend.bit_length() - 9) >= 0:
        dividend ^= 0b1_0000_0111 << excess
    return dividend


def _mirrored(five_bits: int) -> int:
    return int(f"{five_bits & 31:05b}"[::-1], 2)


class MaxChip(Chip):
    def power_on(self) -> None:
        super().power_on()
        self.address = 0  # none yet
        self.last_address = 31
        self.registers = [0] * 256
        self.registers[_STATUS] = _WAS_RESET
        self.pec_error = False
        self.over = self.under = 0  # one bit for each cell
        self.pending: tuple[float, list[int]] | None = None

    @property
    def alarm(self) -> bool:
        """Its pin, and bit 7 of the data-check byte."""
        registers = self.registers
        return bool(
            registers[_STATUS] & _WAS_RESET
            or (registers[_ADCCFG] & _OVER_ALARM and self.over & registers[_ALRTOVEN])
            or (registers[_ADCCFG] & _UNDER_ALARM and self.under & registers[_ALRTUVEN])
        )

    def end_scan(self, time_s: float) -> None:
        if not self.pending or time_s < self.pending[0]:
            return
        registers, codes, self.pending = self.registers, self.pending[1], None
        registers[_TOTAL] = 0
        for cell, code in enumerate(codes):
            if registers[_CELLEN] >> cell & 1:
                registers[_TOTAL] += code
                registers[_CELL1 + cell] = value = code << 4
                over = value > registers[_OVTHRCLR if self.over >> cell & 1 else _OVTHRSET]
                under = value < registers[_UVTHRCLR if self.under >> cell & 1 else _UVTHRSET]
                self.over = self.over & ~(1 << cell) | over << cell
                self.under = self.under & ~(1 << cell) | under << cell


class Max11068Ladder(MonitorChips[MaxChip]):
    def __init__(self, plant: Wired, rng: np.random.Generator) -> None:
        super().__init__(plant, rng, MaxChip, _ERRORS, _LEAST_SUPPLY_V)

    def transfer(self, time_s: float, sent: bytes, count: int) -> bytes | None:
        """None if it is not acknowledged."""
        if not self.acknowledges(time_s, sent[0]):
            return None
        time_s += BYTE_S * len(sent)
        if count:
            return self.read(time_s, sent).ljust(count, b"\xff")[:count]
        return b"" if self.write(time_s, sent) else None

    def acknowledges(self, time_s: float, address_byte: int) -> bool:
        """Only the first chip answers the host."""
        return bool(self._reached(time_s)) and (address_byte & 0xFE == _ALL or address_byte >= _WRITEDEVICE)

    def write(self, time_s: float, sent: bytes) -> bool:
        chips = self._reached(time_s)
        if sent[0] & _HELLOALL == _HELLOALL:
            for address, chip in enumerate(chips, _mirrored(sent[0] >> 1)):
                chip.address = address
            return True
        if len(sent) != 5 or pec(sent):
            self._refuse("the write's PEC is wrong")
            for chip in chips[:1]:
                chip.pec_error = True
            return False
        if sent[0] != _ALL:
            chips = [chip for chip in chips if chip.address == _mirrored(sent[0] >> 1)]
        if not chips or not all(chip.address for chip in chips):
            self._refuse("a write to a chip that has no address")
        self._store(time_s, [chip for chip in chips if chip.address], sent[1], sent[2] | sent[3] << 8)
        return True

    def read(self, time_s: float, sent: bytes) -> bytes:
        """The check bytes follow only the chip that knows itself to be the last."""
        answer, check, garbled = b"", 0, False
        for chip in self._reached(time_s) if len(sent) == 2 and sent[0] == _ALL else ():
            if not chip.address:
                self._refuse("a read before HELLOALL")
                break
            value = chip.registers[sent[1]]
            if sent[1] == _ADDRESS:
                value = _WRITEDEVICE | _mirrored(chip.address) << 1 | chip.last_address << 8
            answer += value.to_bytes(2, "little")
            check |= chip.alarm << 7 | chip.pec_error
            garbled |= chip.failure == "garbled"
            if chip.address == chip.last_address and sent[1] != _ADDRESS:
                answer += bytes([check, pec(sent + bytes([_ALL | 1]) + answer + bytes([check]))])
                break
        return answer[:1] + bytes([answer[1] ^ 0x10]) + answer[2:] if garbled else answer

    def _reached(self, time_s: float) -> list[MaxChip]:
        chips = []
        for chip in self.chips:
            if chip.silent or not self._awake(time_s, _SUPPLY_S):
                break
            chip.end_scan(time_s)
            chips.append(chip)
        return chips

    def _store(self, time_s: float, chips: list[MaxChip], register: int, value: int) -> None:
        if register == _SCANCTRL and value & 1:
            return self._scan(time_s, chips)
        for chip in chips:
            chip.registers[register] = value
            if register == _ADDRESS:
                chip.last_address = value >> 8 & 31
            elif register == _STATUS:
                chip.pec_error = False
            elif register == _ACQCFG:
                chip.bleed_until_s = time_s + _TIMER_STEPS_S[value >> 12 & 3] * max(1, value >> 8 & 15)
            elif register == _BALCFG:
                if value & value >> 1:
                    self._refuse("neighbouring switches are closed together")
                chip.bleed_mask = value & 0xFFF
        if register == _BALCFG:
            self.switch_bleeds(time_s)

    def _scan(self, time_s: float, chips: list[MaxChip]) -> None:
        for chip, volts in zip(self.chips, self._inputs_v(time_s, False), strict=True):
            if chip in chips and chip.failure != "frozen":
                if chip.bleed_mask:
                    volts *= np.where(chip.bleed_mask >> np.arange(CHIP_CELLS) & 1, _SWITCH_SHARE, 1)
                codes = np.minimum(volts * (4096 / FULL_SCALE_V) + 0.5, 4095).astype(int).tolist()
                chip.pending = time_s + _SCAN_S, codes
