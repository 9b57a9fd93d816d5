"""What a circuit is made of: parts that can be bought, placed as components whose pins join named nets."""

from collections import Counter
from dataclasses import dataclass, field, replace

GROUND = "GND"


@dataclass(frozen=True, eq=False)
class Part:
    prefix: str  # of its reference designators
    maker: str
    number: str
    description: str
    footprint: str  # in KiCad's libraries
    pins: tuple[str, ...]  # names, from pin 1. Pins of one name are joined; "" is left open
    value: float = 0.0  # ohms or farads
    tolerance: float = 0.0
    label: str = ""  # on the schematic, where the maker's number says too little
    checked: str = ""  # what was held against the maker's data sheet
    symbol: str = ""  # in KiCad's libraries, to which a test holds the pins; "~" before that of a like part
    usd: float = 0.0  # an estimate, for a single piece. Bare copper costs nothing, and is not bought
    needs: tuple[tuple["Part", int], ...] = ()  # loose parts, such as a header's plug
    rated_v: float = 0.0  # of a resistor or a capacitor
    rated_w: float = 0.0


@dataclass(frozen=True, eq=False)
class Component:
    reference: str
    part: Part
    block: str
    role: str
    index: int | None  # of the channel, cell or bank, where the role repeats
    nets: dict[str, str]  # by pin name
    beside: "Component | None" = None  # whose supply it bypasses
    fitted: bool = True  # else a board has only its pads


@dataclass
class Circuit:
    components: list[Component] = field(default_factory=list)
    block: str = ""  # takes the components that are added next
    _counts: Counter[str] = field(default_factory=Counter)

    def add(self, part: Part, role: str, *nets: str, index: int | None = None, **named: str) -> Component:
        """Nets go in the order of the part's pins, or by their names. A pin without one is left open."""
        pins = dict(zip(part.pins, nets, strict=False)) | named
        if unknown := set(pins) - set(part.pins):
            raise ValueError(f"{part.number} has no pin {', '.join(sorted(unknown))}")
        self._counts[part.prefix] += 1
        reference = f"{part.prefix}{self._counts[part.prefix]}"
        self.components.append(Component(reference, part, self.block, role, index, pins))
        return self.components[-1]

    def add_beside(self, owner: Component, part: Part, role: str, *nets: str) -> None:
        """A capacitor that a layout must keep at its owner's pins."""
        self.components[-1] = replace(self.add(part, role, *nets, index=owner.index), beside=owner)

    def find(self, role: str, index: int | None = None) -> Component:
        (found,) = (each for each in self.components if (each.role, each.index) == (role, index))
        return found

    def nets(self) -> dict[str, list[tuple[Component, int]]]:
        """Each net's components, with the pin's number."""
        nets: dict[str, list[tuple[Component, int]]] = {}
        for component in self.components:
            for number, name in enumerate(component.part.pins, 1):
                if name in component.nets:
                    nets.setdefault(component.nets[name], []).append((component, number))
        return nets
