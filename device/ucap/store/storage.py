"""All that outlives a power cut: settings, learned values, events, latched faults and requests."""

from ucap.boards.board import Board
from ucap.common.events import EventLog
from ucap.common.on_demand import OnDemand, import_singly
from ucap.common.wire import AT_BASIS
from ucap.store.intent import Intent
from ucap.store.journal_writer import JournalWriter
from ucap.store.learned import Learned
from ucap.store.settings import Settings
from ucap.store.tables import EventTable, HealthTable, IntentTable, LatchTable, LearnedTable, LockoutTable


class Storage:
    def __init__(self, board: Board) -> None:
        """With the outputs off: it may erase for some seconds."""
        self._board = board
        self.events = events = EventLog()
        self.learned = learned = Learned()
        self.intent = Intent()
        self.latch_table = LatchTable(events)
        self.lockout_table = LockoutTable(learned)
        # Without a journal the intent is not saved. Each precharge would cost erases, and its heat could not
        # be cleared from flash while the contactor is closed.
        self.intent_table = IntentTable(self.intent if board.has_sectors else Intent())
        self.event_table = EventTable(events)
        self._learned_table = LearnedTable(learned)
        self._health_table = HealthTable(learned)
        self.writer = JournalWriter(
            board,
            (
                self.latch_table,
                self.lockout_table,
                self.event_table,
                self._learned_table,
                self._health_table,
                self.intent_table,
            ),
        )
        with OnDemand():
            from ucap.store.dependencies import check_basis
            from ucap.store.loading import load_tables, make_room
            from ucap.store.settings_file import load_settings

            settings = load_settings(board)
            self._adopt(settings or Settings({}))
            self.settings_damaged = not settings
            pages = load_tables(board, self.writer)
            events.find_first()
            basis = learned.record[AT_BASIS]
            learned.check_record()
            if settings:
                check_basis(learned, settings, basis)
            self.intent.start(self.settings)
            self.journal_failed = not make_room(board, self.writer, pages)

    def store_settings(self, settings: Settings) -> None:
        with OnDemand():
            import_singly("store.rise store.files store.settings_table")
            from ucap.store.dependencies import carry_over
            from ucap.store.settings_file import save_settings

        save_settings(self._board, settings)
        changed = carry_over(self.learned, self.settings, settings)
        self._adopt(settings)
        self.settings_damaged = False
        try:
            if changed:
                self.writer.file_all()
        except (OSError, MemoryError):  # the settings are stored. The rest is tried again, or dropped
            pass

    def set_settings_aside(self) -> None:
        """Run on the defaults, since the stored settings need more heap than there is.

        They stay stored. The node's number, identifiers and bit rate are kept, so that the user can reach it.
        """
        stored, defaults = self.settings, Settings({})
        defaults.chosen = stored.chosen
        defaults.can_node, defaults.can_base_id = stored.can_node, stored.can_base_id
        defaults.can_bitrate = stored.can_bitrate
        self._adopt(defaults)
        self.settings_damaged = True

    def _adopt(self, settings: Settings) -> None:
        self.settings = settings
        self._learned_table.count = settings.cells
        self.learned.size_for(settings.cells)
        self._health_table.fit()
