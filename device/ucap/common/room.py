"""Keeps a Pico's heap fit for the code that is loaded later. Without `OnDemand.frees`, none of this acts."""

import gc

from micropython import const

from ucap.common.on_demand import OnDemand, import_singly

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

_ROOM_BYTES = const(7000)
_CELL_BYTES = const(300)
_TIGHT_BYTES = const(48000)  # with less free, garbage would split that room
_AMPLE_BYTES = const(84000)  # the estimator's code then still leaves 60 kB, beside the scans' plans
_HANDFUL = const(64)  # of crumbs
_MOST_HANDFULS = const(12)  # at a time


class Room:
    """`with Room(cells):` around the building of the components."""

    wipe_stack: "Callable" = int  # does nothing, unless the board has a way
    edge = 0  # the address from which the heap is mostly free; 0 where it is tight
    _kept: "OnDemand | None" = None

    def __init__(self, cells: int) -> None:
        self._cells = cells

    def __enter__(self) -> None:
        """While the reserve is held, what is built leaves room in one piece."""
        if Room._kept:
            Room._kept.__exit__(None, None, None)
            Room._kept = None
        Room.wipe_stack()
        gc.collect()
        self._reserve = bytearray(_ROOM_BYTES + _CELL_BYTES * self._cells) if OnDemand.frees else None

    def __exit__(self, error_kind: object, _error: object, _traceback: object) -> None:
        """With ample heap the solver, the review and the precharge stay loaded. That saves 0.5 s a window."""
        self._reserve = None
        if OnDemand.frees and not error_kind:
            Room.wipe_stack()
            gc.collect()
            free_bytes = gc.mem_free()  # type: ignore[attr-defined]
            OnDemand.tight = free_bytes < _TIGHT_BYTES
            Room._kept = OnDemand()  # until the next build, which also frees what a broken-off job has loaded
            Room._kept.__enter__()
            OnDemand.reloads = free_bytes < _AMPLE_BYTES
            if not OnDemand.reloads:
                import_singly(
                    "estimate.cells estimate.health estimate.evidence estimate.solver contactor.precharge"
                )
            Room.edge = 0 if OnDemand.tight else _find_edge(free_bytes)


def _find_edge(free_bytes: int) -> int:
    """Where the first gap begins that holds a quarter of the free heap."""
    gc.collect()
    try:
        return id((0,) * (free_bytes >> 4))
    except MemoryError:
        return 0


def skip_crumbs() -> None:
    """Before work that allocates much. Fills the heap's small gaps with garbage, until the next collection.

    MicroPython looks for room from the first free block on, and takes 1 ms to pass the resident code.
    """
    left = Room.edge and _MOST_HANDFULS
    while left and id(object()) < Room.edge:
        left -= 1
        sum(map(float, range(_HANDFUL >> 1)))  # each float takes one block, thrice as fast as from a loop
