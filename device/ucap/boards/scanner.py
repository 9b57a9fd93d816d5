"""A PIO state machine and three DMA channels play scan plans, on an RP2040 or an RP2350.

One channel feeds a plan to the state machine, which sets the lines and times the steps. For a conversion it
pushes a word, which the second channel copies to the ADC's control register. The third collects the codes.
"""

from array import array

from micropython import const

from ucap.boards.board import CONVERT
from ucap.boards.scan_registers import (
    CODES_CHANNEL,
    DMA,
    EXECUTE,
    FROM_MACHINE,
    PIO,
    PLAN_CHANNEL,
    RESTART,
    SHIFTING,
    START_CHANNEL,
)
from ucap.common.on_demand import OnDemand

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ucap.boards.pico import Pico

_DROP_A_STEP = const(0x8080)  # pull noblock
_LINES_LOW = const(0xA003)  # mov pins, null
_FIFO_WORDS = const(8)  # the deepest, of the state machine or of either chip's ADC
_FLAGS = const(0x30)  # from the PIO's address


class Scanner:
    """`memory` is indexed by address, like `machine.mem32`. A subclass starts the channels for each scan."""

    def __init__(self, pins: "type[Pico]", memory: "Any", processor_hz: int) -> None:
        self._pins = pins
        self._memory = memory
        self._processor_hz = processor_hz
        self._borrowed = array("I")  # each register of the lines' pins, and what it held before the scans
        self._plans: list = []
        self._halt()

    def _load(self, plans: tuple, lines: int) -> int:
        """Returns the number of a scan's conversions."""
        with OnDemand():
            from ucap.boards.scan_setup import ScanSetup

        setup = ScanSetup(self._pins, self._memory, self._borrowed)
        conversions = sum(1 for step in plans[0] if step & CONVERT)
        self._plans = [setup.translate(plan) for plan in plans]
        setup.start(self._processor_hz, lines, conversions)
        return conversions

    def _halt(self) -> None:
        """From any state, also one that a stopped program has left."""
        memory, pins = self._memory, self._pins
        memory[PIO] = RESTART
        for channel in (PLAN_CHANNEL, START_CHANNEL, CODES_CHANNEL):
            memory[DMA + 0x40 * channel + 0x10] = 0
            memory[pins.DMA_ABORT] = 1 << channel
        memory[SHIFTING] = 0
        memory[EXECUTE] = _LINES_LOW
        for _ in range(_FIFO_WORDS):
            memory[EXECUTE] = _DROP_A_STEP
            _ = memory[FROM_MACHINE], memory[pins.ADC_CS + 12]
        memory[pins.ADC_CS + 8] = 0
        memory[PIO + _FLAGS] = 1
        for at in range(0, len(self._borrowed), 2):
            memory[self._borrowed[at]] = self._borrowed[at + 1]
        self._borrowed = array("I")
        self._plans = []
