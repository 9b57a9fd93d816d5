"""The serial link of an RP2040 or RP2350: USB and the UART, neither of which is ever waited for.

Frames go to the port that spoke last. Until one has, they go to USB if a computer is attached.
"""

import select
import sys
import time

import machine
from machine import mem16, mem32
from micropython import const

from ucap.boards.wired import UART_BAUD

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_USB_ADDRESS = const(0x50110000)  # not 0 once a computer has numbered the device
_USB_FRAME_NUMBER = const(0x50110048)  # counts milliseconds while a computer keeps the bus awake
USB_IN_CONTROL = const(0x50100090)  # of endpoint 2, which is MicroPython's serial port
PACKET_WAITING = const(0x400)
_BUFFER_BYTES = const(256)  # MicroPython's for USB, and ours for the UART

_NOBODY = const(0)
_USB = const(1)
_UART = const(2)


class Rp2Serial:
    def __init__(self, uart_pins: tuple, driver_pin: "int | None" = None) -> None:
        self._driver_pin = driver_pin
        self._lent: "Any" = None
        self._uart: "Any" = None
        if uart_pins:
            unit, tx, rx = uart_pins[0], machine.Pin(uart_pins[1]), machine.Pin(uart_pins[2])
            self._uart = machine.UART(unit, UART_BAUD, tx=tx, rx=rx, txbuf=_BUFFER_BYTES, rxbuf=_BUFFER_BYTES)
            rx.init(pull=machine.Pin.PULL_UP)  # an open line must not read as bytes
        poll = select.poll()
        poll.register(sys.stdin.buffer, select.POLLIN)
        self._poll = poll.ipoll
        self._usb_reading = poll.ipoll, sys.stdin.buffer.readinto, bytearray(1)
        self._usb_write = sys.stdout.buffer.write
        self._speaker = _NOBODY
        self._usb_frame = 0
        list(poll.ipoll(0))  # the first poll allocates

    def lend_uart(self, baud: int, parity: int) -> "Any":
        if baud and self._uart and not self._lent:
            from ucap.boards.rp2_uart import LentUart

            self._lent = LentUart(self._uart, self._driver_pin)
        if self._lent:
            self._uart = self._lent.start(baud, parity)
            self._speaker = _NOBODY
        return self._lent

    def read(self, buffer: bytearray) -> int:
        uart = self._uart
        count = uart.any() if uart else 0  # an empty UART would keep `readinto` waiting
        if count:
            self._speaker = _UART
            return uart.readinto(buffer, min(count, len(buffer)))
        poll, take, byte = self._usb_reading
        most = len(buffer)
        while count < most:
            for _ in poll(0):
                break
            else:
                break
            if count == 0:
                time.sleep_ms(0)  # if that poll met a Ctrl-C, stop now: the bytes behind it are the REPL's
                self._speaker = _USB
            take(byte)
            buffer[count] = byte[0]
            count += 1
        return count

    def write(self, buffer: bytearray, length: int) -> bool:
        if length > _BUFFER_BYTES:
            return False
        if self._speaker == _UART or (self._speaker == _NOBODY and mem32[_USB_ADDRESS] == 0):
            if not (self._uart and self._uart.txdone()):
                return False
            self._uart.write(buffer, length)
            return True
        # A write that does not fit waits 500 ms for the computer, and nothing tells how much would fit.
        # With the cable pulled or the computer asleep, the buffer only fills.
        frame = mem32[_USB_FRAME_NUMBER]
        if frame == self._usb_frame or mem16[USB_IN_CONTROL] & PACKET_WAITING:
            return False
        self._usb_frame = frame
        # Otherwise a poll moves waiting bytes to a free endpoint: if that is still free, the buffer is empty.
        self._poll(0)
        if mem16[USB_IN_CONTROL] & PACKET_WAITING:
            return False
        self._usb_write(buffer, length)
        return True
