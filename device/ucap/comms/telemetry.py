"""What the background tells, and when. Each message goes to both links; the sample to serial alone.

The stack's frame on CAN is the core's (core/frames.py).
"""

from array import array

import micropython
from micropython import const

from ucap.common import fields as at
from ucap.common import packers, wire
from ucap.common.crc import check_value
from ucap.common.events import EventLog
from ucap.common.faults import Faults
from ucap.common.fixed import WHOLE
from ucap.common.records import (
    CHARGE_2S,
    CHARGE_10S,
    DISCHARGE_2S,
    DISCHARGE_10S,
    RESTORABLE,
    USABLE,
    Estimates,
    Limits,
    Measurements,
    Switches,
    Wishes,
)
from ucap.common.wire import SAMPLE_BYTES
from ucap.comms.can_link import CanLink
from ucap.comms.cell_messages import CellMessages
from ucap.comms.serial_link import SerialLink
from ucap.store.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ucap.comms.inverter import Inverter

_STEP_MA = const(50)

# Places in the schedule.
_CELL = const(0)
_SUMMARY = const(1)
_CHECKED = const(2)
_INVERTER = const(3)
_PLACES = const(4)

# What is owed. Each 10 ms brings one of these, or an event.
_LIMITS_OWED = const(1)
_FAULTS_OWED = const(2)
_INVERTER_OWED = const(4)
_VOLTAGES_OWED = const(8)


@micropython.viper
def _spell(out: ptr8, block: ptr16, count: int):
    for cell in range(count):
        out[int(SAMPLE_BYTES) + 2 * cell] = block[count + cell] & 255
        out[int(SAMPLE_BYTES) + 2 * cell + 1] = block[count + cell] >> 8


@micropython.viper
def _count_down(waits: ptr16, periods: ptr16) -> int:
    """Returns one bit for each place that is due."""
    due = 0
    for place in range(_PLACES):
        waits[place] -= 1
        if waits[place] == 0:
            waits[place] = periods[place]
            due |= 1 << place
    return due


