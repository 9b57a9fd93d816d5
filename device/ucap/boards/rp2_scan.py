"""Scans under MicroPython: the interrupt at a scan's end starts the next, and hands on the codes."""

from array import array

import machine
import micropython
import rp2
from micropython import const
from uctypes import addressof

from ucap.boards.board import DITHER_STEP_US, DITHER_US, TICKS_PER_US
from ucap.boards.scan_registers import (
    ADC_ERROR_SEEN,
    ADC_ON,
    CODES_ADDRESS_GO,
    CODES_CHANNEL,
    CODES_LEFT,
    DMA,
    OWN_TICKS,
    PLAN_ADDRESS_GO,
    PLAN_STEPS,
    STARTS_GO,
    TICKS_SHIFT,
)
from ucap.boards.scanner import Scanner

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    from ucap.boards.pico import Pico

# Rows of the table that the interrupt works from.
_TIMER = const(0)  # addresses first
_ADC = const(1)
_DMA = const(2)
_ABORT = const(3)
_CODES = const(4)  # two rows, filled in turn
_ORDER = const(6)
_ORDER_LENGTH = const(7)
_CONVERSIONS = const(8)
_SCAN_US = const(9)
_FILLING = const(10)
_PLAYING = const(11)  # the plan's index
_PLAYED = const(12)  # scans that were handed on
_GRID_US = const(13)  # where the playing scan's time began, on the timer
_DITHER = const(14)
_PIN_CLEAR = const(15)  # an address
_CUT_PINS = const(16)
_PLANS = const(17)  # two rows for each: its address, and its length

_NOTHING = const(0xFF)
_FIRST_SCAN_US = const(30)  # about as long as the way back to the caller
_MOST_LATE_US = const(200)  # the pauses between scans make up for this much; a later one is left out
_SCAN_ENDED = const(0x100)
_IN_TURN = b"\0\1"


class Rp2Scanner(Scanner):
    def __init__(self, pins: "type[Pico]", cut_off: "Callable") -> None:
        for pin in pins.ANALOG_INPUTS:
            if pin is not None:
                machine.ADC(machine.Pin(pin))
        super().__init__(pins, machine.mem32, machine.freq())
        self._cut_off = cut_off
        self._table = array("I", [0] * _PLANS)

    def start(self, plans: tuple, scan_us: int, lines: int, take: "Callable") -> None:
        self.stop()
        pins = self._pins
        conversions = self._load(plans, lines)
        codes = [array("H", bytes(2 * conversions)) for _ in range(2)]
        rows = [pins.TIMER_RAW_LOW, pins.ADC_CS, DMA, pins.DMA_ABORT] + [addressof(c) for c in codes]
        rows += [0, 0, conversions, scan_us, 0, _NOTHING, 0, 0, 0, pins.GPIO_OUT_CLR]
        cut = (pins.OUTPUTS[0], pins.OUTPUTS[1], pins.OUTPUTS[3], pins.TEST_RESISTOR, pins.BALANCER_ON)
        rows.append(sum(1 << pin for pin in cut if pin is not None and pin < 32))
        for plan in self._plans:
            rows += [addressof(plan), len(plan)]
        self._table = array("I", rows)
        self._for_scans: tuple = self._table, codes, take
        self.choose(_IN_TURN)
        rp2.PIO(0).irq(self._next_scan, _SCAN_ENDED, True)  # type: ignore[arg-type]
        self._next_scan(None)

    def stop(self) -> None:
        # Without a handler, a scan's end would never be cleared.
        rp2.PIO(0).irq(_ignore, _SCAN_ENDED, True)  # type: ignore[arg-type]
        self._halt()
        self._for_scans = ()
        self._plans = []

    @micropython.viper
    def choose(self, order: object):
        table = ptr32(self._table)
        length = int(len(order))
        table[_ORDER_LENGTH] = 1  # in case the interrupt comes between the next two lines
        table[_ORDER] = int(ptr8(order))
        table[_ORDER_LENGTH] = length

    @micropython.viper
    def _next_scan(self, _pio: object):
        """Hard interrupt."""
        rows, codes, take = self._for_scans
        table = ptr32(rows)
        timer = ptr32(table[_TIMER])
        dma = ptr32(table[_DMA])
        adc = ptr32(table[_ADC])
        played = table[_PLAYING]
        filled = table[_FILLING]
        dither_us = table[_DITHER]
        grid_us = table[_GRID_US]
        if played == _NOTHING:
            grid_us = timer[0] + _FIRST_SCAN_US
        else:
            if dma[int(CODES_LEFT) >> 2] | adc[0] & int(ADC_ERROR_SEEN):  # a code is missing, or spoilt
                ptr32(table[_ABORT])[0] = 1 << int(CODES_CHANNEL)
                adc[0] = int(ADC_ON) | int(ADC_ERROR_SEEN)
                played = _NOTHING
            else:
                table[_PLAYED] = (table[_PLAYED] + 1) & 0x3FFFFFFF
            while True:
                grid_us += table[_SCAN_US]
                dither_us += int(DITHER_STEP_US)
                if dither_us >= int(DITHER_US):
                    dither_us -= int(DITHER_US)
                if timer[0] - grid_us - dither_us < _MOST_LATE_US:
                    break
        table[_GRID_US] = grid_us
        table[_DITHER] = dither_us
        table[_FILLING] = filled ^ 1
        index = ptr8(table[_ORDER])[table[_PLAYED] % table[_ORDER_LENGTH]]
        table[_PLAYING] = index
        plan = ptr32(table[_PLANS + 2 * index])
        dma[int(CODES_ADDRESS_GO) >> 2] = table[_CODES + (filled ^ 1)]
        dma[int(STARTS_GO) >> 2] = table[_CONVERSIONS]
        dma[int(PLAN_STEPS) >> 2] = table[_PLANS + 2 * index + 1]
        ticks = (grid_us + dither_us - timer[0]) * int(TICKS_PER_US) - int(OWN_TICKS)
        plan[0] = ticks << int(TICKS_SHIFT) if ticks > 0 else 0
        dma[int(PLAN_ADDRESS_GO) >> 2] = int(plan)
        if played != _NOTHING and int(take(codes[filled], played)):
            ptr32(table[_PIN_CLEAR])[0] = table[_CUT_PINS]  # at once; the call takes a tenth of a millisecond
            self._cut_off()


def _ignore(_pio: object) -> None:
    pass
