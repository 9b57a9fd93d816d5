"""What a request may switch or look into, among the components that the settings in force have built."""

from ucap.boards.board import FAN_OUTPUT, HEARTBEAT_SIGNAL, Board
from ucap.common import wire
from ucap.common.counters import Counters
from ucap.common.faults import Faults
from ucap.common.fields import PAST_ROWS
from ucap.common.on_demand import OnDemand
from ucap.comms.can_link import CanLink
from ucap.comms.serial_link import SerialLink
from ucap.contactor.contactor import Contactor
from ucap.drivers.front_end import FrontEnd
from ucap.monitoring import Monitoring
from ucap.store.storage import Storage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Controls:
    def __init__(
        self,
        board: Board,
        storage: Storage,
        faults: Faults,
        counters: Counters,
        can: CanLink,
        serial: SerialLink,
        front_end: FrontEnd,
        monitoring: Monitoring,
        link: "Any",
        contactor: Contactor,
        balancer: "Any",
        test: "Any",
    ) -> None:
        self.heartbeat: "Any" = None
        self.contactor: "Any" = contactor  # or what stands in for it in a coordinated pack
        self.front_end = front_end
        self._board = board
        self._storage = storage
        self._faults = faults
        self._counters = counters
        self._can = can
        self._serial = serial
        self._monitoring = monitoring
        self._link = link
        self._balancer = balancer
        self._test = test

    def may_stall(self) -> bool:
        return self._monitoring.switches.may_stall

    def stop_charger(self) -> None:
        """Until the next step, before slow work. With an output on, the core would not wait for that."""
        self._monitoring.wishes.outputs &= FAN_OUTPUT
        self._monitoring.wishes.signals &= ~HEARTBEAT_SIGNAL  # see `CoreWires.beat_alone`

    def hear_heartbeat(self, sequence: int) -> None:
        if self.heartbeat:
            self.heartbeat.hear(sequence)

    def cells_forgotten(self) -> None:
        """A cell that was swapped under the controller's eyes has leapt, as if a wire had opened."""
        learned, unwired = self._storage.learned, self._monitoring.sensing.voltages.unwired
        for cell in range(len(unwired)):
            if learned.marked(cell, wire.MARK_REPLACED) and not learned.ledger.levels[cell]:
                unwired[cell] &= 1
                if self._faults.names(wire.FAULT_OPEN_WIRE, cell + 1) and not any(unwired):
                    self._faults.release(wire.FAULT_OPEN_WIRE)
                    rows = self._monitoring.sensing.debouncer.rows_of(wire.FAULT_OPEN_WIRE)
                    for fields in self._monitoring.queue.fields:  # older cycles would raise it again
                        fields[PAST_ROWS] &= ~rows
        self._faults.release(wire.FAULT_CELL_IMPLAUSIBLE)  # the next look holds it, if another cell does
        self._monitoring.estimator.publish()

    def admit_update(self, request: tuple) -> int:
        with OnDemand():
            from ucap.update.admission import admit

        m = self._monitoring
        return admit(request, self._board, self._storage, self._faults, m.switches, m.measured)

    def switch(self, operation: int, key: int, value: int) -> int:
        """Returns the reply's result."""
        settings = self._storage.settings
        if operation in (wire.OP_SET_CONTACTOR, wire.OP_RUN_TEST, wire.OP_DISCHARGE) and not 0 <= value <= 1:
            return wire.RESULT_OUT_OF_RANGE
        if operation == wire.OP_SET_CONTACTOR:
            if value and settings.pack_coordinated and settings.can_node:
                return wire.RESULT_NOT_LEADER
            if value and self.heartbeat and not self.heartbeat.alive:
                return wire.RESULT_NO_HEARTBEAT
            if not self.contactor.request(value == 1):
                return wire.RESULT_TRIPPED
        elif operation == wire.OP_CLEAR_FAULTS:
            if self._faults.stands(wire.FAULT_PRECHARGE_TIMEOUT):
                self._storage.intent.forgive()
            self._faults.clear()
            if settings.pack_coordinated and not settings.can_node:
                self.contactor.clear()
        elif operation == wire.OP_ACCEPT_BASELINE:
            if key > settings.cells:
                return wire.RESULT_OUT_OF_RANGE
            if not self._monitoring.estimator.accept(key):
                return wire.RESULT_NO_ESTIMATE
        elif operation == wire.OP_RUN_TEST:
            if not self._test:
                return wire.RESULT_CANNOT_TEST
            self._test.request(value == 1)
        elif operation == wire.OP_DISCHARGE:
            with OnDemand():
                from ucap.balancing.discharging import serve_discharge

            return serve_discharge(self._test, self.contactor, self._monitoring.estimator, value)
        elif operation == wire.OP_SHARE_TARGET and not settings.module_front_end:
            self._balancer.share_target(value)
        elif operation == wire.OP_SHARE_LOWEST and settings.module_front_end:
            self._balancer.share_lowest(value)
        else:
            return wire.RESULT_UNKNOWN_OPERATION
        return wire.RESULT_OK

    def info(self, row: int) -> "int | None":
        """In the order of the protocol's table."""
        storage, counters, link = self._storage, self._counters, self._link
        events = storage.events
        rows = (
            wire.PROTOCOL_VERSION,
            events.boot,
            events.uptime_s,
            events.first,
            events.next,
            counters.missed_deadlines,
            counters.busy_worst_us,
            self._serial.dropped,
            self._serial.damaged,
            self._can.dropped + counters.core_frames_dropped,
            counters.front_end_errors,
            self.front_end.reference_mv(),
            storage.settings.to_milliamperes(self._monitoring.sensing.current.offset_q18()),
            self._monitoring.estimates.windows_solved,
            int.from_bytes(self._faults.bits, "little") >> wire.FIRST_FAULTS & wire.VALUE_LIMIT,
            storage.writer.journal.room,
            link.millivolts if link else 0,
            link.reference_mv if link else 0,
            wire.FIRMWARE_VERSION,
            self._board.firmware_build,
            int.from_bytes(self._board.serial_number[:3], "big"),
            int.from_bytes(self._board.serial_number[3:6], "big"),
            int.from_bytes(self._board.serial_number[6:8], "big"),
            self._test.drain.state if self._test and self._test.drain else 0,
        )
        return rows[row] if row < len(rows) else None
