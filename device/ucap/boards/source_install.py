"""Refuses to run from source where the board would compile it wrongly, or has no room for the result."""

import gc
import sys
import time

import machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ucap.boards.pico import Pico

_LEAST_HEAP_BYTES = 300000  # an RP2040 has about 240,000, and an RP2350 twice that


def refuse_unfit_board(pins: "type[Pico]") -> None:
    """Returns only if the board can run the source. Ctrl-C gives the REPL."""
    if gc.mem_free() + gc.mem_alloc() < _LEAST_HEAP_BYTES:
        cause, cure = "this board has too little memory to run it from source", "a Pico 2"
    elif (1, 26) <= sys.implementation.version[:2] <= (1, 27):
        # Their viper changes the index of an access through a 16- or 32-bit pointer.
        cause, cure = "MicroPython 1.26 and 1.27 miscompile its source", "MicroPython 1.28 or later"
    else:
        return
    others = (pins.TEST_RESISTOR, pins.RS485_DRIVER, pins.BALANCER_ON, pins.MONITOR_ENABLE)
    for pin in tuple(pins.OUTPUTS) + tuple(pins.SIGNALS) + others:
        if pin is not None:
            machine.Pin(pin, machine.Pin.OUT, value=0)
    while True:  # a terminal that opens later must see it too
        print("Ultracap has not started, and its outputs are off: " + cause + ".")
        print("Use `ultracap flash` or device/package.json, or " + cure + ".")
        time.sleep(2)
