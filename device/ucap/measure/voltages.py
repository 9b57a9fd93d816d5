"""The cell voltages: calibrated, cleared of spikes, and filtered. All are levels: 0.1 mV steps from -1 V.

A cell's "inner" voltage is its reading less the drop over its ESR. An alpha-beta filter tracks that voltage
and its slope. It predicts each sample from the measured current. So it can average noise and ripple over many
samples, and yet does not lag behind a load.
"""

from array import array

import micropython
from micropython import const

from ucap.common import fields as at
from ucap.common.fixed import halfwords, words
from ucap.common.records import CellLevels
from ucap.common.wire import ZERO_LEVEL
from ucap.drivers.front_end import OPEN_WIRE_LEVEL
from ucap.store.setting_names import GAIN_BASE, OFFSET_BASE
from ucap.store.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ucap.drivers.square_wave import SquareWave

_BIAS = const(0x4000000)  # keeps the stored offsets, inner voltages and slopes positive
_TOP_LEVEL = const(0xFFFE)
_OUTLIER_Q8 = const(64000)  # 25 mV from the prediction: a spike if alone, a step if the next one is too
_VALUE_SHIFT = const(4)  # the filter's gains are 1/16 and 1/512
_SLOPE_SHIFT = const(5)  # slopes are Q12 levels a cycle, residuals Q8
_STEP_LEVELS = const(50)  # a change of current that moves a cell this much explains an outlier
_NOISE_Q17 = const(192)  # 0.15 % of the range; smaller changes of current are smoothed, to keep noise out
_FIRST_SAMPLES = const(16)  # the filter starts with a plain mean of this many

# No capacitor falls by 0.5 V in one cycle to about 0 V, or takes 0.5 V from its neighbour: a wire has opened.
_LEAP_LEVELS = const(5000)
_EMPTY_LEVELS = const(500)

# Places in the state. The first two are stored plus _BIAS.
_SHARE_Q13 = const(0)  # the last cycle's current
_CALM_Q17 = const(1)  # the same, smoothed
_STEPPING = const(2)  # not 0 for two cycles after a step of current
_TAKEN = const(3)  # samples since the filter began
_THRICE = const(4)  # see `follow_scans`
_FULL_DROP = const(5)  # a data-sheet cell's drop over its ESR, at the sensor's full range
_FULL_RISE_Q4 = const(6)  # its rise in one cycle, at that current
_RATED = const(7)


