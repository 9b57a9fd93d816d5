"""What the background tells, and when. Each message goes to both links; the sample to serial alone.

The stack's frame on CAN is the core's (core/frames.py).
"""

from array import array

import micropython
from micropython import const

from ucap.common import fields as at
from ucap.common import wire
from ucap.common.crc import check_value
from ucap.common.events import EventLog
from ucap.common.faults import Faults
from ucap.common.fixed import WHOLE
from ucap.common.pack import pack
from ucap.common.packers import (
    ENERGY_FIELDS,
    EXTREMES_FIELDS,
    LIMITS_FIELDS,
    POWER_FIELDS,
    SAMPLE_FIELDS,
    STATUS_FIELDS,
    VOLTAGE_LIMITS_FIELDS,
)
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

# Places in the schedule, which holds the cycles to wait for each, and then each one's period.
_CELL = const(0)
_SUMMARY = const(1)
_CHECKED = const(2)
_INVERTER = const(3)
_PLACES = const(4)
_SUMMARY_TURN = const(2 * _PLACES)

# What is owed. Each 10 ms brings one of these, or an event.
_LIMITS_OWED = const(1)
_FAULTS_OWED = const(2)
_INVERTER_OWED = const(4)
_VOLTAGES_OWED = const(8)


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
        stack_frames: list,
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
        self._shift = settings.identifier_shift()
        self._health_due = bytearray(settings.cells)
        self._counters = bytearray(3)  # of the checked messages
        self._cell_turn = self._checked_turn = 0
        self._owed = 0
        self._told = -1  # the count of the faults' changes, the state, and the directions that are offered
        # Four summaries take turns within their period, two of the cells' messages, and two checked ones.
        periods_us = (
            500 * settings.cell_period_ms,
            250 * settings.status_period_ms,
            500 * settings.limits_period_ms,
            1000000,
        )
        periods = [max(1, period_us // settings.period_us) for period_us in periods_us]
        # Controllers that are powered together would otherwise all send in the same cycles.
        self._waits = array("H", [1 + settings.can_node % cycles for cycles in periods] + periods + [0])
        self._owed_a_step = max(settings.step_cycles, settings.step_us // 10000)
        self._outdated = False
        sample, can_send = bytearray(SAMPLE_BYTES + 2 * settings.cells), can.queue_frame
        self._for_cycles = sample, measured, settings.cells, stack_frames, serial.send
        summaries = self._send_status, self._send_power, self._send_extremes, self._send_energy
        senders = self._send_cell, summaries
        self._for_steps = (faults, switches, limits, events, self._waits, settings.step_cycles) + senders
        self._for_cells = self._data, 2 * settings.cells, measured, cell_messages.pack_state, self._send
        self._for_sending = self._data, self._shift, can_send if settings.can_telemetry else None, serial.send

    @micropython.viper
    def send_cycle(self, number: int, queued: object, block: ptr16):
        """What the serial link carries of each of the core's cycles."""
        fields = ptr32(queued)
        sample, measured, count, stack_frames, send = self._for_cycles
        if fields[int(at.FRESH)] and fields[int(at.VALID)]:
            time_us, signed_ma = fields[int(at.TIME_US)], queued[at.MILLIAMPERES]
            pack(sample, SAMPLE_FIELDS, time_us, number, signed_ma, measured.module_dc, count, 0, 0)
            out = ptr8(sample)
            end = int(SAMPLE_BYTES)
            for cell in range(int(count), 2 * int(count)):  # where the block has the samples
                out[end] = block[cell] & 255
                out[end + 1] = block[cell] >> 8
                end += 2
            send(int(wire.SAMPLE_TYPE), sample, end)
        if fields[int(at.STACK_FRAME)]:
            send(int(wire.STACK_TYPE), stack_frames[fields[int(at.STACK_FRAME)] - 1], 8)

    @micropython.viper
    def report(self, outdated: object):
        """Each step. `outdated`: the core has sent a newer status on CAN, which an older must not follow."""
        faults, switches, limits, events, schedule, cycles, send_cell, summaries = self._for_steps
        waits = ptr16(schedule)
        self._outdated = outdated
        # A change comes first, so that a fault is on the bus in the step that found it.
        told = int(faults.changes) << 4 | int(switches.state) << 2
        told |= (2 if limits.charge_q8 else 0) | (1 if limits.discharge_q8 else 0)
        if told != int(self._told):
            self._report_change(told)
        for _ in range(int(cycles)):
            for place in range(_PLACES):
                waits[place] -= 1
                if waits[place] == 0:
                    waits[place] = waits[_PLACES + place]
                    if place == _CELL:
                        send_cell()
                    elif place == _SUMMARY:
                        summaries[waits[_SUMMARY_TURN]]()
                        waits[_SUMMARY_TURN] = waits[_SUMMARY_TURN] + 1 & 3
                    else:
                        self._owe(place)
        if self._owed or events.told != events.next:
            self._pay_owed()

    def _owe(self, place: int) -> None:
        if place == _CHECKED:
            turn = self._checked_turn
            self._checked_turn = turn + 1 & 3
            self._owed |= _LIMITS_OWED if turn & 1 == 0 else _FAULTS_OWED if turn == 1 else _VOLTAGES_OWED
        elif self.inverter:
            self.inverter.turn = 0
            self._owed |= _INVERTER_OWED

    def _pay_owed(self) -> None:
        # These frames hold figures, so they wait until those are known, or never will be.
        if not (self._estimates.known or (self._faults.trips and not self._measured.valid)):
            return
        left = self._owed_a_step
        while left and (self._owed or self._events.told != self._events.next):
            left -= 1
            self._owed ^= self._send_owed(self._owed)

    def _report_change(self, told: int) -> None:
        changed, self._told = told ^ self._told, told
        self._owed |= _LIMITS_OWED | _VOLTAGES_OWED | (_FAULTS_OWED if changed >> 4 else 0)
        self._waits[_INVERTER] = 1
        if changed >> 2:
            self._send_status()

    @micropython.viper
    def _send(self, serial_type: object, base_id: int):
        data, shift, can_send, serial_send = self._for_sending
        if can_send and not can_send(base_id + int(shift), data):
            self._can.count_dropped()
        serial_send(serial_type, data, 8)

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
            pack(data, LIMITS_FIELDS, 0, 0, charge, discharge, self._estimates.usable_percent, state, 0)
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
        pack(
            data,
            VOLTAGE_LIMITS_FIELDS,
            0,
            0,
            limits.connected * top,
            limits.connected * bottom,
            0xFFFF,
            0,
            0,
        )
        self._send_checked(2, wire.VOLTAGE_LIMITS_TYPE, wire.VOLTAGE_LIMITS_ID)
        return _VOLTAGES_OWED

    def _send_status(self) -> None:
        data, switches, bits = self._data, self._switches, self._faults.bits
        pack(
            data,
            STATUS_FIELDS,
            switches.state,
            0,
            switches.balancer_cell,
            switches.bits,
            (self._measured.board_dc + 5) // 10,
            0,
            0,
        )
        data[1], data[2] = bits[0], bits[1]
        data[3], data[4] = bits[2], bits[3]
        if self._outdated:
            self._serial.send(wire.STATUS_TYPE, data, 8)
        else:
            self._send(wire.STATUS_TYPE, wire.STATUS_ID)
        self._wishes.status[WHOLE] = data

    def _send_energy(self) -> None:
        if self._measured.valid and self._estimates.known:
            figures, to_target = self._estimates.figures, self._switches.to_target_half_c
            pack(self._data, ENERGY_FIELDS, figures[USABLE], figures[RESTORABLE], to_target, 0, 0, 0, 0)
            self._send(wire.ENERGY_TYPE, wire.ENERGY_ID)

    def _send_power(self) -> None:
        """A direction that is barred reads zero at once, not as each figure's turn comes."""
        figures, out, back = self._estimates.figures, self._limits.discharge_q8, self._limits.charge_q8
        pack(
            self._data,
            POWER_FIELDS,
            out and figures[DISCHARGE_2S] >> 1,
            out and figures[DISCHARGE_10S] >> 1,
            back and figures[CHARGE_2S] >> 1,
            back and figures[CHARGE_10S] >> 1,
            0,
            0,
            0,
        )
        self._send(wire.POWER_TYPE, wire.POWER_ID)

    def _send_extremes(self) -> None:
        m = self._measured
        if not m.valid:
            return
        percent = self._cell_messages.state_of_charge_percent(m.stack_levels // m.count + wire.ZERO_LEVEL)
        pack(
            self._data,
            EXTREMES_FIELDS,
            m.highest,
            m.lowest,
            m.highest_cell,
            m.lowest_cell,
            m.count,
            percent,
            0,
        )
        self._send(wire.EXTREMES_TYPE, wire.EXTREMES_ID)

    @micropython.viper
    def _send_cell(self):
        data, turns, measured, pack_state, send = self._for_cells
        if not measured.valid:
            return
        turn = int(self._cell_turn)
        self._cell_turn = turn + 1 if turn + 1 < int(turns) else 0
        cell = turn >> 1
        health_due = ptr8(self._health_due)
        if not turn & 1:
            pack_state(data, cell)
            send(int(wire.CELL_STATE_TYPE), int(wire.CELL_STATE_ID))
        elif health_due[cell]:  # an estimate and its uncertainty take turns, and load the bus as one
            health_due[cell] = 0
            self._cell_messages.pack_health(data, cell)
            send(int(wire.CELL_HEALTH_TYPE), int(wire.CELL_HEALTH_ID))
        else:
            health_due[cell] = int(self._cell_messages.pack_estimate(data, cell))
            send(int(wire.CELL_ESTIMATE_TYPE), int(wire.CELL_ESTIMATE_ID))
