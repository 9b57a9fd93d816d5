"""Compiles the firmware with mpy-cross."""

import re
import subprocess
import tempfile
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import mpy_cross

from ultracap.errors import InputError
from ultracap.flashing.package import MAIN, prepared_firmware

MPY_VERSION = (6, 3)  # what mpy-cross writes, and MicroPython has read since 1.23
_OLDEST_COMPILER = (1, 28)  # 1.26 and 1.27 miscompile viper's pointers


@cache
def _check_compiler() -> None:
    said = mpy_cross.run("--version", stdout=subprocess.PIPE, text=True).communicate()[0]
    version = re.search(r"v(\d+)\.(\d+)", said)
    if version and (int(version[1]), int(version[2])) < _OLDEST_COMPILER:
        raise InputError(
            f"mpy-cross {version[0][1:]} is too old: 1.26 and 1.27 miscompile the firmware; "
            "run `pip install --upgrade mpy-cross`"
        )


def compile_source(source: str, name: str) -> bytes:
    """For armv6m, which the RP2350 runs too. `name` is what tracebacks call the file."""
    _check_compiler()
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "in.py").write_text(source, encoding="utf-8")
        words = ("-march=armv6m", "-O2", "-s", name, "-o", "out.mpy", "in.py")  # -O3 would drop the lines
        process = mpy_cross.run(
            *words, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        said = " ".join(process.communicate()[0].split())
        if process.returncode:
            raise InputError(f"cannot compile {name}: {said[max(0, said.find('line')) :]}")
        return (Path(folder) / "out.mpy").read_bytes()


def compile_all(sources: Mapping[str, str]) -> dict[str, bytes]:
    """From source to content, by place on the board. MicroPython starts main.py only as source."""
    return {
        place if place == MAIN else place.removesuffix(".py") + ".mpy": (
            source.encode() if place == MAIN else compile_source(source, Path(place).stem)
        )
        for place, source in sources.items()
    }


def build(hil: bool = False) -> dict[str, bytes]:
    return compile_all(prepared_firmware(hil).texts)
