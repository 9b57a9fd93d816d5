"""Answers Modbus requests. The values are in the order of the protocol's modbus.py."""

from micropython import const

from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.heap import ALLOCATING
from ucap.controls import Controls
from ucap.modbus.line import Line
from ucap.monitoring import Monitoring

_ILLEGAL_FUNCTION = const(1)
_ILLEGAL_ADDRESS = const(2)
_ILLEGAL_VALUE = const(3)
_REFUSED = const(4)

_COMMANDS = const(3)
_FIGURES_AT = const(30)
_MODULE_REGISTERS = const(42)
_UNKNOWN = const(0xFFFF)


def _millivolts(level: int) -> int:
    return (level - wire.ZERO_LEVEL + 5) // 10


class Slave:
    def __init__(
        self, line: Line, faults: Faults, monitoring: Monitoring, controls: Controls, obeys: int
    ) -> None:
        self._line = line
        self._faults = faults
        self._monitoring = monitoring
        self._controls = controls
        self._obeys = obeys
        self._state = bytearray(8)

    def step(self) -> None:
        line = self._line
        at = line.receive()
        if at < 0:
            return
        frame, length = line.burst, line.length - at
        for n in range(min(length, 7 + 2 * _COMMANDS)):
            frame[n] = frame[at + n]
        function, first, count = frame[1], frame[2] << 8 | frame[3], frame[4] << 8 | frame[5]
        if function == 3 or function == 4:
            error = self._read(first, count) if length == 8 and 0 < count <= 125 else _ILLEGAL_VALUE
            length = 3 + 2 * count
        elif function == 6 and self._obeys:
            error = self._write(first, 1, 4) if length == 8 else _ILLEGAL_VALUE
            length = 6
        elif function == 16 and self._obeys:
            sound = count and length == 9 + 2 * count and frame[6] == 2 * count
            error = self._write(first, count, 7) if sound else _ILLEGAL_VALUE
            length = 6
        else:
            error = _ILLEGAL_FUNCTION
        if error:
            frame[1], frame[2], length = function | 0x80, error, 3
        # A broadcast gets no reply. Nor does an exception, which may be the echo of our own.
        line.reply(length if frame[0] and function < 0x80 else 0)

    def _write(self, first: int, count: int, at: int) -> int:
        frame = self._line.burst
        if first + count > _COMMANDS:
            return _ILLEGAL_ADDRESS
        for n in range(count):
            if frame[at + 2 * n] or frame[at + 2 * n + 1] > 1:
                return _ILLEGAL_VALUE
        for n in range(count):
            operation = (wire.OP_SET_CONTACTOR, wire.OP_CLEAR_FAULTS, wire.OP_RUN_TEST)[first + n]
            value = frame[at + 2 * n + 1]
            if (value or operation != wire.OP_CLEAR_FAULTS) and self._controls.switch(operation, 0, value):
                return _REFUSED
        return 0

    def _read(self, first: int, count: int) -> int:
        frame, m = self._line.burst, self._monitoring
        block, first = first // 100, first % 100
        cell_registers = m.measured.count << (block == 2 or block == 3)
        if frame[1] == 3:
            size = 0 if block else _COMMANDS
        else:
            size = cell_registers * (block < 10) if block else _MODULE_REGISTERS
        if first + count > size:
            return _ILLEGAL_ADDRESS
        with ALLOCATING:
            module = () if block else self._module()
        frame[2] = 2 * count
        for n in range(first, first + count):
            if frame[1] == 3:
                value = not n and wire.STATE_PRECHARGING <= module[1] <= wire.STATE_CLOSED
            elif block:
                value = self._cell(block, n)
            elif n < _FIGURES_AT:
                value = module[n]
            else:  # the power of a direction that is barred reads 0
                figure = n - _FIGURES_AT >> 1
                barred = figure < 4 and not (m.limits.charge_q8 if figure & 1 else m.limits.discharge_q8)
                value = 0 if barred else m.estimates.figures[figure] >> (0 if n & 1 else 16)
            frame[3 + 2 * (n - first)], frame[4 + 2 * (n - first)] = value >> 8 & 255, value & 255
        return 0

    def _cell(self, block: int, n: int) -> int:
        m = self._monitoring
        if block == 1:
            return _millivolts(m.measured.filtered[n])
        if block < 4:
            values = m.estimates.esr_100nohm if block == 2 else m.estimates.capacitance_mf
            return values[n >> 1] >> (0 if n & 1 else 16)
        if block < 6:
            return (m.estimates.esr_sigmas_bp if block == 4 else m.estimates.capacitance_sigmas_bp)[n]
        m.cell_messages.pack_state(self._state, n)
        return self._state[block - 2]  # the message's last four bytes

    def _module(self) -> tuple:
        m, bits = self._monitoring, self._faults.bits
        measured, limits, backup = m.measured, m.limits, m.backup
        closed = m.switches.state == wire.STATE_CLOSED
        return (
            1,
            m.switches.state,
            measured.count,
            max(0, measured.stack_levels + 50) // 100,
            (measured.mean_ma + 50) // 100,
            m.estimates.usable_percent,
            backup.ready if backup else 0,
            backup.reason if backup else _UNKNOWN,
            backup.cell if backup else 0,
            min(backup.hold_up_ms // 100, _UNKNOWN - 1) if backup else _UNKNOWN,
            min(backup.age_s // 3600, _UNKNOWN - 1) if backup else _UNKNOWN,  # -1 has the same bits
            self._faults.trips,
            bits[0] | bits[1] << 8,
            bits[2] | bits[3] << 8,
            bits[4] | bits[5] << 8,
            bits[6] | bits[7] << 8,
            measured.module_dc,
            measured.board_dc,
            _millivolts(measured.highest),
            measured.highest_cell,
            _millivolts(measured.lowest),
            measured.lowest_cell,
            closed * limits.charge_ma // 100,
            closed * limits.discharge_ma // 100,
            limits.connected * limits.charge_mv // 10,
            limits.connected * (limits.discharge_mv + 9) // 10,
            m.switches.bits,
            m.switches.balancer_cell,
            m.cell_messages.state_of_charge_percent(
                measured.stack_levels // measured.count + wire.ZERO_LEVEL
            ),
            measured.valid != 0,
        )
