"""What rewritten viper code calls when a value leaves the range that needs no thought."""

import threading
from typing import Any, NoReturn


class ViperError(ArithmeticError):
    """The code would do something else on a board, where viper checks nothing."""


def unchanged(value: Any) -> Any:
    return value


def fit_word(value: int) -> int:
    if not -(1 << 31) <= value < 1 << 31:
        raise ViperError(f"{value} overflows 32 bits")
    return value


class _Heap(threading.local):
    locked = False

    def lock(self) -> None:
        self.locked = True

    def unlock(self) -> None:
        self.locked = False


HEAP = _Heap()


def refuse_if_locked(value: int) -> int:
    if HEAP.locked:
        raise MemoryError(f"a Pico would allocate {value}, and the heap is locked")
    return value


def refuse_boxed(value: int) -> int:
    if value == -(1 << 30):  # the one small integer that the quick test before this leaves out
        return value
    raise ViperError(f"{value} is no small integer, so handing it to Python would allocate")


def refuse_index(value: int) -> NoReturn:
    raise ViperError(f"the pointer's index {value} is out of bounds")


def refuse_shift(value: int) -> NoReturn:
    raise ViperError(f"a shift by {value} differs between processors")


# A pointer is the array itself, which refuses an index past its end and a value that it cannot hold.
NAMES = {
    **{
        check.__name__: check
        for check in (fit_word, refuse_boxed, refuse_if_locked, refuse_index, refuse_shift)
    },
    **dict.fromkeys(("ptr8", "ptr16", "ptr32", "uint"), unchanged),
}
