"""Checks settings, and keeps them in flash. Loaded on demand."""

import struct

from ucap.boards.board import Board
from ucap.common import wire
from ucap.common.packers import SETTING_ROW_FORMAT
from ucap.store import setting_names as names
from ucap.store.files import DamagedError, RowFile
from ucap.store.settings import Settings, is_calibration
from ucap.store.settings_table import RANGES, broken_rule


def in_range(key: int, value: int) -> bool:
    """True for a key that this firmware does not know, which is kept for a later one."""
    limits = RANGES.get(key)
    if is_calibration(key):
        limits = names.GAIN_RANGE if key < names.OFFSET_BASE else names.OFFSET_RANGE
    return value == wire.DEFAULT or limits is None or limits[0] <= value <= limits[1]


def changed(settings: Settings, changes: dict) -> Settings:
    chosen = {key: wire.DEFAULT for key in RANGES}
    chosen.update(settings.chosen)
    chosen.update(changes)
    return Settings(chosen)


def _file(board: Board) -> RowFile:
    return RowFile(board, wire.SETTING_ROW_FILE, wire.SETTING_ROW_VERSION, wire.SETTING_ROW_BYTES)


def load_settings(board: Board) -> "Settings | None":
    """None if they are damaged."""
    try:
        chosen = dict(struct.unpack(SETTING_ROW_FORMAT, row) for row in _file(board).load())
    except DamagedError:
        return None
    if not all(in_range(key, chosen[key]) for key in chosen):
        return None
    settings = Settings(chosen)
    return settings if broken_rule(settings) < 0 else None


def save_settings(board: Board, settings: Settings) -> None:
    chosen = settings.chosen
    _file(board).save(struct.pack(SETTING_ROW_FORMAT, key, chosen[key]) for key in sorted(chosen))
