"""A status document in words: is the module all right, and if not, which cell and why."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ultracap_protocol.faults import FAULTS, LIMIT, PEER_FAULTS, TRIP, WARN, peer_and_cause

# The lowest state of charge of each band, in percent.
BANDS = ((80, "full"), (50, "high"), (30, "medium"), (5, "low"), (0, "empty"))
FLAG_WORDS = {
    "open_wire": "open sense wire",
    "worn_out": "worn out",
    "weak": "weak",
    "self_discharging": "self-discharging",
    "mismatched": "mismatched",
    "balancing": "balancing",
}
_HEADLINES = {TRIP: "Tripped", LIMIT: "Power limited", WARN: "Warning"}
_FAULT_FLAGS = {
    "open_wire": "open_wire",
    "mismatch": "mismatched",
    "weak_cell": "weak",
    "self_discharge": "self_discharging",
}
_FAULT_EXTREMES = {  # the status's field for the worst cell, and the setting that is the limit
    "overvoltage": ("highest_cell", "protection.overvoltage_v"),
    "overvoltage_warning": ("highest_cell", "cell.rated_v"),
    "reverse_voltage": ("lowest_cell", "protection.reverse_v"),
    "undervoltage": ("lowest_cell", "protection.undervoltage_v"),
    "deep_discharge": ("lowest_cell", "protection.deep_discharge_v"),
}


class Problem(NamedTuple):
    fault: str
    reaction: str
    cells: list[int]
    text: str  # on one line: the summary, and the way back where the user must act
    summary: str  # which cells, the fault, and its meaning
    advice: dict[str, str]


def band(state_of_charge_percent: float | None) -> str | None:
    if state_of_charge_percent is None:
        return None
    shown_percent = round(max(state_of_charge_percent, 0))
    return next(name for lowest, name in BANDS if shown_percent >= lowest)


def cell_notes(cell: Mapping[str, Any], found: Iterable[Problem] = ()) -> list[str]:
    """The cell's flags, after those of its problems that have no flag."""
    faults = [p.fault for p in found if cell["cell"] in p.cells and p.fault not in _FAULT_FLAGS]
    return [fault.replace("_", " ") for fault in faults] + [
        words for flag, words in FLAG_WORDS.items() if cell[flag]
    ]


def _logged_cells(fault: str, events: Iterable[Mapping[str, Any]]) -> list[int]:
    """Those for which the fault has set in and not ended."""
    cells: list[int] = []
    for event in events:
        if event["kind"] == fault and event["cell"]:
            cells.append(event["cell"])
        elif event["kind"] == f"{fault}_cleared":
            cells = [cell for cell in cells if event["cell"] not in (None, cell)]
        elif event["kind"] == "started" and fault in _FAULT_EXTREMES:
            cells = []
    return list(dict.fromkeys(cells))


def _cells_of(
    fault: str, status: Mapping[str, Any], events: Iterable[Mapping[str, Any]], settings: Mapping[str, Any]
) -> list[int]:
    """Of a fault of voltage, the worst comes first."""
    flag = _FAULT_FLAGS.get(fault)
    if flag and (flagged := [cell["cell"] for cell in status["cells"] if cell[flag]]):
        return flagged
    logged = _logged_cells(fault, events)
    if fault not in _FAULT_EXTREMES:
        return sorted(logged)
    extreme, limit_key = _FAULT_EXTREMES[fault]
    sign = 1 if extreme == "highest_cell" else -1
    volts = {
        cell["cell"]: sign * cell["voltage_v"] for cell in status["cells"] if cell["voltage_v"] is not None
    }
    past = [cell for cell in volts if limit_key in settings and volts[cell] > sign * settings[limit_key]]
    cells = sorted({*logged, *past}, key=lambda cell: (-volts.get(cell, -math.inf), cell))
    return cells or [status[extreme]] * bool(status.get(extreme))


def _where(fault: str, cells: list[int]) -> str:
    listed = ", ".join(map(str, sorted(cells)))
    if len(cells) > 1 and fault in _FAULT_EXTREMES:
        return f"Cell {cells[0]}, the worst of {len(cells)} cells ({listed}): "
    return f"Cell{'s' * (len(cells) > 1)} {listed}: " if cells else ""


def problems(
    status: Mapping[str, Any],
    events: Iterable[Mapping[str, Any]] = (),
    settings: Mapping[str, Any] | None = None,
) -> list[Problem]:
    """The active faults, gravest first.

    `events`, oldest first, and the limits among the `settings` name the cells that the status does not.
    """
    found, settings = [], settings or {}
    for fault in FAULTS:
        if fault.name in (status["faults"] or ()):
            if not settings.get("fitted.contactor", True):
                fault = fault.without_contactor(settings.get("pack.coordinated", False))
            cells = _cells_of(fault.name, status, events, settings)
            where = _where(fault.name, cells)
            way_back = f" {fault.way_back}." if fault.latches or fault.reaction == TRIP else ""
            summary = f"{where}{fault.name.replace('_', ' ')}. {fault.meaning}."
            text = summary + way_back
            found.append(Problem(fault.name, fault.reaction, cells, text, summary, fault.advice))
    return sorted(found, key=lambda problem: list(_HEADLINES).index(problem.reaction))


def judged_health_percent(cell: Mapping[str, Any]) -> float | None:
    """One estimate can show that a cell is worn. It takes both to show that it is not."""
    both = cell["esr_ohm"] and cell["capacitance_f"]
    return None if cell["health_percent"] == 100 and not both else cell["health_percent"]


def headline(found: list[Problem], backup_ready: bool | None = None) -> str:
    if found:
        return _HEADLINES[found[0].reaction]
    return "Backup not ready" if backup_ready is False else "All right"


def level(found: list[Problem], backup_ready: bool | None) -> str:
    """The gravest reaction, or "ok". A module that would fail its duty is not all right."""
    return found[0].reaction if found else WARN if backup_ready is False else "ok"


def event_value_text(event: Mapping[str, Any]) -> str:
    if event["kind"] in PEER_FAULTS:
        node, cause = peer_and_cause(int(event["value"]))
        return f"node {node}" + f": {cause}" * (cause != event["kind"])
    if event["kind"] == "weak_cell" and not event["value"]:
        return ""  # it stood out from the others before its own ESR was known well enough to give
    return f"{event['value']:g} {event['unit']}".strip() if event["unit"] or event["value"] else ""
