"""Where things go.

The cells' part lies left of x = 0, with a column for each channel, and grows to the left. The rest is the
same on both boards: the controller, then the barrier, then the vehicle's side.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from ultracap_hardware.circuit import GROUND, Component
from ultracap_hardware.front_end import BUSES, HIGH_RAIL, LOW_RAIL, banks
from ultracap_hardware.layout.geometry import GRID_MM, Box, Plane, Point, around
from ultracap_hardware.layout.rules import CREEPAGE_MM, EDGE_MM
from ultracap_hardware.supply import LOGIC_RAIL, VEHICLE_GROUND, VEHICLE_RAIL, on_vehicle_side

BARRIER_X = 98 * GRID_MM
_RIGHT, _BOTTOM = 112.0, 180.0
_LEFT = {6: -60.0, 20: -146.0}
SIZES = tuple(_LEFT)
_PITCH = 10 * GRID_MM
_SCREW_MM = 6.0  # its head, or a spacer
_INSET_MM = 4.5


@dataclass(frozen=True)
class Spot:
    role: str
    index: int | None
    centre: Point
    degrees: int = 0


_HEADERS_X = _RIGHT - 5.5
_COMMON = (
    Spot("Pico", None, (14, 27.3)),
    Spot("UART", None, (31, 51)),
    Spot("sensors' wires", None, (35, 11), 180),
    Spot("link's wire", None, (51, 11), 180),
    Spot("buffers", None, (41, 31)),
    Spot("extra inputs", None, (34, 42), 90),
    Spot("ADC's reference", None, (30, 24)),
    Spot("CAN controller", None, (42, 60)),
    Spot("jumpers", None, (44, 86)),
    Spot("drive", None, (11, 79)),
    Spot("amplifier", None, (11, 97)),
    Spot("comparators", None, (40, 110)),
    Spot("cell's number", None, (18, 118)),
    Spot("bank decoder", None, (7, 118)),
    Spot("coil's delay", None, (8, 133)),
    Spot("current's delay", None, (17, 133)),
    Spot("5 V", None, (36, 136), 90),
    Spot("current's coupler", None, (20, 148), 270),
    Spot("regulator", None, (35, 163)),
    Spot("ballast", None, (15, 166), 180),
    Spot("RS-485 transceiver", None, (BARRIER_X, 45)),
    Spot("transceiver", None, (BARRIER_X, 58.5)),
    *(Spot("contact's coupler", index, (BARRIER_X, 78 - 8 * index), 180) for index in range(2)),
    *(Spot("photo-relay", index, (BARRIER_X, 94 - 8 * index)) for index in range(2)),
    *(Spot("output's coupler", index, (BARRIER_X, 118 - 8 * index)) for index in range(3)),
    Spot("15 V", None, (BARRIER_X, 135), 270),
    Spot("12 V", None, (BARRIER_X, 162), 270),
    Spot("bus's 5 V", None, (78, 20)),
    Spot("buses", None, (_HEADERS_X, 34), 90),
    Spot("contacts", None, (_HEADERS_X, 73), 90),
    Spot("coils", None, (_HEADERS_X, 114), 90),
    *(Spot("coil switch", index, (79, 116.5 - 9.5 * index)) for index in range(3)),
    Spot("supply", None, (_HEADERS_X, 152), 90),
    Spot("supply's fuse", None, (93, 159), 180),
    Spot("supply's suppressor", None, (90, 166), 270),
    Spot("supply's diode", None, (85, 151), 270),
    Spot("supply's bulk", None, (88, 139)),
)
_ANALOGUE = Box(26, 16, 58, 49)
_REGIONS = {
    "buffers": _ANALOGUE,
    "reference": Box(26, 2, 58, 49),
    "current": _ANALOGUE,
    "thermistor": _ANALOGUE,
    "extra inputs": Box(26, 2, 58, 54),
    "scan lines": Box(1, 55, 27, 70),
    "drive": Box(1, 70, 30, 90),
    "amplifier": Box(1, 89, 27, 109),
    "cut-offs": Box(25, 98, 57, 128),
    "balancer's source": Box(8, 152, 46, 178),
}


class FloorPlan:
    def __init__(self, cells: int) -> None:
        self.cells = cells
        left = _LEFT[cells]
        self.outline = Box(left, 0, _RIGHT, _BOTTOM)
        # A little more than the rule, so that rounding cannot break it.
        self.gap = around((BARRIER_X, _BOTTOM / 2), CREEPAGE_MM + 0.1, _BOTTOM)
        inner = self.outline.grown(-EDGE_MM)
        self.cell_side = inner._replace(right=self.gap.left)
        self.vehicle_side = inner._replace(left=self.gap.right)
        across = (left + _INSET_MM, _RIGHT - _INSET_MM, *[-6.0] * (cells > SIZES[0]))
        self.holes = [(x, y) for x in across for y in (_INSET_MM, _BOTTOM - _INSET_MM)]
        self.fiducials = [(left + 15, 3.5), (left + 15, _BOTTOM - 3.5), (96.0, 3.5)]
        self.quiet = Box(left, 14, -3, 100)  # the channels: no place for a digital line
        self.bus_lanes = {bus: (140 + 2 * lane) * GRID_MM for lane, bus in enumerate(BUSES)}

    @property
    def screws(self) -> list[Box]:
        """Free of copper. A screw is at the vehicle's potential, so the cells' side keeps its creepage."""
        sizes = (_SCREW_MM + (2 * CREEPAGE_MM if x < BARRIER_X else 1) for x, _ in self.holes)
        return [around(hole, size, size) for hole, size in zip(self.holes, sizes, strict=True)]

    def side_of(self, net: str) -> Box:
        return self.vehicle_side if on_vehicle_side(net) else self.cell_side

    def region_of(self, component: Component) -> Box:
        """For a component without a spot of its own."""
        net = next(iter(component.nets.values()))
        if on_vehicle_side(net):
            return self.vehicle_side
        if net.startswith("B_"):
            return _REGIONS["balancer's source"]
        return _REGIONS.get(component.block, self.cell_side._replace(left=0))

    @property
    def planes(self) -> list[Plane]:
        """Where two overlap, the later one has the place."""
        left, top, right, bottom = self.cell_side
        logic = [(0, top), (right, top), (right, 124), (left, 124), (left, 108), (32, 108), (32, 68), (0, 68)]
        source = Box(8, 151, right, bottom).corners
        return [
            Plane(GROUND, "In1.Cu", self.cell_side.corners),
            Plane(GROUND, "In2.Cu", self.cell_side.corners),
            Plane(LOGIC_RAIL, "In2.Cu", logic),
            Plane(HIGH_RAIL, "In2.Cu", Box(left, 68, 32, 108).corners),
            Plane(LOW_RAIL, "In2.Cu", Box(left, 121, right, bottom).corners),
            Plane("B_GND", "In1.Cu", source),
            Plane("B_12V", "In2.Cu", source),
            Plane(VEHICLE_GROUND, "In1.Cu", self.vehicle_side.corners),
            Plane(VEHICLE_RAIL, "In2.Cu", self.vehicle_side.corners),
            # These spread the heat of the balancer's ballast and regulator, and of the supply's diode.
            Plane("B_PLUS", "F.Cu", Box(3, 157, 14.5, 178).corners),
            Plane("B_BLOCKED", "F.Cu", Box(15.5, 157, 26, 178).corners),
            Plane("B_GND", "F.Cu", Box(27, 153, 46, 178).corners),
            Plane(VEHICLE_RAIL, "F.Cu", Box(79, 131, 101, 156).corners),
        ]

    def spots(self) -> Iterator[Spot]:
        yield from _COMMON
        middle = (_column(1) + _column(self.cells)) / 2 + _PITCH / 2
        yield Spot("sense wires", 0, (middle, 9), 180)
        yield Spot("balancing wires", 0, (middle, _BOTTOM - 8), 180)
        for n in range(self.cells + 1):
            yield from _channel(n)
        yield from self._rectifiers(middle)
        for bank, numbers in enumerate(banks(self.cells)):
            x = (_column(numbers[0]) + _column(numbers[-1])) / 2
            for place, bus in enumerate(BUSES):
                yield Spot(f"select {bus}", bank, (x + 2 * _PITCH * (1 - place), 99), 180)
            yield Spot("relay driver", bank, (x - 8, 115), 180)
            yield Spot("cell decoder", bank, (x + 7, 115), 180)

    def _rectifiers(self, middle: float) -> Iterator[Spot]:
        """In one cluster, far from all that is warm, with the 0 V channel's at its centre."""
        rows = 3
        columns = -(-(self.cells + 1) // rows)
        slots = [(column, row) for column in range(columns) for row in range(rows)]
        slots.insert(0, slots.pop(len(slots) // 2))
        for n, (column, row) in enumerate(slots[: self.cells + 1]):
            at = middle - 9 * GRID_MM * (column - columns // 2), 47 + 8 * GRID_MM * row
            yield Spot("rectifier", n, at, 270)


def _column(channel: int) -> float:
    """The 0 V channel shares no wire with its neighbour, so it stands a little apart."""
    return -_PITCH * (channel + 1.8 if channel else 1.2)


def _channel(n: int) -> Iterator[Spot]:
    """From the sense wires down to the switches, and below them the cell's relay and fuse."""
    x, step = _column(n), GRID_MM
    wire_x = x - _PITCH / 2 if n else _column(1) + _PITCH / 2
    yield Spot("tap", n, (wire_x, 23), 270)
    if not n:
        yield Spot("short's upper tap", None, (x - 4 * step, 23), 270)
        yield Spot("short's lower tap", None, (x + 4 * step, 23), 270)
    yield Spot("filter", n, (x, 27.5))
    yield Spot("series A", n, (x - 2 * step, 32), 270)
    yield Spot("lower series A", n, (x + 2 * step, 32), 270)
    yield Spot("series B", n, (x + 5 * step, 37.5), 270)
    yield Spot("coupling A", n, (x - 2 * step, 67), 270)
    yield Spot("coupling B", n, (x + 2 * step, 67), 270)
    yield Spot("clamp A", n, (x, 72.5), 180)
    yield Spot("clamp B", n, (x, 77))
    for place, bus in enumerate(BUSES):
        yield Spot(f"guard {bus}", n, (x + 3 * step * (place - 1), 81.5), 270)
    if n:
        yield Spot("relay", n, (x, 148 if n % 2 else 131))
        yield Spot("bleed", n, (x, 161), 270)
    yield Spot("balancing fuse", n, (wire_x, 161), 270)
