"""The headers for the module's wires.

Wires go to the two rows in turn, so that neighbouring poles are at most two cells apart. No two headers of a
board have as many poles, so none takes another's plug.
"""

from ultracap_hardware import parts
from ultracap_hardware.circuit import GROUND, Circuit
from ultracap_hardware.cut_offs import STACK

_MOST_CELLS_ON_ONE = 21  # the largest header has 24 poles
_FIRST_POLES = {"sense wires": 22, "balancing wires": 20}
_SENSORS_POLES = 6


def add_cell_wires(circuit: Circuit, cells: int) -> None:
    circuit.block = "cell wires"
    wires = range(cells + 1)
    taken: set[int] = set()
    for role, nets in (
        ("sense wires", [GROUND, *(f"WIRE{wire}" for wire in wires), STACK]),
        ("balancing wires", [f"LEAD{wire}" for wire in wires]),
    ):
        first = len(nets) if cells <= _MOST_CELLS_ON_ONE else _FIRST_POLES[role]
        for index, group in enumerate(group for group in (nets[:first], nets[first:]) if group):
            poles = max(len(group) + len(group) % 2, _SENSORS_POLES + 2)
            while poles in taken:
                poles += 2
            taken.add(poles)
            by_pole = {str(1 + at // 2 + at % 2 * poles // 2): net for at, net in enumerate(group)}
            circuit.add(parts.cell_side_header(poles), role, index=index, **by_pole)
