"""The cheapest path over two layers (A*). Costs are whole numbers, so every machine finds the same one."""

from collections.abc import Container, Iterable
from heapq import heapify, heappop, heappush

BARRED = -1
_STEP = 10
_ACROSS = 5  # more for a step against the layer's direction: upright on top, level below
_BEND = 14
_VIA = 90
_HASTE = 12  # for each step still to go. Above _STEP, it trades a little length for much time


def cheapest_path(
    tolls: list[int],
    via_tolls: list[int],
    columns: int,
    starts: Iterable[int],
    ends: Container[int],
    aim: int | None,
) -> list[int] | None:
    """Nodes are numbered by layer, row and column, and the border is barred. `aim` is near the ends."""
    layer_size = len(via_tolls)
    aim_row, aim_column = divmod((aim or 0) % layer_size, columns)
    haste = 0 if aim is None else _HASTE
    moves = [
        [(step, _STEP + _ACROSS * ((abs(step) == 1) != below)) for step in (1, -1, columns, -columns)]
        for below in (False, True)
    ]

    def ahead(node: int) -> int:
        row, column = divmod(node % layer_size, columns)
        return haste * (abs(row - aim_row) + abs(column - aim_column))

    before = {start: start for start in starts}
    costs = dict.fromkeys(before, 0)
    queue = [(ahead(start), 0, start) for start in before]
    heapify(queue)
    done = set()
    while queue:
        _, cost, node = heappop(queue)
        if node in done:
            continue
        done.add(node)
        if node in ends:
            path = [node]
            while before[path[-1]] != path[-1]:
                path.append(before[path[-1]])
            return path[::-1]
        below, place = divmod(node, layer_size)
        came = node - before[node]
        options = moves[below]
        if via_tolls[place] != BARRED:
            options = [*options, (-layer_size if below else layer_size, _VIA + via_tolls[place])]
        for step, price in options:
            next_node = node + step
            toll = tolls[next_node]
            if toll == BARRED or next_node in done:
                continue
            total = cost + price + toll + (_BEND if came and step != came else 0)
            if total < costs.get(next_node, total + 1):
                costs[next_node], before[next_node] = total, node
                heappush(queue, (total + ahead(next_node), total, next_node))
    return None
