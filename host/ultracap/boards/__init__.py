"""Pin maps. Each ready one is a board file in this folder, and a user's own has the same form."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ultracap.boards.pin_map import CHIPS, check_pins, firmware_pins
from ultracap.errors import InputError
from ultracap.settings_file import parse_table, read_toml
from ultracap_protocol.settings import SETTINGS

FORMAT = 1
_PERIOD = "scan.period_s"
_FOLDER = Path(__file__).parent
BOARDS = sorted(path.stem for path in _FOLDER.glob("*.toml"))


@dataclass(frozen=True)
class Board:
    name: str
    chips: tuple[str, ...]
    pins: dict[str, Any]  # by the names of device/ucap/boards/pico.py

    def stored(self) -> bytes:
        """What the board keeps, and the firmware reads at each start."""
        return json.dumps({"version": FORMAT, "name": self.name, "pins": self.pins}).encode()

    def check_chip(self, machine: str) -> None:
        """`machine` is what the board says of itself."""
        if not any(chip[:6] in machine.lower() for chip in self.chips):
            chips = " or ".join(self.chips).upper()
            raise InputError(f"the pin map {self.name} is for an {chips}, but the board is a {machine}")


def read_board(name_or_file: str) -> Board:
    path = _FOLDER / f"{name_or_file}.toml" if name_or_file in BOARDS else Path(name_or_file)
    if path.suffix.lower() != ".toml":
        raise InputError(f"there is no board {name_or_file!r}; give {', '.join(BOARDS)} or a .toml file")
    table = read_toml(path)
    version, chips = table.pop("format", FORMAT), table.pop("chips", ["rp2040", "rp2350a"])
    period_s = table.pop("period_s", None)
    if version != FORMAT:
        raise InputError(f"{path} has format {version!r}; this version of ultracap reads format {FORMAT}")
    if not isinstance(chips, list) or not chips or any(chip not in list(CHIPS) for chip in chips):
        raise InputError(f"{path}: chips is a list of some of {', '.join(CHIPS)}, not {chips!r:.60}")
    try:
        for chip in chips:
            check_pins(table, CHIPS[chip])
        periods = parse_table({} if period_s is None else {_PERIOD: period_s})
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    pins = firmware_pins(table)
    pins["SETTING_DEFAULTS"] += [[SETTINGS[key].number, raw] for key, raw in periods.items()]
    return Board(path.stem, tuple(chips), pins)
