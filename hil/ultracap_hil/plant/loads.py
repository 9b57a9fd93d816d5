"""What the vehicle draws while the contactor is closed. Current and power are positive when charging."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ultracap.design.cell import Floats
from ultracap.design.vehicle import Vehicle
from ultracap.readers.profile import Profile
from ultracap_hil.plant.spec import PlantSpec

# From the time, the string's inner voltage and its resistance, to the current.
Load = Callable[[float, float, float], float]

# The NEDC's urban cycle (ECE-15): the speed in km/h at the end of each segment, and its seconds.
URBAN_SEGMENTS = (
    *((0, 11), (15, 4), (15, 8), (0, 5)),
    *((0, 21), (15, 6), (32, 6), (32, 24), (0, 11)),
    *((0, 21), (15, 6), (35, 11), (50, 9), (50, 12), (35, 8), (35, 15), (0, 10), (0, 7)),
)
URBAN_CYCLE_S = sum(seconds for _, seconds in URBAN_SEGMENTS)

_PROBE_AT = 0.382  # not the middle, where a ripple of the span's own period may pass for a line
_STRAIGHT = 0.001
_EDGE_S = 20e-6

_DRIVE_STEP_S = 0.05
_SOURCE_LAG_S = 8.0
_DRIVE_EFFICIENCY = 0.7
_RESTORING_S = 20.0  # the source also steers the module back to its starting energy


def constant_current(current_a: float) -> Load:
    return lambda _time_s, _inner_v, _ohm: current_a


def constant_power(power_w: float) -> Load:
    def current_a(_time_s: float, inner_v: float, ohm: float) -> float:
        return (math.sqrt(max(0.0, inner_v**2 + 4 * ohm * power_w)) - inner_v) / (2 * ohm)

    return current_a


@dataclass(frozen=True)
class Supply:
    """Holds its voltage, up to its current limit. Unlike the other loads it feeds the precharge too."""

    voltage_v: float
    limit_a: float

    def __call__(self, _time_s: float, inner_v: float, ohm: float) -> float:
        return min(self.limit_a, max(0.0, (self.voltage_v - inner_v) / ohm))


@dataclass(frozen=True)
class Rippled:
    """A single-phase inverter draws its mean times 1 - cos, at twice the grid's frequency."""

    mean: Load
    ripple_hz: float
    share: float = 1.0

    def __call__(self, time_s: float, inner_v: float, ohm: float) -> float:
        swing = self.share * math.cos(math.tau * self.ripple_hz * time_s)
        return self.mean(time_s, inner_v, ohm) * (1 - swing)


@dataclass(frozen=True)
class Scaled:
    mean: Load
    gain: float

    def __call__(self, time_s: float, inner_v: float, ohm: float) -> float:
        return self.gain * self.mean(time_s, inner_v, ohm)


def supply_of(load: Load) -> Supply | None:
    """What a load now holds the link at while the contactor is open, if anything."""
    while isinstance(load, Rippled | Scaled):
        load = load.mean
    asked: Callable[[], Supply | None] | None = getattr(load, "supply", None)
    return asked() if asked else load if isinstance(load, Supply) else None


def sampled(load: Load, times_s: Floats, inner_v: float, ohm: float) -> Floats:
    """The load at many rising times within some milliseconds. It is asked only where it bends."""
    if isinstance(load, Rippled):
        swings: Floats = load.share * np.cos(math.tau * load.ripple_hz * times_s)
        return sampled(load.mean, times_s, inner_v, ohm) * (1 - swings)
    first_s, last_s = float(times_s[0]), float(times_s[-1])
    knots = [(first_s, load(first_s, inner_v, ohm))]
    ahead = [(last_s, load(last_s, inner_v, ohm))]
    while ahead:
        (from_s, from_a), (to_s, to_a) = knots[-1], ahead[-1]
        probe_s = from_s + _PROBE_AT * (to_s - from_s)
        if to_s - from_s > _EDGE_S:
            probe_a = load(probe_s, inner_v, ohm)
            if abs(probe_a - from_a - _PROBE_AT * (to_a - from_a)) > _STRAIGHT * (abs(from_a) + abs(to_a)):
                ahead.append((probe_s, probe_a))
                continue
        knots.append(ahead.pop())
    return np.interp(times_s, [time_s for time_s, _ in knots], [current_a for _, current_a in knots])


