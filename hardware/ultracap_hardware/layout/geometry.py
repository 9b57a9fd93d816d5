"""What a layout is made of. Lengths are in millimetres, and y grows downwards, as in KiCad."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ultracap_hardware.circuit import Component

Point = tuple[float, float]

GRID_MM = 0.635  # half the pitch of a small-outline package
TEXT_MM = 1.0
_LETTER_MM = 0.95


class LayoutError(Exception):
    """No sound board came of it."""


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    @property
    def centre(self) -> Point:
        return (self.left + self.right) / 2, (self.top + self.bottom) / 2

    @property
    def size(self) -> Point:
        return self.right - self.left, self.bottom - self.top

    @property
    def corners(self) -> list[Point]:
        left, top, right, bottom = self
        return [(left, top), (right, top), (right, bottom), (left, bottom)]

    def grown(self, by: float) -> "Box":
        return Box(self.left - by, self.top - by, self.right + by, self.bottom + by)

    def moved(self, x: float, y: float) -> "Box":
        return Box(self.left + x, self.top + y, self.right + x, self.bottom + y)

    def turned(self, degrees: int) -> "Box":
        """Anticlockwise about the origin, in right angles."""
        box = self
        for _ in range(degrees // 90):
            box = Box(box.top, -box.right, box.bottom, -box.left)
        return box

    def joined(self, other: "Box") -> "Box":
        return Box(*map(min, self[:2], other[:2]), *map(max, self[2:], other[2:]))


def around(centre: Point, width: float, height: float) -> Box:
    return Box(-width / 2, -height / 2, width / 2, height / 2).moved(*centre)


class Pad(NamedTuple):
    number: str
    box: Box
    through: bool
    net: str = ""


class Footprint(NamedTuple):
    courtyard: Box
    pads: tuple[Pad, ...]
    barred: tuple[Box, ...] = ()  # to tracks, such as under an antenna


class Text(NamedTuple):
    words: str
    at: Point  # its centre
    upright: bool = False  # reads from the bottom up
    size: float = TEXT_MM

    @property
    def box(self) -> Box:
        along, across = len(self.words) * _LETTER_MM * self.size, 1.3 * self.size
        return around(self.at, across, along) if self.upright else around(self.at, along, across)


@dataclass(frozen=True)
class Placed:
    component: Component
    footprint: Footprint
    at: Point  # the footprint's origin
    degrees: int

    @cached_property
    def courtyard(self) -> Box:
        return self.footprint.courtyard.turned(self.degrees).moved(*self.at)

    @property
    def barred(self) -> list[Box]:
        return [box.turned(self.degrees).moved(*self.at) for box in self.footprint.barred]

    @cached_property
    def pads(self) -> list[Pad]:
        component = self.component
        nets = {str(number): component.nets.get(pin, "") for number, pin in enumerate(component.part.pins, 1)}
        return [
            pad._replace(box=pad.box.turned(self.degrees).moved(*self.at), net=nets.get(pad.number, ""))
            for pad in self.footprint.pads
        ]


class Plane(NamedTuple):
    net: str
    layer: str
    corners: list[Point]  # its edges are level or upright


class Track(NamedTuple):
    net: str
    layer: str
    width: float
    start: Point
    end: Point


class Via(NamedTuple):
    net: str
    at: Point
