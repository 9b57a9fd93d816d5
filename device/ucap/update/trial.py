"""A firmware on trial writes nothing, so that the old one finds all as it left it."""

from ucap.boards.board import Board
from ucap.store.settings import Settings
from ucap.store.storage import Storage


class _Unwritten:
    """In place of the board."""

    def __init__(self, board: Board) -> None:
        self._real = board

    def __getattr__(self, name: str) -> object:
        if name in ("write_file", "program_page", "erase_sector"):
            return lambda *_: None
        return getattr(self._real, name)


class TrialStorage(Storage):
    def __init__(self, board: Board) -> None:
        Storage.__init__(self, _Unwritten(board))  # type: ignore[arg-type]

    def store_settings(self, settings: Settings) -> None:
        raise OSError
