"""A string of porous cells with slow branches, each with its own temperature, stepped through time.

    o--[series_ohm]--[pores]--+-- the three branches of `ultracap.design.cell`, without their fast resistor

`model.fast_ohm` is each cell's ESR, Rs + Re/3, at its present temperature. The pores' part of it, Re/3,
builds up over some tenths of a second.
"""

import math
from dataclasses import replace

import numpy as np

from ultracap.design.cell import (
    ELECTROLYTE_SHARE,
    KELVIN,
    PORE_MODE_RATES,
    PORE_MODE_SHARES,
    STATED_AT_V,
    Floats,
    three_branch,
)
from ultracap_hil.plant.spec import PlantSpec

_SLOW_STEP_S = 0.05  # the slower branches and the heat change over tens of seconds

_MODE_SHARES = np.array(PORE_MODE_SHARES)[:, None]
_MODE_RATES = np.array(PORE_MODE_RATES)[:, None]


def _override(values: Floats, by_cell: dict[int, float]) -> Floats:
    for cell, value in by_cell.items():
        values[cell - 1] = value
    return values


class CellString:
    porous = True

    def __init__(self, spec: PlantSpec, rng: np.random.Generator) -> None:
        def spread(width: float) -> Floats:
            return rng.uniform(-width, width, spec.cells)

        self.spec = spec
        self.ambient_c = spec.ambient_c
        self.ambient_offsets_k = (
            _override(np.full(spec.cells, spec.ambient_c, dtype=float), spec.cell_ambient_c) - spec.ambient_c
        )
        self.temperature_c = spec.ambient_c + self.ambient_offsets_k
        stated_c = spec.ambient_c if spec.esr_at_c is None else spec.esr_at_c
        stated_ohm = spec.esr_ohm * (1 + spread(spec.esr_spread))
        warm_ohm = stated_ohm / (1 + ELECTROLYTE_SHARE * self._thickening(np.array(stated_c)))
        model = three_branch(
            warm_ohm,
            _override(spec.capacitance_f * (1 + spread(spec.capacitance_spread)), spec.cell_capacitance_f),
            _override(spec.leakage_ohm * (1 + spread(spec.leakage_spread)), spec.cell_leakage_ohm),
            rise=spec.capacitance_rise,
            rated_v=spec.rated_v,
            stated_at_v=STATED_AT_V,
        )
        extra_ohm = _override(np.zeros(spec.cells), spec.cell_extra_esr_ohm)
        self.model = replace(model, fast_ohm=warm_ohm + extra_ohm)
        own_share = warm_ohm / self.model.fast_ohm
        self._electrolyte_shares = ELECTROLYTE_SHARE * own_share
        self._pore_shares = spec.pore_share * self.porous * own_share
        self._cold_factors = np.ones(spec.cells)  # the ESR over that at 25 °C
        self.life_used = np.zeros(spec.cells)
        self.fan_on = False
        self._pending_s = 0.0
        self._pending_a2s = 0.0
        self.settle_at(_override(spec.start_v + spread(spec.start_spread_v), spec.cell_start_v))

    def settle_at(self, voltage_v: Floats) -> None:
        """Put every branch at these voltages, as after a long rest."""
        self.inner_v = np.array(voltage_v, dtype=float)  # across the fast capacitance
        self._medium_v = self.inner_v.copy()
        self._slow_v = self.inner_v.copy()
        self._modes_v = np.zeros((len(_MODE_SHARES), self.spec.cells))
        self._pores_v = np.zeros(self.spec.cells)
        self._step_slow_parts(0.0, 0.0)

    def settle_cell(self, cell: int, voltage_v: float) -> None:
        """The same for one cell, from 1."""
        self.inner_v[cell - 1] = self._medium_v[cell - 1] = self._slow_v[cell - 1] = voltage_v
        self._step_slow_parts(0.0, 0.0)

    def wear(self, lives: Floats, capacitance_loss: float, esr_rise: float) -> None:
        """Each cell uses so much more of its life. A whole one takes these shares of the new values."""
        before, self.life_used = self.life_used, np.minimum(self.life_used + lives, 0.5 / capacitance_loss)
        model, now = self.model, self.life_used
        for farads in (model.fast_f, model.fast_f_per_v, model.medium_f, model.slow_f):
            farads *= (1 - capacitance_loss * now) / (1 - capacitance_loss * before)
        model.fast_ohm[:] *= (1 + esr_rise * now) / (1 + esr_rise * before)
        self._step_slow_parts(0.0, 0.0)

    def terminal_v(self, current_a: float | Floats) -> Floats:
        return self.inner_v + self._pores_v + self.series_ohm * current_a

    def source(self) -> tuple[float, float]:
        """The string as a load sees it at this instant: a voltage behind a resistance."""
        return sum((self.inner_v + self._pores_v).tolist()), self._string_ohm

    def step(self, duration_s: float, current_a: float, own_a: Floats | float = 0.0) -> None:
        """`own_a` flows into single cells, beside the string's current."""
        cell_a = own_a + current_a
        self.inner_v = self.inner_v + (cell_a - self._drain_a) * duration_s / self.capacitance_f
        settled_v = self._modes_ohm * cell_a
        self._modes_v = settled_v + (self._modes_v - settled_v) * np.exp(self._modes_per_s * -duration_s)
        self._pores_v = np.add.reduce(self._modes_v)
        self._pending_s += duration_s
        self._pending_a2s += current_a * current_a * duration_s
        if self._pending_s >= _SLOW_STEP_S:
            self._step_slow_parts(self._pending_s, self._pending_a2s)
            self._pending_s = self._pending_a2s = 0.0

    def rest(self, duration_s: float) -> None:
        """Skip ahead with no current, by the exact solution for each stretch's capacitance."""
        from scipy.linalg import expm  # slow to import, and seldom needed

        stretches = max(1, math.ceil(duration_s / 86_400))
        for _ in range(stretches):
            for n in range(self.spec.cells):
                medium, slow = 1 / self.model.medium_ohm[n], 1 / self.model.slow_ohm[n]
                total = medium + slow + 1 / self.model.leakage_ohm[n]
                siemens = np.array([[-total, medium, slow], [medium, -medium, 0], [slow, 0, -slow]])
                farads = np.array([[self.capacitance_f[n]], [self.model.medium_f[n]], [self.model.slow_f[n]]])
                before = (self.inner_v[n], self._medium_v[n], self._slow_v[n])
                after = expm(siemens / farads * duration_s / stretches) @ before
                self.inner_v[n], self._medium_v[n], self._slow_v[n] = after
            self._step_slow_parts(0.0, 0.0)
        cooling = math.exp(-duration_s / (self.spec.thermal_k_per_w * self.spec.thermal_j_per_k))
        ambient_c = self.ambient_c + self.ambient_offsets_k
        self.temperature_c = ambient_c + (self.temperature_c - ambient_c) * cooling
        self._modes_v *= np.exp(self._modes_per_s * -duration_s)
        self._pores_v = np.add.reduce(self._modes_v)
        self._step_slow_parts(0.0, 0.0)

    def _thickening(self, temperature_c: Floats) -> Floats:
        """By what share the electrolyte resists more than at 25 °C: Arrhenius' law."""
        return np.expm1(self.spec.electrolyte_k / (temperature_c + KELVIN) - self.spec.electrolyte_k / 298.15)

    def _step_slow_parts(self, duration_s: float, squared_a2s: float) -> None:
        model = self.model
        medium_a = (self.inner_v - self._medium_v) / model.medium_ohm
        slow_a = (self.inner_v - self._slow_v) / model.slow_ohm
        self._medium_v += medium_a * duration_s / model.medium_f
        self._slow_v += slow_a * duration_s / model.slow_f
        self._drain_a = medium_a + slow_a + self.inner_v / model.leakage_ohm
        self.capacitance_f = model.fast_capacitance_f(self.inner_v)
        k_per_w = self.spec.thermal_k_per_w / (2 if self.fan_on else 1)
        above_k = self.temperature_c - self.ambient_offsets_k - self.ambient_c
        heat_j = model.fast_ohm * squared_a2s - above_k * (duration_s / k_per_w)
        self.temperature_c += heat_j / self.spec.thermal_j_per_k
        self._follow_temperature()

    def _follow_temperature(self) -> None:
        """Scales the ESR in place, so that one which was changed from outside stays changed."""
        esr_ohm, thickening = self.model.fast_ohm, self._thickening(self.temperature_c)
        factors = 1 + self._electrolyte_shares * thickening
        esr_ohm *= factors / self._cold_factors
        self._cold_factors = factors
        pores_ohm = esr_ohm * self._pore_shares * (1 + thickening) / factors
        self.series_ohm = esr_ohm - pores_ohm
        self._string_ohm = sum(self.series_ohm.tolist())
        self._modes_ohm = _MODE_SHARES * pores_ohm
        self._modes_per_s = _MODE_RATES / (pores_ohm * self.capacitance_f + 1e-12)
