"""From a cycle's readings to its voltages, its current and the verdicts of the fast trips.

`ultracap replay` runs this part of the core alone.
"""

from array import array

import micropython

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
        overcurrent: "Any" = Overcurrent(settings, fields)
        if settings.peak_ma:
            from ucap.core.peak_current import PeakCurrent

            overcurrent = PeakCurrent(settings, fields)
        self._over_range = OverRange(settings, estimates, voltages)
        current, has_sensor = self.current, settings.fitted_current_sensor
        self._for_current = has_sensor, wishes, current.update, current.follow_zero, overcurrent.step
        self._for_voltages = fields, debouncer, debouncer.conditions, voltages.update

    @micropython.viper
    def take(self, levels: object) -> int:
        """The front end has filled its fields. Returns the debouncer's full rows."""
        has_sensor, wishes, take_current, follow_zero, is_overcurrent = self._for_current
        cycle, debouncer, found, take_voltages = self._for_voltages
        fields = ptr32(cycle)
        conditions = ptr8(found)
        share_q18 = 0
        clipped = 0
        if has_sensor:
            was_clipped = fields[int(at.CLIPPED)]
            share_q18 = int(take_current())
            follow_zero(share_q18, wishes.disconnected, wishes.confirmed)
            clipped = fields[int(at.CLIPPED)]
            if clipped > was_clipped:
                self._over_range.begin(fields[int(at.INNER_LEVELS)])
        if fields[int(at.FRESH)]:
            take_voltages(levels, share_q18)
        if clipped:
            share_q18 = int(self._over_range.step(share_q18))
        conditions[int(wire.FAULT_OVERCURRENT)] = int(is_overcurrent(share_q18))
        conditions[int(wire.FAULT_OPEN_WIRE)] = fields[int(at.ANY_UNWIRED)]
        fields[int(at.FULL_ROWS)] = int(debouncer.run())
        fields[int(at.PAST_ROWS)] = int(debouncer.past)
        return fields[int(at.FULL_ROWS)]