class Telemetry:
    def __init__(
        self,
        settings: Settings,
        can: CanLink,
        serial: SerialLink,
        events: EventLog,
        faults: Faults,
        measured: Measurements,
        estimates: Estimates,
        limits: Limits,
        switches: Switches,
        wishes: Wishes,
        cell_messages: CellMessages,
    ) -> None:
        self.inverter: "Inverter | None" = None
        self._can = can
        self._serial = serial
        self._events = events
        self._faults = faults
        self._measured = measured
        self._estimates = estimates
        self._limits = limits
        self._switches = switches
        self._wishes = wishes
        self._cell_messages = cell_messages
        self._data = bytearray(8)
        self._sample = bytearray(SAMPLE_BYTES + 2 * settings.cells)
        self._shift = settings.identifier_shift()
        self._on_can = settings.can_telemetry
        self._health_due = bytearray(settings.cells)
        self._counters = bytearray(3)  # of the checked messages
        self._summary_turn = self._cell_turn = self._checked_turn = 0
        self._owed = 0
        self._told = -1  # the count of the faults' changes, the state, and the directions that are offered
        # Four summaries take turns within their period, two of the cells' messages, and two checked ones.
        periods_us = (
            500 * settings.cell_period_ms,
            250 * settings.status_period_ms,
            500 * settings.limits_period_ms,
            1000000,
        )
        self._periods = array("H", [max(1, period_us // settings.period_us) for period_us in periods_us])
        # Controllers that are powered together would otherwise all send in the same cycles.
        self._waits = array("H", [1 + settings.can_node % cycles for cycles in self._periods])
        self._step_cycles = settings.step_cycles
        self._owed_a_step = max(settings.step_cycles, settings.step_us // 10000)
        self._outdated = False

    def send_cycle(self, number: int, fields: memoryview, block: array, stack_frames: list) -> None:
        """What the serial link carries of each of the core's cycles."""
        if fields[at.FRESH] and fields[at.VALID]:
            sample, count = self._sample, self._measured.count
            packers.pack_sample(
                sample, fields[at.TIME_US], number, fields[at.MILLIAMPERES], self._measured.module_dc, count
            )
            _spell(sample, block, count)
            self._serial.send(wire.SAMPLE_TYPE, sample, SAMPLE_BYTES + 2 * count)
        if fields[at.STACK_FRAME]:
            self._serial.send(wire.STACK_TYPE, stack_frames[fields[at.STACK_FRAME] - 1], 8)

    def report(self, outdated: bool) -> None:
        """Each step. `outdated`: the core has sent a newer status on CAN, which an older must not follow."""
        self._outdated = outdated
        self._report_changes()
        for _ in range(self._step_cycles):
            due = _count_down(self._waits, self._periods)
            if due & 1 << _CELL and self._measured.valid:
                self._send_cell()
            if due & 1 << _SUMMARY:
                self._send_summary()
            if due & 1 << _CHECKED:
                turn = self._checked_turn
                self._checked_turn = turn + 1 & 3
                self._owed |= _LIMITS_OWED if turn & 1 == 0 else _FAULTS_OWED if turn == 1 else _VOLTAGES_OWED
            if due & 1 << _INVERTER and self.inverter:
                self.inverter.turn = 0
                self._owed |= _INVERTER_OWED
        left = self._owed_a_step
        while left and (self._owed or self._events.told != self._events.next):
            # These frames hold figures, so they wait until those are known, or never will be.
            if not (self._estimates.known or (self._faults.trips and not self._measured.valid)):
                return
            left -= 1
            self._owed ^= self._send_owed(self._owed)

    def _report_changes(self) -> None:
        """First, so that a fault is on the bus in the cycle that found it."""
        limits = self._limits
        told = (
            self._faults.changes << 4
            | self._switches.state << 2
            | (limits.charge_q8 > 0) << 1
            | (limits.discharge_q8 > 0)
        )
        changed = told ^ self._told
        if changed:
            self._told = told
            self._owed |= _LIMITS_OWED | _VOLTAGES_OWED | (_FAULTS_OWED if changed >> 4 else 0)
            self._waits[_INVERTER] = 1
            if changed >> 2:
                self._send_status()

    def _send(self, serial_type: int, base_id: int) -> None:
        if self._on_can:
            self._can.send(base_id + self._shift, self._data)
        self._serial.send(serial_type, self._data, 8)

    def send_own(self, serial_type: int, base_id: int, data: bytearray) -> None:
        """For a feature that keeps its own time."""
        self._data[WHOLE] = data
        self._send(serial_type, base_id)

    def _send_checked(self, number: int, serial_type: int, base_id: int) -> None:
        """The messages that a vehicle acts on have a counter and a check value."""
        data = self._data
        self._counters[number] = data[1] = self._counters[number] + 1 & 255
        data[0] = check_value(data, base_id + self._shift)
        self._send(serial_type, base_id)

    def _send_owed(self, owed: int) -> int:
        """The most urgent. Returns what is then no longer owed. Limits are rounded towards the safe side."""
        data, limits, state = self._data, self._limits, self._switches.state
        if owed & _LIMITS_OWED:
            closed = state == wire.STATE_CLOSED
            charge = closed * limits.charge_ma // _STEP_MA
            discharge = closed * limits.discharge_ma // _STEP_MA
            packers.pack_limits(data, 0, 0, charge, discharge, self._estimates.usable_percent, state)
            self._send_checked(0, wire.LIMITS_TYPE, wire.LIMITS_ID)
            return _LIMITS_OWED
        if owed & _FAULTS_OWED:
            for byte in range(wire.FRAME_FAULTS // 8):
                data[2 + byte] = self._faults.bits[byte]
            self._send_checked(1, wire.FAULTS_TYPE, wire.FAULTS_ID)
            return _FAULTS_OWED
        if self._events.told != self._events.next:
            self._events.tell(data)
            self._send(wire.EVENT_TYPE, wire.EVENT_ID)
            return 0
        if owed & _INVERTER_OWED:
            return _INVERTER_OWED if self.inverter.send_next() else 0  # type: ignore[union-attr]
        top, bottom = limits.charge_mv >> 1, limits.discharge_mv + 1 >> 1
        packers.pack_voltage_limits(data, 0, 0, limits.connected * top, limits.connected * bottom, 0xFFFF)
        self._send_checked(2, wire.VOLTAGE_LIMITS_TYPE, wire.VOLTAGE_LIMITS_ID)
        return _VOLTAGES_OWED

    def _send_status(self) -> None:
        data, switches, bits = self._data, self._switches, self._faults.bits
        packers.pack_status(
            data,
            switches.state,
            0,
            switches.balancer_cell,
            switches.bits,
            (self._measured.board_dc + 5) // 10,
        )
        data[1], data[2] = bits[0], bits[1]
        data[3], data[4] = bits[2], bits[3]
        if self._outdated:
            self._serial.send(wire.STATUS_TYPE, data, 8)
        else:
            self._send(wire.STATUS_TYPE, wire.STATUS_ID)
        self._wishes.status[WHOLE] = data

    def _send_summary(self) -> None:
        turn, measured, figures = self._summary_turn, self._measured, self._estimates.figures
        self._summary_turn = turn + 1 & 3
        if turn == 0:
            self._send_status()
        elif turn == 1:
            self._send_power()
        elif measured.valid and turn == 2:
            self._send_extremes()
        elif measured.valid and self._estimates.known:
            packers.pack_energy(
                self._data, figures[USABLE], figures[RESTORABLE], self._switches.to_target_half_c
            )
            self._send(wire.ENERGY_TYPE, wire.ENERGY_ID)

    def _send_power(self) -> None:
        """A direction that is barred reads zero at once, not as each figure's turn comes."""
        figures, out, back = self._estimates.figures, self._limits.discharge_q8, self._limits.charge_q8
        packers.pack_power(
            self._data,
            out and figures[DISCHARGE_2S] >> 1,
            out and figures[DISCHARGE_10S] >> 1,
            back and figures[CHARGE_2S] >> 1,
            back and figures[CHARGE_10S] >> 1,
        )
        self._send(wire.POWER_TYPE, wire.POWER_ID)

    def _send_extremes(self) -> None:
        m = self._measured
        percent = self._cell_messages.state_of_charge_percent(m.stack_levels // m.count + wire.ZERO_LEVEL)
        packers.pack_extremes(
            self._data, m.highest, m.lowest, m.highest_cell, m.lowest_cell, m.count, percent
        )
        self._send(wire.EXTREMES_TYPE, wire.EXTREMES_ID)

    def _send_cell(self) -> None:
        turn = self._cell_turn
        self._cell_turn = (turn + 1) % (2 * self._measured.count)
        cell = turn >> 1
        if not turn & 1:
            self._cell_messages.pack_state(self._data, cell)
            self._send(wire.CELL_STATE_TYPE, wire.CELL_STATE_ID)
        elif self._health_due[cell]:  # an estimate and its uncertainty take turns, and load the bus as one
            self._health_due[cell] = 0
            self._cell_messages.pack_health(self._data, cell)
            self._send(wire.CELL_HEALTH_TYPE, wire.CELL_HEALTH_ID)
        else:
            self._health_due[cell] = self._cell_messages.pack_estimate(self._data, cell)
            self._send(wire.CELL_ESTIMATE_TYPE, wire.CELL_ESTIMATE_ID)
