"""Counts each cell's used life, as seconds at the data sheet's rated voltage and temperature.

A cell ages twice as fast for every 10 K more, and for every cell.life_halving_v more.
"""

from micropython import const

from ucap.common.fixed import mul_div, words
from ucap.store.learned import Learned
from ucap.store.settings import Settings

_UNSAVED_S = const(60)  # of used life; less is not worth a write to flash
_MOST_US = const(1000000000)  # in one turn, so that the sum stays a small integer
_MOST_S = const(0x3FFF0000)


class Ageing:
    def __init__(self, settings: Settings, learned: Learned) -> None:
        self._learned = learned
        self._rated = settings.level(settings.rated_mv)
        self._halving_levels = 10 * settings.life_halving_mv
        self._life_dc = settings.life_temperature_dc
        self._turn_us = 16 * settings.step_us * settings.cells
        self._remainders_us = words(settings.cells)

    def count(self, cell: int, level: int, temperature_dc: int) -> None:
        """Call it for one cell in every 16th step, in turn."""
        doublings_q8 = (level - self._rated << 8) // self._halving_levels
        doublings_q8 += (temperature_dc - self._life_dc << 8) // 100
        fraction = doublings_q8 & 255
        rate_q14 = 16384 + (fraction * (10755 + 22 * fraction) >> 8)  # 2**fraction, within 0.4 %
        aged_us = min(mul_div(self._turn_us, rate_q14, 1, (doublings_q8 >> 8) - 14), _MOST_US)
        aged_us += self._remainders_us[cell]
        if aged_us >= 1000000:
            aged_s = self._learned.aged_s
            if aged_s[cell] < _MOST_S:
                aged_s[cell] += aged_us // 1000000
            if aged_s[cell] % _UNSAVED_S < aged_us // 1000000:
                self._learned.unsaved = True
        self._remainders_us[cell] = aged_us % 1000000
