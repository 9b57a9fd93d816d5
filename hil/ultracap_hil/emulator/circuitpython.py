"""The packed build under real CircuitPython on the emulated Pico. The programs of mtools make its drive."""

import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ultracap.errors import DeviceError
from ultracap.flashing.circuitpython import pack
from ultracap_hil.emulator.cache import FlashCache
from ultracap_hil.emulator.front_end import ScannedPlant
from ultracap_hil.emulator.image import FLASH_BYTES, read_image
from ultracap_hil.emulator.pico import Pico
from ultracap_hil.emulator.wiring import Wiring
from ultracap_hil.plant.plant import Plant
from ultracap_hil.wiring.flash_image import flash_with
from ultracap_protocol import messages
from ultracap_protocol.commands import INFO, OPERATIONS

_DRIVE_BYTES = FLASH_BYTES // 2  # at its end
_GEOMETRY = ("-T", str(_DRIVE_BYTES // 512), "-h", "1", "-s", "32")
_START_S = 30.0
_ANSWER_S = 2.0
_STEP_S = 0.01


def flash_with_drive(image: Path, files: Mapping[str, bytes]) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        drive, root = Path(folder) / "drive", Path(folder) / "root"
        for place, content in files.items():
            (root / place).parent.mkdir(parents=True, exist_ok=True)
            (root / place).write_bytes(content)
        drive.write_bytes(bytes(_DRIVE_BYTES))
        subprocess.run(["mformat", "-i", drive, *_GEOMETRY, "::"], check=True)
        subprocess.run(["mcopy", "-s", "-i", drive, *sorted(root.iterdir()), "::"], check=True)
        return read_image(image)[:-_DRIVE_BYTES] + drive.read_bytes()


class CircuitPythonPico:
    """With a square-wave plant at its pins, whose time begins with the first scan. It is heard on CAN."""

    def __init__(self, image: Path, plant: Plant, settings: Mapping[str, int]) -> None:
        self.pico = pico = Pico(flash_with_drive(image, pack() | flash_with(settings)))
        self.plant, self.wiring = plant, Wiring(pico)
        self.heard: list[tuple[messages.Message, dict[str, Any]]] = []
        self._console = bytearray()
        self.wiring.set_inputs(plant.read_inputs())
        FlashCache(pico)
        pico.pio.on_start = lambda: pico.pause() if pico.pio.running else None
        while not pico.pio.running:
            if pico.time_s > _START_S:
                raise DeviceError(f"the firmware did not scan within {_START_S:g} s under CircuitPython")
            self._run_pico()
        self.started_s = pico.time_s
        self.front_end = ScannedPlant(pico, self.wiring, plant, lambda pico_s: pico_s - self.started_s)
        self.wiring.on_outputs = plant.set_outputs

    @property
    def time_s(self) -> float:
        return self.pico.time_s - self.started_s

    def run(self, duration_s: float) -> None:
        end_s = self.time_s + duration_s
        while self.time_s < end_s:
            self.wiring.set_inputs(self.plant.read_inputs())
            self._run_pico()
            for frame in self.wiring.can.take_sent():
                if found := messages.identify_can(frame.identifier):
                    self.heard.append((found[0], messages.decode(found[0], frame.data)))

    def info(self, name: str) -> int:
        fields = {"operation": list(OPERATIONS).index("get_info"), "key": list(INFO).index(name)}
        request = messages.REQUEST.build(fields | {"sequence": 0, "value": 0})
        self.wiring.can.deliver(messages.can_identifier(messages.REQUEST, 0), request)
        asked, end_s = len(self.heard), self.time_s + _ANSWER_S
        while self.time_s < end_s:
            self.run(_STEP_S)
            for message, reply in self.heard[asked:]:
                if message is messages.REPLY:
                    return int(reply["value"])
        raise DeviceError("the firmware under CircuitPython does not answer")

    def _run_pico(self) -> None:
        self.pico.run(_STEP_S)
        self._console += self.pico.usb.read()
        _, failed, traceback = self._console.partition(b"Traceback")
        if failed and traceback.endswith(b"\n") and b"Error" in traceback:
            raise DeviceError(f"under CircuitPython: {' '.join(traceback.decode(errors='replace').split())}")
