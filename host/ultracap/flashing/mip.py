"""Packages that `mpremote mip install` takes. mip installs below /lib, so main.py climbs out of it."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

from ultracap.boards import Board
from ultracap.errors import InputError
from ultracap.files import device_folder, write_atomically
from ultracap.flashing.compiler import build
from ultracap.flashing.image import installed_files, pack_image
from ultracap.flashing.package import BOARD_FILE, MAIN, firmware_build, micropython_sources

MANIFEST = "package.json"
SOURCE_MANIFEST = "source.json"
_IMAGE = "update.a"
_COMPILED = {_IMAGE: "compiled/firmware.bin", MAIN: "compiled/main.txt"}  # by their place on the board


def _manifest(origins: Mapping[str, str], **more: int) -> str:
    """`origins` are by place on the board, in the order of their installation."""
    urls = [
        [place.removeprefix("lib/") if place.startswith("lib/") else f"../{place}", origin]
        for place, origin in origins.items()
    ]
    rows = ",\n    ".join(map(json.dumps, urls))
    head = json.dumps({"version": version("ultracap"), **more})[1:-1]
    return f'{{\n  {head},\n  "urls": [\n    {rows}\n  ]\n}}\n'


def source_manifest() -> str:
    return _manifest({place: place.removeprefix("lib/") for place in micropython_sources()})


def compiled_manifest() -> str:
    return _manifest(_COMPILED, build=firmware_build())


def write_package(folder: Path, hil: bool = False, pin_map: Board | None = None) -> int:
    """The files that `ultracap flash` would copy. Returns how many."""
    files = ({BOARD_FILE: pin_map.stored()} if pin_map else {}) | build(hil)
    _write(folder, files | {MANIFEST: _manifest({place: place for place in files}).encode()})
    return len(files)


def write_own_package() -> None:
    """device/package.json installs one compiled file, which no older source on the board can shadow."""
    installed = installed_files(pack_image(build(), firmware_build()), _IMAGE)
    manifest = {MANIFEST: compiled_manifest().encode()}
    _write(device_folder(), {_COMPILED[place]: content for place, content in installed.items()} | manifest)


def _write(folder: Path, files: Mapping[str, bytes]) -> None:
    for place, content in files.items():
        try:
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot use {folder} as a folder: {error.strerror}") from error
        write_atomically(folder / place, content)
