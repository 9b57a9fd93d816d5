"""Turns the router's paths into straight tracks with mitred corners."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby, pairwise

from ultracap_hardware.layout.geometry import Point, Track, Via
from ultracap_hardware.layout.grid import Grid, Node
from ultracap_hardware.layout.router import Job
from ultracap_hardware.layout.rules import LAYERS, THIN, WIDE, WIDTHS_MM


def vias_of(grid: Grid, job: Job) -> list[Via]:
    return list(dict.fromkeys(Via(job.net, grid.point(node)) for node in job.vias))


def tracks_of(grid: Grid, job: Job) -> Iterator[Track]:
    entries = [grid.entry(pad) for pad in job.pads]
    visits = Counter(node for path in (*job.paths, *entries) for node in path)

    def kind(step: tuple[Node, Node]) -> tuple[set[int], int]:
        return {node[0] for node in step}, min(job.widths[node] for node in step)

    for path in job.paths:
        for (layers, width), run in groupby(pairwise(path), kind):
            if len(layers) > 1:
                continue
            steps = list(run)
            layer, nodes = min(layers), [steps[0][0], *(end for _, end in steps)]
            for start, end in pairwise(_straightened(list(_mitred(grid, job.net, width, nodes, visits)))):
                yield Track(job.net, LAYERS[layer], WIDTHS_MM[width], start, end)
    for pad, entry in zip(job.pads, entries, strict=True):
        x, y = grid.point(entry[0])
        left, top, right, bottom = pad.box.grown(-WIDTHS_MM[THIN] / 2)
        if not (left <= x <= right and top <= y <= bottom):
            yield Track(job.net, LAYERS[0], WIDTHS_MM[THIN], (x, y), pad.box.centre)


def _mitred(grid: Grid, net: str, width: int, nodes: list[Node], visits: Counter[Node]) -> Iterator[Point]:
    """A corner is cut by half a step, unless another track meets it or a pad lies inside it."""
    yield grid.point(nodes[0])
    for before, node, after in zip(nodes, nodes[1:], nodes[2:], strict=False):
        inside = node[0], before[1] + after[1] - node[1], before[2] + after[2] - node[2]
        x, y = grid.point(node)
        if inside != node and visits[node] == 1 and width != WIDE and grid.open_to(net, width, inside):
            for to_x, to_y in (grid.point(before), grid.point(after)):
                yield round((x + to_x) / 2, 4), round((y + to_y) / 2, 4)
        elif inside != node or visits[node] > 1:
            yield x, y
    yield grid.point(nodes[-1])


def _straightened(points: list[Point]) -> list[Point]:
    """Joins the mitres of a staircase into one diagonal."""
    kept = points[:1]
    for x, y in points[1:]:
        if (x, y) == kept[-1]:
            continue
        if len(kept) > 1:
            (first_x, first_y), (last_x, last_y) = kept[-2:]
            along, down = last_x - first_x, last_y - first_y
            if along and down and abs(along * (y - last_y) - down * (x - last_x)) < 1e-6:
                kept.pop()
        kept.append((x, y))
    return kept
