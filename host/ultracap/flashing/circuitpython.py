"""Copies the firmware, without viper, to a CIRCUITPY drive. code.py goes first and comes back last."""

import errno
import re
from pathlib import Path, PurePosixPath

from ultracap.boards import Board
from ultracap.errors import DeviceError, InputError
from ultracap.files import write_atomically
from ultracap.flashing.package import BOARD_FILE, LIBRARY, OUR_MARK, circuitpython_sources, prepare
from ultracap.flashing.user_file import USER_FILE
from ultracap.flashing.without_viper import without_viper

OLDEST_CIRCUITPYTHON = 9

_BOARD = f"{LIBRARY}/boards/circuitpython.py"
_ON_DEMAND = ("balancing", "common", "contactor", "estimate", "store")  # the folders with such modules
_STARTERS = ("boot.py", "code.py")


def pack() -> dict[str, bytes]:
    """The content of each file on the drive."""
    sources = prepare(circuitpython_sources(), linked=False).texts  # it compiles each file in its heap
    paths = [PurePosixPath(place) for place in sources if PurePosixPath(place).parent.name in _ON_DEMAND]
    modules = " ".join(f"{path.parent.name}.{path.stem}" for path in paths if path.stem != "__init__")
    sources[_BOARD] = sources[_BOARD].replace('_ON_DEMAND = ""', f'_ON_DEMAND = "{modules}"')
    return {place: without_viper(source).encode() for place, source in sources.items()}


def copy_to_drive(drive: Path, pin_map: Board | None = None, user_code: bytes | None = None) -> list[str]:
    """Returns the new names of the user's own boot.py and code.py, if there were any."""
    chip = _checked_chip(drive)
    files = pack()
    if pin_map:
        pin_map.check_chip(chip)
        files = {BOARD_FILE: pin_map.stored()} | files
    if user_code is not None:
        files = {USER_FILE: user_code} | files
    try:
        kept = [name for starter in _STARTERS if (name := _put_aside(drive / starter))]
        for path in (drive / LIBRARY).rglob("*"):
            if path.is_file() and path.relative_to(drive).as_posix() not in files:
                path.unlink()
        for place, content in files.items():
            path = drive / place
            path.parent.mkdir(parents=True, exist_ok=True)
            if not path.is_file() or path.read_bytes() != content:
                write_atomically(path, content)
    except OSError as error:
        hint = (
            "; open the interlock and reset the board" if error.errno in (errno.EROFS, errno.EACCES) else ""
        )
        raise DeviceError(f"cannot write to {drive}: {error.strerror or error}{hint}") from error
    return kept


def fits(drive: Path) -> bool:
    """An RP2040 has 195 kB of heap under CircuitPython, and must compile the source in it."""
    return _checked_chip(drive) != "RP2040"


def _checked_chip(drive: Path) -> str:
    banner = drive / "boot_out.txt"
    if not banner.is_file():
        raise InputError(f"{drive} is not a CIRCUITPY drive: it has no boot_out.txt")
    text = banner.read_text(encoding="utf-8", errors="replace")
    version = re.search(r"CircuitPython (\d+)\.", text)
    if not version or int(version[1]) < OLDEST_CIRCUITPYTHON:
        raise DeviceError(f"{drive} needs CircuitPython {OLDEST_CIRCUITPYTHON} or later")
    if not (chip := re.search("rp2040|rp2350", text, re.IGNORECASE)):
        raise DeviceError(f"{drive} is not a board with an RP2040 or an RP2350")
    return chip[0].upper()


def _put_aside(path: Path) -> str | None:
    if not path.is_file():
        return None
    if OUR_MARK in path.read_bytes():
        path.unlink()
        return None
    names = (path.with_name(f"{path.name}.bak{number or ''}") for number in range(1000))
    return path.rename(next(name for name in names if not name.exists())).name