class Voltages(CellLevels):
    def __init__(self, settings: Settings, fields: array, esr_drops: array, outliers: array) -> None:
        count = settings.cells
        super().__init__(count)
        self._fields = fields
        before = halfwords(count)  # the level that each cell held before this sample
        cells = range(1, count + 1)
        self._gains_q14 = array(
            "H", [(settings.value(GAIN_BASE + n) * 2048 + 62500) // 125000 for n in cells]
        )
        self._offsets = array("I", [_BIAS + (settings.value(OFFSET_BASE + n) + 50) // 100 for n in cells])
        inner_q8, slopes_q12 = words(count, _BIAS), words(count, _BIAS)
        self._leaps = words(count + 2, _BIAS)
        self._half_lead_levels = settings.balancer_ma * settings.lead_mohm // 200
        self._state = state = words(8)
        levels = self.samples, self.cleaned, self.filtered, self.inner
        self._for_filtering = levels + (inner_q8, slopes_q12, outliers, esr_drops, state)
        self._for_calibrating = self.samples, self._gains_q14, self._offsets, self.unwired, before, state
        state[_SHARE_Q13] = state[_CALM_Q17] = _BIAS
        state[_RATED] = settings.level(settings.rated_mv)
        state[_FULL_DROP] = settings.full_drop_levels()
        if not settings.module_chemistry:
            rise_q4 = settings.current_range_ma * settings.period_us * 4 // (25 * settings.capacitance_mf)
            state[_FULL_RISE_Q4] = rise_q4
        fields[at.HIGHEST] = fields[at.LOWEST] = ZERO_LEVEL
        fields[at.HIGHEST_CELL] = fields[at.LOWEST_CELL] = 1
        fields[at.HARD_LEVEL] = settings.hard_level()

    def follow_scans(self, scanner: "SquareWave") -> None:
        """For the square wave: pass each cell's calibration to the scan, which watches the hard level.

        A sample is then the mean of several scans, so one disturbance can spoil two samples in a row. A level
        therefore counts as "held" only after three samples, instead of two.
        """
        self._state[_THRICE] = scanner.scans_per_cycle > 1
        above_zero = self._fields[at.HARD_LEVEL] - ZERO_LEVEL
        for cell in range(self.count):
            reading = ((above_zero - self._offsets[cell] + _BIAS) << 14) // self._gains_q14[cell]
            scanner.trim_hard_level(cell + 1, reading - above_zero)

    def forget(self) -> None:
        """Mark the readings as invalid, since they are too old."""
        self._fields[at.VALID] = 0
        self.restart()

    def restart(self) -> None:
        """Start the filter anew, as is needed after a gap in the samples."""
        self._state[_TAKEN] = 0

    def allow_for_leads(self, balanced_cell: int) -> None:
        """Correct for the balancer's current in the sense wires.

        Its drop raises the served cell's reading, and lowers each neighbour's by half as much.
        """
        self._shift_around(self._fields[at.BALANCED_CELL], -self._half_lead_levels)
        self._shift_around(balanced_cell, self._half_lead_levels)
        self._fields[at.BALANCED_CELL] = balanced_cell

    def _shift_around(self, cell: int, half: int) -> None:
        if cell:
            self._offsets[cell - 1] -= 2 * half
        if cell > 1:
            self._offsets[cell - 2] += half
        if 0 < cell < self.count:
            self._offsets[cell] += half

    @micropython.viper
    def update(self, levels: object, share_q18: int):
        self._calibrate(levels)
        state = ptr32(self._state)
        share_q13 = (share_q18 + 16) >> 5
        step = (((share_q13 + _BIAS - state[_SHARE_Q13]) >> 1) * state[_FULL_DROP]) >> 12
        state[_SHARE_Q13] = share_q13 + _BIAS
        state[_STEPPING] = 2 if step > _STEP_LEVELS or step < -_STEP_LEVELS else state[_STEPPING] >> 1
        calm_q17 = share_q13 << 4
        apart = calm_q17 + _BIAS - state[_CALM_Q17]
        if apart < _NOISE_Q17 and apart > -_NOISE_Q17:
            calm_q17 -= apart - (apart >> 3)
        state[_CALM_Q17] = calm_q17 + _BIAS
        if self._filter(share_q13, (calm_q17 + 8) >> 4):
            self._find_open_wires()
        if state[_TAKEN] < _FIRST_SAMPLES:
            state[_TAKEN] += 1

    @micropython.viper
    def _calibrate(self, uncalibrated: object):
        a, b, c, d, e, state = self._for_calibrating
        levels, samples, gains_q14 = ptr16(uncalibrated), ptr16(a), ptr16(b)
        offsets, unwired, before = ptr32(c), ptr16(d), ptr16(e)
        zero = int(ZERO_LEVEL)
        open_wire = int(OPEN_WIRE_LEVEL)
        thrice = ptr32(state)[_THRICE]
        twice = 0
        twice_cell = 0
        any_unwired = 0
        for cell in range(int(self.count)):
            level = levels[cell]
            if level == open_wire:  # keep a value from before the wire began to float
                if unwired[cell] == 0 and before[cell]:
                    level = ptr16(self.filtered)[cell]
                    if level > before[cell]:
                        level = before[cell]
                    rated = ptr32(state)[_RATED]
                    if level > rated and ptr32(self._fields)[int(at.FULL_ROWS)] == 0:
                        level = rated  # it may have floated up already, so it must not raise an overvoltage
                    samples[cell] = level
                unwired[cell] = any_unwired = 1
                continue
            level = (((level - zero) * gains_q14[cell] + 0x2000) >> 14) + zero + offsets[cell] - _BIAS
            if level > _TOP_LEVEL:
                level = _TOP_LEVEL
            elif level < 0:
                level = 0
            if unwired[cell]:
                unwired[cell] &= 2
                any_unwired |= unwired[cell]
            elif level > twice and before[cell] > twice:
                twice = level if level < before[cell] else before[cell]
                twice_cell = cell
            before[cell] = samples[cell] if thrice and samples[cell] < level else level
            samples[cell] = level
        fields = ptr32(self._fields)
        if fields[int(at.HARD_CELL)]:
            twice_cell = fields[int(at.HARD_CELL)] - 1
            twice = fields[int(at.HARD_LEVEL)] + 1
            if samples[twice_cell] > twice:
                twice = samples[twice_cell]
        fields[int(at.HELD)] = twice
        fields[int(at.HELD_CELL)] = twice_cell + 1
        fields[int(at.ANY_UNWIRED)] = any_unwired

    @micropython.viper
    def _filter(self, share_q13: int, calm_q13: int) -> bool:
        """Filter each cell, and find the extremes and the sums. True if a cell jumped by over 0.5 V."""
        a, b, c, d, e, f, g, h, i = self._for_filtering
        samples, cleaned, filtered = ptr16(a), ptr16(b), ptr16(c)
        inner, inner_q8, slopes_q12 = ptr16(d), ptr32(e), ptr32(f)
        outliers, esr_drops, state = ptr16(g), ptr32(h), ptr32(i)
        rise_q8 = (share_q13 * state[_FULL_RISE_Q4]) >> 9
        stepping = state[_STEPPING]
        taken = state[_TAKEN]
        leapt = False
        total = 0
        inner_total = 0
        highest = -1
        lowest = 0x10000
        highest_cell = 0
        lowest_cell = 0
        count = int(self.count)
        for cell in range(count):
            sample = samples[cell]
            drop_q8 = (share_q13 * esr_drops[cell]) >> 5
            value_q8 = inner_q8[cell] + rise_q8 + ((slopes_q12[cell] - _BIAS) >> 4)
            residual_q8 = (sample << 8) - drop_q8 + _BIAS - value_q8
            if taken == 0:
                value_q8 += residual_q8
                slopes_q12[cell] = _BIAS
            elif residual_q8 < _OUTLIER_Q8 and residual_q8 > -_OUTLIER_Q8:
                outliers[cell] = 0
                if taken < _FIRST_SAMPLES:
                    value_q8 += residual_q8 // (taken + 1)
                else:
                    value_q8 += residual_q8 >> _VALUE_SHIFT
                    slopes_q12[cell] += (residual_q8 + 16) >> _SLOPE_SHIFT
            elif outliers[cell] or stepping:
                value_q8 += residual_q8
                outliers[cell] = 0
                if residual_q8 > _LEAP_LEVELS << 8 or residual_q8 < -(_LEAP_LEVELS << 8):
                    ptr32(self._leaps)[cell + 1] = _BIAS + (residual_q8 >> 8)
                    leapt = True
            else:
                outliers[cell] = 1
                sample = filtered[cell]
            cleaned[cell] = sample
            inner_q8[cell] = value_q8
            level = (value_q8 - _BIAS + 128) >> 8
            level = 0 if level < 0 else level if level < _TOP_LEVEL else _TOP_LEVEL
            inner[cell] = level
            inner_total += level
            level = (value_q8 - _BIAS + 128 + ((calm_q13 * esr_drops[cell]) >> 5)) >> 8
            level = 0 if level < 0 else level if level < _TOP_LEVEL else _TOP_LEVEL
            filtered[cell] = level
            total += level
            if level > highest:
                highest = level
                highest_cell = cell
            if level < lowest:
                lowest = level
                lowest_cell = cell
        fields = ptr32(self._fields)
        fields[int(at.STACK_LEVELS)] = total - count * int(ZERO_LEVEL)
        fields[int(at.INNER_LEVELS)] = inner_total
        fields[int(at.HIGHEST)] = highest
        fields[int(at.LOWEST)] = lowest
        fields[int(at.HIGHEST_CELL)] = highest_cell + 1
        fields[int(at.LOWEST_CELL)] = lowest_cell + 1
        fields[int(at.VALID)] = 1
        return leapt

    def _find_open_wires(self) -> None:
        """Mark a cell that jumped down to about 0 V, or against a neighbour, until it jumps back."""
        leaps = self._leaps  # by cell number, with a spare entry at each end
        unwired, filtered, count = self.unwired, self.filtered, self.count
        mean = self._fields[at.STACK_LEVELS] // count
        for cell in range(count):
            above_zero = filtered[cell] - ZERO_LEVEL
            if leaps[cell + 1] > _BIAS:
                unwired[cell] &= 1
            elif leaps[cell + 1] < _BIAS:
                neighbour_rose = leaps[cell] > _BIAS or leaps[cell + 2] > _BIAS
                looks_empty = abs(above_zero) < _EMPTY_LEVELS
                if looks_empty or (neighbour_rose and above_zero < mean - (_LEAP_LEVELS >> 1)):
                    unwired[cell] = 2
        for cell in range(count):
            leaps[cell + 1] = _BIAS
        self._fields[at.ANY_UNWIRED] = max(unwired) > 0
