"""Takes the background's place during an update: the outputs are off, and nothing is measured.

It polls the CAN chip without a rest, since that holds only two frames. It writes to flash only when the host
asks, and the host sends no frames meanwhile. It always ends in a restart.
"""

import binascii

from micropython import const

from ucap.boards.board import Board
from ucap.common import wire
from ucap.common.crc import check_value
from ucap.common.heap import ALLOCATING
from ucap.common.pack import pack
from ucap.common.packers import REPLY_FIELDS
from ucap.common.ticks import later, since
from ucap.common.wire import UPDATE_BLOCK_FRAMES, UPDATE_FRAME_BYTES, UPDATE_GROUP_FRAMES
from ucap.store.storage import Storage
from ucap.update.installer import Installer

_LAST_ANSWERS_US = const(1000000)  # before a restart, for a host that has missed the reply


class Receiver:
    def __init__(self, board: Board, storage: Storage, request: tuple) -> None:
        """Answers the request that has stopped the controller."""
        settings = storage.settings
        self.core, self.due_us = self, 0  # all that the scheduler asks of a core
        if not board.on_trial:
            storage.events.log(wire.EVENT_UPDATE_BEGUN, 0, 0)
            storage.writer.file_all()
        self._board = board
        self._files = board.update_files()
        self._installer = Installer(self._files, self._allow_seconds)
        self._shift = settings.identifier_shift()
        self._data_id = wire.UPDATE_DATA_ID + self._shift - settings.can_node
        self._frame = bytearray(8)
        self._block = bytearray(wire.UPDATE_BLOCK_BYTES)
        self._arrived = bytearray(UPDATE_BLOCK_FRAMES)
        self._first_frame = 0  # of the block that is due
        self._request: tuple = ()
        self._reply = bytearray(8)
        self._ended = False
        self._restart_us = 0
        board.can_start(settings.can_bitrate, (self._data_id, wire.CHECKED_REQUEST_ID + self._shift))
        self._answer(request)

    def missing_cycles(self) -> int:
        return 0

    def take_step(self) -> None:
        """With the heap locked, so that no collection makes it miss frames."""
        board, frame = self._board, self._frame
        for _ in range(UPDATE_GROUP_FRAMES):
            identifier = board.can_receive(frame)
            if identifier < 0:
                break
            if identifier == self._data_id:
                self._place(frame)
            elif (
                frame[0] == check_value(frame, identifier)
                and wire.OP_BEGIN_UPDATE <= frame[2] & 63 <= wire.OP_KEEP_UPDATE
            ):
                with ALLOCATING:
                    key = frame[2] >> 6 << 8 | frame[3]
                    self._answer((frame[2] & 63, frame[1], key, int.from_bytes(frame[4:], "little")))
        board.feed_watchdog()
        if since(self._restart_us, board.now_us()) > 0:
            with ALLOCATING:
                self._allow_seconds()
                try:
                    self._installer.abandon()
                finally:
                    self._files.restart()

    def _place(self, frame: bytearray) -> None:
        index = (frame[0] | frame[1] << 8) - self._first_frame & 0xFFFF
        if index < UPDATE_BLOCK_FRAMES:
            self._arrived[index] = 1
            block, at = self._block, index * UPDATE_FRAME_BYTES - 2
            for n in range(2, 8):
                block[at + n] = frame[n]

    def _allow_seconds(self) -> None:
        self._board.feed_watchdog()
        self._board.slow_watchdog()

    def _answer(self, request: tuple) -> None:
        """A request that is repeated gets the same reply, and does not run again."""
        board = self._board
        if request != self._request:
            if self._ended:
                return
            self._request = request
            operation, sequence, key, value = request
            self._allow_seconds()
            try:
                result, value = self._serve(operation, key, value)
            except OSError:
                result, value = wire.RESULT_STORAGE_FAILED, 0
            pack(self._reply, REPLY_FIELDS, result, sequence, key, value, 0, 0, 0)
            self._ended = result != wire.RESULT_OK or operation >= wire.OP_END_UPDATE
        self._restart_us = later(
            board.now_us(), _LAST_ANSWERS_US if self._ended else 1000000 * wire.UPDATE_SILENCE_S
        )
        board.can_send(wire.REPLY_ID + self._shift, self._reply)
        board.flush_can()
        # The driver gives up a frame that has waited through ten polls.
        board.wait_until(later(board.now_us(), wire.UPDATE_REPLY_PAUSE_US))

    def _serve(self, operation: int, key: int, value: int) -> tuple:
        installer = self._installer
        if operation == wire.OP_END_UPDATE:
            return installer.start_trial() if value == 1 else wire.RESULT_OK, 0
        if operation == wire.OP_KEEP_UPDATE:
            return installer.keep() if self._board.on_trial else wire.RESULT_NOT_UPDATING, 0
        if operation == wire.OP_BEGIN_UPDATE:
            installer.abandon()
            self._await_block()
            return wire.RESULT_OK, 0
        if key != installer.stored:
            return wire.RESULT_OK if key < installer.stored else wire.RESULT_NOT_UPDATING, 0
        missing = self._missing_groups()
        if not missing and binascii.crc32(self._block) & wire.VALUE_LIMIT != value:
            self._await_block()  # another device sends on the same identifier
            missing = self._missing_groups()
        if missing:
            return wire.RESULT_OK, missing
        result = installer.append(self._block)
        self._await_block()
        return result, 0

    def _missing_groups(self) -> int:
        missing = 0
        for group in range(UPDATE_BLOCK_FRAMES // UPDATE_GROUP_FRAMES):
            if not all(self._arrived[group * UPDATE_GROUP_FRAMES : (group + 1) * UPDATE_GROUP_FRAMES]):
                missing |= 1 << group
        return missing

    def _await_block(self) -> None:
        self._arrived = bytearray(UPDATE_BLOCK_FRAMES)
        self._first_frame = self._installer.stored * UPDATE_BLOCK_FRAMES
