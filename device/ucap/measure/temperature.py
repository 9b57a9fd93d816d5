"""The module's thermistor and the processor's own sensor, in tenths of a degree ("dc")."""

from array import array

from micropython import const

from ucap.common.records import UNKNOWN_DC

# Linear readings of a 10 kOhm NTC (B = 3435 K) to ground under 10 kOhm, from -45 °C in steps of 5 K.
# A reading beyond either end is an open or a shorted thermistor.
# fmt: off
_THERMISTOR = array("H", (
    31839, 31499, 31063, 30515, 29840, 29024, 28060, 26947, 25689, 24302, 22807, 21234,
    19616, 17989, 16384, 14832, 13356, 11974, 10697, 9530, 8474, 7525, 6677, 5925,
    5259, 4671, 4153, 3697, 3296, 2944, 2634, 2360, 2120, 1907, 1719, 1553,
))
# fmt: on
_LAST = const(35)
_COLDEST_DC = const(-450)
_STEP_DC = const(50)
_LEAP = const(500)  # from one reading to the next: 1.5 K at 25 °C, and 3 K at 65 °C


class Temperatures:
    def __init__(self, has_thermistor: bool = True) -> None:
        self.module_dc = UNKNOWN_DC
        self.board_dc = UNKNOWN_DC
        self.thermistor_bad = False
        self._has_thermistor = has_thermistor
        self._thermistor_q2 = 0
        self._chip_q2 = 0
        self._last = 0
        self._step = 0  # of the table, where the last reading lay

    def update(self, thermistor: int, chip: int) -> None:
        """Both are linear readings, and are averaged over four calls."""
        chip_q2 = self._chip_q2
        self._chip_q2 = chip_q2 = chip_q2 + chip - (chip_q2 >> 2) if chip_q2 else chip << 2
        self.board_dc = 4372 - (chip_q2 * 2397 >> 14)  # 0.706 V at 27 °C, falling 1.721 mV/K
        if not self._has_thermistor:
            return
        table = _THERMISTOR
        self.thermistor_bad = not table[_LAST] < thermistor < table[0]
        # A wire that breaks during a cycle gives one mean that is in range, but far too cold. Skip jumps.
        leapt = self._last and abs(thermistor - self._last) > _LEAP
        self._last = thermistor
        if self.thermistor_bad or leapt:
            return
        mean_q2 = self._thermistor_q2
        self._thermistor_q2 = mean_q2 = mean_q2 + thermistor - (mean_q2 >> 2) if mean_q2 else thermistor << 2
        mean, step = mean_q2 >> 2, self._step
        while not table[step + 1] <= mean <= table[step]:
            step += 1 if mean < table[step] else -1
        self._step = step
        above = _STEP_DC * (table[step] - mean) // (table[step] - table[step + 1])
        self.module_dc = _COLDEST_DC + _STEP_DC * step + above

    def forget_module(self) -> None:
        self.module_dc = UNKNOWN_DC
        self._thermistor_q2 = 0
