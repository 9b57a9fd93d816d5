"""The base class of all front ends. It also reads the ADC inputs that they share, such as the current.

A scan is one pass of the ADC over its inputs. After each scan an interrupt handler, the "kernel", adds the
codes to an array of sums. There are two such arrays. In each cycle the core swaps them, and reads the full
one.

Four codes of the RP2040's ADC are wider than the rest, by `wide` steps (erratum RP2040-E11). To undo that,
each code is replaced by the position of its middle, counted in half steps:

    2 * code + 1 + wide * ((code + 511 >> 10) + (code + 512 >> 10))
"""

import gc
from array import array

import micropython
from micropython import const

from ucap.boards.board import Board
from ucap.common import fields as at
from ucap.common.fixed import clear, halfwords, words

OPEN_WIRE_LEVEL = const(0xFFFF)  # in `levels`: this cell's sense wire is open
# A cycle begins this long after the end of a scan, so that the kernel has had time to run.
AFTER_SCAN_US = const(250)

# Indices in the sums. A corrected code is at most 8264 half steps.
SCANS = const(0)
FLAGS = const(1)
CURRENT = const(2)
SQUARES = const(3)  # the current's distance from mid-scale, squared, over 64; under 2**24 a scan
SLOW = const(4)  # four, in the order of scan_plan.SLOW_INPUTS
HEAD = const(8)  # a driver's own slots follow
MOST_SCANS = const(50)  # in one array, which keeps each sum under 2**30

CLIPPED = const(1)  # bits of FLAGS. The current is within 2 % of an end of the ADC's range
STUCK = const(2)  # different inputs all gave the same code
STALLED = const(4)  # no scan has arrived in this cycle

_RESTART_US = const(1000000)  # after this long without a scan, `scanning` turns False to ask for a restart

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class FrontEnd:
    """A driver supplies `scans`, and `measure`, which brings `levels` and its own `fields` up to date."""

    def __init__(self, board: Board, settings: "Any", fields: array, currents: int, own_slots: int) -> None:
        """`currents` is the number of current samples in a scan; `own_slots` the driver's extra sums."""
        self.board = board
        self.cells = settings.cells
        self.fields = fields
        self.levels = halfwords(settings.cells)  # uncalibrated
        self.scan_us = settings.period_us
        self.ticks_per_cycle = 1  # with 2, the core calls `prepare` in the middle of each cycle
        self.has_bleeds = False
        self.scanning = False
        self.mid_scale = steps = 4096 + 4 * board.wide_code_steps  # in half steps
        self.clipped_from = steps * 98 // 100  # as a distance from mid-scale
        # The tuple keeps both alive: a collection could miss one while the core swaps them.
        self._both = self.sums, self.taken = words(HEAD + own_slots), words(HEAD + own_slots)
        self._currents = currents
        self._stalled_cycles = 0
        self._longest_stall_cycles = _RESTART_US // settings.period_us

    def start_scans(self) -> None:
        """Start or restart the scans. Call it only while the core is stopped."""
        self.board.stop_scans()  # which frees the old plans
        scans = self.scans()
        gc.collect()  # now, rather than in the first cycles
        self.board.start_scans(*scans)
        self.scanning = True
        self._stalled_cycles = 0

    def scans(self) -> tuple:
        """The arguments of `Board.start_scans`."""
        raise NotImplementedError

    def measure(self) -> None:
        raise NotImplementedError

    def prepare(self) -> None:
        """Begin what the next `measure` needs."""

    def bleed(self, masks: array, allowed: bool) -> None:
        """With `has_bleeds`: close these switches, or none."""

    def reference_mv(self) -> int:
        """The reading of the shorted reference channel, or 0 if the front end has none."""
        return 0

    def _count_stall(self) -> None:
        self._stalled_cycles += self.scanning
        self.scanning = self._stalled_cycles < self._longest_stall_cycles

    @micropython.viper
    def take_inputs(self) -> int:
        """Swap the sums, and write the means of the current and the slow inputs to `fields`.

        Returns the flags of this cycle's scans.
        """
        taken = self.sums
        spare = self.taken
        clear(spare, len(spare))
        self.sums = spare
        self.taken = taken
        sums = ptr32(taken)
        fields = ptr32(self.fields)
        scans = sums[SCANS]
        flags = sums[FLAGS]
        if scans == 0:
            self._count_stall()
            return STALLED
        self._stalled_cycles = 0
        mid_scale = int(self.mid_scale)
        scale_q27 = 0 if flags & STUCK else (1 << 27) // mid_scale
        samples = scans * int(self._currents)
        mean_q4 = (sums[CURRENT] << 4) // samples - (mid_scale << 4)
        fields[int(at.READING_Q18)] = ((mean_q4 * (scale_q27 >> 1) + 0x800) >> 12) + int(at.CURRENT_BIAS)
        fields[int(at.SQUARE_Q18)] = (sums[SQUARES] // samples * ((scale_q27 * scale_q27) >> 18)) >> 12
        fields[int(at.SAMPLE_CLIPPED)] = flags & CLIPPED if scale_q27 else 0
        each_q15 = (scale_q27 << 2) // scans
        fields[int(at.THERMISTOR)] = (sums[SLOW] * each_q15) >> 15
        fields[int(at.CHIP_TEMPERATURE)] = (sums[SLOW + 1] * each_q15) >> 15
        fields[int(at.LINK)] = (sums[SLOW + 2] * each_q15) >> 15
        fields[int(at.FIXED_REFERENCE)] = (sums[SLOW + 3] * each_q15) >> 15
        return flags
