"""What the vehicle may take and give. Limits fall before a trip is needed, and are zero unless closed."""

from micropython import const

from ucap.common import wire
from ucap.common.debounce import BOARD_HOT_DC, DERATING_DC
from ucap.common.faults import Faults
from ucap.common.records import CHARGE, DISCHARGE, Estimates, Limits, Measurements
from ucap.common.wire import ZERO_LEVEL
from ucap.store.settings import Settings

_THERMISTOR_FAILED = 1 << wire.FAULT_THERMISTOR_FAILED
_NO_CHARGING = 1 << wire.FAULT_DEEP_DISCHARGE | 1 << wire.FAULT_TOO_COLD_TO_CHARGE
_TOO_HIGH = 1 << wire.FAULT_OVERVOLTAGE | 1 << wire.FAULT_OVERVOLTAGE_WARNING
_UNDER_RATED_LEVELS = const(500)
_LEAST_LEVELS = const(1000)
_KEPT_Q8 = const(248)  # 3 % of the current limit is held back, for the errors of both sides' sensors


class OperatingLimits:
    def __init__(
        self, settings: Settings, faults: Faults, measured: Measurements, estimates: Estimates, limits: Limits
    ) -> None:
        self._settings = settings
        self._faults = faults
        self._measured = measured
        self._estimates = estimates
        self._limits = limits
        self._top = settings.level(min(settings.charge_limit_mv, settings.rated_mv))
        self._bottom = limits.floor = settings.level(settings.minimum_mv)
        self.permits = 0  # the directions that were allowed when the currents were last worked out
        limits.charge_mv = settings.cells * settings.charge_limit_mv
        limits.discharge_mv = settings.cells * settings.minimum_mv

    def renew_currents(self, permits: int) -> None:
        measured, limits, active = self._measured, self._limits, self._faults.active
        self.permits = permits
        permits = permits if measured.valid else 0
        limits.connected = permits != 0
        if active & _NO_CHARGING or self._estimates.ledger.implausible:
            permits &= DISCHARGE
        room_dc = self._settings.overtemperature_dc - measured.module_dc
        if active & _THERMISTOR_FAILED:
            room_dc = DERATING_DC >> 1
        room_dc = min(room_dc, BOARD_HOT_DC - measured.board_dc)
        share_q8 = 256 if room_dc >= DERATING_DC else (max(0, room_dc) << 8) // DERATING_DC
        most_ma = (self._settings.overcurrent_ma * _KEPT_Q8 >> 8) * share_q8 >> 8
        out_ma, in_ma = self._estimates.bearable_ma
        limits.charge_q8 = share_q8 if permits & CHARGE else 0
        limits.discharge_q8 = share_q8 if permits & DISCHARGE else 0
        limits.charge_ma = (in_ma if in_ma < most_ma else most_ma) if permits & CHARGE else 0
        limits.discharge_ma = (out_ma if out_ma < most_ma else most_ma) if permits & DISCHARGE else 0

    def renew_voltages(self) -> None:
        measured = self._measured
        if not measured.valid or measured.any_unwired:
            return
        count, stack, floor = measured.count, measured.stack_levels, self._bottom
        if self._faults.active & _TOO_HIGH and not self._settings.module_chemistry:
            # Only a load brings a high cell down. A low one must not forbid that, until it nears reversal.
            excess = measured.highest - self._settings.level(self._settings.rated_mv) + _UNDER_RATED_LEVELS
            floor = min(floor, max(measured.lowest - 2 * excess, ZERO_LEVEL + _LEAST_LEVELS))
        self._limits.floor = floor
        # The cell nearest its limit is probably the smallest, and moves faster than the others. So the stack
        # is given only 7/8 of that cell's headroom.
        above, below = self._top - measured.highest, measured.lowest - floor
        top = stack + count * (above - max(0, above >> 3))
        self._limits.charge_mv = max(top, count * (self._bottom - ZERO_LEVEL)) // 10
        self._limits.discharge_mv = (stack - count * (below - max(0, below >> 3))) // 10
