"""The frames that a Victron or a Pylontech system expects of a battery, once a second.

An inverter obeys late, and a capacitor can fill meanwhile. A limit of the charge that is left, over a time of
at least e times the delay, closes in on full without overshoot.
"""

from micropython import const

from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.fixed import mul_div
from ucap.common.pack import pack
from ucap.common.records import (
    RESTORABLE,
    UNKNOWN_DC,
    UNKNOWN_PERCENT,
    USABLE,
    Estimates,
    Limits,
    Measurements,
)
from ucap.comms.can_link import CanLink
from ucap.store.setting_names import VICTRON
from ucap.store.settings import Settings

_LIMITS_ID = const(0x351)
_CHARGE_ID = const(0x355)
_MEASURED_ID = const(0x356)
_PYLONTECH_FAULTS_ID = const(0x359)
_VICTRON_FAULTS_ID = const(0x35A)
_PYLONTECH_REQUEST_ID = const(0x35C)
_NAME_ID = const(0x35E)
_VICTRON_CELLS_ID = const(0x373)

_FRAMES = const(6)
_PERIOD_MS = const(1000)
_MARGIN_SHIFT = const(6)  # 1/64 of the window's energy is left at each end, for the errors of measuring
_PEAK_PERCENT = const(47)  # of the sensor's range: a single-phase inverter's current peaks at twice its mean
_ASSUMED_DC = const(250)

_HIGH = 1 << wire.FAULT_OVERVOLTAGE
_LOW = 1 << wire.FAULT_REVERSE_VOLTAGE | 1 << wire.FAULT_UNDERVOLTAGE
_HOT = 1 << wire.FAULT_OVERTEMPERATURE
_CURRENT = 1 << wire.FAULT_OVERCURRENT
_CHARGED = 1 << wire.FAULT_CHARGING_FORBIDDEN
_CONTACTOR = (
    1 << wire.FAULT_CONTACTOR_WELDED
    | 1 << wire.FAULT_CONTACTOR_STUCK_OPEN
    | 1 << wire.FAULT_PRECHARGE_TIMEOUT
    | 1 << wire.FAULT_PRECHARGE_FAILED
)
_OTHER_TRIPS = wire.TRIPPING_FAULTS & ~(_HIGH | _LOW | _HOT | _CURRENT | _CHARGED)
_NEARLY_HIGH = 1 << wire.FAULT_OVERVOLTAGE_WARNING
_DEEP = 1 << wire.FAULT_DEEP_DISCHARGE
_WARM = 1 << wire.FAULT_TEMPERATURE_WARNING
_COLD = 1 << wire.FAULT_TOO_COLD_TO_CHARGE
_UNEVEN = 1 << wire.FAULT_MISMATCH | 1 << wire.FAULT_WEAK_CELL | 1 << wire.FAULT_SELF_DISCHARGE
_AILING = 1 << wire.FAULT_THERMISTOR_FAILED | 1 << wire.FAULT_BALANCER_FAILED | 1 << wire.FAULT_STORAGE_FAILED
_OUTWARD = const(1)  # an overcurrent's direction, which decides its alarm
_INWARD = const(2)

# For each alarm its faults, the direction that it needs, and its bit in Victron's frame and in Pylontech's.
# fmt: off
_ALARMS = (
    wire.TRIPPING_FAULTS, 0,        0,  -1,
    _HIGH,                0,        2,  1,
    _LOW,                 0,        4,  2,
    _HOT,                 0,        6,  3,
    _CURRENT,             _OUTWARD, 14, 7,
    _CURRENT,             _INWARD,  16, 8,
    _CHARGED,             0,        16, 8,
    _CONTACTOR,           0,        18, -1,
    _OTHER_TRIPS,         0,        22, 11,
    _NEARLY_HIGH,         0,        34, 17,
    _DEEP,                0,        36, 18,
    _WARM,                0,        38, 19,
    _COLD,                0,        44, 20,
    _AILING,              0,        54, 27,
    _UNEVEN,              0,        56, -1,
)
# fmt: on


