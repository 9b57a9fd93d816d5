"""Runs the firmware on the bench through a profile: all of it, or the stretches in which it could object."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ultracap.design.cell import Floats
from ultracap.design.duty import WARM_C, Course, DutyCell
from ultracap.errors import DeviceError
from ultracap.readers.profile import Profile
from ultracap_hil.bench import Bench
from ultracap_hil.plant import loads
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.simulate.module import Module
from ultracap_protocol.faults import FAULTS, LIMIT, TRIP
from ultracap_protocol.settings import SETTINGS

Event = dict[str, Any]

_REACTIONS = {fault.name: fault.reaction for fault in FAULTS}
# The contactor is there to show a trip. How it closes, and who is told, is no part of the job.
_LEFT_OUT = ("pack.", "can.", "contactor.", "fitted.", "calibration.", "charger.", "link.", "standstill.")
_OVER_RATED_V = 0.02  # from here the firmware warns
_WARM_BELOW_K = 10  # and from this far under its limit of temperature
_LEAD_S = 0.5  # the pores fill, and the firmware's filters settle
_TAIL_S = 0.1
_APART_S = 3.0  # excursions closer than this may add up
_LONGEST_S = 12.0  # outlasts the longest delay that can be set
_BUDGET_S = 60.0
_NO_WORSE = 1.002


@dataclass
class Objections:
    """Times are the profile's. Nothing follows a trip, since the contactor has opened."""

    events: list[Event] = field(default_factory=list)
    firmware_s: float = 0.0  # for which it ran
    unchecked_from_s: float | None = None  # a limit is passed from here on, for longer than could be run

    def of(self, reaction: str) -> list[Event]:
        """The first of each kind. The cells are alike, so one stands for all."""
        firsts: dict[str, Event] = {}
        for event in sorted(self.events, key=lambda event: event["time_s"]):
            if _REACTIONS.get(event["kind"]) == reaction:
                firsts.setdefault(event["kind"], event)
        return list(firsts.values())


class _Excursion(NamedTuple):
    from_s: float
    to_s: float
    fault: str
    severity: tuple[float, float, float]  # its peak past the level, its seconds, and its squares' integral


def _bench(module: Module, cell: DutyCell, start_v: float, temperature_c: float) -> Bench:
    """Equal cells, calibrated channels, a sensor without offset, and no balancer."""
    cells, range_a = round(module["module.cells"]), module["current.range_a"]
    spec = PlantSpec(
        cells=cells,
        capacitance_f=cell.capacitance_f,
        capacitance_rise=cell.rise,
        esr_ohm=cell.esr_ohm,
        esr_at_c=WARM_C,
        electrolyte_k=cell.electrolyte_k,
        rated_v=cell.rated_v,
        leakage_ohm=cell.leakage_ohm,
        start_v=start_v,
        link_v=cells * start_v,
        ambient_c=cell.ambient_c,
        thermal_k_per_w=cell.thermal_k_per_w,
        thermal_j_per_k=cell.thermal_j_per_k,
        front_end=module.values["module.front_end"],  # type: ignore[arg-type]
        current_range_a=range_a,
        current_noise_a=PlantSpec.current_noise_a * range_a / PlantSpec.current_range_a,
        current_offset_a=0,
        capacitance_spread=0,
        esr_spread=0,
        leakage_spread=0,
        rectifier_spread_v=0,
        gain_spread=0,
        has_balancer=False,
    )
    sheet = {key: module.values[key] for key in ("cell.capacitance_f", "cell.esr_ohm")}  # that of a new cell
    chosen = {key: module.values[key] for key in module.chosen if not key.startswith(_LEFT_OUT)}
    no_fan = {"fan.on_c": SETTINGS["fan.on_c"].maximum}
    bench = Bench(spec, sheet | chosen | no_fan | {"balancing.enabled": False})
    bench.plant.cells.temperature_c[:] = temperature_c
    return bench


def _run(bench: Bench, profile: Profile, from_s: float, to_s: float, found: Objections) -> Iterator[float]:
    """Yields the profile's time after each cycle, until the end or a trip."""
    start_c = bench.plant.cells.temperature_c.copy()
    try:
        bench.close_contactor()
    except DeviceError:  # a module that starts past a limit does not close, and its events say why
        if not Objections(bench.heard.events).of(TRIP):
            raise
    bench.plant.cells.temperature_c[:] = start_c  # it has cooled meanwhile
    near = slice(
        max(0, int(np.searchsorted(profile.time_s, from_s)) - 1),
        np.searchsorted(profile.time_s, to_s + 1) + 1,
    )
    values = profile.values[near] * (bench.plant.spec.cells if profile.kind == "power" else 1)
    bench.plant.set_load(loads.following(Profile(profile.time_s[near] - from_s, values, profile.kind)))
    zero_s, told = bench.time_s - from_s, 0
    while True:
        for event in bench.heard.events[told:]:
            found.events.append({**event, "time_s": round(max(event["time_s"] - zero_s, from_s), 2)})
        if (len(bench.heard.events) > told and found.of(TRIP)) or bench.time_s - zero_s >= to_s:
            break
        told = len(bench.heard.events)
        bench.step()
        yield bench.time_s - zero_s
    found.firmware_s += bench.time_s - zero_s - from_s


