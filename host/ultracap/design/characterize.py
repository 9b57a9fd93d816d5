"""Capacitance, ESR and efficiency from a discharge or a charge, after IEC 62391-1."""

import itertools
import math
import statistics
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ultracap.design.cell import Floats
from ultracap.design.current_step import StepFinder
from ultracap.design.lines import fit_line, noise
from ultracap.errors import InputError

_WINDOW = (0.8, 0.4)  # of the rated voltage
_CURVE_STEP = 0.1
_CURVE_FROM = 0.2  # below this, electronic loads no longer hold their current
_REST = 0.05  # of the test current
_LEAST_V = 1e-6
_LEAST_C = 1e-15
_MIN_SAMPLES = 5
_SAME_SPAN = 0.8
_SAME_CURRENT = 0.1
_MIN_SWING = 0.05  # of the rated voltage


class WrongSignError(InputError):
    """The voltage moves against the current."""


@dataclass(frozen=True)
class Cycle:
    start_s: float
    current_a: float
    capacitance_f: float
    from_v: float  # the window in which the capacitance was taken
    to_v: float
    esr_ohm: float | None  # None if the log shows no clear step of current and voltage
    esr_timing_ohm: float | None  # the doubt from not knowing when, between two samples, the step came
    energy_j: float
    efficiency_percent: float | None  # None unless a charge from about the same voltage came before
    capacitance_uncertainty_f: float
    esr_uncertainty_ohm: float | None
    energy_uncertainty_j: float
    efficiency_uncertainty_percent: float | None
    step_a: float | None  # the step of current that gave the ESR
    current_change_percent: float  # across the window
    bend_percent: float  # dQ/dU in the window's lower half against that in the upper; 0 if within the noise
    charge_returned_percent: float | None  # of what the charge before put in, across the window


class Fade(NamedTuple):
    """The last cycle's capacitance against the first's. Cycles count from 1."""

    first_cycle: int
    last_cycle: int
    retention_percent: float
    uncertainty_percent: float

    @property
    def clear(self) -> bool:
        return abs(self.retention_percent - 100) > max(1, 3 * self.uncertainty_percent)


@dataclass(frozen=True)
class Characterization:
    """Capacitance and ESR are the medians of the cycles. `curve` pairs a voltage with dQ/dU there.

    An uncertainty is one standard deviation, from what the log shows: its meters' gain errors are not in it.
    """

    capacitance_f: float
    esr_ohm: float | None
    rated_v: float
    cycles: list[Cycle]
    curve: list[tuple[float, float]]
    capacitance_uncertainty_f: float
    esr_uncertainty_ohm: float | None
    curve_uncertainty_f: list[float]

    @property
    def fade(self) -> Fade | None:
        """None without two cycles that can be compared."""
        currents_a = [cycle.current_a for cycle in self.cycles]
        spans_v = np.abs([cycle.to_v - cycle.from_v for cycle in self.cycles])
        # A cycle that is cut short, or one of a rate test, differs for reasons other than wear.
        whole = np.flatnonzero(spans_v >= _SAME_SPAN * np.median(spans_v)).tolist()
        alike = [n for n in whole if math.isclose(currents_a[n], currents_a[whole[0]], rel_tol=_SAME_CURRENT)]
        if len(alike) < 2:
            return None
        first, last = self.cycles[alike[0]], self.cycles[alike[-1]]
        percent = 100 * last.capacitance_f / first.capacitance_f
        shares = (cycle.capacitance_uncertainty_f / cycle.capacitance_f for cycle in (first, last))
        return Fade(alike[0] + 1, alike[-1] + 1, percent, percent * math.hypot(*shares))

    @property
    def standard_window(self) -> bool:
        ends = [sorted((cycle.from_v, cycle.to_v), reverse=True) for cycle in self.cycles]
        return bool(np.allclose(np.array(ends) / self.rated_v, _WINDOW))


class _Capacitance(NamedTuple):
    farads: float
    uncertainty_f: float
    current_change_a: float


class _Run(NamedTuple):
    start: int
    stop: int
    sign: int


