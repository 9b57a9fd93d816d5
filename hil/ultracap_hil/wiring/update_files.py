"""The files and restarts of a simulated controller that is updated over CAN.

It receives, checks and stores an image as a board does. But it cannot run Arm code, and goes on with the
source in device/. So its trial fails unless the image was built from that source.
"""

import io
from collections.abc import Callable, MutableMapping
from contextlib import suppress

from ultracap.files import device_folder
from ultracap.flashing.image import image_header
from ultracap.flashing.package import MAIN
from ultracap_hil.port import load

_DISK_BYTES = 700_000  # about what a Pico has beside the firmware's files
_SECTOR_BYTES = 4096


class _Written(io.BytesIO):
    """As in littlefs, the content counts only once the file is closed."""

    def __init__(self, files: "SimulatedFiles", name: str) -> None:
        super().__init__()
        self._files, self._name = files, name

    def write(self, data: bytes) -> int:  # type: ignore[override]
        before = self.tell()
        count = super().write(data)
        self._files.on_write(count, -(-self.tell() // _SECTOR_BYTES) + before // -_SECTOR_BYTES)
        return count

    def close(self) -> None:
        if not self.closed:
            self._files.on_write(1, 0)
            self._files.flash[self._name] = self.getvalue()
        super().close()

    def __exit__(self, kind: object, *exception: object) -> None:
        if kind is None:
            self.close()

    def __del__(self) -> None:
        """Lost with the power."""


class SimulatedFiles:
    """`on_write` hears the bytes and the erased sectors of each write before it counts, and may cut it."""

    def __init__(
        self,
        flash: MutableMapping[str, bytes],
        on_write: Callable[[int, int], None],
        restart: Callable[[], None],
    ) -> None:
        self.flash, self.on_write, self.restart = flash, on_write, restart

    def open(self, name: str, mode: str) -> io.BytesIO:
        if mode == "wb":
            return _Written(self, name)
        if name == MAIN and name not in self.flash:
            return io.BytesIO((device_folder() / MAIN).read_bytes())
        return io.BytesIO(self.flash[name])

    def rename(self, name: str, new_name: str) -> None:
        self.on_write(1, 0)
        self.flash[new_name] = self.flash.pop(name)

    def remove(self, name: str) -> None:
        if name in self.flash:
            self.on_write(1, 0)
            del self.flash[name]

    def remove_folder(self, name: str, before_each: Callable[[], None]) -> None:
        for inside in [path for path in self.flash if path.startswith(f"{name}/")]:
            before_each()
            self.remove(inside)

    def free_bytes(self) -> int:
        return _DISK_BYTES - sum(map(len, self.flash.values()))


def start_on_trial(flash: MutableMapping[str, bytes], build: int) -> bool:
    """Does what the board's main.py would, where that is one of the installer's. `build` is the source's."""
    if MAIN not in flash:
        return False
    installer = load("update.installer")
    with suppress(KeyError):  # someone has taken files from the folder
        if flash[MAIN] == installer.TRIAL_START:
            flash[MAIN] = flash.pop("update.back")
            if image_header(flash[flash["update.new"].split(b'"')[1].decode()])["build"] == build:
                return True
        if flash[MAIN] == installer.BACK_START:
            flash[MAIN] = flash.pop("update.old")
    return False
