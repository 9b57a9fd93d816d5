"""Sets up the state machine and the DMA channels of scanner.py. Loaded on demand."""

from array import array

from micropython import const

from ucap.boards.board import CONVERT, HOLD_SHIFT, INPUT_SHIFT
from ucap.boards.scan_registers import (
    ADC_ERROR_SEEN,
    ADC_ON,
    CODES_CHANNEL,
    CODES_LEFT,
    DMA,
    EXECUTE,
    FROM_MACHINE,
    OWN_TICKS,
    PIO,
    PLAN_CHANNEL,
    RESTART,
    SHIFTING,
    START_CHANNEL,
    TICKS_SHIFT,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ucap.boards.pico import Pico

# The state machine's step: nine lines, the ADC's channel plus 1 (or 0), ticks less 2, and a last step's mark.
_CHANNEL_SHIFT = const(9)
_LAST_STEP = const(0x80000000)
_PROGRAM_HZ = const(32_000_000)  # 16 cycles are a tick: one for the loop's last turn, one for the rest
_PROGRAM = (
    0x6009,  # 0: out pins, 9
    0x6024,  # 1: out x, 4
    0x0044,  # 2: jmp x--, 4
    0x0106,  # 3: jmp 6 [1]
    0x4024,  # 4: in x, 4
    0x404C,  # 5: in y, 12       ; pushes the channel, and the bits that start a conversion
    0x6832,  # 6: out x, 18 [8]
    0x0F47,  # 7: jmp x--, 7 [15]
    0x6021,  # 8: out x, 1
    0x0020,  # 9: jmp !x, 0
    0xC000,  # 10: irq 0
)
_BEGINNING = (
    0xA0EB,  # mov osr, ~null
    0x6089,  # out pindirs, 9
    0xE047,  # set y, 7          ; the ADC and its temperature sensor on, and one conversion
    0x0000,  # jmp 0
)

_RUN = const(0x01)
_TO_MACHINE = PIO + 0x10
_INSTRUCTIONS = PIO + 0x48
_CLOCK_DIVIDER = PIO + 0xC8
_EXECUTION = PIO + 0xCC
_AUTOMATIC_SHIFTING = const(0x010B0000)  # steps from their lowest bit; a push after 16 bits
_PIN_GROUPS = PIO + 0xDC
_PIO_FUNCTION = const(6)
_PAD = const(0x56)  # pulled down, and without the RP2350's isolation

# The DMA channels' options, and the requests that pace them.
_WORDS = const(0x0B)  # enabled, with high priority
_HALFWORDS = const(0x07)
_INCREMENT_READ = const(0x10)
_TO_MACHINE_REQUEST = const(0)
_FROM_MACHINE_REQUEST = const(4)

_ADC_FIFO_FOR_DMA = const(0x0100000D)  # a request for each code; a spoilt one has bit 15 set


class ScanSetup:
    def __init__(self, pins: "type[Pico]", memory: "Any", borrowed: array) -> None:
        self._pins = pins
        self._memory = memory
        self._borrowed = borrowed

    def start(self, processor_hz: int, lines: int, conversions: int) -> None:
        """The state machine then waits for a plan with so many conversions."""
        memory, pins = self._memory, self._pins
        for place, instruction in enumerate(_PROGRAM):
            memory[_INSTRUCTIONS + 4 * place] = instruction
        memory[_EXECUTION] = len(_PROGRAM) - 1 << 12
        memory[_CLOCK_DIVIDER] = processor_hz // (_PROGRAM_HZ >> 8) << 8
        memory[_PIN_GROUPS] = 9 << 20 | pins.FIRST_SCAN_LINE & 31
        for instruction in _BEGINNING:
            memory[EXECUTE] = instruction
        for line in range(9):
            if (lines & pins.WIRED_LINES) >> line & 1:
                pin = pins.FIRST_SCAN_LINE + line
                self._borrow(pins.PIN_FUNCTIONS + 8 * pin + 4, _PIO_FUNCTION)
                self._borrow(pins.PADS + 4 * pin + 4, _PAD)
        memory[pins.ADC_CS] = ADC_ON | ADC_ERROR_SEEN
        memory[pins.ADC_CS + 8] = _ADC_FIFO_FOR_DMA
        self._connect(PLAN_CHANNEL, 0, _TO_MACHINE, _TO_MACHINE_REQUEST, _WORDS | _INCREMENT_READ)
        self._connect(START_CHANNEL, FROM_MACHINE, pins.ADC_CS, _FROM_MACHINE_REQUEST, _WORDS)
        self._connect(
            CODES_CHANNEL, pins.ADC_CS + 12, 0, pins.DMA_ADC_REQUEST, _HALFWORDS | pins.DMA_INCREMENT_WRITE
        )
        memory[DMA + CODES_LEFT] = conversions
        memory[SHIFTING] = _AUTOMATIC_SHIFTING
        memory[PIO] = RESTART | _RUN

    def translate(self, steps: array) -> array:
        """In place. It gains a step in front, which holds the lines low until the scan is due."""
        pins = self._pins
        # A board without the square-wave front end reads a steady input in place of its bus, and so trips.
        channels = [
            pins.TEMPERATURE_CHANNEL if pin is None else pin - pins.FIRST_ADC_PIN
            for pin in tuple(pins.ANALOG_INPUTS) + (None,)
        ]
        steps.append(0)
        for at in range(len(steps) - 1, 0, -1):
            step = steps[at - 1]
            channel = channels[step >> INPUT_SHIFT & 3] + 1 if step & CONVERT else 0
            steps[at] = (
                step & 0x1FF | channel << _CHANNEL_SHIFT | (step >> HOLD_SHIFT) - OWN_TICKS << TICKS_SHIFT
            )
        steps[0] = 0
        steps[-1] |= _LAST_STEP
        return steps

    def _borrow(self, address: int, value: int) -> None:
        self._borrowed.append(address)
        self._borrowed.append(self._memory[address])
        self._memory[address] = value

    def _connect(self, channel: int, source: int, target: int, request: int, options: int) -> None:
        registers = DMA + 0x40 * channel
        self._memory[registers] = source
        self._memory[registers + 4] = target
        # A channel that is chained to itself is chained to none.
        self._memory[registers + 0x10] = (request << 4 | channel) << self._pins.DMA_CHAIN_SHIFT | options