class Inverter:
    def __init__(
        self,
        settings: Settings,
        can: CanLink,
        faults: Faults,
        measured: Measurements,
        estimates: Estimates,
        limits: Limits,
    ) -> None:
        self.turn = 0  # the next of a second's frames
        self._can = can
        self._faults = faults
        self._measured = measured
        self._estimates = estimates
        self._limits = limits
        self._victron = settings.can_inverter == VICTRON
        self._taper_ms = 3 * (settings.inverter_delay_ms + _PERIOD_MS)
        self._most_ma = settings.current_range_ma // 100 * _PEAK_PERCENT
        self._data = bytearray(8)
        self._permits = 0
        self._direction = 0

    def send_next(self) -> bool:
        """One frame. True after the last of this second."""
        turn = self.turn
        self.turn = (turn + 1) % _FRAMES
        if turn == 0:
            identifier = self._limits_frame()
        elif turn == 1:
            identifier = self._alarms()
        elif turn == 2:
            identifier = self._charge()
        elif turn == 3:
            identifier = self._measured_frame()
        elif turn == 4:
            identifier = self._cells() if self._victron else self._request()
        else:
            identifier = self._fill(_NAME_ID, b"ULTRACAP" if self._victron else b"PYLON   ")
        if identifier:
            self._can.send(identifier, self._data)
        return not self.turn

    def _fill(self, identifier: int, content: bytes) -> int:
        for n in range(8):
            self._data[n] = content[n]
        return identifier

    def _words(self, identifier: int, a: int, b: int, c: int, d: int) -> int:
        pack(self._data, b"S2S2S2S2.", a, b, c, d, 0, 0, 0)
        return identifier

    def _tenths(self, allowed_ma: int, left_j: int, stack_mv: int) -> int:
        """A current limit. Over the highest voltage on the way, the energy gives the least charge."""
        left_mc = mul_div(left_j, 1000000, stack_mv, 0)
        return min(allowed_ma, self._most_ma, mul_div(left_mc, 1000, self._taper_ms, 0)) // 100

    def _limits_frame(self) -> int:
        limits, figures = self._limits, self._estimates.figures
        margin_j = figures[USABLE] + figures[RESTORABLE] >> _MARGIN_SHIFT
        charge = self._tenths(limits.charge_ma, figures[RESTORABLE] - margin_j, limits.charge_mv)
        discharge = self._tenths(
            limits.discharge_ma, figures[USABLE] - margin_j, self._measured.stack_levels // 10
        )
        self._permits = (charge > 0) << 7 | (discharge > 0) << 6
        top = max(1, limits.charge_mv // 100)  # told 0 V, a Victron system tries to empty the store
        return self._words(_LIMITS_ID, top, charge, discharge, (limits.discharge_mv + 99) // 100)

    def _charge(self) -> int:
        """A battery's health is its share of capacity, and 80 % at the end of its life."""
        if not self._measured.valid:
            return 0
        worst = min(self._estimates.health_percents)
        health = 100 if worst == UNKNOWN_PERCENT else 80 + min(worst, 100) // 5
        return self._words(_CHARGE_ID, self._estimates.usable_percent, health, 0, 0)

    def _temperature_dc(self) -> int:
        module_dc = self._measured.module_dc
        return _ASSUMED_DC if module_dc == UNKNOWN_DC else module_dc

    def _measured_frame(self) -> int:
        measured = self._measured
        return self._words(
            _MEASURED_ID if measured.valid else 0,
            (measured.stack_levels + 50) // 100,
            (self._measured.mean_ma + 50) // 100,
            self._temperature_dc(),
            0,
        )

    def _cells(self) -> int:
        measured, kelvin = self._measured, (self._temperature_dc() + 2736) // 10
        return self._words(
            _VICTRON_CELLS_ID if measured.valid else 0,
            max(0, measured.lowest - wire.ZERO_LEVEL + 5) // 10,
            max(0, measured.highest - wire.ZERO_LEVEL + 5) // 10,
            kelvin,
            kelvin,
        )

    def _request(self) -> int:
        return self._words(_PYLONTECH_REQUEST_ID, self._permits, 0, 0, 0)

    def _alarms(self) -> int:
        faults, data = self._faults, self._data
        active = faults.active
        if faults.trips and not active & wire.TRIPPING_FAULTS:
            active |= 1 << wire.FAULT_FRONT_END_FAILED  # an internal fault, as they all are
        if not active & _CURRENT:
            self._direction = 0
        elif not self._direction:  # the first frames follow a trip at once, while the current still flows
            self._direction = _INWARD if self._measured.mean_ma > 0 else _OUTWARD
        if self._victron:  # two bits each: 10 is clear, and 01 active
            identifier = self._fill(_VICTRON_FAULTS_ID, b"\xaa\xaa\xaa\xaa\xaa\xaa\xaa\xaa")
        else:
            identifier = self._fill(_PYLONTECH_FAULTS_ID, b"\0\0\0\0\x01PN\0")
        for row in range(0, len(_ALARMS) if active else 0, 4):
            bit = _ALARMS[row + 2 if self._victron else row + 3]
            if active & _ALARMS[row] and bit >= 0 and not _ALARMS[row + 1] & ~self._direction:
                if self._victron:
                    data[bit >> 3] &= ~(2 << (bit & 7))
                data[bit >> 3] |= 1 << (bit & 7)
        return identifier
