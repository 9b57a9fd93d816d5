"""What one simulation puts the circuit through."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ultracap.design.cell import Floats
from ultracap_hardware import parts
from ultracap_hardware.board import board
from ultracap_hardware.circuit import Circuit
from ultracap_hardware.equivalent import Equivalent
from ultracap_hardware.models import ANY_LAYOUT, SWITCH_INJECTION_C, Copper
from ultracap_hardware.spice import piecewise

ESR_OHM = 560e-6
RISE_S = 50e-6  # 300 A in this time takes 6 V across a loop of 1 µH

_FACTOR_SPREADS = {
    parts.DIODE_PAIR: 0.05,
    parts.MUX8: 0.25,
    parts.MUX4: 0.25,
    parts.NPN_PAIR: 0.1,
    parts.PNP_PAIR: 0.1,
}
_STRAY_SPREAD = 0.2


@dataclass(frozen=True)
class Build:
    """One board. With a seed, each part lies somewhere in its tolerance."""

    cells: int
    seed: int | None = None
    injection_c: float = SWITCH_INJECTION_C
    copper: Copper = ANY_LAYOUT


@dataclass(frozen=True)
class Built:
    circuit: Circuit
    factors: dict[str, float]
    stray_factor: float
    equivalent: Equivalent


@lru_cache
def built(build: Build) -> Built:
    circuit = board(build.cells)
    factors, stray_factor = {}, 1.0
    if build.seed is not None:
        rng = np.random.default_rng(build.seed)
        stray_factor += _STRAY_SPREAD * rng.uniform(-1, 1)
        for each in circuit.components:
            spread = _FACTOR_SPREADS.get(each.part, each.part.tolerance)
            # Seeded by the role, so that a change elsewhere on the board leaves this part as it is.
            own = np.random.default_rng([build.seed, each.index or 0, *each.role.encode()])
            factors[each.reference] = 1 + spread * own.uniform(-1, 1)
    return Built(
        circuit,
        factors,
        stray_factor,
        Equivalent(circuit, factors, stray_factor, build.injection_c, build.copper),
    )


@dataclass(frozen=True)
class Step:
    """The current moves to `to_a`, and is halfway `into_s` after the scan has come to the top cell."""

    to_a: float
    into_s: float


@dataclass(frozen=True)
class Case:
    """The measured cells stand on one source, which stands for those below them."""

    name: str
    cell_v: tuple[float, ...]  # at rest
    limit_v: float
    calibrated: bool = True  # at 25 °C
    seed: int | None = None
    injection_c: float = SWITCH_INJECTION_C
    temperature_c: float = 25.0
    gradient_k: float = 0.0
    cells_below: int = 0
    start_a: float = 0.0
    steps: tuple[Step, ...] = ()  # one in each cycle
    ripple: tuple[float, float] | None = None  # peak to peak on the cells below, and its frequency
    open_wire: int | None = None
    cycles: int = 0  # that follow the steady scans
    copper: Copper = ANY_LAYOUT

    @property
    def build(self) -> Build:
        return Build(len(self.cell_v), self.seed, self.injection_c, self.copper)

    @property
    def below_v(self) -> float:
        return 2.5 * self.cells_below

    @property
    def esr_ohm(self) -> float:
        """Of each measured cell."""
        return 0.0 if self.ripple else ESR_OHM


@dataclass(frozen=True)
class Current:
    """Straight between its corners, plus a sine that begins at `sine_from_s`."""

    corners: tuple[tuple[float, float], ...]
    sine_a: float = 0.0
    sine_hz: float = 0.0
    sine_from_s: float = 0.0

    def at(self, times_s: Floats) -> Floats:
        sine_a = self.sine_a * np.sin(math.tau * self.sine_hz * np.maximum(times_s - self.sine_from_s, 0))
        currents_a: Floats = np.interp(times_s, *np.array(self.corners).T) + sine_a
        return currents_a

    def source(self, rest_v: float, ohm: float) -> str:
        """A cell that carries it, as the value of a SPICE source."""
        if self.sine_a and ohm:
            return f"SIN({rest_v:.8g} {self.sine_a * ohm:.8g} {self.sine_hz:g} {self.sine_from_s:.9g})"
        return piecewise([(time_s, rest_v + ohm * current_a) for time_s, current_a in self.corners])
