"""The square-wave front end's bus, which `ultracap hil circuit` holds to the reference circuit.

Most visits to a channel lie on a straight line in the cell's voltage. The others are followed step by step:
those beside an open wire, those in which the stack moves fast, and those without the restoring phase.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ultracap.design.cell import Floats
from ultracap_hardware.balancer import BLEED, SMALL_CELL_F
from ultracap_hardware.circuit import Circuit
from ultracap_hardware.equivalent import HIGHEST_OUTPUT_V, LOWEST_OUTPUT_V, Equivalent
from ultracap_hardware.front_end import add_front_end
from ultracap_hil.plant.held_charge import SOURCE, HeldCharge
from ultracap_hil.plant.scan_trace import NO_CHANNEL, Indices, ScanTrace, pins
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.plant.stack import Stack
from ultracap_hil.plant.visits import Course, SteadyBus, steady_bus, visits_of

_FAST_V = 0.5  # a lower tap that moves by less within a visit brings no sample to a rail
_MOVING_STEP_S = 1e-6


@lru_cache(maxsize=64)
def _nominal_parts(cells: int) -> Equivalent:
    circuit = Circuit()
    add_front_end(circuit, cells)
    return Equivalent(circuit)


@lru_cache(maxsize=64)
def _ripple_shares(parts: Equivalent, ripple_hz: float) -> NDArray[np.complex128]:
    """By channel, what its filter passes of a ripple on every cell. Between equal cells the filters'
    currents cancel in the wire, so only the ends of the stack are filtered."""
    cells = parts.cells
    ladder = 2 * np.eye(cells) - np.eye(cells, k=1) - np.eye(cells, k=-1)
    lag = math.tau * ripple_hz * parts.tap_ohm[1] * parts.filter_f[1]
    shares = np.zeros(NO_CHANNEL + 1, dtype=complex)
    shares[1 : cells + 1] = np.linalg.solve(np.eye(cells) + 1j * lag * ladder, np.ones(cells))
    return shares


@lru_cache(maxsize=64)
def _highs(trace: ScanTrace) -> NDArray[np.bool_]:
    return np.array([trace.segments[at].drive == SOURCE * pins.SOURCE_LINE for at in trace.bus_segments])


@lru_cache(maxsize=64)
def _spans(trace: ScanTrace) -> tuple[Indices, Indices, Floats]:
    """Each visit's channel and scan, and five rows of times from its start to its end."""
    visits = visits_of(trace)
    ends_s = [[v.start_s for v in visits], [v.start_s + v.course.ends_s[-1] for v in visits]]
    channels, scans = np.array([(v.channel, v.scan) for v in visits], dtype=np.intp).reshape(-1, 2).T
    return channels, scans, np.linspace(ends_s[0], ends_s[1], 5)


