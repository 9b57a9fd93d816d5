"""What an update needs of the file system, and the restart that ends it. Loaded on demand."""

import os

import machine
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

_NO_SUCH_FILE = const(2)
_FOLDER = const(0x4000)


class Files:
    def __init__(self) -> None:
        self.open = open
        self.rename = os.rename
        self.restart = machine.reset

    def remove(self, name: str) -> None:
        """If it is there."""
        try:
            os.remove(name)
        except OSError as error:
            if error.errno != _NO_SUCH_FILE:
                raise

    def remove_folder(self, name: str, before_each: "Callable") -> None:
        """With all that it holds, if it is there."""
        try:
            entries = list(os.ilistdir(name))
        except OSError:
            return
        for entry in entries:
            before_each()
            if entry[1] == _FOLDER:
                self.remove_folder(name + "/" + entry[0], before_each)
            else:
                os.remove(name + "/" + entry[0])
        os.rmdir(name)

    def free_bytes(self) -> int:
        """Somewhat too few: MicroPython counts the blocks of each folder twice."""
        disk = os.statvfs("/")
        return disk[0] * disk[3]
