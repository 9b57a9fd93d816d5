"""The RP2040's flash cache, which rp2040py lacks: 16 kB in two ways, with lines of 8 bytes."""

from ultracap.errors import InputError
from ultracap_hil.emulator.pico import Pico

_CYCLE_NS = 8
# A miss is one read of a line: the flash clock's divider, times the clocks of command, address, pause and
# data. The divider and the command are those of the board's header in the Pico SDK.
_QUAD_READ = 2 * (0 + 8 + 4 + 16)
_SERIAL_READ = 4 * (8 + 24 + 0 + 64)  # command 03h, as on each of Adafruit's RP2040 Feathers there
MISS_CYCLES = {
    "pico": _QUAD_READ,
    "pico-can-b": _QUAD_READ,
    "canbed": _QUAD_READ,  # it runs the Pico's image
    "feather-can": _SERIAL_READ,
}


class FlashCache:
    """From now on each miss stalls the processor, for as long as on this board. The cache starts empty."""

    def __init__(self, pico: Pico, board: str = "pico") -> None:
        if board not in MISS_CYCLES:
            raise InputError(f"the board {board} is not emulated: choose one of {', '.join(MISS_CYCLES)}")
        self.miss_ns = MISS_CYCLES[board] * _CYCLE_NS
        self._engine, self._earlier_misses = pico.engine, pico.engine.misses
        pico.engine.model_cache(MISS_CYCLES[board])

    @property
    def misses(self) -> int:
        return self._engine.misses - self._earlier_misses
