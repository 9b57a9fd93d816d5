"""A Pico or Pico 2 under CircuitPython. It has no viper and no interrupts, so it scans once a cycle.

The link is USB's second serial port. CircuitPython's UART waits while it sends, so it is not used.
"""

import traceback

import analogio
import busio
import digitalio
import microcontroller
import supervisor
import usb_cdc
import watchdog
from micropython import const

from ucap.boards.circuitpython_scan import CircuitPythonScanner, Memory
from ucap.boards.wired import MONITOR_I2C_HZ, WiredBoard
from ucap.common.ticks import TICKS_MASK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

    from ucap.boards.pico import Pico

PERIOD_US = const(50_000)  # the default here: without viper, a cycle needs this long

_ON_DEMAND = ""  # `ultracap flash` fills in the modules' names
_MS_TICKS_MASK = const(0x1FFFFFFF)
_USB_BUFFER_BYTES = const(256)
_WATCHDOG_S = const(4)  # long enough for a file to be stored


def load_all() -> None:
    """What MicroPython loads on demand. Here nothing would protect the cells while it is compiled."""
    for module in _ON_DEMAND.split():
        __import__("ucap." + module)


def gpio(number: int) -> microcontroller.Pin:
    return getattr(microcontroller.pin, "GPIO" + str(number))  # type: ignore[attr-defined]


class CircuitPythonBoard(WiredBoard):
    serial_number = bytes(microcontroller.cpu.uid)
    scans_once_a_cycle = True

    def __init__(self, pins: "type[Pico]") -> None:
        super().__init__(pins, Memory())
        self._analog = [analogio.AnalogIn(gpio(pin)) for pin in pins.ANALOG_INPUTS if pin is not None]
        self._scanner = CircuitPythonScanner(pins, self.cut_off)
        self.start_scans = self._scanner.start  # type: ignore[method-assign]
        self.choose_plans = self._scanner.choose  # type: ignore[method-assign]
        self.stop_scans = self._scanner.stop  # type: ignore[method-assign]
        self._scan_due = True
        self._ticks_ms = supervisor.ticks_ms()
        self._now_us = 0
        self._i2c: "busio.I2C | None" = None
        assert usb_cdc.data and microcontroller.watchdog, "boot.py runs only after a reset"
        self._usb = usb_cdc.data
        self._usb.timeout = self._usb.write_timeout = 0
        self._watchdog = microcontroller.watchdog
        self._armed = False
        self.watchdog_fired = microcontroller.cpu.reset_reason == microcontroller.ResetReason.WATCHDOG

    def output(self, pin: int, level: int) -> "Callable":
        line = digitalio.DigitalInOut(gpio(pin))
        line.switch_to_output(bool(level))

        def drive(level: int) -> None:
            line.value = bool(level)

        return drive

    def input(self, pin: int) -> "Callable":
        line = digitalio.DigitalInOut(gpio(pin))
        line.switch_to_input(digitalio.Pull.UP)
        return lambda: line.value

    def open_spi(self, pins: tuple, frequency_hz: int, idle_level: int) -> "Any":
        spi = busio.SPI(gpio(pins[1]), gpio(pins[2]), gpio(pins[3]))
        spi.try_lock()
        spi.configure(baudrate=frequency_hz, polarity=idle_level, phase=idle_level)
        return spi

    def can_exchange(self, buffer: bytearray, start: int, end: int) -> None:
        self._can_select(0)
        self._spi.write_readinto(buffer, buffer, out_start=start, out_end=end, in_start=start, in_end=end)
        self._can_select(1)

    def now_us(self) -> int:
        """In whole milliseconds: the finer clock allocates, and each collection takes over 10 ms."""
        before_ms, self._ticks_ms = self._ticks_ms, supervisor.ticks_ms()
        self._now_us = (self._now_us + 1000 * ((self._ticks_ms - before_ms) & _MS_TICKS_MASK)) & TICKS_MASK
        return self._now_us

    def wait_until(self, time_us: int) -> None:
        while True:
            self.flush_can()
            if (self.now_us() - time_us) & TICKS_MASK <= TICKS_MASK >> 1:
                break
        if self._scan_due:  # this wait begins a cycle
            self._scan_due = False
            self._scanner.scan()

    def spin_until(self, time_us: int) -> None:
        while (self.now_us() - time_us) & TICKS_MASK > TICKS_MASK >> 1:
            pass

    def serial_read(self, buffer: bytearray) -> int:
        return self._usb.readinto(buffer) or 0

    def serial_write(self, buffer: bytearray, length: int) -> bool:
        if not self._usb.connected or self._usb.out_waiting + length > _USB_BUFFER_BYTES:
            return False
        self._usb.write(memoryview(buffer)[:length])
        return True

    def i2c_transfer(self, sent: bytearray, received: bytearray) -> bool:
        if not self.pins.MONITOR_I2C:
            return False
        try:
            if self._i2c is None:  # this raises while the bus has no pull-ups
                _, scl, sda = self.pins.MONITOR_I2C
                self._i2c = busio.I2C(gpio(scl), gpio(sda), frequency=MONITOR_I2C_HZ)
                self._i2c.try_lock()
            if received:
                self._i2c.writeto_then_readfrom(sent[0] >> 1, sent, received, out_start=1)
            else:
                self._i2c.writeto(sent[0] >> 1, sent, start=1)
        except (OSError, RuntimeError):
            return False
        return True

    def feed_watchdog(self) -> None:
        if not self._armed:
            self._watchdog.timeout = _WATCHDOG_S
            self._watchdog.mode = watchdog.WatchDogMode.RESET
            self._armed = True
        self._watchdog.feed()
        self._scan_due = True

    def report_crash(self, error: Exception) -> str:
        return "".join(traceback.format_exception(error))

    def release(self) -> None:
        self.switch_off()
        self.stop_scans()
        if self._armed:
            self._watchdog.mode = None
