"""From a cycle's readings to its voltages, its current and the verdicts of the fast trips.

`ultracap replay` runs this part of the core alone.
"""

from array import array

from ucap.common import fields as at
from ucap.common import wire
from ucap.common.debounce import Debouncer
from ucap.common.records import Estimates, Wishes
from ucap.core.over_range import OverRange
from ucap.core.overcurrent import Overcurrent
from ucap.measure.current import Current
from ucap.measure.voltages import Voltages
from ucap.store.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Sensing:
    def __init__(
        self, settings: Settings, fields: array, estimates: Estimates, wishes: Wishes, debouncer: Debouncer
    ) -> None:
        self.fields = fields
        self.current = Current(settings, fields)
        self.voltages = voltages = Voltages(settings, fields, estimates.esr_drops, estimates.outliers)
        self.debouncer = debouncer
        self._has_sensor = settings.fitted_current_sensor
        self._wishes = wishes
        self._overcurrent: "Any" = Overcurrent(settings, fields)
        if settings.peak_ma:
            from ucap.core.peak_current import PeakCurrent

            self._overcurrent = PeakCurrent(settings, fields)
        self._over_range = OverRange(settings, estimates, voltages)

    def take(self, levels: array) -> int:
        """The front end has filled its fields. Returns the debouncer's full rows."""
        fields, debouncer = self.fields, self.debouncer
        share_q18 = clipped = 0
        if self._has_sensor:
            was_clipped = fields[at.CLIPPED]
            share_q18 = self.current.update()
            self.current.follow_zero(share_q18, self._wishes.disconnected, self._wishes.confirmed)
            clipped = fields[at.CLIPPED]
            if clipped > was_clipped:
                self._over_range.begin(fields[at.INNER_LEVELS])
        if fields[at.FRESH]:
            self.voltages.update(levels, share_q18)
        conditions = debouncer.conditions
        conditions[wire.FAULT_OVERCURRENT] = self._overcurrent.step(
            self._over_range.step(share_q18) if clipped else share_q18
        )
        conditions[wire.FAULT_OPEN_WIRE] = fields[at.ANY_UNWIRED]
        fields[at.FULL_ROWS] = full_rows = debouncer.run()
        fields[at.PAST_ROWS] = debouncer.past
        return full_rows
