"""Draws docs/images/timing.png from the pins of the emulated Pico. Needs ULTRACAP_PICO_IMAGE."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ultracap_hil.bench import Bench
from ultracap_hil.emulator.wiring import PINS

PICTURE = Path(__file__).resolve().parents[1] / "docs/images/timing.png"
SCAN_LINES = ("address 0", "address 1", "address 2", *(f"enable {n}" for n in range(4)), "source", "sink")
LINES = {name: PINS.FIRST_SCAN_LINE + n for n, name in enumerate(SCAN_LINES)} | {
    "CAN select": PINS.CAN_SELECT
}
CONVERSIONS = ("bus", "current", "thermistor", "chip temperature")

Changes = list[tuple[float, int]]


def record() -> tuple[Changes, Changes]:
    """Some scans: the levels of all pins at each change, and the input of each conversion."""
    levels: Changes = []
    conversions: Changes = []
    with Bench(target="rp2040") as bench:
        bench.run(0.04)
        pico, wiring = bench.target.pico, bench.target.wiring
        pico.engine.reporting = True
        on_change, convert = pico.pins.on_change, wiring.convert
        pico.pins.on_change = lambda word: levels.append((pico.time_s, word)) or on_change(word)
        wiring.convert = lambda number: conversions.append((pico.time_s, number)) or convert(number)
        bench.run(0.025)
    return levels, conversions


def draw(levels: Changes, conversions: Changes) -> Figure:
    after_pause = np.flatnonzero(np.diff([time_s for time_s, _ in conversions]) > 70e-6) + 1
    start_s = conversions[after_pause[0]][0] - 25e-6
    times_s, words = np.array([time_s for time_s, _ in levels]), np.array([word for _, word in levels])
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    views = (
        ("Two scans of 20 cells, in ms", 1e3, (-0.1, 4.1), list(LINES), CONVERSIONS),
        ("Two channels, in µs", 1e6, (445, 640), [*SCAN_LINES[:2], *SCAN_LINES[-2:]], CONVERSIONS[:2]),
    )
    for axes, (title, scale, span, lines, inputs) in zip(
        figure.subplots(2, height_ratios=(7, 3)), views, strict=True
    ):
        for row, name in enumerate(lines):
            high = words >> LINES[name] & 1
            axes.step((times_s - start_s) * scale, 0.3 - 0.6 * high + row, where="post", color="C0", lw=0.9)
        for row, name in enumerate(inputs, len(lines)):
            at = [(time_s - start_s) * scale for time_s, number in conversions if CONVERSIONS[number] == name]
            axes.vlines(at, row - 0.3, row + 0.3, color="C1", lw=0.9)
        labels = [f"{name}, GP{LINES[name]}" for name in lines] + [f"ADC: {name}" for name in inputs]
        axes.set(title=title, xlim=span, ylim=(len(labels) - 0.4, -0.6))
        axes.set_yticks(range(len(labels)), labels)
        axes.grid(axis="x", alpha=0.3)
    return figure


if __name__ == "__main__":
    draw(*record()).savefig(PICTURE, dpi=90)
