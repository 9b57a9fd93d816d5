"""Finds KiCad 9, and runs its command line and its Python."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ultracap_hardware.layout.geometry import Box, Footprint, LayoutError, Pad

_SCRIPT = Path(__file__).with_name("pcbnew_script.py")
_NEEDED = "a layout needs KiCad 9"
_USUAL_PLACES = ("/Applications/KiCad/KiCad.app/Contents/MacOS", r"C:\Program Files\KiCad\9.0\bin")
# From the folder of kicad-cli: on Linux, Windows and macOS.
_PYTHONS = ("python3", "python.exe", "../Frameworks/Python.framework/Versions/Current/bin/python3")
_LIBRARIES = ("../share/kicad", "../SharedSupport")


class KicadError(LayoutError):
    """KiCad failed, or found the board at fault."""


class KicadMissingError(KicadError):
    pass


@dataclass(frozen=True)
class Kicad:
    command: Path
    python: Path
    footprints: Path

    def run(self, *arguments: str | Path) -> None:
        _run(self.command, "pcb", *arguments)

    def script(self, task: str, job: dict[str, Any], target: Path) -> None:
        with tempfile.TemporaryDirectory() as name:
            source = Path(name, "job.json")
            source.write_text(json.dumps(job | {"folder": str(self.footprints)}), encoding="utf-8")
            _run(self.python, _SCRIPT, task, source, target)

    def measure(self, names: Iterable[str]) -> dict[str, Footprint]:
        with tempfile.TemporaryDirectory() as name:
            target = Path(name, "footprints.json")
            self.script("measure", {"footprints": sorted(set(names))}, target)
            measured = json.loads(target.read_text(encoding="utf-8"))
        return {
            name: Footprint(
                Box(*found["courtyard"]),
                tuple(Pad(number, Box(*edges), through) for number, edges, through in found["pads"]),
                tuple(Box(*edges) for edges in found["barred"]),
            )
            for name, found in measured.items()
        }


def _run(*command: str | Path) -> str:
    ran = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if ran.returncode:
        said = (ran.stderr.strip() or ran.stdout.strip() or "it gave no reason").splitlines()[-1]
        raise KicadError(f"{Path(command[0]).name} failed: {said}")
    return ran.stdout


def _has_pcbnew(python: Path) -> bool:
    try:
        return _run(python, "-c", "import pcbnew; print(pcbnew.Version())").startswith("9.")
    except (KicadError, OSError):
        return False


def find_kicad() -> Kicad:
    found = shutil.which("kicad-cli") or shutil.which("kicad-cli", path=os.pathsep.join(_USUAL_PLACES))
    if not found:
        raise KicadMissingError(f"{_NEEDED}, and kicad-cli is not on PATH: see kicad.org/download")
    command = Path(found).resolve()
    if not (version := _run(command, "version").strip()).startswith("9."):
        raise KicadMissingError(f"{_NEEDED}, but {found} is of version {version}")
    pythons = [*(command.parent / place for place in _PYTHONS), Path(sys.executable)]
    if not (python := next(filter(_has_pcbnew, pythons), None)):
        raise KicadMissingError(f"{_NEEDED} with its Python module, and no Python beside {found} has pcbnew")
    chosen = os.environ.get("KICAD9_FOOTPRINT_DIR")
    folders = [Path(chosen)] if chosen else [command.parent / place / "footprints" for place in _LIBRARIES]
    if not (footprints := next((each for each in folders if (each / "Package_SO.pretty").is_dir()), None)):
        raise KicadMissingError(f"{_NEEDED} with its footprints: install them, or set KICAD9_FOOTPRINT_DIR")
    return Kicad(command, python, footprints.resolve())
