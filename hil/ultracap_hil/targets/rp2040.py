"""The flashed firmware on a real MicroPython image on the emulated Pico, with the plant at its pins."""

import json
from pathlib import Path

from ultracap.errors import InputError, import_extra
from ultracap.flashing.package import BOARD_FILE
from ultracap_hil.emulator.image import find_image
from ultracap_hil.targets import Target, TargetChoice, TargetUnavailableError
from ultracap_hil.targets.board import BoardTarget
from ultracap_hil.wiring.harness import Harness


def checked_image(given: Path | None) -> Path:
    """The MicroPython image, once it is certain that the emulator can be imported."""
    try:
        for module in ("rp2040py", "littlefs"):
            import_extra(module, "rp2040")
        return find_image(given)
    except InputError as error:
        raise TargetUnavailableError(str(error)) from error


def start(choice: TargetChoice, harness: Harness, program: str) -> Target:
    image = checked_image(choice.image)
    from ultracap_hil.emulator.cache import MISS_CYCLES, FlashCache
    from ultracap_hil.emulator.controller import EmulatedController
    from ultracap_hil.emulator.flashed import flashed
    from ultracap_hil.emulator.pico import Pico
    from ultracap_hil.emulator.repl import UsbPort

    if program == "controller":
        controller = EmulatedController(flashed(image), harness)
        board = json.loads(harness.flash.get(BOARD_FILE, b"{}")).get("name")
        FlashCache(controller.pico, board if board in MISS_CYCLES else "pico")
        return controller
    # Only the test build takes finished measurements.
    return BoardTarget(UsbPort(Pico(flashed(image, hil=True))), "the emulated Pico", harness, program)
