"""Strings on one DC link: a capacitor with the load across it, which each reaches through its contactors.

The link is a first-order circuit, C dU/dt = load - sum((U - Ui) / Ri), which each step solves exactly.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ultracap.design.cell import Floats
from ultracap_hil.plant.loads import Load, Supply, constant_current
from ultracap_hil.plant.plant import Plant
from ultracap_hil.plant.power_path import PowerPath
from ultracap_hil.plant.spec import PlantSpec

_STEPS_KEPT = 12


class _String:
    def __init__(self, plants: Sequence[Plant]) -> None:
        self.plants = plants
        self.was_closed = self.closed
        # The modules run one after another, so each step's current is fixed before any of them gets there.
        self.steps: deque[tuple[float, float]] = deque([(0.0, 0.0)], _STEPS_KEPT)  # its start, and its mean
        for plant in plants:
            old = plant.path
            plant.path = _SeriesPath(plant.spec, self)
            plant.path.load_start_s = old.load_start_s

    @property
    def closed(self) -> bool:
        return all(plant.path.closed for plant in self.plants)

    def added_ohm(self) -> float:
        """Of the contactors and precharge resistors."""
        paths = [plant.path for plant in self.plants if not plant.path.closed]
        return sum(path.precharge_ohm if path.precharging else math.inf for path in paths)

    def source(self) -> tuple[float, float]:
        """Its inner voltage and its cells' resistance."""
        sources = [plant.cells.source() for plant in self.plants]
        return sum(volts for volts, _ in sources), sum(ohm for _, ohm in sources)

    def currents_a(self, times_s: Floats) -> Floats:
        starts_s, means_a = np.array(self.steps).T
        currents_a: Floats = means_a[np.maximum(starts_s.searchsorted(times_s, "right") - 1, 0)]
        return currents_a

    def part(self, time_s: float) -> None:
        """What was planned for after this time does not flow."""
        while len(self.steps) > 1 and self.steps[-1][0] >= time_s:
            self.steps.pop()
        self.steps.append((time_s, 0.0))


class _SeriesPath(PowerPath):
    """Its contacts are the module's own, and its current is the string's."""

    def __init__(self, spec: PlantSpec, string: _String) -> None:
        super().__init__(spec)
        self._string = string

    def move(self, time_s: float, duration_s: float, inner_v: float, ohm: float) -> None:
        was_closed, inrush_a = self.closed, self.inrush_a
        super().move(time_s, duration_s, inner_v, ohm)
        self.inrush_a = inrush_a  # the common link knows it
        if was_closed and not self.closed and not self.precharging:
            self._string.part(time_s - self.load_start_s)

    def current_a(self, time_s: float, inner_v: float, ohm: float) -> float:
        return float(self.currents_a(np.array([time_s]), inner_v, ohm)[0])

    def currents_a(self, times_s: Floats, inner_v: float, ohm: float) -> Floats:
        return self._string.currents_a(times_s - self.load_start_s)


class CommonLink:
    """The link's capacitance, leak and first voltage are those of the first module's spec."""

    def __init__(self, strings: Sequence[Sequence[Plant]], step_s: float, ahead_s: float) -> None:
        spec = strings[0][0].spec
        self.load: Load = constant_current(0.0)  # draws while a string is closed
        self.load_start_s = 0.0
        self.link_v = spec.link_v
        self.inrush_a = 0.0  # the largest current at the instant of a closing
        self._link_f = spec.link_f
        self._leak_siemens = 1 / spec.link_ohm if spec.link_ohm else 0.0
        self._step_s, self._ahead_s = step_s, ahead_s
        self._strings = [_String(plants) for plants in strings]

    def plan(self, time_s: float) -> None:
        """One step, which begins a little after this time."""
        time_s += self._ahead_s
        branches = {}
        for string in self._strings:
            volts, ohm = string.source()
            if string.closed and not string.was_closed:
                self.inrush_a = max(self.inrush_a, abs(self.link_v - volts) / ohm)
            string.was_closed = string.closed
            branches[string] = volts, 1 / (ohm + string.added_ohm())
        mean_v = self._move_link(time_s, list(branches.values()))
        for string, (volts, siemens) in branches.items():
            string.steps.append((time_s, (mean_v - volts) * siemens))

    def _move_link(self, time_s: float, branches: list[tuple[float, float]]) -> float:
        """Returns its mean voltage over the step."""
        siemens = sum(each for _, each in branches) + self._leak_siemens
        inner_v = sum(volts * each for volts, each in branches) / siemens if siemens else self.link_v
        loaded = isinstance(self.load, Supply) or any(string.closed for string in self._strings)
        if not siemens:
            self.link_v = self.load.voltage_v if isinstance(self.load, Supply) else self.link_v
            return self.link_v
        load_a = (
            self.load(time_s + self._step_s / 2 - self.load_start_s, inner_v, 1 / siemens) if loaded else 0.0
        )
        end_v, decays = inner_v + load_a / siemens, siemens * self._step_s / self._link_f
        apart_v = self.link_v - end_v
        self.link_v = end_v + apart_v * math.exp(-decays)
        return end_v + apart_v * (-math.expm1(-decays) / decays if decays else 1)
