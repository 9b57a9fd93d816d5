"""Keeps the heap locked during the background's regular work, which makes that work several times as quick.

MicroPython takes all but the smallest call frames from the heap, and needs up to 1 ms to find room there.
With the heap locked it uses the stack. Code that allocates during that work does so `with ALLOCATING:`.
"""

import micropython


class _Allocating:
    def __init__(self) -> None:
        self._locked = False
        self._depth = 0

    def lock(self) -> None:
        self._locked = True
        micropython.heap_lock()

    def unlock(self) -> None:
        self._locked = False
        micropython.heap_unlock()

    def __enter__(self) -> None:
        if self._locked and not self._depth:
            micropython.heap_unlock()
        self._depth += 1

    def __exit__(self, _kind: object, _error: object, _traceback: object) -> None:
        self._depth -= 1
        if self._locked and not self._depth:
            micropython.heap_lock()


ALLOCATING = _Allocating()
