"""When each cell reaches its end of life, if it goes on as it lately has.

A straight line through the later part of its history is run on to its end-of-life value. The early part is
left out, since a new cell first settles quickly. Times are the controller's running hours.
"""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

LEAST_POINTS = 4
HORIZON_H = 30 * 8766
_LATER_SHARE = 2 / 3
# A module has up to 62 lines, and noise must tilt none of them: 4 standard errors happen once in 30,000.
_SIGNIFICANT = 4.0


class Quantity(NamedTuple):
    key: str
    words: str
    worsens: int  # the sign of its change with age
    end_share: float  # of its first value, where the controller has no baseline
    least_scatter: float  # as a share: points that agree better than the estimates repeat do so by chance


QUANTITIES = (
    Quantity("esr_ohm", "ESR", 1, 2.0, 0.005),
    Quantity("capacitance_f", "capacitance", -1, 0.8, 0.002),
)


class _Line(NamedTuple):
    middle_h: float
    middle: float
    slope_per_h: float
    scatter: float  # as a share of `middle`
    spread_h: float  # the root of the summed squares of the times about their middle
    points: int


def _points(record: Mapping[str, Any], cell: int, key: str) -> list[tuple[float, float]]:
    return [(shot["running_h"], shot[key][cell - 1]) for shot in record["history"] if shot[key][cell - 1]]


def _fit(points: Sequence[tuple[float, float]]) -> _Line | None:
    later = points[-max(math.ceil(_LATER_SHARE * len(points)), LEAST_POINTS) :]
    if len({time_h for time_h, _ in later}) < LEAST_POINTS:
        return None
    times_h, values = zip(*later, strict=True)
    slope, start = statistics.linear_regression(times_h, values)
    middle_h, middle = statistics.fmean(times_h), statistics.fmean(values)
    squares = sum((value - start - slope * time_h) ** 2 for time_h, value in later)
    spread_h = math.sqrt(sum((time_h - middle_h) ** 2 for time_h in times_h))
    return _Line(
        middle_h, middle, slope, math.sqrt(squares / (len(later) - 2)) / middle, spread_h, len(later)
    )


def _crossing(
    line: _Line, quantity: Quantity, end: float, scatter: float, now_h: float
) -> dict[str, Any] | None:
    rate = quantity.worsens * line.slope_per_h
    deviation = scatter * line.middle
    if rate < _SIGNIFICANT * deviation / line.spread_h:
        return None
    way_h = quantity.worsens * (end - line.middle) / rate
    # Two standard errors of the line where it meets the end, as a share of the rate.
    rate_doubt = 2 * deviation / line.spread_h / rate
    level_doubt_h = 2 * deviation / math.sqrt(line.points) / rate
    soonest_h, latest_h = sorted(
        (way_h + sign * level_doubt_h) / (1 - sign * math.copysign(rate_doubt, way_h)) for sign in (-1, 1)
    )

    def left_h(from_middle_h: float) -> int:
        return round(max(line.middle_h + from_middle_h - now_h, 0))

    if left_h(way_h) > HORIZON_H:
        return None
    return {
        "by": quantity.key,
        "left_h": left_h(way_h),
        "least_left_h": left_h(soonest_h),
        "most_left_h": left_h(latest_h),
        "end_value": end,
        "line": [[line.middle_h, line.middle], [line.middle_h + way_h, end]],
    }


def rates_per_h(record: Mapping[str, Any], quantity: Quantity) -> list[float]:
    """For each cell, how fast it worsens, as a share of its latest value; 0 where no ageing shows."""
    points = [_points(record, cell["cell"], quantity.key) for cell in record["cells"]]
    lines = [_fit(each) for each in points]
    usual = math.sqrt(statistics.fmean([line.scatter**2 for line in lines if line] or [0]))

    def rate(line: _Line, latest: float) -> float:
        deviation = max(line.scatter, usual, quantity.least_scatter) * line.middle
        shows = quantity.worsens * line.slope_per_h >= _SIGNIFICANT * deviation / line.spread_h
        return abs(line.slope_per_h) / latest if shows else 0.0

    return [rate(line, each[-1][1]) if line else 0.0 for line, each in zip(lines, points, strict=True)]


def forecasts(record: Mapping[str, Any]) -> list[dict[str, Any]]:
    """For each cell that is measurably ageing, soonest first. `line` is two points of [running_h, value]."""
    found: dict[int, dict[str, Any]] = {}
    for quantity in QUANTITIES:
        points = {cell["cell"]: _points(record, cell["cell"], quantity.key) for cell in record["cells"]}
        lines = {cell: line for cell in points if (line := _fit(points[cell]))}
        # A few points may lie on a line by chance; all cells together show how much they scatter.
        usual = math.sqrt(statistics.fmean([line.scatter**2 for line in lines.values()] or [0]))
        for cell, line in lines.items():
            end = record["cells"][cell - 1][f"end_{quantity.key}"] or quantity.end_share * points[cell][0][1]
            scatter = max(line.scatter, usual, quantity.least_scatter)
            crossing = _crossing(line, quantity, end, scatter, record["lifetime"]["running_h"])
            if crossing and (cell not in found or crossing["left_h"] < found[cell]["left_h"]):
                found[cell] = {"cell": cell, **crossing}
    return sorted(found.values(), key=lambda forecast: (forecast["left_h"], forecast["line"][1][0]))
