"""Puts each component on its spot, or as near to what it joins as there is room."""

from collections.abc import Mapping, Sequence

import numpy as np

from ultracap_hardware import parts
from ultracap_hardware.circuit import GROUND, Component
from ultracap_hardware.layout.floor_plan import BARRIER_X, FloorPlan, Spot
from ultracap_hardware.layout.geometry import GRID_MM, Box, Footprint, LayoutError, Placed, Point, Text
from ultracap_hardware.layout.legend import beside, header_legend, name_of

_ROOM_MM = 0.5  # between courtyards, for tracks and vias
_PASSES = 2  # in which each component moves to where its neighbours have since come
# How hard a net pulls, where that is not 1: switched currents, and nodes that pick up noise.
_PULLS = {
    "B_LX": 6,
    "B_SENSE": 4,
    "B_MINUS": 2,
    "OSC1": 4,
    "OSC2": 4,
    "LIMITED": 3,
    "V_INPUT": 3,
    "V_FUSED": 3,
}
_PLANE_PULL, _BYPASS_PULL = 0.05, 8


class Placer:
    def __init__(
        self, plan: FloorPlan, footprints: Mapping[str, Footprint], taken: Sequence[Box] = ()
    ) -> None:
        self.placed: dict[Component, Placed] = {}
        self._plan, self._footprints = plan, footprints
        self._taken = [*taken, *plan.screws]
        self._outlines: dict[Component, Box] = {}
        self._plane_nets = {plane.net for plane in plan.planes}
        self._header_texts: list[Text] = []

    def place(self, components: Sequence[Component]) -> None:
        by_role = {(each.role, each.index): each for each in components}
        for spot in self._plan.spots():
            self._put_on(by_role[spot.role, spot.index], spot)
        waiting = [each for each in components if each not in self.placed]
        order = []
        while waiting:
            reached = {net for each in self.placed for net in each.nets.values()} - self._plane_nets
            order.append(max(waiting, key=lambda each: self._urgency(each, reached)))
            waiting.remove(order[-1])
            self._put_nearest(order[-1])
        for component in order * _PASSES:
            del self.placed[component], self._outlines[component]
            self._put_nearest(component)

    def texts(self) -> list[Text]:
        return self._header_texts + [text for each in self.placed.values() if (text := _name(each))]

    def _urgency(self, component: Component, reached: set[str]) -> tuple[bool, bool, bool, float]:
        width, height = self._footprints[component.part.footprint].courtyard.size
        pull = max((_PULLS.get(net, 1) for net in component.nets.values() if net in reached), default=0)
        is_bypass = component.beside in self.placed
        return is_bypass, component.part is not parts.TEST_POINT, pull > 0, pull * width * height

    def _put(self, placed: Placed) -> None:
        self.placed[placed.component] = placed
        self._outlines[placed.component] = _outline(placed)

    def _at_origin(self, component: Component, degrees: int) -> Placed:
        """With its first pad there, since a pad on the grid has room for its track."""
        footprint = self._footprints[component.part.footprint]
        x, y = next(pad for pad in footprint.pads if pad.number == "1").box.turned(degrees).centre
        return Placed(component, footprint, (-x, -y), degrees)

    def _put_on(self, component: Component, spot: Spot) -> None:
        start = self._at_origin(component, spot.degrees)
        x, y = (wanted - now for wanted, now in zip(spot.centre, start.courtyard.centre, strict=True))
        if len(start.pads) > 3 or start.degrees % 180 == 0:
            y = _snapped(y)
        if spot.centre[0] != BARRIER_X and (len(start.pads) > 3 or start.degrees % 180):
            x = _snapped(x)
        placed = _moved(start, (x, y))
        self._put(placed)
        texts = list(header_legend(placed))
        self._header_texts += texts
        self._taken += [text.box for text in texts]

    def _put_nearest(self, component: Component) -> None:
        region = self._plan.region_of(component)
        targets = self._targets(component)
        if component.beside:
            region = _overlap(
                self._plan.side_of(component.nets["1"]), self._outlines[component.beside].grown(12)
            )
        xs, ys = (
            np.arange(np.ceil(low / GRID_MM), high / GRID_MM) * GRID_MM
            for low, high in ((region.left, region.right), (region.top, region.bottom))
        )
        obstacles = [box.grown(_ROOM_MM) for box in (*self._taken, *self._outlines.values())]
        obstacles = [box for box in obstacles if min(_overlap(box, region).size) > 0]
        choices = []
        for degrees in (0, 90, 180, 270):
            start = self._at_origin(component, degrees)
            own = _outline(start)
            costs = 0.01 * np.add.outer(abs(ys - region.centre[1]), abs(xs - region.centre[0]))
            for pad in start.pads:
                if pad.net in targets:
                    pull, points = targets[pad.net]
                    x, y = pad.box.centre
                    apart = (np.add.outer(abs(ys + y - to_y), abs(xs + x - to_x)) for to_x, to_y in points)
                    costs += pull * np.min(list(apart), axis=0)
            costs[:, (xs + own.left < region.left) | (xs + own.right > region.right)] = np.inf
            costs[(ys + own.top < region.top) | (ys + own.bottom > region.bottom)] = np.inf
            for box in obstacles:
                rows = slice(*np.searchsorted(ys, (box.top - own.bottom, box.bottom - own.top)))
                costs[rows, slice(*np.searchsorted(xs, (box.left - own.right, box.right - own.left)))] = (
                    np.inf
                )
            costs = costs.round(4)
            row, column = np.unravel_index(costs.argmin(), costs.shape)
            choices.append((costs[row, column], degrees, _moved(start, (float(xs[column]), float(ys[row])))))
        cost, _, best = min(choices)
        if cost == np.inf:
            raise LayoutError(f"there is no room for {component.reference}, the {component.role}")
        self._put(best)

    def _targets(self, component: Component) -> dict[str, tuple[float, list[Point]]]:
        """By net: how hard it pulls, and to the nearest of which pads."""
        others = [self.placed[component.beside]] if component.beside else list(self.placed.values())
        targets = {}
        for net in component.nets.values():
            points = [pad.box.centre for each in others for pad in each.pads if pad.net == net]
            if component.beside:
                pull: float = 1 if net.endswith(GROUND) else _BYPASS_PULL
            elif component.part is parts.TEST_POINT:
                pull, points = 1, points[:1]
            elif net.endswith(GROUND):
                continue
            else:
                pull = _PLANE_PULL if net in self._plane_nets else _PULLS.get(net, 1)
            if points:
                targets[net] = pull, points
        return targets


def _name(placed: Placed) -> Text | None:
    words = name_of(placed.component)
    return beside(words, placed.courtyard, "above") if words else None


def _outline(placed: Placed) -> Box:
    name = _name(placed)
    return placed.courtyard.joined(name.box) if name else placed.courtyard


def _moved(placed: Placed, by: Point) -> Placed:
    at = round(placed.at[0] + by[0], 4), round(placed.at[1] + by[1], 4)
    return Placed(placed.component, placed.footprint, at, placed.degrees)


def _snapped(length: float) -> float:
    return round(length / GRID_MM) * GRID_MM


def _overlap(one: Box, other: Box) -> Box:
    return Box(*map(max, one[:2], other[:2]), *map(min, one[2:], other[2:]))
