"""A module of equal cells under a load profile, as one cell of the bench's model in plain arithmetic."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ultracap.design import cell as model
from ultracap.design.cell import Floats
from ultracap.errors import InputError
from ultracap.readers.profile import Profile

MAX_DURATION_S = 604_800
END_OF_LIFE = (0.8, 2.0)  # the shares of capacitance and ESR by which data sheets define it
WARM_C = 25.0
COLD_C = -40.0

_STEPS = 40_000  # of a profile, beside its own points
_STEP_S = (1e-4, 0.25)
_SHORT_STEP_S = 0.01  # a short profile needs no finer ones, if it has a thousand
_SLOW_STEP_S = 0.05
_REFERENCE_CELL = (2000.0, 4.0, 450.0)  # farads, K/W to the air, and J/K
_BEYOND = (-0.4, 1.4)  # of the rated voltage: no cell survives outside, so the model ends there
_START_TRIES = 4
_START_SLACK = 0.003  # of the rated voltage


@dataclass(frozen=True)
class DutyCell:
    """A cell or a parallel group, by its data sheet, and where it stands."""

    capacitance_f: float
    esr_ohm: float  # at 25 °C
    rated_v: float
    rise: float = 0.2  # of the capacitance, from 0 V to rated
    cold_esr: float = 2.2  # at -40 °C, over that at 25 °C
    leakage_ohm: float = math.inf
    thermal_k_per_w: float = _REFERENCE_CELL[1]
    thermal_j_per_k: float = _REFERENCE_CELL[2]
    ambient_c: float = WARM_C

    @property
    def electrolyte_k(self) -> float:
        """Arrhenius' constant."""
        per_k = 1 / (COLD_C + model.KELVIN) - 1 / (WARM_C + model.KELVIN)
        return math.log1p((self.cold_esr - 1) / model.ELECTROLYTE_SHARE) / per_k

    def with_usual_cooling(self) -> "DutyCell":
        """Its heat capacity goes with its volume, and its cooling with its surface."""
        size = self.capacitance_f / _REFERENCE_CELL[0]
        return replace(
            self,
            thermal_k_per_w=_REFERENCE_CELL[1] / size ** (2 / 3),
            thermal_j_per_k=_REFERENCE_CELL[2] * size,
        )

    def conditions(self, cold_c: float = COLD_C) -> dict[str, "DutyCell"]:
        worn_f, worn_ohm = END_OF_LIFE[0] * self.capacitance_f, END_OF_LIFE[1] * self.esr_ohm
        return {
            "new": self,
            "end_of_life": replace(self, capacitance_f=worn_f, esr_ohm=worn_ohm),
            "cold": replace(self, ambient_c=cold_c),
        }


@dataclass(frozen=True)
class Course:
    """What one cell goes through. Two points at one time are a step."""

    time_s: Floats
    current_a: Floats
    voltage_v: Floats  # at the terminals
    inner_v: Floats  # across the capacitance
    temperature_c: Floats
    loss_j: Floats  # in the ESR, so far
    collapsed: bool = False  # it ends early: the cell cannot give that power, or is far outside its voltages

    def until(self, time_s: float) -> "Course":
        if time_s >= self.time_s[-1]:
            return self
        end = max(1, int(np.searchsorted(self.time_s, time_s, "right")))
        columns = self.time_s, self.current_a, self.voltage_v, self.inner_v, self.temperature_c, self.loss_j
        return Course(*(column[:end] for column in columns))  # type: ignore[arg-type]

    @property
    def lowest_loaded_v(self) -> float:
        """While it discharges. A module may start empty, if it is charged first."""
        return float(self.voltage_v[self.current_a < 0].min(initial=math.inf))


def per_cell(profile: Profile, series: int, strings: int = 1) -> Profile:
    if profile.duration_s > MAX_DURATION_S:
        raise InputError(
            f"the profile lasts {profile.duration_s:,.0f} s; the limit is {MAX_DURATION_S:,} s, a week"
        )
    return replace(profile, values=profile.values / (strings * (series if profile.kind == "power" else 1)))


def _fine_points(profile: Profile) -> tuple[list[float], list[float]]:
    step_s = np.clip(
        max(profile.duration_s / _STEPS, min(_SHORT_STEP_S, profile.duration_s / 1000)), *_STEP_S
    )
    parts = np.maximum(np.ceil(np.diff(profile.time_s) / step_s - 1e-6), 1).astype(int)
    places = np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), np.arange(len(parts) + 1))
    rows = np.arange(len(profile.time_s))
    return np.interp(places, rows, profile.time_s).tolist(), np.interp(places, rows, profile.values).tolist()


def _drawn_a(power_w: float, source_v: float, ohm: float) -> float | None:
    """None if the source cannot give that much."""
    square = source_v * source_v + 4 * ohm * power_w
    return (math.sqrt(square) - source_v) / (2 * ohm) if square >= 0 else None


