"""A health document in sentences and rows, the same for the terminal, the report and the monitor."""

from collections.abc import Mapping, Sequence
from typing import Any

from ultracap.condition.findings import FLAG_WORDS
from ultracap.health.record import FLAGS
from ultracap.health.trend import HORIZON_H, LEAST_POINTS, QUANTITIES
from ultracap_protocol.backup import REASONS

Document = Mapping[str, Any]

CELL_HEADERS = (
    "Cell",
    "ESR mΩ",
    "Change %",
    "C F",
    "Change %",
    "Health %",
    "Leakage mA",
    "Excess mA",
    "Life left",
    "Notes",
)
CELL_LEGEND = (
    "ESR holds at 25 °C, and capacitance at 70 % of the rated voltage. A change is from the cell's baseline. "
    "The excess is the leakage over the median cell's."
)
# Each unit serves from two of it on.
_TIME_UNITS = (("years", 8766), ("months", 730.5), ("days", 24), ("hours", 1), ("minutes", 1 / 60))
_MOST_RIVALS_NAMED = 5
_TEST_STEPS = {
    "waiting_for_rest": "waiting for the module to rest",
    "capacitance": "measuring the capacitance",
    "resistor": "pulsing the test resistor",
    "settling": "letting the cells settle",
    "leakage": "measuring the leakage",
}


def time_unit(hours: float) -> tuple[str, float]:
    return next((unit for unit in _TIME_UNITS if hours >= 2 * unit[1]), _TIME_UNITS[-1])


def duration(hours: float) -> str:
    name, size_h = time_unit(hours)
    count = hours / size_h
    shown = f"{count:.{int(count < 10 and name == 'years')}f}"
    return f"{shown} {name.removesuffix('s') if shown == '1' else name}"


def _known(value: float | None, form: str, scale: float = 1) -> str:
    return "-" if value is None else format(value * scale, form)


def _cells(numbers: Sequence[int]) -> str:
    return f"Cell{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"


def _no_forecast(document: Document) -> str:
    history = document["history"]
    if len(history) < LEAST_POINTS:
        text = (
            f"No forecast yet: it needs {LEAST_POINTS} daily snapshots, and the history has {len(history)}."
        )
    else:
        seen, horizon = duration(history[-1]["running_h"] - history[0]["running_h"]), duration(HORIZON_H)
        text = f"No forecast: {seen} of history show no ageing that ends a cell's life within {horizon}."
    judged = [cell for cell in document["cells"] if cell["health_percent"] is not None]
    worst = min(judged, key=lambda cell: cell["health_percent"], default=None)
    if worst and worst["health_percent"] < 100:
        text += f" Cell {worst['cell']} has the least health, {worst['health_percent']:.0f} %."
    return text


def outlook(document: Document) -> str:
    """The controller's verdict goes before any trend, which knows nothing of a sudden change."""
    if worn := [cell["cell"] for cell in document["cells"] if cell["worn_out"]]:
        return f"{_cells(worn)} {'have' if worn[1:] else 'has'} reached the end of life."
    if not document["forecasts"]:
        return _no_forecast(document)
    first, *others = document["forecasts"]
    by = next(quantity.words for quantity in QUANTITIES if quantity.key == first["by"])
    if not first["left_h"]:
        return f"By the trend of its {by}, cell {first['cell']} has reached its end of life."
    close = [other["cell"] for other in others if other["left_h"] <= first["most_left_h"]]
    rivals = f" {_cells(close)} may be as soon." if close else ""
    if len(close) > _MOST_RIVALS_NAMED:
        rivals = f" {len(close)} other cells may be as soon."
    return (
        f"Cell {first['cell']} reaches its end of life first, by its {by}: "
        f"in about {duration(first['left_h'])} of running "
        f"({duration(first['least_left_h'])} to {duration(first['most_left_h'])}), "
        f"if it is used as lately.{rivals}"
    )


