"""How full a module or a cell is, by the energy that it can still give.

A capacitor at its minimum, half of its rated voltage, has a state of charge of 50 % and nothing usable left.
"""

from collections.abc import Mapping
from typing import Any

from ultracap_protocol.setting import Value

SETTINGS_NEEDED = ("module.chemistry", "cell.rated_v", "cell.minimum_v", "cell.capacitance_rise_percent")


def cell_usable_percent(cell: Mapping[str, Any], settings: Mapping[str, Value]) -> float | None:
    """0 at `cell.minimum_v` and 100 at `cell.rated_v`. A lithium-ion cell's is its state of charge."""
    if cell["voltage_v"] is None or not settings:
        return None
    if settings["module.chemistry"] != "capacitor":
        return cell["state_of_charge_percent"]
    rated_v, rise = float(settings["cell.rated_v"]), float(settings["cell.capacitance_rise_percent"]) / 100

    def energy(voltage_v: float) -> float:
        share = min(max(voltage_v / rated_v, 0), 1)
        return share**2 / 2 + rise * share**3 / 3

    empty = energy(float(settings["cell.minimum_v"]))
    return round(100 * max(energy(cell["voltage_v"]) - empty, 0) / (energy(rated_v) - empty), 1)


def module_usable_percent(status: Mapping[str, Any], settings: Mapping[str, Value]) -> float | None:
    """The controller's figure. An older firmware or a table has none, and gets it by the same method.

    That is the energy until the first cell is empty, over that and the energy until the first is full.
    """
    if status.get("usable_percent") is not None:
        return float(status["usable_percent"])
    known = [
        percent for cell in status["cells"] if (percent := cell_usable_percent(cell, settings)) is not None
    ]
    if not known or len(known) < len(status["cells"]):
        return None
    if settings["module.chemistry"] != "capacitor":
        return min(known)
    usable, restorable = (_energy_to_limit(status, settings, charging) for charging in (False, True))
    return round(100 * usable / (usable + restorable), 1) if usable else 0.0


def _energy_to_limit(status: Mapping[str, Any], settings: Mapping[str, Value], charging: bool) -> float:
    """The same charge passes through every cell. Without estimates, the cells count as alike."""
    rated_v, rise = float(settings["cell.rated_v"]), float(settings["cell.capacitance_rise_percent"]) / 100
    limit_v, sign = (rated_v, 1) if charging else (float(settings["cell.minimum_v"]), -1)
    cells, current_a = status["cells"], status.get("current_a") or 0

    def shape(voltage_v: float) -> float:
        return 1 + rise * max(voltage_v, 0) / rated_v

    sheet_ohm = float(settings.get("cell.esr_ohm", 0))
    inner_v = [cell["voltage_v"] - current_a * (cell.get("esr_ohm") or sheet_ohm) for cell in cells]
    sizes = [1.0] * len(cells)
    if all(cell.get("capacitance_f") and cell.get("capacitance_at_v") for cell in cells):
        sizes = [cell["capacitance_f"] / shape(cell["capacitance_at_v"]) for cell in cells]
    farads = [size * shape((volts + limit_v) / 2) for size, volts in zip(sizes, inner_v, strict=True)]
    charge_c = max(0, min(sign * (limit_v - volts) * f for volts, f in zip(inner_v, farads, strict=True)))
    return float(charge_c * (sum(inner_v) + sign * charge_c * sum(1 / f for f in farads) / 2))
