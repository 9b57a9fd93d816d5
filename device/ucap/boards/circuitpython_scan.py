"""One scan in each cycle under CircuitPython. PIO and DMA play it meanwhile, so its steps are still exact.

A plan fills its cycle, and there is no interrupt at its end. So each cycle begins by taking the codes of the
scan before, and starting the next.
"""

from array import array

import memorymap
import microcontroller
import supervisor
from micropython import const

from ucap.boards.board import CONVERT, HOLD_SHIFT, TICKS_PER_US
from ucap.boards.scan_registers import (
    CODES_ADDRESS_GO,
    CODES_CHANNEL,
    DMA,
    PLAN_ADDRESS_GO,
    PLAN_STEPS,
    STARTS_GO,
)
from ucap.boards.scanner import Scanner

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

    from ucap.boards.pico import Pico

_BLOCK_BYTES = const(0x1000)
_ITEMS_OFFSET = const(12)  # where an array object keeps the address of its items
_NO_CODE = const(0xFFFF)
_HIGHEST_CODE = const(4095)
_LINES = const(0x1FF)
_PAUSE_TICKS = const(400)  # with the lines low for this long, nothing is settling
_MS_TICKS_MASK = const(0x1FFFFFFF)
_CLOCK_ERROR_MS = const(3)  # its steps, at each end of a scan, and the rounding of the scan's length
_LONGEST_WAIT_MS = const(10)  # rather than make a cycle later than this, it goes without a scan


def _block(address: int) -> memorymap.AddressRange:
    """Only a range that begins at a peripheral's first address is written in whole words."""
    return memorymap.AddressRange(start=address & -_BLOCK_BYTES, length=_BLOCK_BYTES)


class Memory:
    """What `machine.mem32` is to MicroPython. It allocates."""

    def __getitem__(self, address: int) -> int:
        offset = address % _BLOCK_BYTES
        return int.from_bytes(_block(address)[offset : offset + 4], "little")

    def __setitem__(self, address: int, value: int) -> None:
        offset = address % _BLOCK_BYTES
        _block(address)[offset : offset + 4] = value.to_bytes(4, "little")


class _Slices:
    """CircuitPython has no other way to keep a slice, and making one for each scan would allocate."""

    def __getitem__(self, part: slice) -> slice:
        return part


def _write(offset: int, value: int) -> tuple:
    return _Slices()[offset : offset + 4], value.to_bytes(4, "little")


def _shorten(plan: array) -> int:
    """Takes an eighth off its pauses, as cycles begin some milliseconds off. Returns its length in ms."""
    total = 0
    for at, step in enumerate(plan):
        ticks = step >> HOLD_SHIFT
        if ticks >= _PAUSE_TICKS and not step & (_LINES | CONVERT):
            ticks -= ticks >> 3
            plan[at] = ticks << HOLD_SHIFT
        total += ticks
    return total // (1000 * TICKS_PER_US)


class CircuitPythonScanner(Scanner):
    def __init__(self, pins: "type[Pico]", cut_off: "Callable") -> None:
        super().__init__(pins, Memory(), microcontroller.cpu.frequency)
        self._cut_off = cut_off
        self._dma = _block(DMA)
        self.stop()

    def start(self, plans: tuple, scan_us: int, lines: int, take: "Callable") -> None:
        self.stop()
        self._lasts_ms = max(_shorten(plan) for plan in plans) + _CLOCK_ERROR_MS  # before they are translated
        conversions = self._load(plans, lines)
        self._codes = [array("H", bytes(2 * conversions)) for _ in range(2)]  # filled in turn
        self._codes_writes = [_write(CODES_ADDRESS_GO, self._address_of(codes)) for codes in self._codes]
        self._plan_writes = [
            (
                _write(STARTS_GO, conversions),
                _write(PLAN_STEPS, len(plan)),
                _write(PLAN_ADDRESS_GO, self._address_of(plan)),
            )
            for plan in self._plans
        ]
        self._order = b"\0\1"
        self._played = self._filling = 0
        self._take: "Any" = take
        self._play()

    def stop(self) -> None:
        self._halt()
        self._take = None

    def choose(self, order: bytes) -> None:
        self._order = order

    def scan(self) -> None:
        """At the beginning of a cycle."""
        if not self._take or self._left_ms() > _LONGEST_WAIT_MS:
            return
        while self._left_ms() > 0:
            pass
        codes, index = self._codes[self._filling], self._playing
        whole = max(codes) <= _HIGHEST_CODE  # else one is missing, or spoilt
        if whole:
            self._played = (self._played + 1) & 0x1FFFFFFF
        else:
            self._memory[self._pins.DMA_ABORT] = 1 << CODES_CHANNEL
        self._play()
        if whole and self._take(codes, index):
            self._cut_off()

    def _left_ms(self) -> int:
        return self._lasts_ms - ((supervisor.ticks_ms() - self._began_ms) & _MS_TICKS_MASK)

    def _play(self) -> None:
        self._filling ^= 1
        self._playing = self._order[self._played % len(self._order)]
        self._codes[self._filling][-1] = _NO_CODE
        register, value = self._codes_writes[self._filling]
        self._dma[register] = value
        for register, value in self._plan_writes[self._playing]:
            self._dma[register] = value
        self._began_ms = supervisor.ticks_ms()

    def _address_of(self, items: array) -> int:
        return self._memory[id(items) + _ITEMS_OFFSET]
