"""The router's grid, and what does not move on it: pads, planes, the edge and the barrier.

A node is (layer, row, column). Pads count as their bounding boxes.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ultracap_hardware.layout.floor_plan import FloorPlan
from ultracap_hardware.layout.geometry import GRID_MM, Box, LayoutError, Pad, Placed, Point
from ultracap_hardware.layout.rules import CLEARANCE_MM, LAYERS, THIN, VIA_MM, WIDTHS_MM

Node = tuple[int, int, int]
Mask = NDArray[np.bool_]

_FREE, _BARRED = 0, -1
_HOLE_MM = 0.1  # more clearance, for a hole without copper
_INSIDE_PLANE_MM = 1.0


class Grid:
    def __init__(self, plan: FloorPlan, placed: Sequence[Placed]) -> None:
        pads = [pad for each in placed for pad in each.pads]
        pads += [Pad("", box, True) for each in placed for box in each.barred]
        self._first_column = math.floor(plan.outline.left / GRID_MM)
        rows = math.ceil(plan.outline.bottom / GRID_MM) + 1
        self.shape = len(LAYERS), rows, math.ceil(plan.outline.right / GRID_MM) - self._first_column + 1
        self._numbers = {net: number for number, net in enumerate(sorted({pad.net for pad in pads}), 1)}
        # For each width of track, the one net that may be at each node.
        self._owners = [self._owned(plan, pads, width / 2) for width in WIDTHS_MM]
        self.via_sites: Mask = (self._owned(plan, pads, VIA_MM / 2) == _FREE).all(axis=0)
        self.planes = self._planes(plan)

    def point(self, node: Node) -> Point:
        return round((node[2] + self._first_column) * GRID_MM, 4), round(node[1] * GRID_MM, 4)

    def cells(self, box: Box) -> tuple[slice, slice]:
        """The rows and columns of the nodes inside it."""
        left, top, right, bottom = (round(edge / GRID_MM, 6) for edge in box)
        first = self._first_column
        return (
            slice(max(math.floor(top) + 1, 0), math.ceil(bottom)),
            slice(max(math.floor(left) + 1 - first, 0), math.ceil(right) - first),
        )

    def open_to(self, net: str, width: int, where: tuple) -> Mask:
        owners = self._owners[width][where]
        is_open: Mask = (owners == _FREE) | (owners == self._numbers[net])
        return is_open

    def entry(self, pad: Pad) -> list[Node]:
        """Where a track meets the pad: one node, on each layer that the pad has."""
        rows, columns = self.cells(pad.box.grown(WIDTHS_MM[THIN] / 2))
        nodes = [
            (0, row, column)
            for row in range(rows.start, rows.stop)
            for column in range(columns.start, columns.stop)
            if self.open_to(pad.net, THIN, (0, row, column))
        ]
        if not nodes:
            raise LayoutError(f"no track can reach the pad of {pad.net} at {pad.box.centre}")
        _, row, column = min(nodes, key=lambda node: round(math.dist(self.point(node), pad.box.centre), 4))
        return [(layer, row, column) for layer in range(len(LAYERS) if pad.through else 1)]

    def _owned(self, plan: FloorPlan, pads: Sequence[Pad], half_mm: float) -> NDArray[np.int16]:
        owners = np.full(self.shape, _BARRED, dtype=np.int16)
        for side in (plan.cell_side, plan.vehicle_side):
            owners[:, *self.cells(side.grown(-half_mm))] = _FREE
        for screw in plan.screws:
            owners[:, *self.cells(screw.grown(half_mm))] = _BARRED
        for pad in pads:
            reach_mm = half_mm + CLEARANCE_MM + _HOLE_MM * (not pad.number)
            near = owners[: len(LAYERS) if pad.through else 1, *self.cells(pad.box.grown(reach_mm))]
            number = self._numbers[pad.net] if pad.net else _BARRED
            near[...] = np.where((near == _FREE) | (near == number), number, _BARRED)
        return owners

    def _planes(self, plan: FloorPlan) -> dict[str, Mask]:
        """By net, where a via lands well inside one of its inner planes."""
        _, rows, columns = self.shape
        ys, xs = np.arange(rows)[:, None] * GRID_MM, (np.arange(columns) + self._first_column) * GRID_MM
        inner = [plane for plane in plan.planes if plane.layer not in LAYERS]
        masks = {plane.net: np.zeros((rows, columns), dtype=bool) for plane in inner}
        for layer in sorted({plane.layer for plane in inner}):
            planes = [plane for plane in inner if plane.layer == layer]
            uppermost = []
            for x, y in Box(0, 0, 0, 0).grown(_INSIDE_PLANE_MM).corners:
                uppermost.append(np.full((rows, columns), -1))
                for number, plane in enumerate(planes):
                    uppermost[-1][_within(plane.corners, xs + x, ys + y)] = number
            for number, plane in enumerate(planes):
                # A ground's second plane is cut up by the others, and is only a screen.
                if not masks[plane.net].any():
                    masks[plane.net] = (np.array(uppermost) == number).all(axis=0)
        return masks


def _within(corners: Sequence[Point], xs: NDArray, ys: NDArray) -> Mask:
    inside = np.zeros((len(ys), len(xs)), dtype=bool)
    for (x, start_y), (_, end_y) in zip(corners, [*corners[1:], corners[0]], strict=True):
        inside ^= ((ys > start_y) != (ys > end_y)) & (xs < x)
    return inside
