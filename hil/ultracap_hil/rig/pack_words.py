"""The actions and quantities of a scenario that has a [pack]."""

import copy
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np

from ultracap.pack.decision import DECIDED_KEYS
from ultracap.pack.limits import FIGURES
from ultracap_hil.pack.common_link import CommonLink
from ultracap_hil.plant.cells import CellString
from ultracap_hil.rig import actions
from ultracap_hil.rig.checks import AT_THE_END, Value
from ultracap_hil.rig.loads import LoadTable
from ultracap_hil.rig.registry import FaultName, Registry, between, convert, known
from ultracap_hil.wiring.flash_image import settings_in_force
from ultracap_protocol.settings import SETTINGS

if TYPE_CHECKING:
    from ultracap_hil.rig.pack_run import PackRun

PACK_ACTIONS = Registry("do")
PACK_QUANTITIES = Registry("quantity")

# Those that touch only the plant, and so need no link of their own to the module.
_MODULE_ACTIONS = Registry("do")
for _action in (
    *(actions.set_cell, actions.change_cell, actions.temperature, actions.interlock, actions.contactor),
    *(actions.open_wire, actions.reference, actions.mend_wires, actions.sense_error, actions.adc),
    *(actions.thermistor, actions.current_sensor),
):
    _MODULE_ACTIONS.add(_action)

Node = Annotated[int, lambda node, context: between(0, context.nodes - 1)(node, context)]
ModuleAction = Annotated[
    Any, lambda table, context: _MODULE_ACTIONS.bind(convert(table, dict, context), context)[0]
]
PackKey = Annotated[str, lambda key, _: known(key, [*FIGURES, "bus_load_percent"])]
DecidedKey = Annotated[str, lambda key, _: known(key, [*DECIDED_KEYS, "reason"])]


@PACK_ACTIONS.add
def load(run: "PackRun", *, load: LoadTable) -> None:
    """Change to another load on the pack, whose time starts now."""
    run.bench.set_load(load(run))


@PACK_ACTIONS.add
def module(
    run: "PackRun", *, action: ModuleAction, node: Node | None = None, raises: FaultName | None = None
) -> None:
    """Do an action on a module's cells or sensors; without `node`, on the next module each time. The fault
    that it `raises` counts towards fault_delay_s."""
    chosen = run.next_module() if node is None else run.modules[node]
    action(chosen)
    if raises:
        chosen.expect(raises)


@PACK_ACTIONS.add
def plug(run: "PackRun", *, node: Node, connected: bool) -> None:
    """Pull a module's CAN plug, or put it back. The module goes on carrying the current."""
    run.bench.ports[node].plugged = connected


@PACK_ACTIONS.add
def ask(run: "PackRun", *, to: Literal["close", "open", "clear"], node: Node = 0) -> None:
    """Send one request over the bus. With pack.coordinated, node 0 takes it for the whole pack."""
    run.bench.request("clear_faults" if to == "clear" else "set_contactor", int(to == "close"), node)


@PACK_QUANTITIES.add
def answer(run: "PackRun") -> Value:
    """The result of the last request that was answered: "ok", "tripped" and so on."""
    return run.bench.answers[-1] if run.bench.answers else None


@PACK_QUANTITIES.add
def closed_strings(run: "PackRun") -> int:
    """How many strings truly have their contacts closed."""
    return sum(run.bench.string_closed(string + 1) for string in range(len(run.bench.pack.members)))


@PACK_QUANTITIES.add
def decided(run: "PackRun", *, key: DecidedKey) -> Value:
    """A figure of a coordinated pack's own frames, as under `decision` in `ultracap pack --json`."""
    value: Value = (run.bench.pack.decision.document(run.bench.time_s) or {}).get(key)
    return "none" if value is None and key in ("cause", "reason") else value


@PACK_QUANTITIES.add
def blamed(run: "PackRun", *, node: Node = 0) -> Value:
    """What this node's last event about another module says, as "node 3: overvoltage"."""
    events = [event for event in run.events if event["node"] == node and "peer" in event]
    return f"node {events[-1]['peer']}: {events[-1]['cause']}" if events else None


@PACK_QUANTITIES.add
def inrush_a(run: "PackRun") -> float:
    """The largest current at the instant of a closing."""
    link = run.bench.circuit
    return link.inrush_a if isinstance(link, CommonLink) else max(m.plant.path.inrush_a for m in run.modules)


