"""The frames that a Victron or a Pylontech system expects of a battery, once a second.

An inverter obeys late, and a capacitor can fill meanwhile. A limit of the charge that is left, over a time of
at least e times the delay, closes in on full without overshoot. Three times leaves room for a current that is
10 % over its limit.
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
_VICTRON_REQUEST_ID = const(0x360)
_VICTRON_CELLS_ID = const(0x373)

_FRAMES = const(7)
_PERIOD_MS = const(1000)
_SURPLUS_LEVELS = const(
    4000
)  # of the stack: while it feeds the grid, a Victron system charges so much higher
_ERROR_LEVELS = const(100)  # of a cell's reading
# Charge and discharge end this far short of the voltage limits, which are rounded to 0.1 V: for the stack,
_SHORT_LEVELS = const(2000)
_CELL_SHORT_LEVELS = const(100)  # and at least for a cell
_NEEDY_LEVELS = const(500)  # a cell this far under its minimum asks for a charge
_OVERSHOOT_PERCENT = const(110)
_PEAK_PERCENT = const(47)  # of the sensor's range: a single-phase inverter's current peaks at twice its mean
_ASSUMED_DC = const(250)

_HIGH = 1 << wire.FAULT_OVERVOLTAGE
_REVERSED = 1 << wire.FAULT_REVERSE_VOLTAGE
_LOW = _REVERSED | 1 << wire.FAULT_UNDERVOLTAGE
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
        self._most_ma = min(
            settings.current_range_ma // 100 * _PEAK_PERCENT,
            settings.overcurrent_ma * 97 // _OVERSHOOT_PERCENT,
        )
        # A reversed cell is charged through the precharge resistor, by a current that the sensor just sees.
        self._cure_ma = 0 if settings.module_chemistry else max(100, 2 * settings.rest_ma)
        self._cure_mv = mul_div(self._cure_ma, settings.precharge_mohm * settings.fitted_contactor, 1000, 0)
        self._capacitance_mf = settings.capacitance_mf
        self._rated = settings.level(settings.rated_mv)
        self._charge_limit = settings.level(settings.charge_limit_mv)
        self._bottom = settings.level(settings.minimum_mv)
        self._data = bytearray(8)
        self._permits = 0
        self._in_ma = self._out_ma = 0  # what the charge that is left allows
        self._curing = self._asking = 0

    def send_next(self) -> bool:
        """One frame. True after the last of this second."""
        if not (self._estimates.known or self._faults.trips):
            return True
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
            identifier = self._request()
        elif turn == 5:
            identifier = self._fill(_NAME_ID, b"ULTRACAP" if self._victron else b"PYLON   ")
        else:
            identifier = self._cells() if self._victron else 0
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

    def _limits_frame(self) -> int:
        limits, measured, faults = self._limits, self._measured, self._faults
        top, top_mv = min(self._charge_limit, self._rated), limits.charge_mv
        self._in_ma = self._out_ma = self._curing = 0
        if self._estimates.known and measured.valid and not measured.any_unwired:
            if self._victron:
                # Its solar chargers may obey the voltage alone. That must hold a cell of 3/4 of the mean
                # capacitance, which takes 4/3 of its share of any rise.
                top = min(top, self._rated - _ERROR_LEVELS - 4 * _SURPLUS_LEVELS // (3 * measured.count))
                # As the current fades, charge replaces the drop over the ESR, so that is a rise too.
                rise = max(0, top - max(measured.inner))
                stack = measured.stack_levels + measured.count * (top - measured.highest - (rise >> 2))
                top_mv = min(top_mv, stack // 10)
            self._taper(top)
            if faults.active & (_HIGH | _NEARLY_HIGH):  # the limit, a current for 10 s, may pass the minimum
                self._out_ma = max(self._out_ma, mul_div(limits.discharge_ma, 10000, self._taper_ms, 0))
            self._curing = self._cure_ma and faults.trips == 1 and faults.active & _REVERSED
            if self._curing:
                top_mv = max(top_mv, self._offer_cure(top if self._victron else self._rated - _ERROR_LEVELS))
        charge = min(self._in_ma, self._cure_ma if self._curing else limits.charge_ma, self._most_ma) // 100
        discharge = min(self._out_ma, limits.discharge_ma, self._most_ma) // 100
        self._permits = (charge > 0) << 7 | (discharge > 0) << 6
        self._asking = charge and measured.lowest < self._bottom - (0 if self._asking else _NEEDY_LEVELS)
        if not limits.charge_mv:  # a pack whose modules have not all been heard
            return 0
        top = max(1, top_mv // 100)  # told 0 V, a Victron system tries to empty the store
        return self._words(_LIMITS_ID, top, charge, discharge, (limits.discharge_mv + 99) // 100)

    def _offer_cure(self, top: int) -> int:
        """A reversed cell may take all the room of the fullest. Sets the current, and returns the voltage."""
        measured = self._measured
        room = (top - max(measured.inner)) * 3 // 4  # the fullest cell may be the smallest
        self._in_ma = mul_div(room, self._capacitance_mf, 10 * self._taper_ms, 0)
        # Without the precharge resistor's drop, only a trickle would flow.
        top_mv = (measured.stack_levels + measured.count * room) // 10 + self._cure_mv
        return min(top_mv, measured.count * (top - wire.ZERO_LEVEL) // 10) if self._in_ma >= 100 else 0

    def _taper(self, top: int) -> None:
        """Sets the two currents, and the state of charge: 100 and 0 % where they end."""
        measured, estimates = self._measured, self._estimates
        usable_j, restorable_j = estimates.figures[USABLE], estimates.figures[RESTORABLE]
        highest, below = max(measured.inner), min(measured.inner) - self._bottom
        short = max(_SHORT_LEVELS // measured.count, _CELL_SHORT_LEVELS)
        to_top_j = mul_div(restorable_j, top - highest, self._rated - highest, 0)
        self._in_ma = self._current_ma(to_top_j, measured.count * (top - wire.ZERO_LEVEL))
        self._out_ma = self._current_ma(usable_j, measured.stack_levels)
        if top - highest <= short or self._in_ma < 100:
            self._in_ma = to_top_j = 0
        if below <= short or self._out_ma < 100:
            self._out_ma = usable_j = 0
        usable_j = mul_div(usable_j, below - short, below, 0)
        to_top_j = mul_div(to_top_j, top - highest - short, top - highest, 0)
        percent = min(100, mul_div(usable_j, 100, usable_j + to_top_j, 0))
        estimates.usable_percent = percent if self._in_ma or not self._out_ma else 100
        estimates.percent_by_inverter = True

    def _current_ma(self, left_j: int, stack_levels: int) -> int:
        """Over the highest voltage on the way, the energy gives the least charge."""
        return mul_div(mul_div(left_j, 10000000, stack_levels, 0), 1000, self._taper_ms, 0)

    def _charge(self) -> int:
        """A battery's health is its share of capacity, and 80 % at the end of its life."""
        if not (self._measured.valid and self._estimates.percent_by_inverter):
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
        if self._victron:
            return self._words(_VICTRON_REQUEST_ID, 0xFF if self._asking else 0, 0, 0, 0)
        return self._words(_PYLONTECH_REQUEST_ID, self._permits | (0x30 if self._asking else 0), 0, 0, 0)

    def _alarms(self) -> int:
        faults, data = self._faults, self._data
        active = faults.active
        if faults.trips and not active & wire.TRIPPING_FAULTS:
            active |= 1 << wire.FAULT_FRONT_END_FAILED  # an internal fault, as they all are
        if self._curing and self._asking and active & _REVERSED:  # an alarm would stop the charge
            active = active & ~_REVERSED | _DEEP
        if faults.stands(wire.FAULT_CELL_IMPLAUSIBLE) or faults.stands(wire.FAULT_BALANCER_ASTRAY):
            active |= _AILING
        direction = _INWARD if faults.values[wire.FAULT_OVERCURRENT] > 0 else _OUTWARD
        if self._victron:  # two bits each: 10 is clear, and 01 active
            identifier = self._fill(_VICTRON_FAULTS_ID, b"\xaa\xaa\xaa\xaa\xaa\xaa\xaa\xaa")
        else:
            identifier = self._fill(_PYLONTECH_FAULTS_ID, b"\0\0\0\0\x01PN\0")
        for row in range(0, len(_ALARMS) if active else 0, 4):
            bit = _ALARMS[row + 2 if self._victron else row + 3]
            if active & _ALARMS[row] and bit >= 0 and not _ALARMS[row + 1] & ~direction:
                if self._victron:
                    data[bit >> 3] &= ~(2 << (bit & 7))
                data[bit >> 3] |= 1 << (bit & 7)
        return identifier
