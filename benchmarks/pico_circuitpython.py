"""Times the packed build on a real CircuitPython image on the emulated Pico, with the plant at its pins.

Usage: pico_circuitpython.py CIRCUITPYTHON.uf2. Needs mtools, and takes half a minute.
"""

import sys
from pathlib import Path

from ultracap.settings_file import parse_table
from ultracap_hil.emulator.circuitpython import CircuitPythonPico
from ultracap_hil.plant import loads
from ultracap_hil.plant.plant import Plant
from ultracap_hil.plant.spec import PlantSpec

RUN_S = 30.0
LOAD = [(6, 0), (0.8, -200), (0.9, 200), (0.1, 420), (RUN_S, 0)]  # the clipped current closes a window
COUNTERS = ("busy_worst_us", "missed_deadlines", "front_end_errors", "windows_solved", "can_dropped")


def main(image: Path) -> None:
    plant = Plant(PlantSpec(cell_start_v={1: 2.0}))
    board = CircuitPythonPico(image, plant, parse_table({"contactor.auto_close": True}))
    print(f"First scan after {board.started_s:.1f} s", flush=True)
    plant.set_load(loads.steps(LOAD))
    while board.time_s < RUN_S:
        board.run(3)
        counters = {name: board.info(name) for name in COUNTERS}
        print(f"{board.time_s:4.1f} s: outputs {plant.outputs}, {counters}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