def duty_lines(document: Document) -> list[str]:
    """None without a backup duty."""
    if not (backup := document.get("backup")):
        return []
    if backup["left_h"] is None:
        if backup["backup_reason"] == "unmeasured":
            return ["The backup duty has no date: the cells have no recent measurement."]
        if backup["hold_up_s"] < backup["duration_s"] and backup["backup_reason"] != "worn":
            return [f"The backup duty is not met now: {REASONS.get(backup['backup_reason'], 'see status')}."]
        return ["The backup duty is met, and the history shows no ageing yet that would end that."]
    if not backup["left_h"]:
        return [f"The backup duty is no longer met. Cell {backup['backup_cell']} limits it."]
    return [
        f"The backup duty will be met until about {backup['date']}: {duration(backup['left_h'])} more, "
        "at today's voltage and temperature."
    ]


def lifetime_lines(lifetime: Document) -> list[str]:
    cell = f" (cell {lifetime['highest_cell']})" if lifetime["highest_cell"] else ""
    return [
        f"In {duration(lifetime['running_h'])} of running: "
        f"{lifetime['energy_in_wh'] / 1000:.3f} kWh and {lifetime['charge_in_ah']:.1f} Ah in, "
        f"{lifetime['energy_out_wh'] / 1000:.3f} kWh and {lifetime['charge_out_ah']:.1f} Ah out.",
        f"Highest: {_known(lifetime['highest_cell_v'], '.3f')} V{cell}, "
        f"{lifetime['highest_charge_a']:.1f} A charging, "
        f"{lifetime['highest_discharge_a']:.1f} A discharging, "
        f"{_known(lifetime['highest_temperature_c'], 'z.0f')} °C.",
    ]


def standstill_step(test: Document) -> str | None:
    if not (step := _TEST_STEPS.get(test["state"])):
        return None
    cell = f" of cell {test['cell']}" if test["state"] == "capacitance" and test["cell"] else ""
    return f"The standstill test is {step}{cell}."


def standstill_line(document: Document) -> str:
    test = document["test"]
    if step := standstill_step(test):
        return step
    if test["tested_h"] is None:
        return "No standstill test has been finished."
    ago_h = max(document["lifetime"]["running_h"] - test["tested_h"], 0)
    spared = " It gave no pulse, to keep the reserve." if test["outcome"] == "no_reserve" else ""
    return f"The last standstill test ended {duration(ago_h)} of running ago.{spared}"


def findings(document: Document) -> list[str]:
    """A sentence for each of the controller's flags that some cell has."""
    flagged = {flag: [cell["cell"] for cell in document["cells"] if cell[flag]] for flag in FLAGS}
    lines = [f"{_cells(cells)}: {FLAG_WORDS[flag]}." for flag, cells in flagged.items() if cells]
    return lines or ["No cell stands out."]


def cell_rows(document: Document) -> list[tuple[str, ...]]:
    """Under CELL_HEADERS."""
    left_h = {forecast["cell"]: forecast["left_h"] for forecast in document["forecasts"]}

    def change(today: float | None, baseline: float | None) -> str:
        return _known(today / baseline - 1 if today and baseline else None, "+z.1f", 100)

    def life_left(cell: Document) -> str:
        hours = 0 if cell["worn_out"] else left_h.get(cell["cell"])
        return "-" if hours is None else duration(hours) if hours else "none"

    return [
        (
            str(cell["cell"]),
            _known(cell["esr_at_25c_ohm"], ".3f", 1e3),
            change(cell["esr_at_25c_ohm"], cell["baseline_esr_ohm"]),
            _known(cell["standard_capacitance_f"], ".1f"),
            change(cell["standard_capacitance_f"], cell["baseline_capacitance_f"]),
            _known(cell["health_percent"], ".0f"),
            _known(cell["leakage_a"], ".2f", 1e3),
            _known(cell["excess_leakage_a"], "+z.2f", 1e3),
            life_left(cell),
            ", ".join(FLAG_WORDS[flag] for flag in FLAGS if cell[flag]),
        )
        for cell in document["cells"]
    ]
