"""Answers requests. Those that store are passed to comms/storing.py."""

from micropython import const

from ucap.common import wire
from ucap.common.crc import crc24
from ucap.common.faults import Faults
from ucap.common.fixed import LARGEST, words
from ucap.common.heap import ALLOCATING
from ucap.common.on_demand import OnDemand, import_singly
from ucap.common.pack import pack
from ucap.common.packers import (
    REPLY_FIELDS,
    REQUEST_KEY_AT,
    REQUEST_OPERATION_AT,
    REQUEST_SEQUENCE_AT,
    REQUEST_VALUE_AT,
)
from ucap.comms.can_link import CHECKED, NOTHING, PLAIN, SERIAL, CanLink, well_formed
from ucap.comms.serial_link import SerialLink
from ucap.store.storage import Storage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

_REPEAT_S = const(2)  # the same checked request after this much silence is a new one
_STAGING_S = const(60)  # settings that are staged and never committed are dropped after so long


def _value_of(request: bytearray) -> int:
    """Saturated to a small integer, which no range reaches."""
    at = REQUEST_VALUE_AT
    top = (request[at + 3] ^ 128) - 128
    if not -64 <= top < 64:
        return LARGEST
    return (top << 24) + (request[at + 2] << 16 | request[at + 1] << 8 | request[at])


