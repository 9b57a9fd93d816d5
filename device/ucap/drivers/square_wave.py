"""The square-wave front end: each cell in turn clamps the swing of a common AC bus.

Channel 0 is a shorted cell, whose swing is the rectifier's drop alone. Channel n is cell n. A swing is three
high samples less three low ones, in half steps of the ADC: about 0.27 mV of cell voltage, and under 2**15.
"""

from array import array

import micropython
from micropython import const

from ucap.boards.board import Board
from ucap.common import fields as at
from ucap.common.fixed import clear, halfwords, words
from ucap.common.on_demand import OnDemand
from ucap.common.wire import FAULT_ADC_STUCK, FAULT_FRONT_END_FAILED, FAULT_REFERENCE_FAILED, ZERO_LEVEL
from ucap.drivers import scan_layout as layout
from ucap.drivers.front_end import FLAGS, HEAD, MOST_SCANS, OPEN_WIRE_LEVEL, SCANS, STALLED, STUCK, FrontEnd
from ucap.drivers.scan_layout import CHANNEL_SUMS, LATEST, OVER, OVER_SCANS, RAILED, ROW, SWING_BIAS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_ALL_LINES = const(0x1FF)
_FULL_SCALE_LEVELS = const(66869)  # 3.3 V over the circuit's gain of 0.4935
_DISTURBANCE_US = const(10000)  # a cell must be above the hard level for longer than this
# An open wire: a cell reads 60 mV differently under the two plans, and its neighbour does so the other way.
_SEESAW_SWING = const(220)

# Indices in `_drop`: the mean of the rectifier's drop in Q6 levels, and the number of readings in that mean.
_DROP_Q6 = const(0)
_DROP_TAKEN = const(1)
_DROP_MOST = const(2)  # the most that it may hold
_LOWEST_DROP = const(7000)  # 0.7 to 1.7 V; outside that, the reference channel has failed
_HIGHEST_DROP = const(17000)
_DROP_JUMP = const(600)  # temperature cannot move the drop this far between two cycles
_DROP_SAMPLES = const(64)  # averaged, so that the reference adds little noise to every cell
_DROP_US = const(800000)  # but no longer, since every cell reads wrong while the mean lags


