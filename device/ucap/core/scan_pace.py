"""Each scan charges the cells a little. Near their rating, small cells at rest get one scan a cycle.

The circuit's resistor across each small cell draws more than that rate gives. Large cells leak more than the
full rate gives.
"""

from micropython import const

from ucap.common import fields as at
from ucap.drivers.square_wave import SquareWave
from ucap.store.settings import Settings

_BELOW_RATED_MV = const(100)


class ScanPace:
    def __init__(self, settings: Settings, front_end: SquareWave) -> None:
        front_end.allow_idling()
        self._front_end = front_end
        self._from_level = settings.level(settings.rated_mv - _BELOW_RATED_MV)
        self._idling = False

    def hurry(self) -> None:
        """After a stall of the flash the next cycle has few scans, and one of them must measure the cells."""
        self._idling = False
        self._front_end.idle(False)

    def step(self) -> None:
        front_end = self._front_end
        fields = front_end.fields
        high = fields[at.HIGHEST] > self._from_level
        idle = bool(high and fields[at.AT_REST] and fields[at.FRESH] and not front_end.suspect)
        if idle != self._idling:
            self._idling = idle
            front_end.idle(idle)
