"""The UART while Modbus has it, and the pin of an RS-485 driver.

A master may speak 3.5 characters after a reply, and even an interrupt can be later than that. So a PIO state
machine holds the driver on for the reply's time. It lets go even if the processor hangs.
"""

import machine
import rp2
from micropython import const

from ucap.boards.wired import UART_BAUD

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_MACHINE = const(5)  # the second of the second PIO block
_CHARACTER_BITS = const(11)
_MARGIN_US = const(300)  # from the pin's rise to the first bit, at most
_NO_PARITY = const(2)


@rp2.asm_pio(set_init=rp2.PIO.OUT_LOW)
def _pulse():
    pull()
    mov(x, osr)
    set(pins, 1)
    label("wait")
    jmp(x_dec, "wait")
    set(pins, 0)


class LentUart:
    def __init__(self, uart: "Any", driver_pin: "int | None") -> None:
        self.any = uart.any  # Core. How many bytes wait
        self.readinto = uart.readinto  # (buffer, at most so many)
        self._uart = uart
        self._character_us = 0
        self._driver: "Any" = None
        if driver_pin is not None:
            self._driver = rp2.StateMachine(_MACHINE, _pulse, freq=1000000, set_base=machine.Pin(driver_pin))
            self._driver.active(1)

    def start(self, baud: int, parity: int) -> "Any":
        """With a `baud` of 0, returns the UART as the serial link has it."""
        if not baud:
            self._uart.init(UART_BAUD, parity=None, stop=1)
            return self._uart
        plain = parity == _NO_PARITY
        self._uart.init(baud, parity=None if plain else parity, stop=1 + plain, rxbuf=512)
        self._character_us = _CHARACTER_BITS * 1000000 // baud + 1
        return None

    def write(self, buffer: bytearray, length: int) -> None:
        """At most 256. They are dropped while earlier ones are still leaving."""
        if self._uart.txdone():
            interrupts = machine.disable_irq()
            if self._driver:
                self._driver.put((length + 1) * self._character_us + _MARGIN_US)
            self._uart.write(buffer, length)
            machine.enable_irq(interrupts)
