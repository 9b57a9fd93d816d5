"""The page that `ultracap simulate --report` writes."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ultracap.design.cell import Floats
from ultracap_hil.reports.page import Page, time_plots
from ultracap_hil.simulate import words
from ultracap_hil.simulate.module import Module

_BUCKETS = 2000
_COLOURS = {"new": "C0", "end_of_life": "C1", "cold": "C2"}


def _thinned(time_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Each stretch keeps its lowest and highest point."""
    parts = np.array_split(np.arange(len(values)), min(_BUCKETS, len(values)))
    kept = np.unique([part[pick(values[part])] for part in parts for pick in (np.argmin, np.argmax)])
    return time_s[kept], values[kept]


def _plots(module: Module, outcomes: words.Outcomes) -> Figure:
    drawing, plots = time_plots(("Voltage, V", "Current, A", "Temperature rise, K"))
    for order, (condition, (course, document)) in enumerate(outcomes.items()):
        rise_k = course.temperature_c - document["ambient_c"]
        lines = module.series * course.voltage_v, module.strings * course.current_a, rise_k
        for plot, values in zip(plots, lines, strict=True):
            name = words.label(condition, document)
            plot.plot(
                *_thinned(course.time_s, values),
                _COLOURS[condition],
                linewidth=1,
                label=name,
                zorder=5 - order,
            )
            if document["trips"] or course.collapsed:
                plot.plot(course.time_s[-1], values[-1], "x", color=_COLOURS[condition], markersize=9)
    for key in ("cell.minimum_v", "cell.rated_v"):
        plots[0].axhline(module.series * module[key], color="C3", linestyle="--", linewidth=1)
    plots[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return drawing


def write_simulation(
    path: Path, name: str, module: Module, duration_s: float, outcomes: words.Outcomes
) -> None:
    page = Page(f"Simulation of {name}")
    page.heading(words.verdict(outcomes))
    page.paragraph(words.module_line(module, duration_s))
    for line in words.findings(outcomes):
        page.paragraph(line)
    headers, rows = words.table(outcomes)
    page.table(headers, rows, marked=[0] * ("NO" in rows[0]))
    page.paragraph(words.LEGEND)
    page.heading("Over time")
    page.plot(
        _plots(module, outcomes), "Voltage, current and temperature: new, at end of life and in the cold"
    )
    page.paragraph("Dashed: the minimum and the rated voltage. A cross: a trip, or the cells' collapse.")
    page.write(path)
