"""What an update needs of the file system, and the restart that ends it. Loaded on demand."""

import os

import machine
from micropython import const

_NO_SUCH_FILE = const(2)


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

    def free_bytes(self) -> int:
        disk = os.statvfs("/")
        return disk[0] * disk[3]
