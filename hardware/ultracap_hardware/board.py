"""The whole board."""

from ultracap_hardware import parts
from ultracap_hardware.balancer import add_balancer
from ultracap_hardware.buses import add_buses
from ultracap_hardware.cell_wires import add_cell_wires
from ultracap_hardware.circuit import Circuit
from ultracap_hardware.controller import add_controller
from ultracap_hardware.cut_offs import CELL_CUT_OFF_V, add_cut_offs
from ultracap_hardware.front_end import add_front_end
from ultracap_hardware.sensors import add_sensors
from ultracap_hardware.supply import SUPPLIES, add_supply

MOST_CELLS = 31
TEST_POINTS = (
    "GND", "P15V", "P5V", "P3V3", "VREF", "HEARTBEAT", "STACK_OK", "V_GND", "V_SUPPLY", "V_5V",
    "B_GND", "B_12V",
)  # fmt: skip


def board(
    cells: int = 20,
    small_cells: bool = False,
    extra_inputs: bool = True,
    supply_v: int = 24,
    cut_off_v: float | None = None,
) -> Circuit:
    if not 1 <= cells <= MOST_CELLS:
        raise ValueError(f"the circuit takes 1 to {MOST_CELLS} cells, not {cells}")
    circuit = Circuit()
    add_supply(circuit, SUPPLIES[supply_v])
    add_controller(circuit)
    add_buses(circuit)
    add_cut_offs(circuit, cut_off_v or CELL_CUT_OFF_V * cells)
    add_cell_wires(circuit, cells)
    add_front_end(circuit, cells)
    add_sensors(circuit, extra_inputs)
    add_balancer(circuit, cells, small_cells, SUPPLIES[supply_v])
    circuit.block = "test points"
    for net in TEST_POINTS:
        circuit.add(parts.TEST_POINT, f"test point {net}", net)
    return circuit
