"""Runs a part of the circuit through a stress, and holds each component to its ratings."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.integrate import trapezoid

from ultracap.design.cell import Floats
from ultracap_hardware import stress_deck
from ultracap_hardware.stress_deck import Branch, StressDeck
from ultracap_hil.circuit.ngspice import simulate

_LASTING_SHARE = 0.1  # of the run, at its end


class Limit(NamedTuple):
    name: str
    value: float
    highest: float
    lowest: float | None = None

    @property
    def passed(self) -> bool:
        return self.value <= self.highest and (self.lowest is None or self.value >= self.lowest)


class Waves:
    def __init__(self, vectors: dict[str, Floats]) -> None:
        self._vectors = vectors
        self.time_s = vectors["time"]

    def volts(self, node: str) -> Floats:
        return np.zeros_like(self.time_s) if node == "0" else self._vectors[f"v({node.lower()})"]

    def amperes(self, source: str) -> Floats:
        return self._vectors[f"i(v{source.lower()})"]

    def mean(self, values: Floats, from_s: float, until_s: float) -> float:
        chosen = (self.time_s >= from_s) & (self.time_s <= until_s)
        return float(trapezoid(values[chosen], self.time_s[chosen]) / np.ptp(self.time_s[chosen]))


@dataclass(frozen=True)
class Stress:
    name: str
    deck: StressDeck
    surroundings: Sequence[str]  # SPICE lines: sources, wires and loads
    step_s: float
    until_s: float
    outcomes: Callable[[Waves], Iterable[Limit]]  # what must come of it, beside the ratings


@dataclass(frozen=True)
class StressResult:
    name: str
    outcomes: tuple[Limit, ...]
    ratings: tuple[Limit, ...]  # the worst of each role and kind, those nearest to their limits first

    @property
    def failures(self) -> list[Limit]:
        return [limit for limit in (*self.outcomes, *self.ratings) if not limit.passed]


def run_stress(stress: Stress) -> StressResult:
    text = stress.deck.text(stress.surroundings, stress.step_s, stress.until_s)
    waves = Waves(simulate(text, 0.999 * stress.until_s))
    worst: dict[tuple[str, str], Limit] = {}
    limits = [(branch, *rated) for branch in stress.deck.branches for rated in _rated(branch, waves)]
    for branch, kind, limit in sorted(limits, key=lambda each: -each[2].value / each[2].highest):
        worst.setdefault((branch.component.role, kind), limit)
    outcomes = tuple(limit._replace(value=float(limit.value)) for limit in stress.outcomes(waves))
    return StressResult(stress.name, outcomes, tuple(worst.values()))


def _rated(branch: Branch, waves: Waves) -> Iterator[tuple[str, Limit]]:
    volts, amperes = waves.volts(branch.start) - waves.volts(branch.end), waves.amperes(branch.name)
    watts, end_s = np.abs(volts * amperes), waves.time_s[-1]
    lasting = (1 - _LASTING_SHARE) * end_s, end_s
    beyond_w = np.maximum(watts - branch.ratings.get(stress_deck.LASTING_W, 0), 0)
    values = {
        stress_deck.PEAK_V: np.abs(volts).max(),
        stress_deck.PEAK_A: np.abs(amperes).max(),
        stress_deck.LASTING_A: waves.mean(np.abs(amperes), *lasting),
        stress_deck.LASTING_W: waves.mean(watts, *lasting),
        stress_deck.SURGE_A2S: trapezoid(amperes**2, waves.time_s),
        stress_deck.PULSE_J: trapezoid(beyond_w, waves.time_s),
    }
    for kind, rating in branch.ratings.items():
        name = f"{branch.component.reference} ({branch.component.role}), {kind}"
        yield kind, Limit(name, float(values[kind]), rating)
