"""Guards the Pico's heap where no MicroPython image is at hand. `ultracap bench` measures the heap itself."""

import subprocess
import sys

import pytest

from ultracap.flashing.compiler import build
from ultracap.flashing.package import prepared_firmware

LIST_MODULES = """
import sys
from ultracap_hil.bench import Bench
from ultracap_hil.plant.spec import PlantSpec
Bench(PlantSpec(cells={cells}), {settings})
print(*(name for name, own in sys.modules.items() if name[:5] == "ucap." and not hasattr(own, "__path__")))
"""
EVERYTHING = {
    "can.inverter": "victron",
    "pack.coordinated": True,
    "pack.series": 1,
    "modbus.enabled": True,
    "backup.power_w": 500,
    "backup.duration_s": 10,
    "backup.min_v": 30,
}


@pytest.fixture(scope="module")
def compiled():
    return build()


# A byte of code takes 1.5 of heap. Raise a limit only if `ultracap bench` still shows 60 and 35 kB free.
@pytest.mark.parametrize(("cells", "settings", "most_bytes"), [(20, {}, 108_500), (31, EVERYTHING, 132_500)])
def test_the_code_that_a_start_loads_leaves_the_heap_its_room(compiled, cells, settings, most_bytes):
    program = LIST_MODULES.format(cells=cells, settings=settings)
    modules = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    homes = {prepared_firmware().linker.homes.get(name) for name in modules.split()} - {None}
    assert sum(len(compiled[f"lib/{home.replace('.', '/')}.mpy"]) for home in homes) <= most_bytes
