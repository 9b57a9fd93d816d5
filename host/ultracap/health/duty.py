"""The date on which a module will no longer meet its backup duty, if its cells go on ageing as they have.

Each cell's ESR and capacitance follow their trend. The hold-up time that they give is scaled to the one that
the controller tells today, so the date is the one on which its `backup_ready` ends.
"""

import datetime
import math
from collections.abc import Mapping, Sequence
from typing import Any

from ultracap.health.trend import HORIZON_H, QUANTITIES, rates_per_h
from ultracap_protocol.setting import Value

_STEPS = 400
_HALVINGS = 16
_TOLD = ("hold_up_s", "backup_ready", "backup_reason", "backup_cell", "backup_age_s")


def _hold_up_s(
    volts: Sequence[float], ohms: Sequence[float], farads: Sequence[float], settings: Mapping[str, Value]
) -> float:
    """With constant capacitances, in steps of charge."""
    power_w, min_v = float(settings["backup.power_w"]), float(settings["backup.min_v"])
    step_c = min(v * f for v, f in zip(volts, farads, strict=True)) / _STEPS
    time_s, last_room_v, last_s = 0.0, 0.0, 0.0
    for step in range(_STEPS):
        inner_v = [v - step * step_c / f for v, f in zip(volts, farads, strict=True)]
        square = sum(inner_v) ** 2 - 4 * sum(ohms) * power_w
        if square < 0 or step_c <= 0:
            break
        terminal_v = (sum(inner_v) + math.sqrt(square)) / 2
        lowest_v = min(v - r * power_w / terminal_v for v, r in zip(inner_v, ohms, strict=True))
        room_v = min((terminal_v - min_v) / len(volts), lowest_v - float(settings["cell.minimum_v"]))
        if room_v <= 0:
            return time_s - last_s * room_v / (room_v - last_room_v) if step else 0.0
        last_room_v, last_s = room_v, step_c * terminal_v / power_w
        time_s += last_s
    return time_s


def _left_h(
    record: Mapping[str, Any], status: Mapping[str, Any], settings: Mapping[str, Value]
) -> int | None:
    cells, duration_s = status["cells"], float(settings["backup.duration_s"])
    if status["hold_up_s"] < duration_s:
        return 0 if status["backup_reason"] == "worn" else None
    known = all(cell["esr_ohm"] and cell["capacitance_f"] and cell["voltage_v"] for cell in cells)
    if not known or len(cells) != len(record["cells"]):
        return None
    rises, losses = (rates_per_h(record, quantity) for quantity in QUANTITIES)

    def after(hours: float) -> float:
        ohms = [cell["esr_ohm"] * (1 + rate * hours) for cell, rate in zip(cells, rises, strict=True)]
        farads = [
            cell["capacitance_f"] * max(1 - rate * hours, 1e-3)
            for cell, rate in zip(cells, losses, strict=True)
        ]
        return _hold_up_s([cell["voltage_v"] for cell in cells], ohms, farads, settings)

    needed_s = after(0) * duration_s / status["hold_up_s"]
    if after(HORIZON_H) >= needed_s:
        return None
    met_h, failed_h = 0.0, float(HORIZON_H)
    for _ in range(_HALVINGS):
        middle_h = (met_h + failed_h) / 2
        met_h, failed_h = (middle_h, failed_h) if after(middle_h) >= needed_s else (met_h, middle_h)
    return max(1, round(met_h))


def duty_forecast(
    record: Mapping[str, Any], status: Mapping[str, Any], settings: Mapping[str, Value]
) -> dict[str, Any] | None:
    """None without a duty. `left_h` and `date` are None where no ageing shows that would end it."""
    if status.get("backup_ready") is None or "backup.power_w" not in settings:
        return None
    left_h = _left_h(record, status, settings)
    date = None if left_h is None else (datetime.datetime.now() + datetime.timedelta(hours=left_h)).date()
    return {
        "power_w": settings["backup.power_w"],
        "duration_s": settings["backup.duration_s"],
        **{key: status[key] for key in _TOLD},
        "left_h": left_h,
        "date": date and date.isoformat(),
    }
