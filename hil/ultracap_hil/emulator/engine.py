"""What a Pico needs of the engine that runs its instructions. Both engines give the same results."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

THREAD, ASLEEP = 0, 48  # places in `spent_ns`; those between are exception numbers
RAM = 0x2000_0000


class Steps(NamedTuple):
    """One entry for each time that the first state machine wrote its pins."""

    times_ns: NDArray[np.float64]
    levels: NDArray[np.uint32]
    channels: NDArray[np.int32]  # of the ADC's conversion that followed, or -1


class PioHooks:
    def __init__(self) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self.on_step: Callable[[], None] = lambda: None  # it wrote its pins, be it with the same levels
        self.on_interrupt: Callable[[], None] = lambda: None
        self.on_start: Callable[[], None] = lambda: None  # or stop


class Engine(Protocol):
    mcu: Any
    pio: Any  # with PioHooks, `running`, `levels` and `stall`
    adc: Any  # with `sample`, `spoil_next` and `lose_next`
    timer: Any
    reporting: bool  # False lets it leave out the hooks of each PIO step and each conversion
    call_floor: int

    @property
    def misses(self) -> int: ...

    @property
    def spun_ns(self) -> float:
        """In thread mode, in loops that only read the timer."""

    def run(self) -> None:
        """Until a hook calls `stop`."""

    def stop(self) -> None: ...
    def model_cache(self, miss_cycles: int) -> None: ...
    def flush_cache(self) -> None: ...

    def spent_ns(self) -> list[float]:
        """Totals, of which only differences count. Ask first between two runs."""

    def take_steps(self) -> Steps:
        """Since the last call. From the first on, a conversion gives its number in place of a code."""

    def collected(self, source: int) -> tuple[int, int]:
        """The address after the last that DMA has filled from this source, and its transfers so far."""

    def watch_calls(self, objects: Iterable[int], hook: Callable[[bool], None] | None) -> None:
        """The hook learns whether a call went through a pointer.

        It hears at least those with one of `objects` as their first argument, and those that are made with
        the stack pointer at `call_floor` or above.
        """
