"""Routes by negotiated congestion (PathFinder): tracks may overlap at first, and a contested node then grows
dearer until one of them leaves.

On this grid, a thin track may run beside anything. Medium tracks and vias are fat: two of them need a node
between. A wide track takes the nodes around it too.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_cdt

from ultracap_hardware.layout.floor_plan import FloorPlan
from ultracap_hardware.layout.geometry import GRID_MM, LayoutError, Pad, Placed
from ultracap_hardware.layout.grid import Grid, Node
from ultracap_hardware.layout.rules import MEDIUM, THIN, WIDE, has_fast_edges, is_bus, width_of
from ultracap_hardware.layout.search import BARRED, cheapest_path

Counts = NDArray[np.int32]

_MOST_ROUNDS = 80
_MARGIN = 14  # nodes around a job's pads, in which it is routed at first
_NECK_TOLL, _OFF_LANE_TOLL, _NEAR_BUS_TOLL, _HISTORY_TOLL = 25, 12, 60, 12
_BUS_DISTANCE = 3  # nodes
# Amperes pass from these into a plane, so each such pad has several vias.
_HEAVY = ("coil switch", "coil's clamp", "supply's suppressor", "supply's diode", "supply's bulk", "shunt")
_HEAVY_VIAS = 3


@dataclass(eq=False)
class Job:
    """Pads to be joined to each other, and by `drops` vias to their plane."""

    net: str
    pads: list[Pad]
    drops: int = 0
    paths: list[list[Node]] = field(default_factory=list)
    widths: dict[Node, int] = field(default_factory=dict)

    @property
    def vias(self) -> list[Node]:
        return [one for path in self.paths for one, other in pairwise(path) if one[0] != other[0]]


class Router:
    def __init__(self, plan: FloorPlan, placed: Sequence[Placed]) -> None:
        self.grid = Grid(plan, placed)
        self.jobs = sorted(self._jobs(placed), key=_precedence)
        self._lanes = {bus: round(y / GRID_MM) for bus, y in plan.bus_lanes.items()}
        self._quiet = np.zeros(self.grid.shape, dtype=np.int32)
        self._quiet[:, *self.grid.cells(plan.quiet)] = _NEAR_BUS_TOLL
        self._used, self._fat, self._history, self._buses, self._edges = np.zeros(
            (5, *self.grid.shape), dtype=np.int32
        )

    def route(self) -> None:
        for number in range(_MOST_ROUNDS):
            moved = False
            for job in self.jobs:
                self._claim(job, -1)
                if contested := self._contested(job):
                    self._history[tuple(np.transpose(contested))] += _HISTORY_TOLL
                if contested or not job.paths:
                    self._route(job, 30 + 10 * number + number**2, _MARGIN + number)
                    moved = True
                self._claim(job, 1)
            if not moved:
                return
        raise LayoutError("the router found no room for all tracks")

    def _jobs(self, placed: Sequence[Placed]) -> Iterator[Job]:
        by_net: dict[str, list[Pad]] = {}
        for pad in (pad for each in placed for pad in each.pads if pad.net):
            by_net.setdefault(pad.net, []).append(pad)
        heavy = {pad for each in placed if each.component.role in _HEAVY for pad in each.pads}
        for net, pads in by_net.items():
            if net in self.grid.planes:
                yield from self._plane_jobs(net, pads, heavy)
            elif len(pads) > 1:
                yield Job(net, pads)

    def _plane_jobs(self, net: str, pads: list[Pad], heavy: set[Pad]) -> list[Job]:
        """A pad goes to its plane, or to a pad that is nearer or too close for a via each."""
        away = distance_transform_cdt(~self.grid.planes[net], "taxicab")
        away_mm = {pad: GRID_MM * away[self.grid.entry(pad)[0][1:]] for pad in pads}
        job_of: dict[Pad, Job] = {}
        for pad in sorted(pads, key=away_mm.__getitem__):
            if pad.through and not away_mm[pad]:
                continue
            nearest = min(job_of, key=partial(_apart_mm, pad), default=None)
            if nearest and _apart_mm(pad, nearest) < max(away_mm[pad], 1.9 * GRID_MM):
                job_of[pad] = job_of[nearest]
            else:
                job_of[pad] = Job(net, [], _HEAVY_VIAS if pad in heavy else 1)
            job_of[pad].pads.append(pad)
        return list(dict.fromkeys(job_of.values()))

    def _claims(self, job: Job) -> tuple[set[Node], set[Node]]:
        """All its nodes, and the fat ones."""
        fat = {node for node, width in job.widths.items() if width == MEDIUM}
        fat |= {(layer, row, column) for _, row, column in job.vias for layer in (0, 1)}
        wide = (node for node, width in job.widths.items() if width == WIDE)
        around = {(layer, row + y, column + x) for layer, row, column in wide for y, x in _SQUARE}
        return set(job.widths) | fat | around, fat

    def _claim(self, job: Job, count: int) -> None:
        used, fat = self._claims(job)
        noisy = self._buses if is_bus(job.net) else self._edges if has_fast_edges(job.net) else None
        for counts, nodes in ((self._used, used), (self._fat, fat), (noisy, used)):
            if nodes and counts is not None:
                counts[tuple(zip(*nodes, strict=True))] += count

    def _contested(self, job: Job) -> list[Node]:
        used, fat = self._claims(job)
        contested = {node for node in used if self._used[node]}
        for layer, row, column in fat:
            if any(self._fat[layer, row + y, column + x] for y, x in _CROSS):
                contested.add((layer, row, column))
        return list(contested)

    def _route(self, job: Job, overlap_toll: int, margin: int) -> None:
        entries = [self.grid.entry(pad) for pad in job.pads]
        places = [entry[0][1:] for entry in entries]
        if job.drops and not self.grid.planes[job.net][places[0]]:
            inside = np.argwhere(self.grid.planes[job.net])
            apart = np.min([np.abs(inside - place).sum(axis=1) for place in places], axis=0)
            places.append(tuple(inside[apart.argmin()]))
        if has_fast_edges(job.net):
            margin *= 2  # to find a way around the channels
        top, left = np.maximum(np.min(places, axis=0) - margin, 0).tolist()
        bottom, right = (np.max(places, axis=0) + margin).tolist()
        window = slice(None), slice(top, bottom), slice(left, right)
        toll_map, via_map, widths = self._tolls(job.net, window, overlap_toll)
        _, rows, columns = toll_map.shape
        tolls, via_tolls = toll_map.ravel().tolist(), via_map.ravel().tolist()

        def number(node: Node) -> int:
            return (node[0] * rows + node[1] - top) * columns + node[2] - left

        def find(starts: list[Node], ends: set[int], aim: int | None) -> list[Node]:
            path = cheapest_path(tolls, via_tolls, columns, map(number, starts), ends, aim)
            if path is None:
                raise LayoutError(f"the router found no way for {job.net}")
            found = (np.transpose(np.unravel_index(path, toll_map.shape)) + np.array((0, top, left))).tolist()
            return [(layer, row, column) for layer, row, column in found]

        job.paths, tree = [], entries.pop(0)
        while entries:
            nodes = np.array(tree)[:, 1:]
            entry = min(entries, key=lambda each: np.abs(nodes - each[0][1:]).sum(axis=1).min())
            entries.remove(entry)
            job.paths.append(find(tree, set(map(number, entry)), number(entry[0])))
            tree = tree + job.paths[-1] + entry
        if job.drops:
            # The search reaches a plane as a via to the far layer, at a place where one may stand.
            sites = self.grid.planes[job.net][window[1:]] & (via_map != BARRED)
            sites &= (toll_map != BARRED).all(axis=0)
            ends = set((np.flatnonzero(sites) + rows * columns).tolist())
            for _ in range(job.drops):
                path = find(tree, ends, None)
                for node in path[1:]:
                    tolls[number(node)] = BARRED
                if len(path) < 2 or path[-2][0] == path[-1][0]:  # it came there on the far layer
                    path.append((0, *path[-1][1:]))
                job.paths.append(path)
        job.widths = {node: int(widths.flat[number(node)]) for path in job.paths for node in path}

    def _tolls(self, net: str, window: tuple, overlap_toll: int) -> tuple[Counts, Counts, Counts]:
        """For a track at each node, for a via, and the track's width there. A medium one may neck down."""
        used, history, width = self._used[window], self._history[window], width_of(net)
        near_fat = used + _spread(self._fat[window], _CROSS)
        fits = self.grid.open_to(net, width, window)
        overlaps = (used, near_fat, _spread(used, _SQUARE) if width == WIDE else used)[width]
        tolls = history + np.where(fits, overlap_toll * overlaps, overlap_toll * used + _NECK_TOLL)
        if is_bus(net):
            tolls += _OFF_LANE_TOLL
            tolls[1, self._lanes[net] - window[1].start] -= _OFF_LANE_TOLL
        if has_fast_edges(net):
            tolls += self._quiet[window]
        if is_bus(net) or has_fast_edges(net):
            others = (self._edges if is_bus(net) else self._buses)[window]
            for _ in range(_BUS_DISTANCE - 1):
                others = _spread(others, _SQUARE)
            tolls += _NEAR_BUS_TOLL * (others > 0)
        tolls[~(fits if width == WIDE else self.grid.open_to(net, THIN, window))] = BARRED
        tolls[:, [0, -1]] = tolls[:, :, [0, -1]] = BARRED
        via_tolls = (overlap_toll * near_fat + history).sum(axis=0)
        via_tolls[~self.grid.via_sites[window[1:]] | (width == WIDE)] = BARRED
        return tolls, via_tolls, np.where(fits, width, THIN)


_CROSS = ((0, 1), (0, -1), (1, 0), (-1, 0))
_SQUARE = tuple((y, x) for y in (-1, 0, 1) for x in (-1, 0, 1))


def _spread(counts: Counts, offsets: Sequence[tuple[int, int]]) -> Counts:
    """Each node's sum over its neighbours."""
    padded = np.pad(counts, ((0, 0), (1, 1), (1, 1)))
    _, rows, columns = counts.shape
    total = np.zeros_like(counts)
    for y, x in offsets:
        total += padded[:, 1 + y : 1 + y + rows, 1 + x : 1 + x + columns]
    return total


def _apart_mm(one: Pad, other: Pad) -> float:
    return round(math.dist(one.box.centre, other.box.centre), 4)


def _precedence(job: Job) -> tuple[bool, int, float]:
    xs, ys = zip(*(pad.box.centre for pad in job.pads), strict=True)
    span = round(max(xs) - min(xs) + max(ys) - min(ys), 3)
    return not is_bus(job.net), -(width_of(job.net) == WIDE), span
