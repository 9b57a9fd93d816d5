"""The queue of cycles, from the core to the background. Neither side waits for the other, or allocates."""

from array import array

import micropython
from micropython import const

from ucap.common import fields as at
from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.fixed import WHOLE, words
from ucap.common.records import Measurements
from ucap.core.sensing import Sensing
from ucap.measure.temperature import Temperatures
from ucap.store.settings import Settings

DEPTH = const(16)  # a collection and an import together take about half of that

_NO_TEMPERATURE = 1 << wire.FAULT_THERMISTOR_FAILED
_HOT = 1 << wire.FAULT_OVERTEMPERATURE

# The sums over a step.
_FLAGS = const(0)
_SHARE = const(1)
_FULL_ROWS = const(2)  # of the last cycle alone
_CELLS = const(3)
_STALE = const(1)  # flags
_UNWIRED = const(2)
_CUT = const(4)


@micropython.viper
def _add(sums: ptr32, fields: ptr32, cleaned: ptr16, count: int) -> bool:
    """True if the cycle has a verdict to show: a row that is past its level, or other full rows."""
    unwired = _UNWIRED if fields[int(at.ANY_UNWIRED)] else 0
    sums[_FLAGS] |= fields[int(at.FRESH)] ^ _STALE | unwired | fields[int(at.CUT)] * _CUT
    sums[_SHARE] += fields[int(at.SHARE_Q18)]
    for cell in range(count):
        sums[_CELLS + cell] += cleaned[cell]
    changed = sums[_FULL_ROWS] ^ fields[int(at.FULL_ROWS)]
    sums[_FULL_ROWS] ^= changed
    return (changed | fields[int(at.PAST_ROWS)]) != 0


@micropython.viper
def _take_means(sums: ptr32, cleaned: ptr16, count: int, cycles: int) -> int:
    """Empties the sums, and returns their flags."""
    for cell in range(count):
        cleaned[cell] = sums[_CELLS + cell] // cycles
        sums[_CELLS + cell] = 0
    flags = sums[_FLAGS]
    sums[_FLAGS] = sums[_SHARE] = 0
    return flags


class CycleQueue:
    def __init__(self, settings: Settings, sensing: Sensing, measured: Measurements, faults: Faults) -> None:
        self.written = 0  # by the core; both count modulo 2 * DEPTH
        self.read = 0  # by the background
        self.stack_frames = [bytearray(8) for _ in range(DEPTH)]
        self._fields = memoryview(sensing.fields)[: at.QUEUED]
        block = sensing.voltages.block
        self._measured = measured
        self._faults = faults
        self._temperatures = Temperatures(settings.fitted_thermistor != 0)
        self._for_ending = settings.step_cycles, settings.to_milliamperes
        self.fields = [memoryview(sensing.fields[: at.QUEUED]) for _ in range(DEPTH)]
        self.blocks = [array("H", block) for _ in range(DEPTH)]
        self._unpacked: list = [fields[: at.UNPACKED] for fields in self.fields]
        sums = words(_CELLS + measured.count)
        self._for_putting = self._fields, block, self.fields, self.blocks
        self._for_taking = measured, measured.count, sums, self.fields, self.blocks
        self._steps = 0
        self._flags = -1  # of the last step

    def put(self) -> bool:
        """Core. False if the queue is full: this cycle then replaces the newest, but keeps its verdicts."""
        fields, block, all_fields, blocks = self._for_putting
        written = self.written
        full = written ^ self.read == DEPTH
        slot = written - full & DEPTH - 1
        queued = all_fields[slot]
        blocks[slot][WHOLE] = block
        if full:
            past_rows, full_rows, cut = queued[at.PAST_ROWS], queued[at.FULL_ROWS], queued[at.CUT]
            queued[WHOLE] = fields
            queued[at.PAST_ROWS] |= past_rows
            queued[at.FULL_ROWS] |= full_rows
            queued[at.CUT] |= cut
            return False
        queued[WHOLE] = fields
        self.written = written + 1 & 2 * DEPTH - 1
        return True

    # The rest is the background's. The oldest cycle is in the slot `read & DEPTH - 1`.

    def take(self, ends_step: bool) -> bool:
        """Removes the oldest cycle. True if `measured` shows it: at a step's end, or for its verdicts."""
        m, count, sums, all_fields, blocks = self._for_taking
        read = self.read
        slot = read & DEPTH - 1
        fields, block = all_fields[slot], blocks[slot]
        shown = _add(sums, fields, block, count) or ends_step
        if shown:
            m.block[WHOLE] = block
            # fmt: off
            (
                m.highest, m.lowest, m.held, m.highest_cell, m.lowest_cell, m.held_cell,
                m.stack_levels, m.inner_levels, m.valid, m.any_unwired, m.balanced_cell,
                m.mean_ma, m.at_rest, m.zero_cycles, m.noise_q22, m.link, m.fixed_reference, m.restarts,
                m.contacts, m.past_rows, m.full_rows,
            ) = self._unpacked[slot]
            # fmt: on
        if ends_step:
            self._end_step(m, sums, fields)
        self.read = read + 1 & 2 * DEPTH - 1
        return shown

    def _end_step(self, m: Measurements, sums: array, fields: memoryview) -> None:
        cycles, to_milliamperes = self._for_ending
        m.share_q18 = share_q18 = sums[_SHARE] // cycles - at.CURRENT_BIAS
        m.milliamperes = to_milliamperes(share_q18)
        flags = _take_means(sums, m.block, m.count, cycles)
        if flags != self._flags:
            self._flags = flags
            m.fresh = not flags & _STALE
            m.trusted = not flags & (_STALE | _UNWIRED)
            m.cut = flags & _CUT != 0
        self._steps = steps = self._steps + 1 & 1
        if steps and fields[at.CHIP_TEMPERATURE]:
            self._take_temperatures(fields[at.THERMISTOR], fields[at.CHIP_TEMPERATURE])

    def verdicts_wait(self) -> bool:
        """The core has since begun or ended a trip, so what was last taken is out of date."""
        fields, measured = self._fields, self._measured
        return fields[at.FULL_ROWS] != measured.full_rows or fields[at.CUT] > measured.cut

    def _take_temperatures(self, thermistor: int, chip: int) -> None:
        temperatures, measured = self._temperatures, self._measured
        temperatures.update(thermistor, chip)
        measured.thermistor_bad = bad = temperatures.thermistor_bad
        # Heat may have killed the thermistor, so its loss ends no overtemperature.
        if bad and self._faults.active & (_NO_TEMPERATURE | _HOT) == _NO_TEMPERATURE:
            temperatures.forget_module()
        measured.module_dc = temperatures.module_dc
        measured.board_dc = temperatures.board_dc
