"""Which of the firmware's files go where on a board."""

import hashlib
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from ultracap.files import device_folder
from ultracap.flashing.constants import inline_constants
from ultracap.flashing.edits import without_abstract_methods
from ultracap.flashing.global_names import GlobalShortener
from ultracap.flashing.names import Shortener

MAIN = "main.py"
LIBRARY = "lib/ucap"
BOARD_FILE = "board.json"  # what device/ucap/boards/chosen.py reads
UPDATE_FILES = tuple(f"update.{end}" for end in ("a", "b", "new", "old", "back", "trial"))  # of one over CAN
HIL_BANNER = b"ultracap test build 1\n"  # what device/hil/main.py says while it waits
OUR_MARK = b"from ucap."  # tells our start-up files from a user's own, which are kept

_WIRE = "ucap.common.wire"
_BUILD = "FIRMWARE_BUILD = const({})"
_CIRCUITPYTHON_ONLY = ("circuitpython.py", "circuitpython_scan.py")
_MICROPYTHON_ONLY = (
    "installer.py",
    "receiver.py",
    "rp2.py",
    "rp2_files.py",
    "rp2_integers.py",
    "rp2_pio_timer.py",
    "rp2_scan.py",
    "rp2_sectors.py",
    "rp2_serial.py",
    "rp2_stack.py",
    "rp2_uart.py",
    "scan_kernel_thumb.py",
    "source_install.py",
)


def _library(without: tuple[str, ...]) -> dict[str, Path]:
    folder = device_folder() / "ucap"
    return {
        f"{LIBRARY}/{path.relative_to(folder).as_posix()}": path
        for path in sorted(folder.rglob("*.py"), key=Path.as_posix)
        if path.name not in without
    }


def micropython_sources(hil: bool = False) -> dict[str, Path]:
    """Each source file by its place on the board. The file that starts the others comes last."""
    library = _library(without=_CIRCUITPYTHON_ONLY)
    if not hil:
        return library | {MAIN: device_folder() / MAIN}
    folder = device_folder() / "hil"
    remote = {f"{LIBRARY}/hil/{path.name}": path for path in sorted(folder.glob("*.py")) if path.name != MAIN}
    return library | remote | {MAIN: folder / MAIN}


def circuitpython_sources() -> dict[str, Path]:
    return _library(without=_MICROPYTHON_ONLY) | {
        name: device_folder() / name for name in ("boot.py", "code.py")
    }


@cache
def firmware_build() -> int:
    """Tells this firmware from any other of the same release. It is never 0."""
    texts = [path.read_text(encoding="utf-8") for path in micropython_sources().values()]
    return int(hashlib.sha256("".join(texts).encode()).hexdigest()[:7], 16) or 1


def _shorten(sources: Mapping[str, Path]) -> tuple[dict[str, str], dict[str, str], dict[str, str]]:
    """The texts by module, the attributes' short names, and the global ones."""
    texts = {_module(place): path.read_text(encoding="utf-8") for place, path in sources.items()}
    texts[_WIRE] = texts[_WIRE].replace(_BUILD.format(0), _BUILD.format(firmware_build()))
    attributes = Shortener(inline_constants(texts))
    lean = {module: without_abstract_methods(text) for module, text in attributes.shortened().items()}
    others = GlobalShortener(lean, attributes.names.values())
    return others.shortened(), attributes.names, others.names


def _module(place: str) -> str:
    return place.removeprefix("lib/").removesuffix(".py").replace("/", ".")


def read_prepared(sources: Mapping[str, Path]) -> dict[str, str]:
    """Each file's text, with the constants written in and the names shortened."""
    texts = _shorten(sources)[0]
    return {place: texts[_module(place)] for place in sources}


@cache
def _names() -> tuple[dict[str, str], dict[str, str]]:
    return _shorten(micropython_sources())[1:]


def short_names() -> dict[str, str]:
    """What the controller's attributes and methods are called on the board."""
    return _names()[0]


def short_global_names() -> dict[str, str]:
    """The same for its functions, classes and tables."""
    return _names()[1]
