"""The module's lifetime figures: running time, charge and energy passed, and the highest it has seen."""

from micropython import const

from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.fixed import LARGEST, mul_div
from ucap.common.records import UNKNOWN_DC, Estimates, Measurements, Switches
from ucap.estimate.trickle import Trickle
from ucap.store.learned import Learned
from ucap.store.settings import Settings

_PARTS = const(3600000)  # mAs in an Ah, and mJ in a Wh
_BAD_SENSOR = 1 << wire.FAULT_CURRENT_IMPLAUSIBLE


class Lifetime:
    def __init__(
        self,
        settings: Settings,
        learned: Learned,
        faults: Faults,
        measured: Measurements,
        switches: Switches,
        estimates: Estimates,
    ) -> None:
        self._faults = faults
        self._switches = switches
        self._trickle = Trickle(settings, measured, estimates)
        self._trickles = settings.fitted_current_sensor and not settings.module_chemistry
        # Bits for recent balancing: 2 is the balancer in this second, and 8 a bleed. 1 and 4 are the same for
        # the last second.
        self._balanced = 0
        self._record = learned.record
        self._measured = measured
        self._step_us = settings.step_us
        self._elapsed_us = 0
        # Sums over this second: the Q15 current in and out, then the same times the stack's levels / 2**15.
        self._sums = [0] * 4
        self._cycle_q4 = settings.current_range_ma * settings.step_us // 62500  # mAs at full range

    def count(self) -> bool:
        """Each step. True once a second."""
        record, measured = self._record, self._measured
        if measured.balanced_cell or self._switches.bleeding:
            self._balanced |= 2 if measured.balanced_cell else 8
        # Count nothing at rest, where the sensor's noise would add up to a false charge.
        if not (measured.at_rest or self._faults.active & _BAD_SENSOR):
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
        self._elapsed_us = elapsed_us = self._elapsed_us + self._step_us
        if elapsed_us < 1000000:
            return False
        self._elapsed_us -= 1000000
        self._count_second()
        return True

    def _count_second(self) -> None:
        record, sums, measured = self._record, self._sums, self._measured
        resting = self._trickles and self._switches.settled_closed and measured.trusted and measured.at_rest
        resting = resting and not (sums[0] or sums[1] or self._balanced > 3)
        trickle_mas = self._trickle.take_mas(resting, self._balanced != 0)
        self._balanced = self._balanced >> 1 & 5
        out = 1 if trickle_mas < 0 else 0
        self._add(out, abs(trickle_mas))
        self._add(2 + out, mul_div(abs(trickle_mas), measured.stack_levels, 10000, 0))
        for out in range(2):
            self._add(out, mul_div(sums[out], self._cycle_q4, 1, -19))
            self._add(2 + out, mul_div(sums[2 + out], self._cycle_q4, 10000, -4))
            sums[out] = sums[2 + out] = 0
        module_dc = self._measured.module_dc
        if module_dc != UNKNOWN_DC:
            record[wire.AT_HIGHEST_DC] = max(record[wire.AT_HIGHEST_DC], module_dc + wire.SIGNED_ZERO)
        record[wire.AT_RUNNING_S] = min(record[wire.AT_RUNNING_S] + 1, LARGEST - 1)

    def _add(self, counter: int, size: int) -> None:
        """Add mAs or mJ to a counter. Each has two words: the whole Ah or Wh, and the remainder."""
        record = self._record
        parts = record[2 * counter + 1] + min(size, LARGEST - _PARTS)
        record[2 * counter] = min(record[2 * counter] + parts // _PARTS, LARGEST - _PARTS)
        record[2 * counter + 1] = parts % _PARTS
