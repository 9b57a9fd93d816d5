"""The conditions that only lithium-ion cells have."""

from micropython import const

from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.records import Measurements, Switches
from ucap.store.learned import Learned
from ucap.store.settings import Settings

_DEEP = 1 << wire.FAULT_DEEP_DISCHARGE
_UNDERVOLTAGE = 1 << wire.FAULT_UNDERVOLTAGE
_NO_CHARGING = _DEEP | 1 << wire.FAULT_TOO_COLD_TO_CHARGE
_GRACE_US = const(30000000)  # after an undervoltage is cleared, to close the contactor and begin charging


class LithiumChecks:
    def __init__(
        self, settings: Settings, learned: Learned, faults: Faults, measured: Measurements, switches: Switches
    ) -> None:
        self._settings = settings
        self._learned = learned
        self._faults = faults
        self._measured = measured
        self._switches = switches
        self._undervoltage = settings.level(settings.undervoltage_mv)
        self._deep = settings.level(settings.deep_discharge_mv)
        self._most_charge_ma = settings.charge_ma * 11 // 10
        self._grace_cycles = 0
        if learned.deep_cell:
            faults.report_once(wire.FAULT_DEEP_DISCHARGE, learned.deep_cell, 0)

    def check(self) -> None:
        faults, measured = self._faults, self._measured
        readable = measured.valid and not measured.any_unwired
        deep = readable and measured.lowest < self._deep
        cell, level = measured.lowest_cell, measured.lowest - wire.ZERO_LEVEL
        faults.sense(wire.FAULT_DEEP_DISCHARGE, deep, cell, level)
        faults.sense(wire.FAULT_UNDERVOLTAGE, deep or (readable and self._too_low()), cell, level)
        most_ma = 0 if faults.active & _NO_CHARGING else self._most_charge_ma
        too_fast = measured.mean_ma > most_ma and not measured.at_rest
        faults.sense(wire.FAULT_CHARGING_FORBIDDEN, too_fast, 0, measured.mean_ma)
        if not faults.active & _DEEP:
            self._learned.deep_cell = 0
        elif not self._learned.deep_cell:
            self._learned.deep_cell = cell

    def _too_low(self) -> bool:
        """True if a low cell must trip.

        It does not while it is being charged, nor for 30 s of rest after that or after the trip was cleared.
        That gives the time to close the contactor and start the charger.
        """
        measured, settings = self._measured, self._settings
        low = measured.lowest < self._undervoltage
        charging = measured.milliamperes > 0 and not measured.at_rest
        unloaded = self._switches.settled_open or (measured.at_rest and not settings.fitted_contactor)
        if charging or (unloaded and self._faults.active & _UNDERVOLTAGE):
            self._grace_cycles = _GRACE_US // settings.step_us if low else 0
        elif self._grace_cycles:
            self._grace_cycles -= 1
        return low and not charging and not (measured.at_rest and self._grace_cycles)