def profile(times_s: Sequence[float], currents_a: Sequence[float]) -> Load:
    """Straight lines between the points, and no current outside them."""

    def current_a(time_s: float, _inner_v: float, _ohm: float) -> float:
        n = bisect_right(times_s, time_s)
        if n == 0 or n == len(times_s):
            return 0.0
        share = (time_s - times_s[n - 1]) / (times_s[n] - times_s[n - 1])
        return currents_a[n - 1] + share * (currents_a[n] - currents_a[n - 1])

    return current_a


def power_profile(times_s: Sequence[float], powers_w: Sequence[float]) -> Load:
    """The same, of the power at the terminals."""
    power_w = profile(times_s, powers_w)
    return lambda time_s, inner_v, ohm: constant_power(power_w(time_s, inner_v, ohm))(time_s, inner_v, ohm)


def following(wanted: Profile) -> Load:
    make = profile if wanted.kind == "current" else power_profile
    return make(wanted.time_s.tolist(), wanted.values.tolist())


def steps(seconds_and_amperes: Iterable[Sequence[float]]) -> Load:
    times_s, currents_a, now_s = [], [], 0.0
    for duration_s, current_a in seconds_and_amperes:
        times_s += [now_s, now_s + duration_s]
        currents_a += [current_a, current_a]
        now_s += duration_s
    return profile(times_s, currents_a)


def urban_speeds(duration_s: float) -> tuple[Floats, Floats]:
    """Times and speeds in m/s of as many urban cycles as cover the duration."""
    speeds_km_h, seconds = np.array([(0, 0), *URBAN_SEGMENTS * math.ceil(duration_s / URBAN_CYCLE_S)]).T
    return np.cumsum(seconds, dtype=float), speeds_km_h / 3.6


def drive(times_s: Floats, speeds_m_s: Floats, spec: PlantSpec, peak_a: float | None = None) -> Load:
    """A fuel-cell car: its source follows the wheels through a low-pass and stops at standstill.

    The module gives the peaks and takes the braking. Its current is that of 20 cells of 2000 F, scaled to
    the module's capacitance or to `peak_a`.
    """
    grid_s = np.arange(times_s[0], times_s[-1], _DRIVE_STEP_S)
    speed_m_s = np.interp(grid_s, times_s, speeds_m_s)
    wheel_w = Vehicle().wheel_power_w(speed_m_s, np.gradient(speed_m_s, grid_s))
    demand_w = np.where(wheel_w > 0, wheel_w / _DRIVE_EFFICIENCY, wheel_w * _DRIVE_EFFICIENCY)
    source_w = gained_j = 0.0
    currents_a = []
    for needed_w, moving in zip(demand_w.tolist(), (speed_m_s > 0).tolist(), strict=True):
        source_w += (needed_w - source_w) * _DRIVE_STEP_S / _SOURCE_LAG_S
        module_w = max(0.0, source_w - gained_j / _RESTORING_S) - needed_w if moving else 0.0
        gained_j += module_w * _DRIVE_STEP_S
        currents_a.append(module_w / math.sqrt(max(44.0**2 + 2 * gained_j / 100, 20.0**2)))
    largest_a = max(map(abs, currents_a)) or 1.0
    scale = spec.capacitance_f / 2000 if peak_a is None else peak_a / largest_a
    return profile((grid_s - grid_s[0]).tolist(), [current_a * scale for current_a in currents_a])


def urban_drive(duration_s: float, spec: PlantSpec) -> Load:
    return drive(*urban_speeds(duration_s), spec)
