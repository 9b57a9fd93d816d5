"""The silkscreen's words."""

from collections.abc import Iterator

from ultracap_hardware import parts
from ultracap_hardware.circuit import Component
from ultracap_hardware.controller import JUMPERS
from ultracap_hardware.layout.floor_plan import BARRIER_X, FloorPlan
from ultracap_hardware.layout.geometry import Box, Placed, Point, Text
from ultracap_hardware.layout.rules import WORKING_V

_NAMED_PREFIXES = ("U", "Q", "K", "PS", "Y")  # the rest are named on the assembly drawing alone
_NAMES = {"lamp": "PERMIT", "CAN's jumper": "CAN END", "RS485's jumper": "485 END", "supply's fuse": "5 A"}
_TITLES = {
    "sense wires": "SENSE",
    "balancing wires": "BALANCE",
    "sensors' wires": "SENSORS",
    "link's wire": "LINK",
}
_POLES = {
    "supply": ("SUPPLY +", "SUPPLY -"),
    "coils": ("OUT1 +", "OUT1 -", "OUT2 +", "OUT2 -", "OUT3 +", "OUT3 -"),
    "contacts": ("CONTACT1", "CONTACT1", "CONTACT2", "CONTACT2", "IN1", "0 V", "IN2", "0 V"),
    "buses": ("485 A", "485 B", "0 V", "CAN H", "CAN L"),
    "sensors' wires": ("REF", "OUT", "GND", "5V", "NTC", "GND"),
    "link's wire": ("+", ""),
    "UART": ("TX", "RX", "GND"),
}
_ENDS = {"GND": "-", "STACK": "+"}
_GAP_MM = 0.3


def name_of(component: Component) -> str:
    """What stands above it."""
    if component.part is parts.TEST_POINT:
        return component.nets["1"]
    return _NAMES.get(component.role, component.reference * (component.part.prefix in _NAMED_PREFIXES))


def beside(words: str, box: Box, side: str, towards: Point | None = None, upright: bool = False) -> Text:
    """Just outside the box, and in line with `towards`."""
    width, height = Text(words, (0, 0), upright).box.size
    x, y = towards or box.centre
    at = {
        "above": (x, box.top - height / 2),
        "below": (x, box.bottom + height / 2),
        "left": (box.left - width / 2 - _GAP_MM, y),
        "right": (box.right + width / 2 + _GAP_MM, y),
    }[side]
    return Text(words, at, upright)


def header_legend(placed: Placed) -> Iterator[Text]:
    """A word at each pole."""
    role, box = placed.component.role, placed.courtyard
    pads = [pad for pad in placed.pads if pad.number]
    if role == "jumpers":
        for pad, words in zip(pads, (net for row in JUMPERS for net in row), strict=True):
            yield beside(words, box, "left" if int(pad.number) % 2 else "right", pad.box.centre)
    elif role in _TITLES:
        yield beside(_TITLES[role], box, "left", upright=role in _POLES)
        top_row_y = min(pad.box.centre[1] for pad in pads)
        for pad in pads:
            wire = _ENDS.get(pad.net, pad.net.lstrip("WIRELAD"))
            if words := _POLES[role][int(pad.number) - 1] if role in _POLES else wire:
                side = "above" if pad.box.centre[1] == top_row_y else "below"
                yield beside(words, box, side, pad.box.centre, upright=len(words) > 2)
    elif role in _POLES:
        yield from (beside(_POLES[role][int(pad.number) - 1], box, "left", pad.box.centre) for pad in pads)


def board_legend(plan: FloorPlan, supply_range_v: tuple[int, int]) -> list[Text]:
    return [
        Text(f"Ultracap, {plan.cells} cells", (86, 10), size=1.8),
        Text(f"ISOLATION {WORKING_V} V DC", (BARRIER_X, 20), upright=True, size=1.5),
        Text("{}-{} V DC".format(*supply_range_v), (102, 165), size=1.3),
        Text("USB: NOT ISOLATED", (14, 55.2)),
    ]
