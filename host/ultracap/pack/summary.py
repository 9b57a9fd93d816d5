"""The document that `ultracap pack` prints."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from typing import Any

from ultracap.condition.findings import problems
from ultracap.pack import limits
from ultracap.pack.bus_load import MOST_LOAD_PERCENT
from ultracap.pack.layout import node_words
from ultracap.pack.state import Pack
from ultracap_protocol.faults import PEER_FAULTS, TRIP

Status = Mapping[str, Any]

_ENERGIES = [key for key, figure in limits.FIGURES.items() if figure.duration_s is None]
_MODULE_KEYS = ("state", "faults", "stack_voltage_v", "current_a", "temperature_c", "highest_v", "lowest_v")
_NEEDED = ("stack_voltage_v", "current_a", "cell_count", *limits.FIGURES)
# A module in one of these conditions sets the power limits to zero.
_STOPPING = {
    "silent": "silent",
    "duplicate": "two controllers have this number; give one another can.node",
    "tripped": "tripped",
    "unmeasured": "no measurement yet",
}


def _condition(status: Status | None, duplicated: bool) -> str:
    if status is None:
        return "silent"
    if duplicated:
        return "duplicate"
    own = {**status, "faults": [fault for fault in status["faults"] or () if fault not in PEER_FAULTS]}
    if any(problem.reaction == TRIP for problem in problems(own)):
        return "tripped"
    if any(status[key] is None for key in _NEEDED):
        return "unmeasured"
    return "warning" if own["faults"] else "ok"


def _electrical(statuses: Mapping[int, Status]) -> dict[int, limits.Module]:
    """A cell that has no estimate yet counts as the mean of those that have."""
    cells = [cell for status in statuses.values() for cell in status["cells"]]
    usual_ohm = fmean([cell["esr_ohm"] for cell in cells if cell["esr_ohm"]] or [0])
    usual_per_f = fmean([1 / cell["capacitance_f"] for cell in cells if cell["capacitance_f"]] or [0])
    modules = {}
    for node, status in statuses.items():
        esr_ohm = sum(cell["esr_ohm"] or usual_ohm for cell in status["cells"])
        per_f = sum(1 / f if (f := cell["capacitance_f"]) else usual_per_f for cell in status["cells"])
        inner_v = status["stack_voltage_v"] - status["current_a"] * esr_ohm
        modules[node] = limits.Module(inner_v, esr_ohm, per_f, status)
    return modules


def _string(number: int, nodes: list[int], measured: Mapping[int, Status]) -> dict[str, Any]:
    known = [measured[node] for node in nodes if node in measured]
    whole = len(known) == len(nodes)
    return {
        "string": number,
        "nodes": nodes,
        "voltage_v": round(sum(status["stack_voltage_v"] for status in known), 3) if whole else None,
        "current_a": round(fmean(status["current_a"] for status in known), 2) if known else None,
        "closed": all(status["state"] == "closed" for status in known) if whole else None,
    }


def _figures(strings: Sequence[Status], measured: Mapping[int, Status], stopped: bool) -> dict[str, Any]:
    """Of the closed strings. While none is, they are what closing them all would allow."""
    figures: dict[str, float | None] = dict.fromkeys(limits.FIGURES, 0.0)
    if not strings or any(string["voltage_v"] is None for string in strings):
        return figures | dict.fromkeys(_ENERGIES)
    modules = _electrical(measured)
    counted = [string for string in strings if string["closed"]] or strings
    parallel = [[modules[node] for node in string["nodes"]] for string in counted]
    return figures | {
        key: round(limits.combined(parallel, key)) for key in (_ENERGIES if stopped else figures)
    }


def _decided(decision: Status, strings: Sequence[Status], measured: Mapping[int, Status]) -> dict[str, Any]:
    """The pack's own word. The powers are those of its closed strings, within the currents that it allows."""
    closed = [string for string in strings if string["closed"]]
    figures = _figures(closed, measured, stopped=False)
    for key, figure in limits.FIGURES.items():
        allowed_a = decision["charge_limit_a" if figure.sign > 0 else "discharge_limit_a"]
        allowed_w = round(allowed_a * (decision["voltage_v"] or 0))
        figures[key] = decision[key] if key in _ENERGIES else min(figures[key], allowed_w)
    stopped = decision["reason"] and decision["state"] != "closed"
    return figures | {"stopped_by": [decision["reason"]] if stopped else []}


