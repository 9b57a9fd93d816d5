"""Chooses the cycles that the protection must see between the rows of a slow log.

The protection counts only while a signal is past a level, or has just come back. In all other cycles its
state stands still, so leaving them out changes no event. Levels and delays are the firmware's own table.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ultracap.design.cell import Floats
from ultracap_hil.port import load
from ultracap_hil.replay.resample import CELLS, CURRENT, TEMPERATURE, Stretch
from ultracap_hil.replay.rows import CLIPPED_SHARE, in_firmware_steps
from ultracap_protocol.faults import FAULTS
from ultracap_protocol.messages import MAX_CELLS, ZERO_LEVEL

SLOW_CYCLES = 19  # rows this far apart are slower than the voltage filter, which then has nothing to do

_AROUND_CYCLES = 7  # the current's mean, and a level that must hold twice, look back no further
_SLOWEST_FALL = 32  # no count falls more slowly than it rose by more than this
# Above this share of its limit, the current's heat may rise or fall more slowly still: by this much.
_NEAR_SHARE, _SLOWEST_HEAT = 0.98, 1024
_STEEP_SHARE = 0.002  # of the sensor's range, in a cycle; the mean takes a slower ramp for no step
_LITHIUM_DELAY_MS = 1000
_LITHIUM_GRACE_MS = 30000
_CLEAR, _BETWEEN = 0, 1  # the zones of a watch; higher ones are past its level

Counts = NDArray[np.int64]


@dataclass
class _Watch:
    zones: Callable[[Floats], Counts]
    delay_cycles: int
    drain_cycles: int  # until a count that did not fill is back at zero
    empties_when_full: bool = True
    zone: int = _CLEAR
    full: bool = False
    counted: bool = False
    owed_cycles: int = 0

    def spend(self, zone: int, cycles: int) -> int:
        """How many of these cycles in one zone may change the count."""
        if zone != self.zone:
            if zone > _BETWEEN:
                self.counted = True
                # Each cycle names one more cell.
                self.owed_cycles = self.delay_cycles * (not self.full) + min(zone, MAX_CELLS) + _AROUND_CYCLES
            elif zone == _CLEAR:
                self.owed_cycles = self.drain_cycles * (self.counted and not self.full)
                self.full = False
            else:
                self.owed_cycles = 0
            self.zone = zone
        spent = min(self.owed_cycles, cycles)
        self.owed_cycles -= spent
        if not self.owed_cycles and zone != _BETWEEN:
            self.counted = zone > _BETWEEN
            self.full = self.counted and self.empties_when_full
        return spent


def _zones(signal: Callable[[Floats], Floats], level: float, release: float) -> Callable[[Floats], Counts]:
    """`signal` has a column for each cell, or just one."""
    sign = 1 if level >= release else -1

    def zones(steps: Floats) -> Counts:
        values = sign * signal(steps)
        return (values > sign * level).sum(axis=1) + (values > sign * release).any(axis=1)

    return zones


def _watches(settings: Any) -> Iterator[_Watch]:
    limits = load("common.debounce")

    def cycles(delay_ms: int) -> int:
        return int(-(-1000 * delay_ms // settings.period_us)) + 1

    def cells(steps: Floats) -> Floats:
        return steps[:, CELLS] - ZERO_LEVEL

    def apart(steps: Floats) -> Floats:
        levels = cells(steps)
        furthest = np.abs(levels - levels.sum(axis=1, keepdims=True) // settings.cells).max(1, keepdims=True)
        return 100 * furthest // (10 * int(settings.rated_mv))

    def on_condition(shown: Callable[[Floats], Any], delay_ms: int) -> _Watch:
        delay = cycles(delay_ms)
        return _Watch(lambda steps: 2 * shown(steps), delay, _SLOWEST_FALL * delay, empties_when_full=False)

    def milliamperes(steps: Floats) -> Floats:
        return steps[:, CURRENT] * int(settings.current_range_ma) / 2**18

    signals = {
        limits.HIGHEST_CELL: cells,
        limits.LOWEST_CELL: cells,
        limits.HELD_CELL: cells,
        limits.MODULE_TEMPERATURE: lambda steps: steps[:, TEMPERATURE, None],
        limits.VOLTAGE_APART: apart,
    }
    for fault, signal, level, release, delay_ms in load("store.thresholds").table(settings):
        if signal in signals:
            delay = cycles(delay_ms)
            yield _Watch(_zones(signals[signal], level, release), delay, delay * FAULTS[fault].decay)
    for sign in (1, -1):
        for size_ma in (settings.overcurrent_ma, CLIPPED_SHARE * settings.current_range_ma):
            yield on_condition(
                lambda steps, sign=sign, size_ma=size_ma: sign * milliamperes(steps) > size_ma,  # type: ignore[misc]
                settings.overcurrent_delay_ms,
            )

    def heating(steps: Floats) -> Counts:
        shares = np.abs(milliamperes(steps)) / int(settings.overcurrent_ma)
        return 2 * (shares > _NEAR_SHARE) + (shares > 1)

    delay = cycles(settings.overcurrent_delay_ms)
    yield _Watch(heating, _SLOWEST_HEAT * delay, _SLOWEST_FALL * delay, empties_when_full=False)
    if not settings.module_chemistry:
        return

    def under(steps: Floats, millivolts: int) -> Any:
        return cells(steps).min(axis=1) < 10 * millivolts

    def charging(steps: Floats) -> Any:
        return milliamperes(steps) >= settings.rest_ma

    def resting(steps: Floats) -> Any:
        return np.abs(milliamperes(steps)) < settings.rest_ma

    def low(steps: Floats) -> Any:
        return under(steps, settings.undervoltage_mv)

    def cold(steps: Floats) -> Any:
        return (steps[:, TEMPERATURE] < 20) & bool(settings.fitted_thermistor)

    yield on_condition(lambda steps: under(steps, settings.deep_discharge_mv), _LITHIUM_DELAY_MS)
    yield on_condition(lambda steps: milliamperes(steps) > settings.charge_ma * 11 // 10, _LITHIUM_DELAY_MS)
    yield on_condition(lambda steps: charging(steps) & (low(steps) | cold(steps)), _LITHIUM_DELAY_MS)
    yield on_condition(lambda steps: charging(steps) & cold(steps) & (steps[:, TEMPERATURE] < 0), 2000)
    yield on_condition(lambda steps: low(steps) & ~charging(steps) & ~resting(steps), _LITHIUM_DELAY_MS)
    yield on_condition(lambda steps: low(steps) & resting(steps), _LITHIUM_DELAY_MS + _LITHIUM_GRACE_MS)


class Pace:
    def __init__(self, settings: Any) -> None:
        """`settings` are the firmware's."""
        self._watches = list(_watches(settings))
        self._range_a = settings.current_range_ma / 1000
        self._near_share = _NEAR_SHARE * min(settings.overcurrent_ma / settings.current_range_ma, 1)

    def cycles(self, stretch: Stretch) -> Floats:
        rows, end = stretch.cycles, int(stretch.cycles[-1]) + 1
        intervals = np.diff(rows)
        close = intervals < SLOW_CYCLES
        if close.all() and stretch.usual_cycles < SLOW_CYCLES:
            for watch in self._watches:
                watch.zone, watch.full, watch.counted = -1, False, True
            return np.arange(stretch.first, end, dtype=float)
        chosen = [rows, *(rows[:-1][close & (intervals > n)] + n for n in range(1, SLOW_CYCLES))]
        chosen += self._steep_ramps(stretch)
        starts, zones = self._zone_changes(stretch)
        for start, stop, each in zip(starts, [*starts[1:], end], zones, strict=True):
            owed = max(watch.spend(z, stop - start) for watch, z in zip(self._watches, each, strict=True))
            chosen.append(np.arange(start - _AROUND_CYCLES, min(start + owed + _AROUND_CYCLES, end), 1.0))
        cycles = np.unique(np.concatenate(chosen))
        return cycles[cycles >= stretch.first]

    def _steep_ramps(self, stretch: Stretch) -> list[Floats]:
        """Those that come near the limit. The current's mean restarts on one, in step with its start."""
        rows = stretch.cycles
        shares = in_firmware_steps(stretch.at(rows), self._range_a)[:, CURRENT] / 2**18
        near = np.abs(shares) > self._near_share
        steep = (near[1:] | near[:-1]) & (np.abs(np.diff(shares)) > _STEEP_SHARE * np.diff(rows))
        return [np.arange(rows[n] - _AROUND_CYCLES, rows[n + 1], 1.0) for n in np.flatnonzero(steep)]

    def _zone_changes(self, stretch: Stretch) -> tuple[list[int], list[list[int]]]:
        """The cycles from which each set of zones holds, found by halving between rows that differ."""

        def zones_at(cycles: Floats) -> Counts:
            steps = in_firmware_steps(stretch.at(cycles), self._range_a)
            return np.column_stack([watch.zones(steps) for watch in self._watches])

        # Between two rows, the spread of the cells or the size of the current can dip under a level.
        cycles = np.unique(np.concatenate([stretch.cycles, (stretch.cycles[1:] + stretch.cycles[:-1]) // 2]))
        cycles = np.append(stretch.first, cycles[cycles > stretch.first])
        zones = zones_at(cycles)
        while True:
            changed = np.diff(zones, axis=0).any(axis=1)
            if not len(wide := np.flatnonzero(changed & (np.diff(cycles) > 1))):
                break
            halves = (cycles[wide] + cycles[wide + 1]) // 2
            cycles, zones = (
                np.insert(cycles, wide + 1, halves),
                np.insert(zones, wide + 1, zones_at(halves), 0),
            )
        begins = np.append(True, changed)
        return cycles[begins].astype(int).tolist(), zones[begins].tolist()
