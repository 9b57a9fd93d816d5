"""rp2040py's ADC, with hooks."""

from collections.abc import Callable
from typing import Any

from rp2040py.peripherals import adc


class Converter(adc.RPADC):
    """`sample` is asked for the code of an input when a conversion starts."""

    def __init__(self, mcu: Any, note: Callable[[int, int], int]) -> None:
        super().__init__(mcu, "ADC")
        self.sample: Callable[[int], int] = lambda channel: 0
        self.spoil_next = False  # its comparator does not settle
        self.lose_next = False  # it does not start
        self._note = note

    def start_adc_read(self) -> None:
        self.cs &= ~adc.CS_START_ONE
        lost, self.lose_next = self.lose_next, False
        if not lost:
            channel = self._active_channel
            self.channel_values[channel] = self._note(channel, self.sample(channel))
            super().start_adc_read()

    def complete_adc_read(self, value: int, error: bool) -> None:
        error, self.spoil_next = self.spoil_next, False
        super().complete_adc_read(value, error)

    def write_uint32(self, offset: int, value: int) -> None:
        if offset == adc.CS:  # rp2040py clears this bit in the wrong register
            self.cs &= ~(value & adc.CS_ERR_STICKY)
            value &= ~adc.CS_ERR_STICKY
        super().write_uint32(offset, value)
