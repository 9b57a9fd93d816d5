"""Frees the code that only reads the storage at the start: 2 kB of a Pico's heap. Loaded on demand."""

from ucap.common.events import EventLog
from ucap.common.ledger import Ledger
from ucap.common.on_demand import forget_constructors
from ucap.store.intent import Intent
from ucap.store.journal import Journal
from ucap.store.journal_writer import JournalWriter
from ucap.store.learned import Learned
from ucap.store.storage import Storage
from ucap.store.tables import Table

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def forget_start_code(tables: tuple) -> None:
    """No `Storage` can be made afterwards."""
    gone: "Any" = None
    forget_constructors(Storage, EventLog, Learned, Ledger, Intent, JournalWriter, Journal, Table)
    Storage.set_settings_aside = Learned.check_record = Intent.start = gone  # type: ignore[method-assign]
    EventLog.restore = EventLog.find_first = gone  # type: ignore[method-assign]
    for kind in map(type, tables):
        forget_constructors(kind)
        kind.restore = kind.lose = gone  # type: ignore[attr-defined]