def characterize(
    time_s: Floats, voltage_v: Floats, current_a: Floats, rated_v: float | None = None
) -> Characterization:
    """Each discharge is a cycle; a log without any is judged by its charges.

    Without `rated_v`, the highest voltage from which a discharge starts stands in for it.
    """
    if _starts_before_load(voltage_v, current_a):
        current_a = np.append(0, current_a[1:])
    log = _Log(time_s, voltage_v, current_a)
    runs = log.runs()
    if rated_v is None:
        starts = [log.voltage_before(run.start) for run in runs if run.sign < 0]
        rated_v = float(f"{max(starts, default=voltage_v.max()):.4g}")
    if min(rated_v, voltage_v.max()) < _LEAST_V:
        raise InputError("the voltage is not positive; are the leads swapped?")
    if any(map(log.contradicts, runs)):
        raise WrongSignError(
            "the voltage moves against the current's sign, which should be positive when charging"
        )
    runs = [run for run in runs if abs(log.swing_v(run)) > _MIN_SWING * rated_v]
    sign = min((run.sign for run in runs), default=0)
    tested = [(before, run) for before, run in itertools.pairwise([None, *runs]) if run and run.sign == sign]
    cycles = [cycle for before, run in tested if (cycle := log.cycle(before, run, rated_v))]
    if not cycles:
        raise InputError(
            f"no constant-current discharge or charge of at least {_MIN_SAMPLES} samples that moves the "
            f"voltage by {_MIN_SWING:.0%} of the rated {rated_v:g} V"
        )
    farads = _median([(cycle.capacitance_f, cycle.capacitance_uncertainty_f) for cycle in cycles])
    esr = [(cycle.esr_ohm, cycle.esr_uncertainty_ohm or 0) for cycle in cycles if cycle.esr_ohm]
    ohms = _median(esr) if esr else (None, None)
    widest = max((run for _, run in tested), key=lambda run: abs(log.swing_v(run)))
    curve = log.curve(widest, rated_v, ohms[0] or 0)
    return Characterization(
        capacitance_f=farads[0],
        esr_ohm=ohms[0],
        rated_v=rated_v,
        cycles=cycles,
        curve=[(level_v, point.farads) for level_v, point in curve],
        capacitance_uncertainty_f=farads[1],
        esr_uncertainty_ohm=ohms[1],
        curve_uncertainty_f=[point.uncertainty_f for _, point in curve],
    )


def _median(results: list[tuple[float, float]]) -> tuple[float, float]:
    """With its uncertainty: a cycle's own, which the others may share, and that from their scatter."""
    values, uncertainties = zip(*results, strict=True)
    scatter = 1.25 * statistics.stdev(values) / math.sqrt(len(values)) if len(values) > 1 else 0
    return statistics.median(values), math.hypot(statistics.median(uncertainties), scatter)


def _starts_before_load(voltage_v: Floats, current_a: Floats) -> bool:
    """A log may give its set current in every row, though the voltage steps only after the first."""
    if len(voltage_v) < 4 * _MIN_SAMPLES or abs(current_a[0]) < 0.5 * abs(current_a[2]):
        return False
    moves_v = np.sign(current_a[0]) * np.diff(voltage_v[: 4 * _MIN_SAMPLES : 2])
    return bool(moves_v[0] > 3 * np.abs(moves_v[2:]).max())


def _integral(values: Floats, time_s: Floats) -> Floats:
    return np.append(0, np.cumsum(np.diff(time_s) * (values[1:] + values[:-1]) / 2))


