"""Guards the Pico's heap where no MicroPython image is at hand. `ultracap bench` measures the heap itself."""

import subprocess
import sys

import pytest

from ultracap.flashing.compiler import build

LIST_MODULES = """
import sys
from ultracap_hil.bench import Bench
from ultracap_hil.plant.spec import PlantSpec
Bench(PlantSpec(cells={cells}), {settings})
print(*(name for name in sys.modules if name.startswith("ucap.") and not hasattr(sys.modules[name], "__path__")))
"""
EVERYTHING = {
    "can.inverter": "victron",
    "pack.coordinated": True,
    "modbus.address": 1,
    "backup.power_w": 500,
    "backup.duration_s": 10,
    "backup.min_v": 30,
}


@pytest.fixture(scope="module")
def compiled():
    return build()


# Each limit is today's size, plus what the heap has over 60 and 35 kB. A byte of code takes 1.5 of heap.
@pytest.mark.parametrize(("cells", "settings", "most_bytes"), [(20, {}, 0), (31, EVERYTHING, 0)])
def test_the_code_that_a_start_loads_leaves_the_heap_its_room(compiled, cells, settings, most_bytes):
    program = LIST_MODULES.format(cells=cells, settings=settings)
    modules = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert sum(len(compiled[f"lib/{name.replace('.', '/')}.mpy"]) for name in modules.split()) <= most_bytes
