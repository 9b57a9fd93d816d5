"""A controller's flash on the host: prepared with settings, or kept in a folder."""

from collections.abc import Iterator, Mapping, MutableMapping
from contextlib import suppress
from pathlib import Path
from typing import cast

from ultracap.errors import InputError
from ultracap.files import write_atomically
from ultracap.settings_file.conflicts import explain_conflict
from ultracap_hil.port import load
from ultracap_protocol.commands import DEFAULT
from ultracap_protocol.layout import FormatError
from ultracap_protocol.settings import NAMED_SETTINGS, SETTINGS
from ultracap_protocol.storage import SETTING_ROW, empty_journal


def _chosen(settings: Mapping[str, int]) -> dict[int, int]:
    defaults = {setting.number: DEFAULT for setting in NAMED_SETTINGS}
    return defaults | {SETTINGS[key].number: raw for key, raw in settings.items()}


def settings_in_force(settings: Mapping[str, int]) -> dict[str, int]:
    """Every named setting's raw value as the firmware resolves it. Refuses what the firmware would refuse."""
    resolved = load("store.settings").Settings(_chosen(settings))
    if (rule := load("store.settings_table").broken_rule(resolved)) >= 0:
        raise InputError(explain_conflict(rule, settings))
    return {setting.key: resolved.value(setting.number) for setting in NAMED_SETTINGS}


def flash_with(settings: Mapping[str, int]) -> dict[str, bytes]:
    """The files of a controller that was given these {key: raw} settings, and has run."""
    settings_in_force(settings)
    content = SETTING_ROW.build_file([{"key": key, "value": raw} for key, raw in _chosen(settings).items()])
    return {SETTING_ROW.file + copy: content for copy in (".a", ".b")} | dict(empty_journal())


def stored_setting(flash: Mapping[str, bytes], key: str) -> int:
    """The raw value in these files, of a setting whose default is a plain number."""
    setting, raw = SETTINGS[key], DEFAULT
    with suppress(KeyError, FormatError):
        rows = SETTING_ROW.parse_file(flash[SETTING_ROW.file + ".a"])
        raw = {row["key"]: row["value"] for row in rows}[setting.number]
    return setting.steps(cast(float, setting.default)) if raw == DEFAULT else raw


class FolderFlash(MutableMapping[str, bytes]):
    def __init__(self, folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot use {folder} as a folder: {error.strerror}") from error
        self._folder = folder

    def __getitem__(self, name: str) -> bytes:
        try:
            return (self._folder / name).read_bytes()
        except FileNotFoundError:
            raise KeyError(name) from None

    def __setitem__(self, name: str, content: bytes) -> None:
        try:
            write_atomically(self._folder / name, content)
        except InputError as error:
            raise OSError(str(error)) from error  # which the firmware reports as a failed flash

    def __delitem__(self, name: str) -> None:
        (self._folder / name).unlink()

    def __iter__(self) -> Iterator[str]:
        return (path.name for path in self._folder.iterdir())

    def __len__(self) -> int:
        return sum(1 for _ in self)