class AcBus:
    """Channel 0 is the shorted reference. The public attributes can be changed while it runs."""

    def __init__(self, spec: PlantSpec, rng: np.random.Generator, parts: Equivalent | None = None) -> None:
        self._parts = parts = parts or _nominal_parts(spec.cells)
        self.ripple_v = spec.ripple_v
        self.ripple_hz = spec.ripple_hz
        self.diode_gradient_k = spec.diode_gradient_k
        self.channel_v: dict[int, float] = {}  # what a channel clamps at, in place of its cell and rectifier
        self.shunt_siemens = (spec.capacitance_f < SMALL_CELL_F) / BLEED.value  # across each cell
        self.given_c: Floats = np.zeros(spec.cells)  # by the last call's scans
        self._cells = spec.cells
        self._gain_errors = rng.uniform(-1, 1, NO_CHANNEL + 1) * spec.gain_spread
        self._drop_errors_v = np.zeros(NO_CHANNEL + 1)
        self._drop_errors_v[: spec.cells + 1] = rng.uniform(-1, 1, spec.cells + 1) * spec.rectifier_spread_v
        self._looking_empty: set[int] = set()
        self._held = HeldCharge(parts)
        self._steady = lru_cache(maxsize=16)(self._with_errors)

    def open_wire(self, wire: int, looks_empty: bool = False) -> None:
        """Wire n is the top of cell n, wire 0 the bottom of all. It floats, or its cells read 0 V."""
        if looks_empty:
            self._looking_empty |= {max(1, wire), min(wire + 1, self._cells)}
        else:
            self._held.floating_v.setdefault(wire, 0.0)

    @property
    def has_open_wire(self) -> bool:
        return bool(self._looking_empty or self._held.floating_v)

    def mend(self) -> None:
        self.channel_v.clear()
        self._looking_empty.clear()
        self._held = HeldCharge(self._parts)

    def volts(
        self, trace: ScanTrace, starts_s: Floats, times_s: Floats, stack: Stack, board_c: float
    ) -> Floats:
        """The bus at the ADC at each of its conversions, `times_s`. The scans begin at `starts_s`."""
        steady, channels = self._steady(trace, board_c, self.diode_gradient_k), trace.channels
        cell_v = stack.cell_v(channels, times_s)
        if self.ripple_v:
            cell_v += self._ripple_v(_ripple_shares(self._parts, self.ripple_hz).take(channels), times_s)
        for channel in self._looking_empty:
            cell_v[channels == channel] = 0.0
        volts = steady.constants_v + steady.factors * cell_v
        self.given_c = steady.constants_c + steady.factors_f * stack.factors[0, 1 : self._cells + 1]
        moving = self._moving(trace, starts_s, stack)
        if moving or self._held.floating_v or not steady.restored:
            self._follow(trace, starts_s, stack, board_c, moving, volts)
        for channel, clamp_v in self.channel_v.items():
            own = channels == channel
            volts[own] = self._parts.lift_v + self._parts.gain * clamp_v * _highs(trace)[own]
        return np.minimum(np.maximum(volts, LOWEST_OUTPUT_V, out=volts), HIGHEST_OUTPUT_V, out=volts)

    def _with_errors(self, trace: ScanTrace, board_c: float, gradient_k: float) -> SteadyBus:
        steady = steady_bus(self._parts, trace, board_c, gradient_k)
        cells = slice(1, self._cells + 1)
        return replace(
            steady,
            constants_v=self._spread(steady.constants_v, trace.channels, _highs(trace)),
            factors=steady.factors * (1 + self._gain_errors.take(trace.channels)),
            constants_c=steady.constants_c[cells],
            factors_f=steady.factors_f[cells],
        )

    def _spread(self, volts: Floats, channels: Indices, highs: NDArray[np.bool_]) -> Floats:
        """Gives each channel its own gain and rectifier."""
        errors_v = (volts - self._parts.lift_v) * self._gain_errors.take(channels)
        spread_v: Floats = volts + errors_v + highs * self._parts.gain * self._drop_errors_v.take(channels)
        return spread_v

    def _ripple_v(self, shares: NDArray[np.complex128] | complex, times_s: Floats) -> Floats:
        angles = math.tau * self.ripple_hz * times_s + np.angle(shares)
        ripple_v: Floats = self.ripple_v / 2 * np.abs(shares) * np.sin(angles)
        return ripple_v

    def _moving(self, trace: ScanTrace, starts_s: Floats, stack: Stack) -> set[int]:
        """The visits in which the lower tap moves fast, by their numbers."""
        currents_a, ohms = stack.currents_a, stack.factors[3]
        rippling_v = self.ripple_v * min(1.0, self.ripple_hz / 3e3)  # a visit is a quarter wave at 3 kHz
        if (currents_a.max() - currents_a.min()) * ohms.sum() + rippling_v * self._cells < _FAST_V:
            return set()
        channels, scans, spans_s = _spans(trace)
        swings_a = np.ptp(
            np.interp(spans_s + (starts_s - stack.zero_s).take(scans), stack.times_s, currents_a), axis=0
        )
        moves_v = swings_a * (ohms.cumsum() - ohms).take(channels) + rippling_v * (channels - 1)
        return set(np.flatnonzero(moves_v >= _FAST_V).tolist())

    def _follow(
        self,
        trace: ScanTrace,
        starts_s: Floats,
        stack: Stack,
        board_c: float,
        moving: set[int],
        volts: Floats,
    ) -> None:
        """Replaces the samples of each visit that the straight line does not hold for."""
        held, parts = self._held, self._parts
        beside_open = {channel for wire in held.floating_v for channel in (wire, wire + 1)}
        for number, visit in enumerate(visits_of(trace)):
            channel, course = visit.channel, visit.course
            remembers = channel in beside_open or not course.restored
            if (
                not (remembers or number in moving)
                or not 0 < channel <= self._cells
                or channel in self._looking_empty
            ):
                continue
            start_s = float(starts_s[visit.scan]) + visit.start_s
            drives, ends_s, sampled = _steps(visit.course, number in moving)
            lower_v, upper_v = self._terminals_v(channel, start_s + ends_s, stack)
            temperatures_c = board_c, board_c + self.diode_gradient_k * channel / self._cells
            if not held.knows(channel):
                held.settle(channel, course.steps(lower_v[0], upper_v[0]), *temperatures_c)
            steps = list(zip(drives, np.diff(ends_s).tolist(), lower_v[1:], upper_v[1:], strict=True))
            states = held.visit(channel, steps, *temperatures_c)
            if not remembers:
                held.forget(channel)
            own = slice(visit.first, visit.first + len(sampled))
            outputs_v = np.array([parts.output_v(*states[at]) for at in sampled])
            volts[own] = self._spread(outputs_v, trace.channels[own], _highs(trace)[own])

    def _terminals_v(self, channel: int, times_s: Floats, stack: Stack) -> tuple[list[float], list[float]]:
        channels = np.full(len(times_s), channel)
        lower_v = stack.below_v(channels, times_s)
        # As for ripple, only the filters at the stack's ends delay a change that all cells share.
        lag_s = self._parts.tap_ohm[1] * self._parts.filter_f[1] * ((channel == 1) + (channel == self._cells))
        upper_v = lower_v + stack.cell_v(channels, times_s - lag_s)
        if self.ripple_v:
            shares = _ripple_shares(self._parts, self.ripple_hz)
            lower_v += self._ripple_v(shares[:channel].sum(), times_s)
            upper_v += self._ripple_v(shares[: channel + 1].sum(), times_s)
        return lower_v.tolist(), upper_v.tolist()


@lru_cache(maxsize=64)
def _steps(course: Course, moving: bool) -> tuple[list[int], Floats, list[int]]:
    """Each step's drive, the times from 0 that bound them, and the steps that a conversion ends."""
    drives: list[int] = []
    bounds_s, lasts = [0.0], []
    for drive, end_s, length_s in zip(course.drives, course.ends_s, course.lengths_s(), strict=True):
        count = max(1, round(length_s / _MOVING_STEP_S)) if moving else 1
        drives += [drive] * count
        bounds_s += np.linspace(end_s - length_s, end_s, count + 1)[1:].tolist()
        lasts.append(len(drives) - 1)
    return drives, np.array(bounds_s), [lasts[at] for at in course.sampled]
