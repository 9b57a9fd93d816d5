"""The page that `ultracap report` writes."""

import math
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ultracap.cli.output import estimate, figure
from ultracap.condition.findings import cell_notes, event_value_text, judged_health_percent
from ultracap.following.timeline import TableClock
from ultracap.monitor.history import History
from ultracap.readers.module_log import Samples
from ultracap_hil.reports.page import Page, time_plots
from ultracap_hil.reports.trend import add_health

Result = Mapping[str, Any]

_ROWS_HELD = 40_000
_BUCKETS = 1200
_EVENTS_LISTED = 500


class Plots:
    """A log of any length, thinned so that its spikes stay."""

    def __init__(self) -> None:
        self.history = History(_ROWS_HELD)
        self.clock = TableClock()

    def add(self, rows: Samples) -> None:
        for sample in self.clock.samples(rows):
            self.history.add(sample)


def replacements(result: Result) -> dict[int, str]:
    """Why each cell that the firmware found fault with should go."""
    known_ohm = [cell["esr_ohm"] for cell in result["cells"] if cell["esr_ohm"]]
    reasons = {}
    for cell in [] if result["stack_only"] else result["cells"]:
        if cell["worn_out"]:
            reason = "it has reached its end of life: 80 % of the data sheet's capacitance, or twice its ESR"
        elif cell["weak"] and cell["esr_ohm"]:
            reason = f"its ESR is {cell['esr_ohm'] / statistics.median(known_ohm) - 1:.0%} above the median"
        elif cell["self_discharging"]:
            reason = "it loses charge much faster than the others"
        else:
            continue
        reasons[cell["cell"]] = reason
    return reasons


def advice(result: Result) -> list[str]:
    cells, reasons = result["cells"], replacements(result)
    if result["stack_only"]:
        worn = ["Their mean is past its end of life."] * bool(cells[0]["worn_out"])
        return ["This log has only the stack's voltage, so it cannot judge single cells.", *worn]
    lines = [f"Replace cell {cell}: {reason}." for cell, reason in reasons.items()]
    if all(cell["worn_out"] for cell in cells):
        lines.append("Every cell is past its end of life. Was the right data sheet given with --set?")
    blind = [cell["cell"] for cell in cells if cell["esr_ohm"] is None or cell["capacitance_f"] is None]
    if blind:
        which = "the cells" if len(blind) == len(cells) else f"cell {', '.join(map(str, blind))}"
        lines.append(f"This log cannot judge {which}: the current changed too little, or was clipped.")
    return lines or ["No cell needs replacing."]


def _over_time(plots: Plots, stressed: Sequence[int]) -> Figure:
    thinned = plots.history.thinned(-math.inf, math.inf, _BUCKETS)
    lines = {key: np.array(values, dtype=float) for key, values in thinned.items()}
    drawing, (cells, total, current) = time_plots(("Cell voltages, V", "Total voltage, V", "Current, A"))
    for cell, volts in enumerate(lines["cells_v"], 1):
        if cell in stressed:
            cells.plot(lines["time_s"], volts, linewidth=1, zorder=3, label=f"cell {cell}")
        else:
            cells.plot(lines["time_s"], volts, linewidth=0.5, color="0.6")
    if stressed:
        cells.legend(loc="upper left", bbox_to_anchor=(1, 1))
    total.plot(lines["time_s"], lines["total_v"], linewidth=1, color="0.2")
    current.plot(lines["time_s"], lines["current_a"], linewidth=1, color="0.2")
    return drawing


def _estimates(cells: Sequence[Mapping[str, Any]], replaced: Mapping[int, str]) -> Figure:
    drawing, axes = time_plots(("ESR, mΩ", "Capacitance, F"))
    columns = ("esr_ohm", "esr_uncertainty_ohm", 1e3), ("capacitance_f", "capacitance_uncertainty_f", 1)
    for plot, (key, deviation, scale) in zip(axes, columns, strict=True):
        for cell in cells:
            colour, hatch = ("C3", "//") if cell["cell"] in replaced else ("C0", None)
            height, whisker = (cell[key] or 0) * scale, 2 * scale * (cell.get(deviation) or 0) or None
            plot.bar(cell["cell"], height, yerr=whisker, edgecolor="white", color=colour, hatch=hatch)
    axes[1].set(xlabel="Cell", xticks=[cell["cell"] for cell in cells])
    return drawing


def _events(page: Page, heading: str, events: Sequence[Mapping[str, Any]]) -> None:
    page.heading(heading)
    if not events:
        page.paragraph("None.")
        return
    if len(events) > _EVENTS_LISTED:
        page.paragraph(f"The first {_EVENTS_LISTED} of {len(events)}; --json gives them all.")
    rows = [
        (
            f"{event['time_s']:.2f}",
            event["kind"].replace("_", " "),
            event["cell"] or "",
            event_value_text(event),
        )
        for event in events[:_EVENTS_LISTED]
    ]
    page.table(("Time s", "Event", "Cell", "Value"), rows)


def write_report(
    path: Path, log_name: str, result: Result, plots: Plots, health: Result | None = None
) -> None:
    cells, replaced, clock = result["cells"], replacements(result), plots.clock
    page = Page(f"Report of {log_name}")
    page.paragraph(f"Cells: {len(cells)}. Length: {clock.time_s:.1f} s. Gaps: {clock.gaps}.")
    page.heading("Cells to replace")
    for line in advice(result):
        page.paragraph(line)
    page.heading("Over time")
    page.plot(_over_time(plots, list(replaced)[:8]), "Cell voltages, total voltage and current over time")
    page.heading("Estimates")
    if result["estimates_from"] == "log":
        page.paragraph("These are the controller's own, as the CAN log last holds them.")
    else:
        sheet = result["data_sheet"]
        page.paragraph(
            f"Health is judged against a data sheet of {sheet['capacitance_f']:g} F, "
            f"{sheet['esr_ohm'] * 1e3:g} mΩ and {sheet['rated_v']:g} V."
        )
    if result["stack_only"]:
        cells = [{**cells[0], "cell": "mean"}]
    elif any(cell["esr_ohm"] or cell["capacitance_f"] for cell in cells):
        page.plot(
            _estimates(cells, replaced), "Each cell's ESR and capacitance; cells to replace are hatched"
        )
    rows = [
        (
            cell["cell"],
            figure(cell["voltage_v"], 3),
            estimate(cell["esr_ohm"], cell.get("esr_uncertainty_ohm"), 3, 1e3),
            estimate(cell["capacitance_f"], cell.get("capacitance_uncertainty_f"), 1),
            figure(cell["capacitance_at_v"], 2),
            figure(judged_health_percent(cell), 0),
            ", ".join(["replace"] * (cell["cell"] in replaced) + cell_notes(cell)),
        )
        for cell in cells
    ]
    page.table(
        ("Cell", "Last V", "ESR mΩ", "C F", "at V", "Health %", "Notes"), rows, [n - 1 for n in replaced]
    )
    if any(cell.get("esr_uncertainty_ohm") or cell.get("capacitance_uncertainty_f") for cell in cells):
        page.paragraph("Whiskers and ± are two standard deviations.")
    add_health(page, health)
    found = [{**event, "time_s": event["time_s"] - clock.start_s} for event in result["events"]]
    _events(page, "Events found by the replay", found)
    if result["recorded_events"]:
        _events(page, "Events that the controller reported", result["recorded_events"])
    page.write(path)
