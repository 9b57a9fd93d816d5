"""The scan's kernel on the emulated Pico: in Thumb assembler, as viper, as bytecode, and in C.

Needs a MicroPython image (ULTRACAP_PICO_IMAGE) and arm-none-eabi-gcc.
"""

import re
import subprocess
import tempfile
from pathlib import Path

from ultracap.cli.output import print_table
from ultracap.flashing.compiler import compile_all
from ultracap.flashing.package import prepared_firmware
from ultracap.flashing.without_viper import without_viper
from ultracap_hil.emulator.flashed import flashed
from ultracap_hil.emulator.pico import Pico
from ultracap_hil.emulator.repl import execute
from ultracap_hil.emulator.storage import with_stored_files
from ultracap_hil.port import load
from ultracap_hil.targets.rp2040 import checked_image

C_SOURCE = Path(__file__).with_suffix(".c")

# 20 sound cells. It prints one call's time, and the sums, which all kernels must agree on.
SET_UP = """
import gc, time
from array import array
places = array('H', [0] + [7 * n for n in range(21)] + [147, 148, 149, 150])
codes = array('H', [code for n in range(22) for code in (3000, 3010, 3020, 2100, 1020, 1010, 1000 - n)])
rows = array('H', [21, 9, 4132, 4049, 15000, 7, 0, 0] + [0, 0, 0, 0, 0, 0, 0x4000, 0] * 21)
sums = array('I', [0] * 51)
def measure(kernel):
    gc.collect()
    start = time.ticks_us()
    for _ in range(100):
        kernel(codes, places, sums, rows)
    middle = time.ticks_us()
    for _ in range(100):
        pass
    print((2 * middle - start - time.ticks_us()) / 100, sum(sums))
"""


def imported(module: str) -> str:
    return f"from ucap.{module} import add_scan as kernel\n"


def as_bytecode(firmware: bytes) -> bytes:
    place = "lib/ucap/scan_kernel.py"
    source = prepared_firmware().texts[place]
    return with_stored_files(firmware, compile_all({place: without_viper(source)}))


def c_kernel() -> str:
    """The machine code as the body of an assembler function, whose arguments come in the same registers."""
    constants = vars(load("drivers.scan_kernel"))
    used = set(re.findall(r"\b_?[A-Z][A-Z_]+\b", C_SOURCE.read_text())) & set(constants)
    flags = ["-O2", "-mcpu=cortex-m0plus", "-mthumb", "-ffreestanding", "-c", "-o", "kernel.o"]
    with tempfile.TemporaryDirectory() as folder:
        for command in (
            ["arm-none-eabi-gcc", *flags, *(f"-D{name}={constants[name]}" for name in used), str(C_SOURCE)],
            ["arm-none-eabi-objcopy", "-Obinary", "-j.text", "kernel.o", "code"],
        ):
            subprocess.run(command, cwd=folder, check=True)
        code = memoryview((Path(folder) / "code").read_bytes()).cast("H").tolist()
    body = ["bl(KERNEL)", "b(END)", "align(4)", "label(KERNEL)", f"data(2, {str(code)[1:-1]})", "label(END)"]
    return "@micropython.asm_thumb\ndef kernel(r0, r1, r2, r3):\n" + "".join(f"    {line}\n" for line in body)


def timed(firmware: bytes, kernel: str) -> tuple[float, str]:
    script = SET_UP + kernel + "measure(kernel)"
    time_us, sums = execute(Pico(with_stored_files(firmware, {"main.py": b""})), script).split()
    return float(time_us), sums


def main() -> None:
    firmware = flashed(checked_image(None))
    results = {
        "C at -O2": timed(firmware, c_kernel()),
        "Thumb assembler": timed(firmware, imported("scan_kernel_thumb")),
        "viper": timed(firmware, imported("scan_kernel")),
        "bytecode": timed(as_bytecode(firmware), imported("scan_kernel")),
    }
    if len({sums for _, sums in results.values()}) != 1:
        raise SystemExit(f"the kernels disagree: {results}")
    c_us = results["C at -O2"][0]
    rows = [(name, f"{us:.0f}", f"{us / c_us:.2f}") for name, (us, _) in results.items()]
    print_table(("One scan of 21 channels", "µs", "Over C"), rows)


if __name__ == "__main__":
    main()
