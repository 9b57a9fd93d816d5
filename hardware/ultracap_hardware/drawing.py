"""Draws components of a circuit as SVG. A sheet refuses wires that the circuit does not have.

Only positions are given. References, values, pin numbers and net names come from the circuit.
"""

import math
import textwrap
from html import escape
from itertools import pairwise

from ultracap_hardware import parts
from ultracap_hardware.circuit import Circuit, Component

Point = tuple[int, int]

PITCH = 20  # between a box's pins
_LEAD = 20
_STYLE = (
    "path,rect,circle{fill:none;stroke:#111;stroke-width:1.3}.solid{fill:#111}.body{fill:#fdf8e3}"
    ".paper{fill:#fff;stroke:none}text{font:12px sans-serif;fill:#111}.net{fill:#0b57a4}"
    ".small{font-size:10px;fill:#555}.title{font:bold 15px sans-serif}"
)
# Each lies along x, from -15 to 15. A diode points from its first pin to its second.
_BODIES = {
    "R": "M-15-6h30v12h-30z",
    "C": "M-15 0h12m0-11v22m6 0v-22m0 11h12",
    "D": "M-15 0h8m0-8v16l14-8zm14 0v16m0-8h8",
    "TVS": "M-15 0h2m0-8v16l13-8zm26 0v16l-13-8zM0-9v18M13 0h2",
    "F": "M-15-5h30v10h-30zm0 5h30",
    "L": "M-15 0a5 6 0 0 1 10 0a5 6 0 0 1 10 0a5 6 0 0 1 10 0",
    "Y": "M-15 0h7m0-9v18m4-20h8v22h-8zm12 2v18m0-9h7",
    "JP": "M-15 0h8m0-4v8m14 0v-8m0 4h8",
}


