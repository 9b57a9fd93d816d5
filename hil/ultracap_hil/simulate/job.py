"""Runs a profile when new, at end of life and in the cold, and judges each run."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ultracap.design.duty import Course, DutyCell, per_cell, run_duty, run_from_best_start
from ultracap.readers.profile import Profile
from ultracap_hil.simulate.firmware import Event, Objections, run_every_cycle, run_where_it_matters
from ultracap_hil.simulate.module import Module
from ultracap_protocol.faults import LIMIT, TRIP

BELOW_MINIMUM = "below_minimum"
POWER_OUT_OF_REACH = "power_out_of_reach"
UNCHECKED = "unchecked"


class Outcome(NamedTuple):
    course: Course
    document: dict[str, Any]


def _own_limits(module: Module, profile: Profile, course: Course, found: Objections) -> list[Event]:
    """What fails the job, though the firmware has no fault for it."""
    low = (course.voltage_v < module["cell.minimum_v"]) & (course.current_a < 0)
    times_s = {
        BELOW_MINIMUM: course.time_s[np.argmax(low)] if low.any() else None,
        POWER_OUT_OF_REACH: course.time_s[-1]
        if course.collapsed and profile.kind == "power" and not found.of(TRIP)
        else None,
        UNCHECKED: found.unchecked_from_s,
    }
    return [
        {"time_s": round(float(time_s), 2), "kind": kind, "cell": None, "value": 0, "unit": ""}
        for kind, time_s in times_s.items()
        if time_s is not None
    ]


def _document(
    module: Module, cell: DutyCell, profile: Profile, course: Course, found: Objections
) -> dict[str, Any]:
    series, strings, minimum_v = module.series, module.strings, module["cell.minimum_v"]
    trips = found.of(TRIP)[:1]
    limits = [event for event in found.of(LIMIT) if not trips or event["time_s"] <= trips[0]["time_s"]]
    limits = sorted(
        [*limits, *_own_limits(module, profile, course, found)], key=lambda event: event["time_s"]
    )
    start_v, highest_v = course.voltage_v[0], course.voltage_v.max()
    peak_a, hottest_c = np.abs(course.current_a).max(), course.temperature_c.max()
    loaded_v = min(course.lowest_loaded_v, highest_v)
    window = module.top_v**2 - minimum_v**2
    figures = {
        "ambient_c": cell.ambient_c,
        "start_v": series * start_v,
        "end_v": series * course.voltage_v[-1],
        "lowest_v": series * course.voltage_v.min(),
        "highest_v": series * highest_v,
        "peak_current_a": strings * peak_a,
        "loss_j": series * strings * course.loss_j[-1],
        "hottest_c": hottest_c,
        "margin_percent": 100 * (max(loaded_v, 0) ** 2 - minimum_v**2) / window,
        "voltage_margin_v": series * (loaded_v - minimum_v),
        "current_margin_a": strings * (module["protection.overcurrent_a"] - peak_a),
        "temperature_margin_k": module["protection.overtemperature_c"] - hottest_c,
        "simulated_s": course.time_s[-1],
        "firmware_s": round(found.firmware_s, 2),
    }
    return {
        "passed": not (trips or limits or course.collapsed),
        **{key: float(f"{value:.6g}") for key, value in figures.items()},
        "trips": trips,
        "limits": limits,
    }


def simulate(
    module: Module,
    cells: dict[str, DutyCell],
    profile: Profile,
    start_v: float | None = None,
    every_cycle: bool = False,
    on_progress: Callable[[float], None] = lambda done: None,
) -> dict[str, Outcome]:
    """For each of the conditions in `cells`. The profile and `start_v` are the whole string's or pack's."""
    profile, outcomes = per_cell(profile, module.series, module.strings), {}
    for condition, cell in cells.items():
        if start_v is None:
            course = run_from_best_start(profile, cell, module["cell.minimum_v"], module.top_v)
        else:
            course = run_duty(profile, cell, start_v / module.series)
        if every_cycle:
            course, found = run_every_cycle(module, cell, profile, float(course.voltage_v[0]))
        else:
            found = run_where_it_matters(module, cell, profile, course)
        for trip in found.of(TRIP)[:1]:
            course = course.until(trip["time_s"])
        outcomes[condition] = Outcome(course, _document(module, cell, profile, course, found))
        on_progress(len(outcomes))
    return outcomes
