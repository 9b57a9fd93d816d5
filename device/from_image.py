"""Lets `import ucap` read the one file that an update over CAN has stored. main.py follows these lines.

A second set of single files would not fit the flash, where each takes a block of 4 kB.
"""

import binascii
import os
import sys

# The board and the host put these two in front.
IMAGE: str  # the file's name
INDEX: bytes  # each path's CRC-32, and then a 16th of its offset, which is 0 for a folder


class Image:
    def mount(self, read_only: bool, make: bool) -> None:
        pass

    def stat(self, path: str) -> tuple:
        return (0x8000 if self.offset(path) else 0x4000,) + (0,) * 9

    def open(self, path: str, mode: str) -> object:
        """A compiled file tells its own end."""
        file = open(IMAGE, "rb")  # noqa: F821
        file.seek(self.offset(path))
        return file

    def offset(self, path: str) -> int:
        at = INDEX.find(binascii.crc32(path.encode()).to_bytes(4, "little"))  # noqa: F821
        if at < 0:
            raise OSError(2)
        return (INDEX[at + 4] | INDEX[at + 5] << 8) << 4  # noqa: F821


os.mount(Image(), "/can")
sys.path.insert(0, "/can")
__import__("ucap")
sys.path.pop(0)
