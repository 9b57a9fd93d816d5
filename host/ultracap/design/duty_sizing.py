"""The fewest cells in parallel that carry a load profile, by the model that `simulate` uses."""

import bisect
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ultracap.design.duty import Course, DutyCell, run_from_best_start
from ultracap.design.sizing import CURRENT_LIMIT, MAX_CELLS, CellType
from ultracap.errors import InputError
from ultracap.readers.profile import Profile

WARMEST_C = 54.0  # by default the controller lowers its limits from 55 °C

_MOST_A_PER_F = 17  # a sensor's range is at most 20 A per farad, and the trip lies at 90 % of it
_SPARE = 1.02  # for the error of the sensor, and the rounding of the settings
_SPARE_V = 0.002


@dataclass(frozen=True)
class Job:
    profile: Profile  # of one parallel group
    cell: CellType
    lowest_v: float
    top_v: float

    def group(self, parallel: int) -> DutyCell:
        cell = self.cell
        return DutyCell(
            cell.capacitance_f * parallel, cell.esr_ohm / parallel, cell.rated_v
        ).with_usual_cooling()

    def limit_a(self, parallel: int) -> float:
        most_a = min(
            CURRENT_LIMIT * self.cell.rated_v / self.cell.esr_ohm, _MOST_A_PER_F * self.cell.capacitance_f
        )
        return parallel * most_a

    def course(self, parallel: int, condition: str) -> Course:
        return run_from_best_start(
            self.profile, self.group(parallel).conditions()[condition], self.lowest_v, self.top_v
        )

    def carries(self, parallel: int, condition: str) -> bool:
        course = self.course(parallel, condition)
        return bool(
            not course.collapsed
            and course.lowest_loaded_v >= self.lowest_v + _SPARE_V
            and course.voltage_v.max() <= self.top_v + _SPARE_V
            and _SPARE * np.abs(course.current_a).max() <= self.limit_a(parallel)
            and course.temperature_c.max() <= WARMEST_C
        )

    def fewest(self, conditions: Iterable[str], at_least: int = 1) -> int:
        least_a = np.abs(self.profile.values).max() / (self.top_v if self.profile.kind == "power" else 1)
        count = max(at_least, math.ceil(least_a / self.limit_a(1)))
        for condition in conditions:
            failing = count - 1
            while not self.carries(count, condition):
                failing, count = count, 2 * count
                if count > MAX_CELLS:
                    raise InputError("no number of such cells carries this load; check the values and units")
            counts = range(failing + 1, count)
            count = counts.start + bisect.bisect_left(counts, True, key=lambda n: self.carries(n, condition))
        return count
