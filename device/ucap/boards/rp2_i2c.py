"""The monitor chips' I2C bus on an RP2040 or RP2350. Only loaded for the MAX11068.

`machine.I2C` sets the unit up. A transfer then goes through its registers, since `machine.I2C` leaves the bus
idle between bytes: that would add 1.5 ms to each cycle.
"""

from array import array

import machine
import micropython
from micropython import const

from ucap.boards.wired import MONITOR_I2C_HZ

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ucap.boards.pico import Pico

# Registers, in words from the unit's address.
_TARGET = const(0x04 >> 2)
_DATA = const(0x10 >> 2)
_EVENTS = const(0x34 >> 2)
_CLEAR_EVENTS = const(0x40 >> 2)  # by reading it
_ENABLE = const(0x6C >> 2)
_RECEIVED = const(0x78 >> 2)

_READ = const(0x100)  # in a command
_STOP = const(0x200)
_RESTART = const(0x400)
_ABORTED = const(0x40)  # in the events
_STOPPED = const(0x200)

_PATIENCE_US = const(1500)  # three times the longest transfer


class Rp2I2c:
    def __init__(self, pins: "type[Pico]") -> None:
        unit, scl, sda = pins.MONITOR_I2C
        self._bus = machine.I2C(
            unit, scl=machine.Pin(scl), sda=machine.Pin(sda), freq=MONITOR_I2C_HZ, timeout=1000
        )
        self._addresses = array("I", (pins.I2C_BASES[unit], pins.TIMER_RAW_LOW))

    @micropython.viper
    def transfer(self, sent: object, received: object) -> bool:
        """As `Board.i2c_transfer`, for as many bytes as the unit's queue holds, which is 16."""
        written = int(len(sent)) - 1
        if written == 0:
            return bool(self._send_address(ptr8(sent)[0] >> 1))
        addresses = ptr32(self._addresses)
        unit = ptr32(addresses[0])
        timer = ptr32(addresses[1])
        out = ptr8(sent)
        count = int(len(received))
        unit[_ENABLE] = 0  # which also empties both queues
        unit[_TARGET] = out[0] >> 1
        unit[_ENABLE] = 1
        command = unit[_CLEAR_EVENTS]
        for n in range(written + count):
            command = out[n + 1] if n < written else _READ if n > written else _READ | _RESTART
            if not unit[_EVENTS] & _ABORTED:
                unit[_DATA] = command if n + 1 < written + count else command | _STOP
        begun_us = timer[0]
        while not unit[_EVENTS] & _STOPPED:
            if timer[0] - begun_us > _PATIENCE_US:
                return False
        if unit[_EVENTS] & _ABORTED or unit[_RECEIVED] != count:
            return False
        into = ptr8(received)
        for n in range(count):
            into[n] = unit[_DATA]
        return True

    def _send_address(self, address: int) -> bool:
        """The unit cannot send an address alone, so MicroPython does that by the pins."""
        try:
            self._bus.writeto(address, b"")
        except OSError:
            return False
        return True