def _weakest_cell(statuses: Mapping[int, Status]) -> dict[str, Any] | None:
    """The one in worst health among those that their controller calls worn out or weak, or else among all."""
    cells = [
        {"node": node, **cell}
        for node, status in statuses.items()
        for cell in status["cells"]
        if cell["health_percent"] is not None or cell["weak"]
    ]

    def weakness(cell: Status) -> tuple[bool, bool, float, float]:
        return (
            bool(cell["worn_out"]),
            bool(cell["weak"]),
            -(cell["health_percent"] or 0),
            cell["esr_ohm"] or 0,
        )

    return max(cells, key=weakness, default=None)


def _extreme_cell(measured: Mapping[int, Status], which: str, sign: int) -> dict[str, Any] | None:
    cells = [
        {"node": node, "cell": status[f"{which}_cell"], "voltage_v": status[f"{which}_v"]}
        for node, status in measured.items()
    ]
    return max(cells, key=lambda cell: sign * cell["voltage_v"], default=None)


def _stops(modules: Sequence[Status]) -> Iterator[str]:
    if not modules:
        yield "no controller is heard"
    for condition, words in _STOPPING.items():
        if found := [module for module in modules if module["condition"] == condition]:
            yield f"{node_words(module['node'] for module in found)}: {words}"


def _notes(
    pack: Pack, strings: Sequence[Status], strays: list[int], load: float | None, decision: Status | None
) -> Iterator[str]:
    if pack.layout is None:
        yield (
            "No layout is known: the nodes heard count as one string, and one never heard goes unnoticed. "
            "Set pack.strings and pack.series, or give --layout."
        )
    if strays:
        yield f"Outside the layout {pack.layout}, and not counted: {node_words(strays)}."
    opened = [str(string["string"]) for string in strings if string["closed"] is False]
    if decision:
        if decision["reason"] and decision["state"] == "closed":
            yield f"Held back by {decision['reason']}."
    elif opened and len(opened) == len(strings):
        yield "No string is closed: the figures are for all strings, once they are."
    elif opened:
        yield f"Open, and not counted: string {', '.join(opened)}."
    if load is not None and load > MOST_LOAD_PERCENT:
        yield f"The bus load is above {MOST_LOAD_PERCENT} %. Lengthen the can.*_period_s settings."


def summarize(pack: Pack, now_s: float) -> dict[str, Any]:
    heard, members = pack.nodes, pack.members
    string_of = {node: number for number, nodes in enumerate(members, 1) for node in nodes}
    statuses = pack.statuses(now_s)
    strays = [node for node in statuses if node not in string_of]
    statuses = {node: status for node, status in statuses.items() if node in string_of}
    modules = [
        {
            "node": node,
            "string": number,
            "condition": _condition(statuses.get(node), node in heard and heard[node].duplicated(now_s)),
            **{key: statuses.get(node, {}).get(key) for key in _MODULE_KEYS},
        }
        for node, number in string_of.items()
    ]
    measured = {
        node: status
        for node, status in statuses.items()
        if all(status[key] is not None for key in _NEEDED) and not heard[node].duplicated(now_s)
    }
    strings = [_string(number, nodes, measured) for number, nodes in enumerate(members, 1)]
    stops = list(_stops(modules))
    load = pack.meter.percent(now_s)
    decision = pack.decision.document(now_s)
    return {
        "layout": pack.layout and str(pack.layout),
        "nodes": sorted([*statuses, *strays]),
        "bus_load_percent": None if load is None else round(load, 1),
        **_figures(strings, measured, bool(stops)),
        "stopped_by": stops,
        **(_decided(decision, strings, measured) if decision else {}),
        "decision": decision,
        "notes": list(_notes(pack, strings, strays, load, decision)),
        "weakest_cell": _weakest_cell(statuses),
        "highest_cell": _extreme_cell(measured, "highest", 1),
        "lowest_cell": _extreme_cell(measured, "lowest", -1),
        "strings": strings,
        "modules": modules,
    }