def run_every_cycle(
    module: Module, cell: DutyCell, profile: Profile, start_v: float
) -> tuple[Course, Objections]:
    """`profile` is one cell's. The course is that of the bench's plant."""
    found, loss_j = Objections(), 0.0
    rows = [(0.0, 0.0, start_v, start_v, cell.ambient_c, 0.0)]
    with _bench(module, cell, start_v, cell.ambient_c) as bench:
        plant = bench.plant
        for time_s in _run(bench, profile, 0, profile.duration_s, found):
            loss_j += plant.current_a**2 * plant.cells.model.fast_ohm[0] * (time_s - rows[-1][0])
            state = plant.cell_v[0], plant.cells.inner_v[0], plant.cells.temperature_c[0]
            rows.append((time_s, plant.current_a, *state, loss_j))
    return Course(*np.array(rows).T), found


def _excursions(course: Course, fault: str, signal: Floats, level: float) -> Iterator[_Excursion]:
    """Where `signal` is above the level, in pieces of bounded length."""
    past = np.flatnonzero(signal > level)
    times_s, steps_s = course.time_s[past], np.gradient(course.time_s)[past] if len(past) else past
    ends = np.append(np.flatnonzero(np.diff(times_s) > _APART_S) + 1, len(past))
    first = 0
    while first < len(past):
        end = min(
            ends[np.searchsorted(ends, first, "right")], np.searchsorted(times_s, times_s[first] + _LONGEST_S)
        )
        over, weights_s = signal[past[first:end]] - level, steps_s[first:end]
        severity = over.max(), weights_s.sum(), float(over**2 @ weights_s)
        yield _Excursion(course.time_s[max(past[first] - 1, 0)], times_s[end - 1], fault, severity)
        first = end


def _all_excursions(module: Module, course: Course) -> list[_Excursion]:
    hot_c = module["protection.overtemperature_c"]
    watches = (
        ("overvoltage", course.voltage_v, module["protection.overvoltage_v"]),
        ("overvoltage_warning", course.voltage_v, module["cell.rated_v"] + _OVER_RATED_V),
        ("reverse_voltage", -course.voltage_v, -module["protection.reverse_v"]),
        ("overcurrent", np.abs(course.current_a), module["protection.overcurrent_a"]),
        ("overtemperature", course.temperature_c, hot_c),
        ("temperature_warning", course.temperature_c, hot_c - _WARM_BELOW_K),
    )
    return sorted(each for watch in watches for each in _excursions(course, *watch))


def run_where_it_matters(module: Module, cell: DutyCell, profile: Profile, course: Course) -> Objections:
    """The firmware meets each excursion past one of its levels, unless it has already borne a worse one."""
    found = Objections()
    borne: list[_Excursion] = []
    for excursion in _all_excursions(module, course):
        trips, trip_s = found.of(TRIP), course.time_s[-1]
        if trips and excursion.from_s >= (trip_s := trips[0]["time_s"]):
            break
        if any(event["kind"] == excursion.fault for event in found.events) or any(
            other.fault == excursion.fault
            and (excursion.severity <= _NO_WORSE * np.array(other.severity)).all()
            for other in borne
        ):
            continue
        if found.firmware_s > _BUDGET_S:
            found.unchecked_from_s = round(float(excursion.from_s), 2)
            break
        from_s = max(0.0, float(excursion.from_s) - _LEAD_S)
        # A course that has collapsed ends before the firmware's delay does.
        cut_short = course.collapsed and excursion.to_s == course.time_s[-1] and profile.kind == "current"
        to_s = min(excursion.to_s + (_LONGEST_S if cut_short else _TAIL_S), profile.duration_s + _TAIL_S)
        start_v, start_c = (
            np.interp(from_s, course.time_s, each) for each in (course.inner_v, course.temperature_c)
        )
        stretch = Objections()
        with _bench(module, cell, float(start_v), float(start_c)) as bench:
            for _ in _run(bench, profile, from_s, min(to_s, trip_s) if trips else to_s, stretch):
                if any(event["kind"] == excursion.fault for event in stretch.of(LIMIT)):
                    break
            found.firmware_s += bench.time_s
        found.events += stretch.events
        borne.append(excursion)
    return found