class _Log:
    def __init__(self, time_s: Floats, voltage_v: Floats, current_a: Floats) -> None:
        self.time_s, self.voltage_v, self.current_a = time_s, voltage_v, current_a
        self.highest_v = np.abs(voltage_v).max()
        self.charge_c = _integral(current_a, time_s)
        self.steps = StepFinder(time_s, voltage_v, current_a, self.charge_c)
        self.energy_j = {
            sign: _integral(np.maximum(sign * current_a, 0) * voltage_v, time_s) for sign in (1, -1)
        }

    def runs(self) -> list[_Run]:
        """Stretches in which the current keeps its direction. Each direction has its own threshold."""
        signs = np.zeros(len(self.time_s), dtype=int)
        moved_v = np.abs(np.diff(self.voltage_v, prepend=self.voltage_v[:1]))
        for sign in (1, -1):
            size_a = np.maximum(sign * self.current_a, 0)
            if (weight := size_a @ moved_v) > 0:
                signs[size_a > _REST * (size_a**2 @ moved_v) / weight] = sign
        edges = [0, *(np.flatnonzero(np.diff(signs)) + 1).tolist(), len(signs)]
        pairs = itertools.pairwise(edges)
        runs = [_Run(a, b, int(signs[a])) for a, b in pairs if b - a >= _MIN_SAMPLES and signs[a]]
        # A sensor's offset at rest makes runs too, but they carry next to no charge.
        moved_c = [abs(self.charge_c[run.stop - 1] - self.charge_c[run.start]) for run in runs]
        least_c = _MIN_SWING * max(moved_c, default=0)
        return [run for run, charge_c in zip(runs, moved_c, strict=True) if charge_c > least_c]

    def swing_v(self, run: _Run) -> float:
        return float(self.voltage_v[run.stop - 1] - self.voltage_v[run.start])

    def contradicts(self, run: _Run) -> bool:
        """Whether the voltage goes far the wrong way anywhere in a run."""
        along_v = run.sign * self.voltage_v[run.start : run.stop]
        back_v = np.maximum.accumulate(along_v) - along_v
        lasting = np.sum(back_v > 0.3 * np.ptp(self.voltage_v[run.start : run.stop])) > 0.1 * len(along_v)
        return bool(lasting and back_v.max() > 2 * _MIN_SWING * self.highest_v)

    def voltage_before(self, index: int) -> float:
        return float(self.voltage_v[max(index - 1, 0)])

    def steady(self, run: _Run) -> tuple[slice, float]:
        """The part of a run between its ramp and any hold at its end, and the usual current there."""
        amps = np.abs(self.current_a[run.start : run.stop])
        # A long hold can outnumber the constant-current samples, but it carries little of the charge.
        moved_c = np.abs(np.diff(self.charge_c[run.start : run.stop], prepend=self.charge_c[run.start]))
        order = np.argsort(amps)
        size_a = amps[order[np.searchsorted(np.cumsum(moved_c[order]), moved_c.sum() / 2)]]
        early_a = amps[np.searchsorted(np.cumsum(moved_c), moved_c.sum() / 10)]
        start = run.start + int(np.argmax(amps > 0.9 * min(size_a, early_a)))
        stop = run.start + int(np.flatnonzero(amps > 0.9 * size_a)[-1]) + 1
        # A current that fades while the voltage moves on, as through a resistor, is no hold.
        fading_v = run.sign * (self.voltage_v[run.stop - 1] - self.voltage_v[stop - 1])
        if fading_v > 0.1 * abs(self.swing_v(run)):
            stop = run.stop
        return slice(start, stop), float(run.sign * size_a)

    def capacitances(
        self, part: slice, windows_v: list[tuple[float, float]], esr_ohm: float
    ) -> list[_Capacitance]:
        """Charge over voltage between two crossings, each found by a local line to see through noise."""
        volts, charge_c, amps = self.voltage_v[part], self.charge_c[part], self.current_a[part]
        noise_v = noise(charge_c, volts)
        current_share = noise(self.time_s[part], amps) / abs(amps.mean())
        reach = max(1, len(volts) // 50)

        def crossing(level_v: float) -> tuple[float, float, float, int]:
            ahead = int(np.sum(volts > level_v if volts[0] > volts[-1] else volts < level_v))
            near = slice(max(0, min(ahead - reach, len(volts) - 2)), max(2, ahead + reach))
            line = fit_line(charge_c[near], volts[near])
            steep = line.slope > 0.2 * np.ptp(volts) / np.ptp(charge_c)
            at_c = line.mean_x + (level_v - line.mean_y) / line.slope if steep else line.mean_x
            at_a = fit_line(charge_c[near], amps[near]).at(at_c)
            return at_c, at_a, line.uncertainty_at(at_c, noise_v), ahead

        results = []
        for first_v, second_v in windows_v:
            ends = np.array([crossing(first_v), crossing(second_v)])
            moved_c, change_a, _, samples = ends[1] - ends[0]
            # Where the current changes, part of the terminal voltage's change is the drop across the ESR.
            swing_v = second_v - first_v
            swing_v -= np.clip(esr_ohm * change_a, -abs(swing_v) / 2, abs(swing_v) / 2)
            share = math.hypot(*ends[:, 2] / swing_v, current_share / math.sqrt(max(abs(samples), 1)))
            farads = float(moved_c / swing_v)
            results.append(_Capacitance(farads, abs(farads) * share, float(change_a)))
        return results

    def cycle(self, before: _Run | None, run: _Run, rated_v: float) -> Cycle | None:
        part, current_a = self.steady(run)
        volts = self.voltage_v[part]
        if len(volts) < _MIN_SAMPLES or np.ptp(self.charge_c[part]) < _LEAST_C:
            return None
        low_v, high_v = sorted((float(volts[len(volts) // 50]), float(volts[-1])))
        upper_v, lower_v = min(_WINDOW[0] * rated_v, high_v), max(_WINDOW[1] * rated_v, low_v)
        if upper_v - lower_v < _MIN_SWING * rated_v:
            upper_v, lower_v = high_v, low_v
        from_v, to_v = (upper_v, lower_v) if run.sign < 0 else (lower_v, upper_v)
        if from_v == to_v or (rough_f := self.capacitances(part, [(from_v, to_v)], 0)[0].farads) <= 0:
            return None
        run_s = self.time_s[part.stop - 1] - self.time_s[part.start]
        step = self.steps.measure(run.start - 1, part.start, run_s, rough_f)
        step = step or self.steps.measure(part.stop - 1, run.stop, run_s, rough_f)
        esr_ohm, middle_v = step.esr_ohm if step else 0, (lower_v + upper_v) / 2
        windows_v = [(from_v, to_v), (lower_v, middle_v), (middle_v, upper_v)]
        whole, lower, upper = self.capacitances(part, windows_v, esr_ohm)
        bend_f = lower.farads - upper.farads
        bent = upper.farads > 0 and abs(bend_f) > 3 * (lower.uncertainty_f + upper.uncertainty_f)
        energy_j, energy_doubt_j = self.energy(run)
        efficiency = self.efficiency_percent(before, run, abs(current_a) * esr_ohm)
        offset_share = self.offset_a(run) / abs(current_a)
        return Cycle(
            start_s=float(self.time_s[run.start]),
            current_a=current_a,
            capacitance_f=whole.farads,
            from_v=from_v,
            to_v=to_v,
            esr_ohm=step.esr_ohm if step else None,
            esr_timing_ohm=step.timing_ohm if step else None,
            energy_j=energy_j,
            efficiency_percent=efficiency[0],
            capacitance_uncertainty_f=math.hypot(whole.uncertainty_f, offset_share * whole.farads),
            esr_uncertainty_ohm=step.uncertainty_ohm if step else None,
            energy_uncertainty_j=math.hypot(energy_doubt_j, offset_share * energy_j),
            efficiency_uncertainty_percent=efficiency[1],
            step_a=step.size_a if step else None,
            current_change_percent=100 * whole.current_change_a / current_a,
            bend_percent=100 * bend_f / upper.farads if bent else 0,
            charge_returned_percent=self.returned_percent(before, run, lower_v, upper_v, esr_ohm),
        )

    def returned_percent(
        self, charge: _Run | None, run: _Run, lower_v: float, upper_v: float, esr_ohm: float
    ) -> float | None:
        if not charge or charge.sign < 0 or run.sign > 0:
            return None
        parts = [self.steady(each)[0] for each in (charge, run)]
        volts = self.voltage_v[parts[0]]
        lower_v, upper_v = max(lower_v, volts.min()), min(upper_v, volts.max())
        if len(volts) < _MIN_SAMPLES or upper_v - lower_v < 0.2 * abs(self.swing_v(run)):
            return None
        put_in, taken_out = (self.capacitances(part, [(lower_v, upper_v)], esr_ohm)[0] for part in parts)
        return 100 * taken_out.farads / put_in.farads if put_in.farads > 0 else None

    def offset_a(self, run: _Run) -> float:
        """What the meter reads at rest before a run: its offset, unless that is a hold's current."""
        earlier_a = self.current_a[max(0, run.start - 50) : run.start]
        usual_a = abs(float(np.median(earlier_a))) if len(earlier_a) >= _MIN_SAMPLES else 0
        return usual_a if usual_a < _REST * np.abs(self.current_a[run.start : run.stop]).max() else 0

    def energy(self, run: _Run) -> tuple[float, float]:
        """With the uncertainty from not knowing when, between two samples, the run starts and ends."""
        total = self.energy_j[run.sign]
        first, last = max(run.start - 1, 0), min(run.stop, len(total) - 1)
        edges_j = (total[run.start] - total[first], total[last] - total[run.stop - 1])
        return float(total[last] - total[first]), math.hypot(*edges_j) / math.sqrt(3)

    def efficiency_percent(
        self, charge: _Run | None, run: _Run, drop_v: float
    ) -> tuple[float, float] | tuple[None, None]:
        """With its uncertainty."""
        if not charge or charge.sign < 0 or run.sign > 0:
            return None, None
        (in_j, in_doubt_j), (out_j, out_doubt_j) = self.energy(charge), self.energy(run)
        gap_v = abs(self.voltage_before(charge.start) - self.voltage_v[run.stop - 1])
        if in_j <= 0 or gap_v >= 2 * drop_v + 0.05 * abs(self.swing_v(run)):
            return None, None
        return 100 * out_j / in_j, 100 * math.hypot(out_doubt_j, in_doubt_j * out_j / in_j) / in_j

    def curve(self, run: _Run, rated_v: float, esr_ohm: float) -> list[tuple[float, _Capacitance]]:
        part, _ = self.steady(run)
        volts = self.voltage_v[part]
        if len(volts) < _MIN_SAMPLES or np.ptp(self.charge_c[part]) < _LEAST_C:
            return []
        half_v = _CURVE_STEP * rated_v / 2
        levels_v = [
            round(float(level), 9)
            for level in np.arange(_CURVE_FROM + _CURVE_STEP / 2, 1, _CURVE_STEP) * rated_v
            if volts.min() <= level - half_v and level + half_v <= volts.max()
        ]
        windows_v = [(level - half_v, level + half_v) for level in levels_v]
        return list(zip(levels_v, self.capacitances(part, windows_v, esr_ohm), strict=True))
