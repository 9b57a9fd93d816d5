"""Stores an image beside the running firmware, and changes what the board starts.

main.py alone decides what starts, and it changes only by a rename, which a power cut cannot tear:

    old --start_trial--> TRIAL_START --as it starts--> BACK_START --keep--> new
                                                       BACK_START --as it starts--> old

So any restart during the trial brings the old firmware back, whatever the new one does. The old firmware
writes both of those files, since the new one is not yet trusted.
"""

import hashlib
import struct

from micropython import const

from ucap.common import wire
from ucap.common.wire import UPDATE_BLOCK_BYTES, UPDATE_HASH_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

_RESERVE_BYTES = const(65536)  # for the start files, and so that settings can still be saved
_MOST_START_BYTES = const(16384)
_IMAGES = ("update.a", "update.b")

# `ultracap flash` knows a main.py of ours by the words "from ucap.".
_HEADING = 'IMAGE = "%s"  # from ucap.update\n'

# A start may outlast the watchdog's 8 s, so a timer feeds it, until the trial's time is up.
TRIAL_START = (
    """# from ucap.update
import machine, os
os.rename("update.back", "main.py")
ON_TRIAL = [%d, machine.WDT(timeout=8000)]
def watch_trial(timer):
    ON_TRIAL[0] -= 2
    if ON_TRIAL[0] <= 0:
        machine.reset()
    ON_TRIAL[1].feed()
ON_TRIAL.append(machine.Timer(period=2000, callback=watch_trial))
try:
    execfile("update.new")
except KeyboardInterrupt:
    ON_TRIAL[2].deinit()
    raise
except BaseException as error:
    __import__("sys").print_exception(error)
machine.reset()
"""
    % wire.UPDATE_TRIAL_S
).encode()

# The reset also wipes the watchdog's trace, which the old firmware would take for a crash of its own.
BACK_START = b"""# from ucap.update
import machine, os
os.rename("update.old", "main.py")
machine.reset()
"""


class Installer:
    """Each method returns a reply's result, and may raise OSError."""

    def __init__(self, files: "Any", allow_seconds: "Callable") -> None:
        self.stored = 0  # blocks
        self._files = files
        self._allow_seconds = allow_seconds
        self._file: "Any" = None
        self._image = ""
        self._blocks = self._start_at = self._start_bytes = 0

    def append(self, block: bytearray) -> int:
        if not self.stored:
            result = self._begin(block)
            if result != wire.RESULT_OK:
                return result
        if self.stored == self._blocks:
            return wire.RESULT_OUT_OF_RANGE
        self._file.write(block)
        self.stored += 1
        return wire.RESULT_OK

    def start_trial(self) -> int:
        if not self._file or self.stored != self._blocks:
            return wire.RESULT_NOT_UPDATING
        self._file.close()
        self._file = None
        start = self._checked_start()
        if not start:
            return wire.RESULT_IMAGE_DAMAGED
        self._write("update.new", (_HEADING % self._image).encode() + start)
        self._write("update.old", self._read("main.py"))
        self._write("update.back", BACK_START)
        self._write("update.trial", TRIAL_START)
        self._files.rename("update.trial", "main.py")
        return wire.RESULT_OK

    def keep(self) -> int:
        self._files.rename("update.new", "main.py")
        self._files.remove("update.old")
        self._remove_spare_images()
        return wire.RESULT_OK

    def abandon(self) -> None:
        """Gives back the room of an image that has not come to its trial."""
        if self._file:
            self._file.close()
            self._file = None
            self._files.remove(self._image)
        self.stored = 0

    def _remove_spare_images(self) -> str:
        """Returns the name of one of them."""
        start = self._read("main.py")
        spare = [name for name in _IMAGES if not start.startswith((_HEADING % name).encode())]
        for name in spare:
            self._files.remove(name)
        return spare[0]

    def _make_room(self) -> bool:
        """Once an image runs, the files that came over USB are unused, and leave no room for a second."""
        files, needed = self._files, self._blocks * UPDATE_BLOCK_BYTES + _RESERVE_BYTES
        if files.free_bytes() < needed and self._read("main.py").startswith(b"IMAGE = "):
            files.remove_folder("lib/ucap", self._allow_seconds)
        return files.free_bytes() >= needed

    def _begin(self, block: bytearray) -> int:
        magic, version, self._blocks, self._start_at, self._start_bytes = struct.unpack_from(
            "<HHHII", block, UPDATE_HASH_BYTES
        )
        if (
            (magic, version) != (wire.UPDATE_IMAGE_MAGIC, wire.UPDATE_IMAGE_VERSION)
            or self._start_bytes > _MOST_START_BYTES
            or self._start_at + self._start_bytes > self._blocks * UPDATE_BLOCK_BYTES
        ):
            return wire.RESULT_IMAGE_DAMAGED
        self._image = self._remove_spare_images()
        if not self._make_room():
            return wire.RESULT_NO_ROOM
        self._file = self._files.open(self._image, "wb")
        return wire.RESULT_OK

    def _checked_start(self) -> bytes:
        """The start file, if what the flash now holds has the right hash."""
        digest = hashlib.sha256()
        with self._files.open(self._image, "rb") as file:
            wanted = file.read(UPDATE_HASH_BYTES)
            for _ in range(self._blocks):
                self._allow_seconds()
                digest.update(file.read(UPDATE_BLOCK_BYTES))
            file.seek(self._start_at)
            return file.read(self._start_bytes) if digest.digest() == wanted else b""

    def _read(self, name: str) -> bytes:
        with self._files.open(name, "rb") as file:
            return file.read()

    def _write(self, name: str, content: bytes) -> None:
        self._allow_seconds()
        with self._files.open(name, "wb") as file:
            file.write(content)
        if self._read(name) != content:
            raise OSError
