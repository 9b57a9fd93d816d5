"""A timer with a hard interrupt, for MicroPython before 1.26, whose own timer has none."""

import rp2
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

_MACHINE = const(4)  # the first of the second PIO block
_OWN_CYCLES = const(3)


@rp2.asm_pio()
def _count_down():
    pull()
    wrap_target()
    mov(x, osr)
    label("wait")
    jmp(x_dec, "wait")
    irq(rel(0))
    wrap()


class PioTimer:
    def __init__(self, tick_us: int, tick: "Callable") -> None:
        self._machine: "Any" = rp2.StateMachine(_MACHINE, _count_down, freq=1000000)
        self._machine.irq(tick, hard=True)
        self._machine.put(tick_us - _OWN_CYCLES)
        self._machine.active(1)

    def deinit(self) -> None:
        self._machine.active(0)
