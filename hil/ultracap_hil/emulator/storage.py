"""The files in a Pico's flash, read and written from outside."""

from collections.abc import Mapping
from pathlib import PurePosixPath

from littlefs import LittleFS, UserContext

from ultracap_hil.emulator.image import FLASH_BYTES

_BLOCK_BYTES = 4096
# The files lie at the flash's end, and begin here.
_PICO_FILES = FLASH_BYTES - 1408 * 1024
_PICO_W_FILES = FLASH_BYTES - 848 * 1024
_OF_AN_UPDATE = b"# from ucap.update"
_FIRMWARE = ("lib", "main.py")


def _files_offset(flash: bytes) -> int:
    """Only a Pico W's image is so long that it reaches a Pico's files."""
    erased = flash[_PICO_FILES - _BLOCK_BYTES : _PICO_FILES] == b"\xff" * _BLOCK_BYTES
    return _PICO_FILES if erased else _PICO_W_FILES


def _mount(flash: bytes, blank: bool = False) -> tuple[LittleFS, UserContext]:
    context = UserContext(buffer=bytearray(flash[_files_offset(flash) :]))
    blocks = len(context.buffer) // _BLOCK_BYTES
    disk = LittleFS(
        context,
        mount=False,
        block_size=_BLOCK_BYTES,
        block_count=blocks,
        read_size=32,
        prog_size=256,
        cache_size=1024,
    )
    if blank:
        disk.format()
    disk.mount()
    return disk, context


def all_files(flash: bytes) -> dict[str, bytes]:
    """By their path. Raises if the file system is damaged, where MicroPython would format it."""
    disk, _ = _mount(flash)
    files = {}
    for folder, _, names in disk.walk("/"):
        for path in (PurePosixPath(folder, name) for name in names):
            with disk.open(str(path), "rb") as file:
                files[str(path).lstrip("/")] = file.read()
    return files


def stored_files(flash: bytes) -> dict[str, bytes]:
    """All but the firmware as it was flashed. The main.py of an update over CAN is among them."""
    disk, _ = _mount(flash)
    files = {}
    for name in disk.listdir("/"):
        if name != "lib":
            with disk.open(name, "rb") as file:
                files[name] = file.read()
    if _OF_AN_UPDATE not in files.get("main.py", b"").partition(b"\n")[0]:
        files.pop("main.py", None)
    return files


def with_stored_files(flash: bytes, files: Mapping[str, bytes], blank: bool = False) -> bytes:
    """The same flash with the firmware and these files alone. They may replace the firmware's."""
    disk, context = _mount(flash, blank)
    for name in disk.listdir("/"):
        if name not in _FIRMWARE:
            disk.remove(name)
    for name, content in files.items():
        if "/" in name:
            disk.makedirs(str(PurePosixPath(name).parent), exist_ok=True)
        with disk.open(name, "wb") as file:
            file.write(content)
    return flash[: _files_offset(flash)] + bytes(context.buffer)