class SquareWave(FrontEnd):
    def __init__(self, board: Board, settings: "Any", fields: array, esr_drops: array) -> None:
        with OnDemand():
            from ucap.drivers.square_wave_plan import scans_per_cycle

        if board.runs_thumb:
            from ucap.drivers.scan_kernel_thumb import add_scan
        else:
            from ucap.drivers.scan_kernel import add_scan  # type: ignore[assignment]

        channels = settings.cells + 1
        super().__init__(board, settings, fields, channels, CHANNEL_SUMS - HEAD + 2 * channels)
        self.suspect = False  # in the last scan a cell was above the hard level, at a rail, or unsteady
        self._add_scan: "Any" = add_scan
        self._esr_drops = esr_drops
        self._phase_us = settings.phase_us
        count = (
            1 if board.scans_once_a_cycle else scans_per_cycle(channels, self._phase_us, settings.period_us)
        )
        self.scans_per_cycle = count
        self.scan_us = settings.period_us // count
        self._levels_q14 = ((_FULL_SCALE_LEVELS << 13) // 3) // self.mid_scale
        self._railed_scans = min(layout.RAILED_SCANS, count)
        self._drop = words(3)
        self._drop[_DROP_MOST] = min(_DROP_SAMPLES, _DROP_US // settings.period_us)
        self._idle_order = b""
        self._rows = rows = halfwords(ROW * (channels + 1))
        rows[layout.CHANNELS] = channels
        rows[layout.WIDE] = board.wide_code_steps
        rows[layout.MID_SCALE] = self.mid_scale
        rows[layout.CLIPPED_FROM] = self.clipped_from
        rows[layout.HARD_SWING] = 2 * SWING_BIAS  # out of reach until the drop is known
        rows[OVER_SCANS] = _DISTURBANCE_US // self.scan_us + 2 if count > 1 else 2
        for channel in range(channels):
            rows[ROW * (channel + 1) + layout.TRIM] = SWING_BIAS if channel else 0xFFFF

    def trim_hard_level(self, cell: int, levels: int) -> None:
        """Apply a cell's calibration to the hard level, since the kernel sees uncalibrated swings.

        `cell` counts from 1. `levels` is how much too high it reads at that voltage.
        """
        self._rows[ROW * (cell + 1) + layout.TRIM] = SWING_BIAS + (levels << 14) // self._levels_q14

    def allow_idling(self) -> None:
        """Prepare the idle plan for `idle`. Call it before the scans start."""
        idle = bytes([layout.IDLE_PLAN] * (self.scans_per_cycle - 1))
        self._idle_order = b"\0" + idle + b"\1" + idle

    def idle(self, on: bool) -> None:
        """While on, only one scan a cycle drives the cells. The others just convert the current."""
        self.board.choose_plans(self._idle_order if on else b"\0\1")

    def scans(self) -> tuple:
        with OnDemand():
            from ucap.drivers.square_wave_plan import build

        built = [
            build(self.cells + 1, self._phase_us, self.scan_us, turn & 1, turn != layout.IDLE_PLAN)
            for turn in range(3 if self._idle_order else 2)
        ]
        places = [array("H", [turn]) + places for turn, (_, places) in enumerate(built)]
        self._for_scans = self._add_scan, places, self._rows
        return tuple(steps for steps, _ in built), self.scan_us, _ALL_LINES, self.take

    @micropython.viper
    def take(self, codes: object, plan: object) -> object:
        """Adds one scan to the sums, in a hard interrupt. A result other than 0 drops the outputs."""
        add_scan, places, rows = self._for_scans
        sums = self.sums
        head = ptr32(sums)
        if head[int(SCANS)] == int(MOST_SCANS):  # no cycle has taken them: start again before they overflow
            flags = head[int(FLAGS)]
            clear(sums, len(sums))
            head[int(FLAGS)] = flags
        return add_scan(codes, places[plan], sums, rows)

    def reference_mv(self) -> int:
        return self._drop[_DROP_Q6] // 640

    @micropython.viper
    def measure(self):
        flags = int(self.take_inputs())
        sums = ptr32(self.taken)
        fields = ptr32(self.fields)
        drop = ptr32(self._drop)
        scans = sums[int(layout.DRIVEN)]
        fields[int(at.SCAN_CUT)] = flags & int(layout.CUT)
        fields[int(at.FRESH)] = 0
        if flags & (int(STUCK) | int(STALLED)):
            fields[int(at.TROUBLE)] = (
                int(FAULT_ADC_STUCK) if flags & int(STUCK) else int(FAULT_FRONT_END_FAILED)
            )
            return
        if scans == 0:
            return
        # The 0 V channel gives the rectifier's drop. A bad reading never enters its mean.
        levels_q14 = (int(self._levels_q14) + (scans >> 1)) // scans
        reading = (sums[int(CHANNEL_SUMS)] * levels_q14) >> 14
        samples = drop[_DROP_TAKEN]
        jump = reading - (drop[_DROP_Q6] >> 6) if samples else 0
        railed = ptr16(self._rows)[int(ROW) + int(RAILED)] >= int(self._railed_scans)
        if (
            railed
            or reading < _LOWEST_DROP
            or reading > _HIGHEST_DROP
            or jump > _DROP_JUMP
            or jump < -_DROP_JUMP
        ):
            fields[int(at.TROUBLE)] = int(FAULT_REFERENCE_FAILED)
            if samples == 1:  # the lone first reading may have been the bad one
                samples = 0
        else:
            fields[int(at.TROUBLE)] = 0
            if samples < drop[_DROP_MOST]:
                samples += 1
            drop[_DROP_Q6] += ((reading << 6) - drop[_DROP_Q6] + (samples >> 1)) // samples
        drop[_DROP_TAKEN] = samples
        if samples:
            fields[int(at.FRESH)] = 1
            self._take_levels(int(ZERO_LEVEL) - ((drop[_DROP_Q6] + 32) >> 6), levels_q14, scans)

    def _beyond_ripple(self, seesaw: int, drop: int) -> bool:
        """Whether two neighbours read further apart than this cycle's ripple over their ESR explains.

        A ripple of 120 Hz does so by up to four times its amplitude, or 0.003 times for each microsecond from
        one channel to the next. The amplitude is taken as twice the current's standard deviation.
        """
        drop = drop * min(6 * self.scan_us // (self.cells + 1), 8000) // 1000
        share_q9 = abs(seesaw) * (self._levels_q14 >> 5) // (drop + 1)
        mean_q14 = self.fields[at.READING_Q18] - at.CURRENT_BIAS >> 4
        return share_q9 > 512 or share_q9 * share_q9 > self.fields[at.SQUARE_Q18] - (
            mean_q14 * mean_q14 >> 10
        )

    @micropython.viper
    def _take_levels(self, zero_level: int, levels_q14: int, scans: int):
        """Turn each channel's sum into a level, and mark open wires.

        The rectifier's drop is subtracted. Each cell is sampled at its own instants, when the current may
        differ from the cycle's mean. Its level is corrected by that difference times its ESR.

        An open wire between two cells floats, and the scan pumps charge into it. Which of its cells then
        reads high depends on which is scanned first. The two plans use opposite orders, which reveals it.
        """
        sums = ptr32(self.taken)
        rows = ptr16(self._rows)
        esr_drops = ptr32(self._esr_drops)
        levels = ptr16(self.levels)
        open_wire = int(OPEN_WIRE_LEVEL)
        railed_scans = int(self._railed_scans)
        fields = ptr32(self.fields)
        rows[int(layout.HARD_SWING)] = ((fields[int(at.HARD_LEVEL)] - zero_level) << 14) // int(
            self._levels_q14
        )
        whole = int(self.mid_scale) * scans
        each_q26 = (1 << 26) // whole  # from a sum of currents to a share of the range
        mean_q26 = ((fields[int(at.READING_Q18)] - int(at.CURRENT_BIAS)) << 8) + each_q26 * whole
        hard_cell = rows[int(layout.CUT_CELL)] if fields[int(at.SCAN_CUT)] else 0
        suspect = False
        apart_below = 0
        for cell in range(int(self.cells)):
            slot = int(CHANNEL_SUMS) + 2 * cell + 2
            row = int(ROW) * (cell + 2)
            level = zero_level + ((sums[slot] * levels_q14 + 0x2000) >> 14)
            level += (((mean_q26 - sums[slot + 1] * each_q26) >> 14) * esr_drops[cell]) >> 12
            railed = rows[row + int(RAILED)]
            if level > open_wire or railed >= railed_scans:
                level = open_wire
            levels[cell] = level if level > 0 else 0
            apart = rows[row + int(LATEST)] - rows[row + int(LATEST) + 1]
            if apart <= _SEESAW_SWING and apart >= -_SEESAW_SWING:
                apart = 0
            if apart * apart_below < 0 and self._beyond_ripple(apart - apart_below, esr_drops[cell]):
                levels[cell] = levels[cell - 1] = open_wire
            apart_below = apart
            over = rows[row + int(OVER)]
            if over >= rows[int(OVER_SCANS)]:
                hard_cell = cell + 1
            if railed | apart | over:
                suspect = True
        self.suspect = suspect
        fields[int(at.HARD_CELL)] = hard_cell
