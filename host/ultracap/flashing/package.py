"""Which of the firmware's files go where on a board."""

import hashlib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ultracap.files import device_folder
from ultracap.flashing.constants import inline_constants
from ultracap.flashing.edits import without_abstract_methods
from ultracap.flashing.global_names import GlobalShortener
from ultracap.flashing.linking import Linker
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
    "rp2_i2c.py",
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


class Prepared(NamedTuple):
    texts: dict[str, str]  # by place on the board
    short_names: dict[str, str]  # of attributes and methods
    short_global_names: dict[str, str]  # of functions, classes and tables
    linker: Linker | None


def prepare(sources: Mapping[str, Path], linked: bool = True) -> Prepared:
    """Writes the constants in, shortens the names, and joins the files that are loaded together."""
    texts = {_module(place): path.read_text(encoding="utf-8") for place, path in sources.items()}
    texts[_WIRE] = texts[_WIRE].replace(_BUILD.format(0), _BUILD.format(firmware_build()))
    attributes = Shortener(inline_constants(texts))
    lean = {module: without_abstract_methods(text) for module, text in attributes.shortened().items()}
    linker = Linker(lean) if linked else None
    others = GlobalShortener(lean, attributes.names.values(), linker.homes if linker else None)
    texts = linker.linked(others.shortened()) if linker else others.shortened()
    return Prepared(
        {_place(name): text for name, text in texts.items()}, attributes.names, others.names, linker
    )


def _module(place: str) -> str:
    return place.removeprefix("lib/").removesuffix(".py").replace("/", ".")


def _place(module: str) -> str:
    return f"{'lib/' * ('.' in module)}{module.replace('.', '/')}.py"


@cache
def prepared_firmware(hil: bool = False) -> Prepared:
    """For MicroPython."""
    return prepare(micropython_sources(hil))


def in_source_terms(traceback: str, hil: bool = False) -> str:
    """A board's traceback, with the files and lines of device/."""
    linker = prepared_firmware(hil).linker
    return linker.in_source_terms(traceback) if linker else traceback
