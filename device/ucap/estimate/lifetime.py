"""The module's lifetime figures: running time, charge and energy passed, and the highest it has seen."""

from micropython import const

from ucap.common import wire
from ucap.common.fixed import LARGEST, mul_div
from ucap.common.records import UNKNOWN_DC, Measurements
from ucap.store.learned import Learned
from ucap.store.settings import Settings

_PARTS = const(3600000)  # mAs in an Ah, and mJ in a Wh


class Lifetime:
    def __init__(self, settings: Settings, learned: Learned, measured: Measurements) -> None:
        self._record = learned.record
        self._measured = measured
        self._step_us = settings.step_us
        self._elapsed_us = 0
        # Over a second, in and out: the Q15 currents, and those times the stack's levels over 2**15.
        self._sums = [0] * 4
        self._cycle_q4 = settings.current_range_ma * settings.step_us // 62500  # mAs at full range

    def count(self) -> bool:
        """Each step. True once a second."""
        record, measured = self._record, self._measured
        if not measured.at_rest:  # or the sensor's noise would add up
            share = measured.share_q18 + 4 >> 3
            out = 1 if share < 0 else 0
            self._sums[out] += abs(share)
            if measured.stack_levels > 0:
                self._sums[2 + out] += abs(share) * (measured.stack_levels + 32 >> 6) + 256 >> 9
            if abs(measured.milliamperes) > record[wire.AT_HIGHEST_CHARGE_MA + out]:
                record[wire.AT_HIGHEST_CHARGE_MA + out] = abs(measured.milliamperes)
        if measured.highest > record[wire.AT_HIGHEST_LEVEL] and measured.valid and not measured.any_unwired:
            record[wire.AT_HIGHEST_LEVEL] = measured.highest
            record[wire.AT_HIGHEST_CELL] = measured.highest_cell
        self._elapsed_us += self._step_us
        if self._elapsed_us < 1000000:
            return False
        self._elapsed_us -= 1000000
        self._count_second()
        return True

    def _count_second(self) -> None:
        record, sums = self._record, self._sums
        for counter in range(4):
            if sums[counter]:
                if counter < 2:
                    size = mul_div(sums[counter], self._cycle_q4, 1, -19)
                else:
                    size = mul_div(sums[counter], self._cycle_q4, 10000, -4)
                parts = record[2 * counter + 1] + min(size, LARGEST - _PARTS)
                record[2 * counter] = min(record[2 * counter] + parts // _PARTS, LARGEST - _PARTS)
                record[2 * counter + 1] = parts % _PARTS
                sums[counter] = 0
        module_dc = self._measured.module_dc
        if module_dc != UNKNOWN_DC:
            record[wire.AT_HIGHEST_DC] = max(record[wire.AT_HIGHEST_DC], module_dc + wire.SIGNED_ZERO)
        record[wire.AT_RUNNING_S] = min(record[wire.AT_RUNNING_S] + 1, LARGEST - 1)