class Commands:
    def __init__(
        self, can: CanLink, serial: SerialLink, storage: Storage, faults: Faults, while_paused: "Callable"
    ) -> None:
        self.controls: "Any" = (
            None  # of the components that the settings in force have built: see ucap/controls.py
        )
        self._can = can
        self._serial = serial
        self._storage = storage
        self._faults = faults
        self._while_paused = while_paused
        self._can_request = bytearray(8)
        self._serial_request = self._request = bytearray(8)
        self._reply = bytearray(8)
        self._way = NOTHING  # that the last request came
        self._waiting_way = NOTHING  # of a CAN request that has let the serial link go first
        self._key = self._value = 0  # the request's; the value then becomes the reply's
        self._storing: "Any" = None  # while settings are staged
        self._stored_s = 0
        # A change whose reply was lost is asked for again, and must not run twice.
        self._change = -1  # the CRC of the request being served, if it is a change
        self._last_change = -1
        self._last_reply = bytearray(8)
        self._checked = words(2 * wire.OPERATIONS)  # for each operation the last one's CRC, and its time

    def poll(self) -> bool:
        """Serves one request, if there is one. When both links have one, they take turns."""
        if self._storing and self._storage.events.uptime_s > self._stored_s + _STAGING_S:
            self._storing = None
        way = self._waiting_way or self._can.receive(self._can_request)
        if (not way or self._way != SERIAL) and self._serial.receive(self._serial_request):
            self._waiting_way = way
            self._take(self._serial_request, SERIAL)
        elif way:
            self._waiting_way = NOTHING
            self._take(self._can_request, way)
        else:
            return False
        return True

    def _take(self, request: bytearray, way: int) -> None:
        self._request, self._way, self._change = request, way, -1
        self._key = request[REQUEST_KEY_AT] | request[REQUEST_KEY_AT + 1] << 8
        self._value = _value_of(request)
        operation = request[REQUEST_OPERATION_AT]
        if operation >= wire.OPERATIONS:
            self._answer(wire.RESULT_UNKNOWN_OPERATION)
        elif wire.READING_OPERATIONS >> operation & 1:
            if way != CHECKED:  # whose sender may well keep one sequence number
                self._last_change = -1
            self._answer(self._read(operation, self._key))
        elif wire.UPDATING_OPERATIONS >> operation & 1:
            with ALLOCATING:
                asked = operation, request[REQUEST_SEQUENCE_AT], self._key, self._value
                self._value = self._faults.active & wire.TRIPPING_FAULTS
                self._answer(
                    self.controls.admit_update(asked) if way == CHECKED else wire.RESULT_CANNOT_UPDATE
                )
        elif operation != wire.OP_HEARTBEAT:
            self._take_change(operation, way)
        elif not self._key and not self._value:
            self.controls.hear_heartbeat(request[REQUEST_SEQUENCE_AT])

    def _take_change(self, operation: int, way: int) -> None:
        storing = wire.STORING_OPERATIONS >> operation & 1
        change = crc24(self._request, 8)
        repeated = self._repeats(operation, change) if way == CHECKED else storing
        if way == PLAIN and self._can.distrust_us:
            self._answer(wire.RESULT_FOREIGN_TRAFFIC)
        elif way == CHECKED and operation < wire.PLAIN_OPERATIONS and not well_formed(self._request):
            self._answer(wire.RESULT_OUT_OF_RANGE)
        elif (
            way != SERIAL
            and wire.GUARDED_OPERATIONS >> operation & 1
            and not self._storage.settings.can_allow_writes
        ):
            self._answer(wire.RESULT_READ_ONLY)
        elif repeated and change == self._last_change:
            self._send(self._last_reply)
        elif repeated and way == CHECKED:
            self._answer(wire.RESULT_REPEATED)
        else:
            self._change = change
            if not storing:
                with ALLOCATING:
                    result = self.controls.switch(operation, self._key, self._value)
                if result == wire.RESULT_TRIPPED or operation == wire.OP_CLEAR_FAULTS:
                    self._value = self._faults.active
                self._answer(result)
            elif self.controls.may_stall():
                with ALLOCATING:
                    self._answer(self._store(operation))
            else:
                self._answer(wire.RESULT_UNSAFE_TO_STORE)

    def _repeats(self, operation: int, change: int) -> bool:
        """A stuck sender closes and clears only once. To open is always obeyed."""
        if operation == wire.OP_SET_CONTACTOR and not self._value:
            return False
        checked, now_s = self._checked, self._storage.events.uptime_s
        repeated = checked[2 * operation] == change and now_s - checked[2 * operation + 1] <= _REPEAT_S
        checked[2 * operation], checked[2 * operation + 1] = change, now_s
        return repeated

    def _answer(self, result: int) -> None:
        reply = self._reply
        if self._change >= 0:
            reply = self._last_reply
            # Without a counter, the same bytes after a refusal are a new attempt.
            self._last_change = self._change if result == wire.RESULT_OK or self._way == CHECKED else -1
        pack(
            reply,
            REPLY_FIELDS,
            result,
            self._request[REQUEST_SEQUENCE_AT],
            self._key,
            self._value,
            0,
            0,
            0,
        )
        self._send(reply)

    def _send(self, reply: bytearray) -> None:
        if self._way == SERIAL:
            self._serial.send(wire.REPLY_TYPE, reply, 8)
        else:
            self._can.send(wire.REPLY_ID + self._can.shift, reply)

    def _read(self, operation: int, key: int) -> int:
        if operation == wire.OP_GET_SETTING or operation == wire.OP_GET_ORIGIN:
            settings = self._storage.settings
            if not settings.knows(key):
                return wire.RESULT_UNKNOWN_KEY
            self._value = settings.value(key) if operation == wire.OP_GET_SETTING else settings.origin(key)
        elif operation == wire.OP_GET_INFO:
            with ALLOCATING:
                value = self.controls.info(key)
            if value is None:
                return wire.RESULT_UNKNOWN_KEY
            self._value = value
        elif operation == wire.OP_READ_HEALTH:
            record = self._storage.learned.record
            if not 0 <= self._value < len(record):
                return wire.RESULT_OUT_OF_RANGE
            self._value = record[self._value]
        else:
            events = self._storage.events
            if not events.first <= self._value < events.next or 2 * key >= wire.EVENT_ROW_BYTES:
                return wire.RESULT_OUT_OF_RANGE
            with ALLOCATING:
                row = events.row(self._value)
            self._value = row[2 * key] | row[2 * key + 1] << 8
        return wire.RESULT_OK

    def _store(self, operation: int) -> int:
        """The reply leaves after the flash is written, and before the links change."""
        if operation != wire.OP_STAGE_SETTING or not self._storing:
            self.controls.stop_charger()
        if not self._storing:
            with OnDemand():
                import_singly("store.files store.settings_table store.settings_file")
                from ucap.comms.storing import Storing

            self._storing = Storing(self._storage, self._while_paused)
        storing, self._stored_s = self._storing, self._storage.events.uptime_s
        try:
            result, self._value = storing.serve(
                operation, self._key, self._value, self._way != SERIAL, self._request[REQUEST_SEQUENCE_AT]
            )
        except OSError:
            result = wire.RESULT_STORAGE_FAILED
        if operation == wire.OP_FORGET_CELL:
            self.controls.cells_forgotten()
        if storing.staged is None:
            self._storing = None
        return result
