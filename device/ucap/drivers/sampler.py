"""Scans the current and the slow inputs alone, beside a front end that converts the cells by itself."""

from array import array

import micropython
from micropython import const

from ucap.boards.board import SPARE_US, Board
from ucap.common.fixed import halfwords
from ucap.common.on_demand import OnDemand
from ucap.common.ticks import since
from ucap.drivers.front_end import (
    AFTER_SCAN_US,
    CLIPPED,
    CURRENT,
    FLAGS,
    MOST_SCANS,
    SCANS,
    SLOW,
    SQUARES,
    STUCK,
    FrontEnd,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_SAMPLES = const(32)  # of the current, evenly over a cycle; the slow inputs follow the last
_MULTIPLEXER_LINES = const(6)


class Sampler(FrontEnd):
    def __init__(self, board: Board, settings: "Any", fields: array) -> None:
        super().__init__(board, settings, fields, _SAMPLES, 0)
        period_us = settings.period_us
        self._pitch_us = min(period_us // _SAMPLES, (period_us - 2 * SPARE_US) // (_SAMPLES - 1))
        self._lines = (
            _MULTIPLEXER_LINES if settings.fitted_link_divider or settings.fitted_fixed_reference else 0
        )
        self._samples = halfwords(_SAMPLES)  # the last scan's, in half steps
        self._wide = board.wide_code_steps

    def scans(self) -> tuple:
        with OnDemand():
            from ucap.drivers.scan_plan import sampling_plan

        steps = sampling_plan(_SAMPLES, self._pitch_us, self._lines)
        return (steps, steps[:]), self.scan_us, self._lines, self.take

    @micropython.viper
    def take(self, scanned: object, _plan: int) -> int:
        """The kernel: adds one scan to the sums. It runs in a hard interrupt."""
        codes = ptr16(scanned)
        wide = int(self._wide)
        samples = ptr16(self._samples)
        sums = ptr32(self.sums)
        if sums[int(SCANS)] == int(MOST_SCANS):
            return 0
        mid_scale = int(self.mid_scale) & 0xFFFF
        clipped_square = int(self.clipped_from) * int(self.clipped_from)
        differences = 0
        total = 0
        squares = 0
        for at in range(_SAMPLES + 4):
            code = codes[at]
            differences |= code ^ codes[0]
            reading = 2 * code + 1 + wide * ((code + 511 >> 10) + (code + 512 >> 10))
            if at >= _SAMPLES:
                sums[int(SLOW) + at - _SAMPLES] += reading
                continue
            samples[at] = reading
            total += reading
            square = (reading - mid_scale) * (reading - mid_scale)
            squares += square
            if square > clipped_square:
                sums[int(FLAGS)] |= int(CLIPPED)
        if differences == 0:
            sums[int(FLAGS)] |= int(STUCK)
        sums[int(SCANS)] += 1
        sums[int(CURRENT)] += total
        sums[int(SQUARES)] += squares >> 6
        return 0

    def current_during(self, begun_us: int, duration_us: int, mean_q18: int) -> int:
        """The mean Q18 current during a part of the last cycle. Call it at the start of a cycle.

        Returns `mean_q18` if the last scan does not cover that part.
        """
        pitch_us, mid_scale = self._pitch_us, self.mid_scale
        first = (
            self.scan_us + AFTER_SCAN_US + (pitch_us >> 1) - since(begun_us, self.board.now_us())
        ) // pitch_us
        count = duration_us // pitch_us + 1
        if first < 0 or first + count > _SAMPLES:
            return mean_q18
        total = 0
        for at in range(first, first + count):
            total += self._samples[at] - mid_scale
        return (total << 12) // (mid_scale * count) << 6