class Sheet:
    def __init__(self, circuit: Circuit, width: int, height: int) -> None:
        self._circuit = circuit
        self._size = width, height
        self._shapes: list[str] = []
        self._pins: list[tuple[Point, Point, Component, str]] = []  # where, which way out, whose, name
        self._wires: list[tuple[Point, Point]] = []
        self._named: list[Point] = []

    def has(self, role: str, index: int | None) -> bool:
        return any((each.role, each.index) == (role, index) for each in self._circuit.components)

    def title(self, at: Point, words: str) -> None:
        self._text(at, words, "title")

    def wire(self, *points: Point, named: bool = False) -> None:
        """A named wire carries its net's name at its first point."""
        self._wires += pairwise(points)
        self._named += points[:1] * named

    def part(self, role: str, index: int | None, start: Point, end: Point, pins: str = "") -> None:
        """A component with two pins, or two pins of one. A diode runs from anode to cathode."""
        component = self._circuit.find(role, index)
        prefix = "D" if "K" in component.nets else component.part.prefix
        first, second = (pins or ("A K" if prefix == "D" else "1 2")).split()
        x, y = (start[0] + end[0]) // 2, (start[1] + end[1]) // 2
        half = round(math.dist(start, end) / 2)
        way = (end[0] - x) // half, (end[1] - y) // half
        turn = f"translate({x} {y})rotate({math.degrees(math.atan2(way[1], way[0])):g})"
        body = _BODIES.get("TVS" if prefix == "D" and first == "1" else prefix, _BODIES["R"])
        self._shapes.append(f'<path transform="{turn}" d="M{-half} 0H-15M15 0H{half}{body}"/>')
        self._pins += [(start, (-way[0], -way[1]), component, first), (end, way, component, second)]
        if way[0]:
            self._text((x, y - 15), component.reference, anchor="middle")
            self._text((x, y + 25), component.part.label, anchor="middle")
        else:
            self._text((x + 14, y - 2), component.reference)
            self._text((x + 14, y + 12), component.part.label)

    def box(
        self,
        role: str,
        index: int | None,
        at: Point,
        left: str,
        right: str,
        noted: str = "",
        width: int = 120,
    ) -> None:
        """`at` is the outer end of the first pin on the left, and "-" skips a place. `noted` pins are
        listed below, with their nets."""
        component = self._circuit.find(role, index)
        x, y = at
        height = PITCH * max(len(left.split()), len(right.split())) + 4
        self._shapes.append(
            f'<rect class="body" x="{x + _LEAD}" y="{y - 12}" width="{width}" height="{height}"/>'
        )
        middle = x + _LEAD + width // 2
        self._text((middle, y - 18), f"{component.reference} {component.part.label}", anchor="middle")
        for names, way, edge in ((left, -1, x + _LEAD), (right, 1, x + _LEAD + width)):
            for place, name in enumerate(names.split()):
                if name in component.nets:
                    row = y + PITCH * place
                    self._shapes.append(f'<path d="M{edge} {row}h{way * _LEAD}"/>')
                    self._pins.append(((edge + way * _LEAD, row), (way, 0), component, name))
                    self._text((edge - 4 * way, row + 4), name, anchor="start" if way < 0 else "end")
                    if not name.isdigit():
                        self._number((edge + 10 * way, row - 3), component, name)
        self.note((x + _LEAD, y + height + 2), role, index, noted)

    def note(self, at: Point, role: str, index: int | None, pins: str) -> None:
        component = self._circuit.find(role, index)
        notes = (
            f"{name}({component.part.pins.index(name) + 1})={component.nets[name]}" for name in pins.split()
        )
        for row, line in enumerate(textwrap.wrap(", ".join(notes), 44)):
            self._text((at[0], at[1] + 12 * row), line, "small")

    def amplifier(self, role: str, unit: int, at: Point) -> None:
        """`at` is the plus input. The minus input is 40 below it; the output is between, 100 to the right."""
        component = self._circuit.find(role)
        x, y = at
        self._shapes.append(f'<path class="body" d="M{x + 20} {y - 15}v70l60-35z"/>')
        self._shapes.append(
            f'<path d="M{x} {y}h20m4 0h8m-4-4v8M{x} {y + 40}h20m4 0h8M{x + 80} {y + 20}h20"/>'
        )
        self._text((x + 36, y - 12), f"{component.reference}{'ABCD'[unit - 1]} {component.part.label}")
        for name, right, down in (("INP", 0, 0), ("INN", 0, 40), ("OUT", 100, 20)):
            self._pins.append(((x + right, y + down), (1 if right else -1, 0), component, f"{name}{unit}"))
            self._number((x + abs(right - 10), y + down - 3), component, f"{name}{unit}")

    def follower(self, role: str, unit: int, at: Point) -> None:
        x, y = at
        self.amplifier(role, unit, at)
        self.wire((x, y + 40), (x, y + 64), (x + 100, y + 64), (x + 100, y + 20))

    def mirror(self, role: str, at: Point) -> None:
        """A transistor pair, with `at` between its bases. Collectors and emitters are 50 to each side and
        30 up or down: a PNP's emitter is up."""
        component = self._circuit.find(role)
        x, y = at
        pnp = component.part is parts.PNP_PAIR
        down = -1 if pnp else 1
        arrow = "M33 9l8 0l-4 7z" if pnp else "M49 19l-8 0l4-7z"
        for unit, side in ((1, -1), (2, 1)):
            turn = f'transform="translate({x} {y})scale({side} {down})"'
            self._shapes.append(f'<path {turn} d="M0 0h30m0-14v28m0-21l20-12v-11M30 7l20 12v11"/>')
            self._shapes.append(f'<path class="solid" {turn} d="{arrow}"/>')
            for name, point in (
                ("B", at),
                ("C", (x + 50 * side, y - 30 * down)),
                ("E", (x + 50 * side, y + 30 * down)),
            ):
                self._pins.append((point, (side, 0), component, f"{name}{unit}"))
        self._text((x + 58, y + 4), f"{component.reference} {component.part.label}")

    def svg(self) -> str:
        self._shapes += [f'<path d="M{a[0]} {a[1]}L{b[0]} {b[1]}"/>' for a, b in self._wires]
        nets = self._circuit.nets()
        for points in self._joined():
            self._label(points, nets)
        width, height = self._size
        head = (
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}"><style>{_STYLE}</style>'
        )
        paper = f'<rect class="paper" width="{width}" height="{height}"/>'
        return "\n".join([head, paper, *self._shapes, "</svg>\n"])

    def _joined(self) -> list[set[Point]]:
        """Pins and wires' ends, grouped by what joins them. Draws the junctions."""
        ends = [pin[0] for pin in self._pins] + [end for wire in self._wires for end in wire]
        groups = [{end} for end in dict.fromkeys(ends)]
        for (ax, ay), (bx, by) in self._wires:
            on = {
                (x, y) for x, y in ends if min(ax, bx) <= x <= max(ax, bx) and min(ay, by) <= y <= max(ay, by)
            }
            ends += 2 * sorted(on - {(ax, ay), (bx, by)})
            touched = [group for group in groups if group & on]
            groups = [group for group in groups if not group & on] + [set().union(*touched)]
        for x, y in dict.fromkeys(ends):
            if ends.count((x, y)) > 2:
                self._shapes.append(f'<circle class="solid" cx="{x}" cy="{y}" r="2.5"/>')
        return groups

    def _label(self, points: set[Point], nets: dict[str, list[tuple[Component, int]]]) -> None:
        pins = [pin for pin in self._pins if pin[0] in points]
        names = {component.nets[name] for _, _, component, name in pins}
        if len(names) != 1:
            raise ValueError(f"the wire at {min(points)} joins the nets {sorted(names)}")
        (net,) = names
        places = [(point, (0, 0)) for point in self._named if point in points]
        if len(points) == len(pins) == 1:
            places = [pins[0][:2]]
        drawn = {(component, name) for _, _, component, name in pins}
        whole = {(each, each.part.pins[number - 1]) for each, number in nets[net] if each.part.footprint}
        if not places and not drawn >= whole:
            raise ValueError(f"the wire at {min(points)} needs a name: {net} goes on elsewhere")
        for (x, y), (across, down) in places:
            if across:
                self._text((x + 3 * across, y + 4), net, "net", "start" if across > 0 else "end")
            else:
                self._text((x, y + (13 if down > 0 else -5)), net, "net", "middle")

    def _number(self, at: Point, component: Component, pin: str) -> None:
        self._text(at, str(component.part.pins.index(pin) + 1), "small", "middle")

    def _text(self, at: Point, words: str, style: str = "", anchor: str = "start") -> None:
        styled = f' class="{style}"' * bool(style) + f' text-anchor="{anchor}"' * (anchor != "start")
        self._shapes.append(f'<text x="{at[0]}" y="{at[1]}"{styled}>{escape(words)}</text>')
