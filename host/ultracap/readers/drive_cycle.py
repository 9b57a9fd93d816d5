"""A drive cycle: speed over time, or the segments in which regulations state it."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ultracap.errors import InputError
from ultracap.readers.columns import name_key
from ultracap.readers.header import Field, Layout
from ultracap.readers.log_rows import skipping
from ultracap.readers.logs import TIME_FIELD
from ultracap.readers.numbers import split_unit
from ultracap.readers.options import ReadOptions
from ultracap.readers.table import Chunk, Table, open_table
from ultracap.readers.units import ACCELERATION, ANGLE, SLOPE, SPEED, TIME, Quantity, Unit

MAX_ROWS = 2_000_000

_MAX_SPEED_M_S = 150
_LIKELY_SPEED_M_S = 70
_MAX_GRADE = 1.0
_LIKELY_GRADE = 0.35  # a larger number without a unit is a percentage
_LONG_GAP_S = 10
_HARDEST_M_S2 = 12  # beyond the grip of a road tyre
_LEAST_LEAP_M_S = 3  # a fast log's noise is no acceleration
_SPEED = "(?:speed|spd|velocity|vel|v)"
_DEGREES = {word: Unit(math.radians(unit.scale)) for word, unit in ANGLE.units.items()}
_GRADE = Quantity("%", SLOPE.units | _DEGREES)
_ANGLE_WORD = re.compile(r"°|deg|(?<!g)rad", re.IGNORECASE)
_NOT_MODELLED = re.compile(
    r"(?:cyc|gps|road)?(?:elev|alt(?:itude|m|ft|$)|height|höhe|(?:head)?wind|payload|mass|aux)"
)
_LAYOUT = Layout(
    fields=(
        TIME_FIELD,
        Field(
            "speed",
            SPEED,
            (
                f"(?:target|vehicle|veh|gps|ground|cycle)?{_SPEED}|geschwindigkeit|vitesse",
                "cyc|mph|kmh|kph|mps|km/?hr?",
            ),
        ),
        Field("start_speed", SPEED, (f"(?:start|initial){_SPEED}|{_SPEED}start",)),
        Field("end_speed", SPEED, (f"(?:end|final){_SPEED}|{_SPEED}end",)),
        Field("duration", TIME, ("duration",)),
        Field("acceleration", ACCELERATION, ("acc(?:el|eleration)?",), sparse=True),
        Field(
            "grade",
            _GRADE,
            ("(?:cyc|road)?(?:grade|gradient|slope|incline|inclination)|steigung|pente",),
            sparse=True,
        ),
    ),
    required=(("time", "speed"), ("start_speed", "end_speed", "duration")),
    example="time_s, speed_m_s",
)


@dataclass(frozen=True)
class DriveCycle:
    """Speed changes linearly between the points. Time starts at 0."""

    time_s: NDArray[np.float64]
    speed_m_s: NDArray[np.float64]
    grade: NDArray[np.float64] | None = None  # rise over run at each point; None for a level road

    @property
    def length_m(self) -> float:
        return float(np.diff(self.time_s) @ (self.speed_m_s[1:] + self.speed_m_s[:-1]) / 2)


def read_drive_cycle(path: Path, options: ReadOptions | None = None, with_grade: bool = True) -> DriveCycle:
    with open_table(path, _LAYOUT, options or ReadOptions()) as table:
        sampled = "speed" in table.columns and bool("time" in table.columns or table.options.sample_rate_hz)
        graded = (
            sampled and with_grade and "grade" in table.columns and not table.columns["grade"].foreign_unit
        )
        cycle = _from_samples(table, graded) if sampled else _from_segments(table)
        ignored = [cell for cell in table.header_cells if _NOT_MODELLED.match(name_key(cell))]
        if with_grade and not graded and "grade" in table.columns:
            ignored.insert(0, table.columns["grade"].header)
        if ignored:
            road = "level" if cycle.grade is None else "its grade gives it"
            table.remarks.chose(f"ignored {', '.join(map(repr, ignored))}, and took the road as {road}")
        if (top_m_s := cycle.speed_m_s.max()) > _LIKELY_SPEED_M_S:
            table.remarks.chose(f"the top speed is {3.6 * top_m_s:.0f} km/h, so check the speed's unit")
    return cycle


def _from_samples(table: Table, graded: bool) -> DriveCycle:
    grade_unit = _settle_grade_unit(table) if graded else ""
    rows = table.read(["time", "speed", *["grade"] * graded], MAX_ROWS)
    table.require(rows, np.diff(rows["time"], prepend=-np.inf) > 0, "time does not rise from the row before")
    rows = skipping(table, rows, _leaps(rows), "whose speed no vehicle could reach and leave again")
    time_s, speed_m_s = rows["time"], rows["speed"]
    _check_speed(table, rows, speed_m_s)
    _note_gaps(table, rows)
    return DriveCycle(time_s - time_s[0], speed_m_s, _grade(table, rows, grade_unit) if graded else None)


def _leaps(rows: Chunk) -> NDArray[np.bool_]:
    changes = np.diff(rows["speed"])
    sudden = np.abs(changes) > np.maximum(_HARDEST_M_S2 * np.diff(rows["time"]), _LEAST_LEAP_M_S)
    leaps = np.zeros(len(rows.lines), dtype=bool)
    leaps[1:-1] = sudden[:-1] & sudden[1:] & (changes[:-1] * changes[1:] < 0)
    return leaps


def _note_gaps(table: Table, rows: Chunk) -> None:
    """A log that lost its signal looks like a steady drive. A table of corner points is meant that way."""
    steps_s = np.diff(rows["time"])
    if len(steps_s) and np.median(steps_s) <= _LONG_GAP_S / 5:
        gaps = np.flatnonzero((steps_s > _LONG_GAP_S) & (rows["speed"][1:] + rows["speed"][:-1] > 0))
        if len(gaps):
            table.remarks.chose(
                f"{steps_s[gaps].sum():g} s of driving have no rows (first before line "
                f"{rows.lines[gaps[0] + 1]}); the speed is taken to change evenly there"
            )


def _settle_grade_unit(table: Table) -> str:
    """The text that states it, if any does: the header, a flag or a value."""
    column = table.columns["grade"]
    if column.unit:
        return column.header
    written = [parts[2] for text in table.first_texts(column) if (parts := split_unit(text))]
    stated = next(filter(_GRADE.unit, [*reversed(table.options.units), *written]), "")
    table.columns["grade"] = replace(column, unit=_GRADE.unit(stated) or Unit(1))
    return stated


def _grade(table: Table, rows: Chunk, unit: str) -> NDArray[np.float64] | None:
    column, grade = table.columns["grade"], rows["grade"]
    if not np.nan_to_num(grade).any():
        return None
    if (gaps := np.isnan(grade)).any():
        grade = np.interp(rows["time"], rows["time"][~gaps], grade[~gaps])
        table.remarks.chose(f"filled the gaps in {column.header!r} from the rows around them")
    if not unit:
        in_percent = np.abs(grade).max() > _LIKELY_GRADE
        grade = grade / 100 if in_percent else grade
        table.remarks.chose(
            f"read {column.header!r} as {'percent' if in_percent else 'rise over run'}, "
            f"so the steepest is {100 * np.abs(grade).max():.3g} % "
            f"(if not, say --unit {'ratio' if in_percent else '%'}; --level leaves it out)"
        )
    elif _ANGLE_WORD.search(unit):
        grade = np.tan(grade)
    table.require(
        rows, np.abs(grade) <= _MAX_GRADE, "the grade is over 100 %; check its unit, or say --level"
    )
    return grade


def _check_speed(table: Table, rows: Chunk, speed_m_s: NDArray[np.float64]) -> None:
    table.require(rows, speed_m_s >= 0, "the speed is negative")
    table.require(
        rows, speed_m_s <= _MAX_SPEED_M_S, f"the speed is over {_MAX_SPEED_M_S} m/s; check its unit"
    )


def _from_segments(table: Table) -> DriveCycle:
    names = ["start_speed", "end_speed", "duration"]
    stated = table.columns["start_speed"].unit or any(map(SPEED.unit, table.options.units))
    inferred = not stated and "acceleration" in table.columns
    if inferred:
        names.append("acceleration")
        table.assume_units(start_speed="m/s", end_speed="m/s", duration="s", acceleration="m/s2")
    rows = table.read(names, MAX_ROWS)
    table.require(rows, rows["duration"] > 0, "the duration is not above zero")
    scale = _speed_scale(table, rows) if inferred else 1.0
    start, end = rows["start_speed"] * scale, rows["end_speed"] * scale
    _check_speed(table, rows, start)
    _check_speed(table, rows, end)
    joined = np.isclose(start, np.append(start[0], end[:-1]))
    table.require(rows, joined, "the segment does not start at the speed at which the one before ends")
    return DriveCycle(np.append(0, np.cumsum(rows["duration"])), np.append(start[0], end))


def _speed_scale(table: Table, rows: Chunk) -> float:
    """The stated accelerations show the unit of speeds that have none."""
    change = (rows["end_speed"] - rows["start_speed"]) / rows["duration"]
    usable = (change != 0) & ~np.isnan(rows["acceleration"])
    ratio = np.median(rows["acceleration"][usable] / change[usable]) if usable.any() else 0
    for name in ("m/s", "km/h", "mph"):
        if abs(ratio / SPEED.units[name].scale - 1) < 0.05:
            table.remarks.chose(f"read the speeds as {name}, which suits accelerations in m/s² (see --unit)")
            return SPEED.units[name].scale
    raise InputError(
        f"{table.path}: no known unit for the speeds; give it with --unit, such as --unit km/h,s"
    )
