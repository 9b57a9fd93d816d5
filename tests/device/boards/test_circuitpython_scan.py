"""Under real CircuitPython on the emulated Pico."""

import os
import shutil
from itertools import pairwise
from pathlib import Path

import pytest

from ultracap.flashing.package import circuitpython_sources
from ultracap.flashing.without_viper import without_viper
from ultracap_hil.emulator.circuitpython import flash_with_drive
from ultracap_hil.emulator.pico import Pico
from ultracap_hil.emulator.wiring import Wiring

# Like the firmware's, each plan fills its cycle of 50 ms, and converts until near its end.
PROGRAM = b"""
import time
from array import array
import analogio, board
from ucap.boards.circuitpython_scan import CircuitPythonScanner
from ucap.boards.pico import Pico

def plan(analog_input):
    pause = [8000 << 16] * 4
    return array("I", (pause + [20 << 16 | 0x8000 | analog_input << 12 | 0x10B]) * 3 + [3700 << 16])

def take(codes, index):
    print("took", index, *codes)
    return index

bus = analogio.AnalogIn(board.A0)
scanner = CircuitPythonScanner(Pico, lambda: print("cut off"))
time.sleep(1)
scanner.start((plan(0), plan(1)), 50_000, 0x1FF, take)
began_ns = time.monotonic_ns()
for cycle, late_ms in enumerate((0, 2, 0, 9, 0, 30, 0, 0, 0)):
    while time.monotonic_ns() < began_ns + (50 * cycle + 50 + late_ms) * 1_000_000:
        pass
    called_ns = time.monotonic_ns()
    scanner.scan()
    print("lasted", (time.monotonic_ns() - called_ns) // 1000)
scanner.stop()
"""


@pytest.fixture(scope="module")
def circuitpython_image():
    if not os.environ.get("ULTRACAP_CIRCUITPYTHON_IMAGE") or not shutil.which("mcopy"):
        pytest.skip(
            "install mtools, and set ULTRACAP_CIRCUITPYTHON_IMAGE to a CircuitPython .uf2 for the Pico"
        )
    return Path(os.environ["ULTRACAP_CIRCUITPYTHON_IMAGE"])


def test_each_cycle_takes_the_whole_scan_before_it_without_waiting_for_its_own(circuitpython_image):
    sources = {place: path for place, path in circuitpython_sources().items() if place.startswith("lib/")}
    files = {place: without_viper(path.read_text()).encode() for place, path in sources.items()}
    pico = Pico(flash_with_drive(circuitpython_image, files | {"code.py": PROGRAM}))
    wiring, console, ends_s = Wiring(pico), bytearray(), []
    wiring.convert = lambda analog_input: 100 + analog_input if wiring.played_lines == 0x10B else 0

    def spoil_the_third_scan():
        ends_s.append(pico.time_s)
        pico.adc.spoil_next = len(ends_s) == 2

    pico.pio.on_interrupt = spoil_the_third_scan
    pico.run_until(lambda: console.extend(pico.usb.read()) or b"done running" in console, 20, "its end")
    lines = [line.split("\x1b\\")[-1].split() for line in console.decode().splitlines()]
    assert b"Traceback" not in console, console.decode()
    taken = [[int(word) for word in line[1:]] for line in lines if line[:1] == ["took"]]
    # Of nine cycles, one meets a spoilt scan, and one comes too soon after a very late one.
    assert taken == ([[0, 100, 100, 100], [1, 101, 101, 101]] * 4)[:7]
    assert lines.count(["cut", "off"]) == 3
    assert max(int(line[1]) for line in lines if line[:1] == ["lasted"]) < 8000
    assert min(later - earlier for earlier, later in pairwise(ends_s)) > 0.043
    assert not pico.pio.running and not pico.pins.of_pio