@PACK_QUANTITIES.add
def pack_voltage_error_v(run: "PackRun") -> float | None:
    """The pack's own figure against the mean of its closed strings, or else of all."""
    said_v = (run.bench.pack.decision.document(run.bench.time_s) or {}).get("voltage_v")
    strings = run.bench.pack.members
    closed = [nodes for number, nodes in enumerate(strings, 1) if run.bench.string_closed(number)]
    true_v = np.mean(
        [sum(run.modules[node].plant.cell_v.sum() for node in nodes) for nodes in closed or strings]
    )
    return None if said_v is None else abs(said_v - float(true_v))


def _most_for_10_s_a(cells: CellString, minimum_v: float) -> float:
    """The constant discharge that takes the first cell to its minimum in 10 s, by bisection."""
    low_a, high_a = 0.0, float((cells.capacitance_f * cells.inner_v).min()) / 10
    for _ in range(12):
        current_a, drawn = (low_a + high_a) / 2, copy.deepcopy(cells)
        for _ in range(100):
            drawn.step(0.1, -current_a)
        holds = drawn.terminal_v(-current_a).min() >= minimum_v
        low_a, high_a = (current_a, high_a) if holds else (low_a, current_a)
    return low_a


@PACK_QUANTITIES.add
def discharge_limit_percent(run: "PackRun") -> float | None:
    """The pack's own limit, as a share of what its closed strings would truly give for 10 s. Use at_s."""
    said_a = (run.bench.pack.decision.document(run.bench.time_s) or {}).get("discharge_limit_a")
    minimum_v = float(
        SETTINGS["cell.minimum_v"].from_raw(settings_in_force(run.scenario.settings)["cell.minimum_v"])
    )
    closed = [
        nodes for number, nodes in enumerate(run.bench.pack.members, 1) if run.bench.string_closed(number)
    ]
    each_a = [
        _most_for_10_s_a(run.modules[node].plant.cells, minimum_v) for nodes in closed for node in nodes
    ]
    true_a = len(closed) * min(each_a, default=0)
    return 100 * said_a / true_a if said_a is not None and true_a else None


@PACK_QUANTITIES.add
def bus_load_percent(run: "PackRun") -> float:
    """The share of the last second for which the bus was truly busy."""
    return run.bus_load_percent


@PACK_QUANTITIES.add
def reported(run: "PackRun", *, key: PackKey) -> Value:
    """A figure of `ultracap pack --json`."""
    return run.reported(key)


@PACK_QUANTITIES.add
def condition(run: "PackRun", *, node: Node) -> Value:
    """What `ultracap pack` says of a module: "ok", "warning", "tripped", "silent" and so on."""
    return str(run.summary["modules"][node]["condition"])


@PACK_QUANTITIES.add
def string_voltage_error_v(run: "PackRun") -> float | None:
    """The largest error in the string voltages that `ultracap pack` gives."""
    strings = run.summary["strings"]
    if any(string["voltage_v"] is None for string in strings):
        return None
    return max(
        abs(
            string["voltage_v"] - sum(float(run.modules[node].plant.cell_v.sum()) for node in string["nodes"])
        )
        for string in strings
    )


@PACK_QUANTITIES.add
def highest_cell_v(run: "PackRun") -> float:
    """The highest true cell voltage anywhere."""
    return float(run.cell_v.max())


@PACK_QUANTITIES.add
def lowest_cell_v(run: "PackRun") -> float:
    """The lowest true cell voltage anywhere."""
    return float(run.cell_v.min())


@PACK_QUANTITIES.add
def weakest_cell(run: "PackRun") -> Value:
    """The one that `ultracap pack` names, as "node 3, cell 7"."""
    cell = run.summary["weakest_cell"]
    return f"node {cell['node']}, cell {cell['cell']}" if cell else None


@PACK_QUANTITIES.add
def weak_cells(run: "PackRun") -> int:
    """How many cells their controllers call weak."""
    statuses = run.bench.pack.statuses(run.bench.time_s).values()
    return sum(bool(cell["weak"]) for status in statuses for cell in status["cells"])


@PACK_QUANTITIES.add
def fault_delay_s(run: "PackRun") -> float | None:
    """The longest time from an action with `raises` until a status with that fault had crossed the bus."""
    delays_s = [delay_s for module in run.modules for delay_s in module.fault_delays_s]
    return None if any(module.expected for module in run.modules) else max(delays_s, default=None)


AT_THE_END.update((weakest_cell, weak_cells, fault_delay_s, inrush_a))
