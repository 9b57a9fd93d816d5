"""The requests that write to flash: settings, and forgetting a cell. Loaded on demand."""

from ucap.common import wire
from ucap.store.setting_names import ALLOW_UPDATES_KEY
from ucap.store.settings_file import changed, in_range
from ucap.store.settings_table import broken_rule
from ucap.store.storage import Storage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable


class Storing:
    def __init__(self, storage: Storage, while_paused: "Callable") -> None:
        self.staged: "dict | None" = None
        self._storage = storage
        self._while_paused = while_paused
        self._over_can = False
        self._contested = False  # the set was begun while another was open
        self._sequence = 0

    def serve(self, operation: int, key: int, value: int, over_can: bool, sequence: int) -> tuple:
        """With the outputs off. Returns the reply's result and value. May raise OSError.

        Of two hosts, the last to begin wins. Requests name no sender, so it is known by counting on from
        its own sequence number.
        """
        if operation == wire.OP_FORGET_CELL:
            return self._forget_cell(key), value
        if operation == wire.OP_BEGIN_SETTINGS:
            self._contested = self.staged is not None
            self.staged, self._over_can, self._sequence = {}, over_can, sequence
            return wire.RESULT_OK, value
        stranger = self._over_can != over_can or (self._contested and sequence - self._sequence & 255 > 1)
        if self.staged is None or stranger:
            return wire.RESULT_INCOMPLETE, value
        self._sequence = sequence
        if operation == wire.OP_COMMIT_SETTINGS:
            staged, self.staged = self.staged, None
            return self._commit(staged, value)
        if not self._storage.settings.knows(key):
            return wire.RESULT_UNKNOWN_KEY, value
        if not in_range(key, value):
            return wire.RESULT_OUT_OF_RANGE, value
        if over_can and key == ALLOW_UPDATES_KEY and (value == 1) != self._storage.settings.can_allow_updates:
            return wire.RESULT_SERIAL_ONLY, value
        self.staged[key] = value
        return wire.RESULT_OK, value

    def _forget_cell(self, cell: int) -> int:
        """From 1; 0 forgets them all."""
        storage = self._storage
        if cell > storage.settings.cells:
            return wire.RESULT_OUT_OF_RANGE
        for index in (cell - 1,) if cell else range(storage.settings.cells):
            storage.learned.forget(index)
            # Charge may still spread in a new cell. To name it is the user's word that its reading is true.
            storage.learned.mark(index, wire.MARK_RECHARGED, True)
            storage.learned.mark(index, wire.MARK_REPLACED, cell != 0)
        self._while_paused(storage.writer.file_all)
        return wire.RESULT_OK

    def _commit(self, staged: dict, count: int) -> tuple:
        storage = self._storage
        if len(staged) != count:
            return wire.RESULT_INCOMPLETE, count
        settings = changed(storage.settings, staged)
        rule = broken_rule(settings)
        if rule >= 0:
            return wire.RESULT_CONFLICT, rule
        if settings.chosen != storage.settings.chosen:  # the same again wears no flash
            self._while_paused(lambda: storage.store_settings(settings))
        return wire.RESULT_OK, count