def run_duty(profile: Profile, cell: DutyCell, start_v: float) -> Course:
    """`profile` is one cell's. The cell starts after a long rest."""
    branches = model.three_branch(
        cell.esr_ohm, cell.capacitance_f, rise=cell.rise, rated_v=cell.rated_v, stated_at_v=model.STATED_AT_V
    )
    empty_f, f_per_v = branches.fast_f.item(), branches.fast_f_per_v.item()
    medium_ohm, medium_f = branches.medium_ohm.item(), branches.medium_f.item()
    slow_ohm, slow_f = branches.slow_ohm.item(), branches.slow_f.item()
    modes = list(zip(model.PORE_MODE_SHARES, model.PORE_MODE_RATES, strict=True))
    by_power, electrolyte_k = profile.kind == "power", cell.electrolyte_k
    lowest_v, highest_v = (share * cell.rated_v for share in _BEYOND)

    inner_v = medium_v = slow_v = start_v
    modes_v, pores_v, temperature_c = [0.0] * len(modes), 0.0, cell.ambient_c
    loss_j = heated_j = 0.0
    times_s, values = _fine_points(profile)
    before_s, before, slow_s, paced_s = 0.0, values[0], -math.inf, -1.0
    rows = [(0.0, 0.0, start_v, start_v, temperature_c, 0.0)]
    for time_s, value in zip(times_s, values, strict=True):
        step_s = time_s - before_s
        if before_s - slow_s >= _SLOW_STEP_S:
            slow_step_s, slow_s, paced_s = before_s - max(slow_s, 0), before_s, -1.0
            cooled = math.exp(-slow_step_s / (cell.thermal_k_per_w * cell.thermal_j_per_k))
            temperature_c = cell.ambient_c + (temperature_c - cell.ambient_c) * cooled
            temperature_c += (loss_j - heated_j) / cell.thermal_j_per_k
            heated_j = loss_j
            thickening = math.expm1(
                electrolyte_k / (temperature_c + model.KELVIN) - electrolyte_k / (WARM_C + model.KELVIN)
            )
            esr_ohm = cell.esr_ohm * (1 + model.ELECTROLYTE_SHARE * thickening)
            pores_ohm = cell.esr_ohm * model.PORE_SHARE * (1 + thickening)
            series_ohm = esr_ohm - pores_ohm
        farads = empty_f + f_per_v * inner_v
        if abs(step_s - paced_s) > 1e-9:
            # For each pair of the pores: what a step keeps of its voltage, and gains for one ampere.
            paced_s, pace = step_s, step_s / (pores_ohm * farads)
            kept = [math.exp(-rate * pace) for _, rate in modes]
            gains_ohm = [(1 - keep) * share * pores_ohm for keep, (share, _) in zip(kept, modes, strict=True)]
            gain_ohm = sum(gains_ohm)
            medium_share = -math.expm1(-step_s / (medium_ohm * medium_f))
            slow_share = -math.expm1(-step_s / (slow_ohm * slow_f))

        modes_v = [volts * keep for volts, keep in zip(modes_v, kept, strict=False)]
        left_v = sum(modes_v)
        mean_a: float | None = (before + value) / 2
        if by_power:
            halfway_ohm = series_ohm + (gain_ohm + step_s / farads) / 2
            mean_a = _drawn_a((before + value) / 2, inner_v + (pores_v + left_v) / 2, halfway_ohm)
        if mean_a is None:
            break
        modes_v = [volts + ohm * mean_a for volts, ohm in zip(modes_v, gains_ohm, strict=False)]
        pores_v = left_v + gain_ohm * mean_a
        medium_rise_v, slow_rise_v = (inner_v - medium_v) * medium_share, (inner_v - slow_v) * slow_share
        medium_v, slow_v = medium_v + medium_rise_v, slow_v + slow_rise_v
        charge_c = (
            (mean_a - inner_v / cell.leakage_ohm) * step_s - medium_rise_v * medium_f - slow_rise_v * slow_f
        )
        inner_v += charge_c / (farads + f_per_v * charge_c / farads / 2)
        current_a = _drawn_a(value, inner_v + pores_v, series_ohm) if by_power else value
        if current_a is None:
            break
        loss_j += (mean_a * mean_a + (current_a - mean_a) ** 2 / 3) * esr_ohm * step_s
        voltage_v = inner_v + pores_v + series_ohm * current_a
        rows.append((time_s, current_a, voltage_v, inner_v, temperature_c, loss_j))
        if not lowest_v < inner_v < highest_v:
            break
        before_s, before = time_s, value
    else:
        return Course(*np.array(rows).T)
    return replace(Course(*np.array(rows).T), collapsed=True)


def run_from_best_start(profile: Profile, cell: DutyCell, lowest_v: float, top_v: float) -> Course:
    """It starts at `top_v`, or as far below as the profile's charging needs to stay under that."""
    moved = np.append(0, np.cumsum(np.diff(profile.time_s) * (profile.values[1:] + profile.values[:-1]) / 2))
    amperes = 1 / top_v if profile.kind == "power" else 1  # for each unit of the profile, roughly
    start_v = top_v - max(0, amperes * np.max(moved / cell.capacitance_f + profile.values * cell.esr_ohm))
    slack_v = _START_SLACK * cell.rated_v
    start_v -= slack_v / 2 * (start_v < top_v)
    for tries_left in reversed(range(_START_TRIES)):
        start_v = min(max(start_v, lowest_v), top_v)
        course = run_duty(profile, cell, start_v)
        over_v = course.voltage_v.max() - top_v
        if -slack_v <= over_v <= 0 or (over_v > 0 and start_v == lowest_v):
            break
        start_v -= over_v + slack_v * (0.5 if tries_left > 1 else 2)
    return course
