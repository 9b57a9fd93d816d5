"""The firmware's estimation and protection alone, fed finished measurements over the serial link.

A row is 16-bit words: its flags, the Q18 current plus 2**19 (low, high), the temperature in 0.1 °C plus
32768, then a level for each cell. The results leave as the controller's own CAN messages.
"""

import micropython
from micropython import const

from ucap.boards.board import Board
from ucap.common import fields as at
from ucap.common import wire
from ucap.common.faults import Faults
from ucap.common.fixed import halfwords
from ucap.estimate.slow_log import SlowLog
from ucap.monitoring import Monitoring
from ucap.store.storage import Storage

HEAD_WORDS = const(4)
AFTER_GAP = const(1)
END = const(2)
INTERVAL = const(4)  # no measurement: in place of the current, the µs between samples, or 0 for none
SAMPLE = const(8)  # of a slow log, for the estimator alone
NOT_TO_LEARN = const(16)  # clipped, or interpolated between samples
UNFILTERED = const(32)  # the cycles before it may have been left out
HOUR = const(64)  # has been left out
# Three frames for each cell, with what may not fit its message: the ESR, the capacitance and its level.
WHOLE_ID = const(0x7FF)


class Replay:
    def __init__(self, board: Board) -> None:
        self._storage = storage = Storage(board)
        self._board = board
        storage.settings.take_steps_of(1)  # the host leaves out rows in which nothing can happen
        # Nobody is there to clear a fault, so none latches, and each new one in the log shows.
        faults = Faults(storage.events, False)
        self._monitoring = monitoring = Monitoring(storage.settings, storage.learned, faults)
        self._slow: "SlowLog | None" = None
        self._count = storage.settings.cells
        self._levels = halfwords(self._count)
        monitoring.sensing.fields[at.FRESH] = 1
        self._row = bytearray(2 * (HEAD_WORDS + self._count))
        self._data = bytearray(8)

    def step(self) -> None:
        self._board.serial_read(self._row)
        flags, monitoring, events = self._row[0], self._monitoring, self._storage.events
        if flags & (AFTER_GAP | END | INTERVAL):
            self._finish_window()
        if flags & END:
            self._tell_cells()
        elif flags & INTERVAL:
            interval_us, self._slow = self._unpack_row(), None
            if interval_us:
                self._slow = SlowLog(
                    self._storage.settings, monitoring.estimator, monitoring.estimates, interval_us
                )
        else:
            current_q18 = self._unpack_row() - 0x80000
            monitoring.measured.module_dc = (self._row[6] | self._row[7] << 8) - 32768
            if not flags & SAMPLE:
                self._assess(flags, current_q18)
            elif self._slow and flags & NOT_TO_LEARN:
                self._slow.cut()
            elif self._slow:
                self._slow.add(self._levels, current_q18)
        while events.told != events.next:
            events.tell(self._data)
            self._board.can_send(wire.EVENT_ID, self._data)

    @micropython.viper
    def _unpack_row(self) -> int:
        row = ptr8(self._row)
        levels = ptr16(self._levels)
        for cell in range(int(self._count)):
            byte = 2 * (HEAD_WORDS + cell)
            levels[cell] = row[byte] | row[byte + 1] << 8
        return row[2] | row[3] << 8 | row[4] << 16 | row[5] << 24

    def _assess(self, flags: int, current_q18: int) -> None:
        monitoring = self._monitoring
        monitoring.wishes.confirmed = flags & UNFILTERED != 0  # an offset is learned by the cycle
        if flags & UNFILTERED:
            monitoring.sensing.voltages.restart()
        if flags & NOT_TO_LEARN:
            monitoring.estimator.cut()
        if flags & HOUR:
            monitoring.estimator.each_second(3600)
        monitoring.sensing.fields[at.READING_Q18] = current_q18 + at.CURRENT_BIAS
        monitoring.sensing.take(self._levels)
        monitoring.queue.put()
        monitoring.queue.take(True)
        monitoring.estimator.take(monitoring.sensing.fields, monitoring.sensing.voltages.block)
        monitoring.protection.follow_core()
        monitoring.protection.gather()
        monitoring.check()
        monitoring.learn()

    def _finish_window(self) -> None:
        monitoring = self._monitoring
        while monitoring.learn():
            pass
        monitoring.sensing.voltages.restart()
        monitoring.estimator.cut()
        if self._slow:
            self._slow.cut()
        while monitoring.learn():
            pass

    def _tell_cells(self) -> None:
        messages, estimates, data = self._monitoring.cell_messages, self._monitoring.estimates, self._data
        for cell in range(self._count):
            messages.pack_state(data, cell)
            self._board.can_send(wire.CELL_STATE_ID, data)
            messages.pack_estimate(data, cell)
            self._board.can_send(wire.CELL_ESTIMATE_ID, data)
            messages.pack_health(data, cell)
            self._board.can_send(wire.CELL_HEALTH_ID, data)
            self._tell_whole(estimates.esr_100nohm[cell])
            self._tell_whole(estimates.capacitance_mf[cell])
            self._tell_whole(self._storage.learned.capacitance_at[cell])

    def _tell_whole(self, value: int) -> None:
        for byte in range(4):
            self._data[byte] = value >> 8 * byte & 0xFF
        self._board.can_send(WHOLE_ID, self._data)
