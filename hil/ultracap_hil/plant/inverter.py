"""An inverter and charger that follows a battery's CAN frames.

The Victron system's figures are those of the DVCC code in victronenergy/dbus-systemcalc-py.
"""

import math
import struct
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from ultracap_hil.plant.loads import Load, Supply

VICTRON_EVERY_S = 3.0  # it passes the limits on to its chargers so often,
VICTRON_RAMP_S = 2.0  # and they take this long to follow
VICTRON_SURPLUS_V = 0.4  # while it feeds the grid, its solar chargers aim so far above the charge voltage

_LIMITS_ID, _PYLONTECH_REQUEST_ID, _VICTRON_REQUEST_ID = 0x351, 0x35C, 0x360
_LIMITS = struct.Struct("<HhhH")  # in tenths
_PYLONTECH_FORCE_BITS = 0x30


class Told(NamedTuple):
    top_v: float = 0.0
    charge_a: float = 0.0
    discharge_a: float = 0.0
    bottom_v: float = 0.0
    forced: bool = False


class Inverter:
    """A load: `wanted`, cut to what it was told `delay_s` ago. With `every_s`, it listens only so often."""

    def __init__(
        self,
        wanted: Load,
        clock: Callable[[], float],
        delay_s: float,
        every_s: float = 0.0,
        feeding_in: bool = False,
    ) -> None:
        self._wanted = wanted
        self._clock = clock
        self._delay_s = delay_s
        self._every_s = every_s
        self._feeding_in = feeding_in
        self._due: deque[tuple[float, Told]] = deque([(0.0, Told())])

    def hear(self, identifier: int, data: bytes) -> None:
        told = self._due[-1][1]
        if identifier == _LIMITS_ID:
            top_v, charge_a, discharge_a, bottom_v = (tenths / 10 for tenths in _LIMITS.unpack(data))
            told = Told(top_v, charge_a, discharge_a, bottom_v, told.forced)
        elif identifier == _PYLONTECH_REQUEST_ID:
            told = told._replace(forced=bool(data[0] & _PYLONTECH_FORCE_BITS))
        elif identifier == _VICTRON_REQUEST_ID:
            told = told._replace(forced=bool(data[0]))
        else:
            return
        now_s = self._clock()
        passed_s = math.ceil(now_s / self._every_s) * self._every_s if self._every_s else now_s
        self._due.append((passed_s + self._delay_s, told))

    def _told(self) -> Told:
        while len(self._due) > 1 and self._due[1][0] <= self._clock():
            self._due.popleft()
        return self._due[0][1]

    def supply(self) -> Supply | None:
        """Asked for a charge, it raises the link although the battery is not connected."""
        told = self._told()
        return Supply(told.top_v, told.charge_a) if told.forced else None

    def __call__(self, time_s: float, inner_v: float, ohm: float) -> float:
        told, wanted_a = self._told(), self._wanted(time_s, inner_v, ohm)
        if self._feeding_in and wanted_a > 0 and told.top_v:
            return min(wanted_a, max(0.0, (told.top_v + VICTRON_SURPLUS_V - inner_v) / ohm))
        most_a = min(told.charge_a, max(0.0, (told.top_v - inner_v) / ohm))
        least_a = max(-told.discharge_a, min(0.0, (told.bottom_v - inner_v) / ohm))
        return most_a if told.forced else min(most_a, max(least_a, wanted_a))
