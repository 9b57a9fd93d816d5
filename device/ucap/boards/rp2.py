"""A board with an RP2040 or RP2350 under MicroPython."""

import gc
import io
import sys
import time
from array import array

import machine
import micropython
from machine import mem32
from micropython import const

from ucap.boards.rp2_scan import Rp2Scanner
from ucap.boards.rp2_sectors import Sectors
from ucap.boards.rp2_serial import PACKET_WAITING, USB_IN_CONTROL, Rp2Serial
from ucap.boards.scanner import Scanner
from ucap.boards.wired import WiredBoard
from ucap.common.on_demand import OnDemand, forget_constructors
from ucap.common.room import Room
from ucap.common.ticks import since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

    from ucap.boards.pico import Pico

_LOADING_BYTES = const(16384)  # between collections while loading, or the free heap ends up in crumbs
_CHORE_US = const(250)  # no chore is begun this close to the end of a wait

# Rows of the table that viper works from.
_TIMER = const(0)
_SPI = const(1)
_PIN_SET = const(2)
_PIN_CLEAR = const(3)
_CAN_SELECT = const(4)
_HOLD = const(5)  # the registers that hold the core's interrupt back and let it go, and its bit there
_RELEASE = const(6)
_TIMER_BIT = const(7)

_SPI_DATA = const(2)  # words from the unit's address
_SPI_STATUS = const(3)
_SPI_RECEIVED = const(4)
_SPI_FIFO_BYTES = const(8)

_TIMER_INTERRUPT = const(3)
_ENABLE = const(0xE000E100)  # the interrupt controller's registers
_DISABLE = const(0xE000E180)
_PRIORITIES = const(0xE000E400)
_LOWEST_PRIORITY = const(0xC0)

_WATCHDOG_MS = const(500)
_SLOW_WATCHDOG_MS = const(8000)
_WATCHDOG_ENABLE = const(1 << 30)
_WATCHDOG_SCRATCH4 = const(0x1C)
_WATCHDOG_WAS_ARMED = const(0x6AB73121)  # left there by arming it, and wiped by machine.reset()


class Rp2Board(WiredBoard):
    has_sectors = True
    serial_number = machine.unique_id()
    runs_thumb = (
        4 <= getattr(sys.implementation, "_mpy", 0) >> 10 & 15 <= 8
    )  # and not an RP2350's RISC-V cores

    def __init__(self, pins: "type[Pico]") -> None:
        gc.threshold(_LOADING_BYTES)
        super().__init__(pins, mem32)
        scanner = Rp2Scanner(pins, self.cut_off)
        self.start_scans = scanner.start  # type: ignore[method-assign]
        self.choose_plans = scanner.choose  # type: ignore[method-assign]
        self.stop_scans = scanner.stop  # type: ignore[method-assign]
        select = pins.CAN_SELECT or 0
        bank = 4 * (select >> 5)  # the RP2350B's upper pins have the next register
        addresses = [
            pins.TIMER_RAW_LOW,
            pins.SPI_BASES[pins.SPI[0] if pins.SPI else 0],
            pins.GPIO_OUT_SET + bank,
            pins.GPIO_OUT_CLR + bank,
        ]
        # Without Arm's interrupt controller there is no timer, and the masks clear no pin.
        masking = [_DISABLE, _ENABLE] if self.runs_thumb else [pins.GPIO_OUT_CLR] * 2
        self._table = array("I", addresses + [1 << (select & 31)] + masking + [0])
        self._sectors = sectors = Sectors()
        self.find_sectors = sectors.find  # type: ignore[method-assign]
        serial = Rp2Serial(pins.UART, pins.RS485_DRIVER)
        self.lend_uart = serial.lend_uart  # type: ignore[method-assign]
        self.serial_read = serial.read  # type: ignore[method-assign]
        self.serial_write = serial.write  # type: ignore[method-assign]
        self.now_us = time.ticks_us  # type: ignore[method-assign, assignment]
        self._watchdog: "Any" = None
        self._timer: "Any" = None
        if self.runs_thumb:
            from ucap.boards.rp2_stack import wipe_stack

            Room.wipe_stack = wipe_stack
        self._pio_timer: "Any" = None
        if sys.implementation.version[:2] < (
            1,
            26,
        ):  # now, since the first tick must keep step with the scans
            from ucap.boards.rp2_pio_timer import PioTimer

            self._pio_timer = PioTimer
        self.watchdog_fired = (
            machine.reset_cause() == machine.WDT_RESET
            and mem32[pins.WATCHDOG_CTRL + _WATCHDOG_SCRATCH4] == _WATCHDOG_WAS_ARMED
        )
        forget_constructors(Rp2Board, WiredBoard, Rp2Scanner, Scanner, Rp2Serial, Sectors)

    def output(self, pin: int, level: int) -> "Callable":
        return machine.Pin(pin, machine.Pin.OUT, value=level)

    def input(self, pin: int) -> "Callable":
        return machine.Pin(pin, machine.Pin.IN, machine.Pin.PULL_UP)

    def open_spi(self, pins: tuple, frequency_hz: int, idle_level: int) -> "Any":
        clock, out, into = [machine.Pin(pin) for pin in pins[1:]]
        return machine.SPI(
            pins[0], frequency_hz, polarity=idle_level, phase=idle_level, sck=clock, mosi=out, miso=into
        )

    def start_timer(self, tick_us: int, tick: "Callable") -> bool:
        if not self.runs_thumb:
            return False
        interrupt = _TIMER_INTERRUPT
        if self._pio_timer:
            self._timer, interrupt = self._pio_timer(tick_us, tick), self.pins.PIO1_INTERRUPT
        else:
            self._timer = machine.Timer(period=tick_us, tick_hz=1000000, callback=tick, hard=True)  # type: ignore[call-overload]
        mem32[_PRIORITIES + (interrupt & ~3)] |= _LOWEST_PRIORITY << 8 * (interrupt & 3)
        self._table[_TIMER_BIT] = 1 << interrupt
        gc.threshold(-1)  # each call frame would count towards it
        return True

    def stop_timer(self) -> None:
        if self._timer:
            self._timer.deinit()
            self._timer = None
            gc.threshold(_LOADING_BYTES)
            mem32[_ENABLE] = self._table[_TIMER_BIT]  # a crash or Ctrl-C may have come while it was held back

    def use_can(self, driver: "Any") -> None:
        self._for_can = self._table, driver.send, driver.flush, driver.receive
        self.can_start = driver.start  # type: ignore[method-assign]

    # Both tiers use the CAN chip and its bus, so each of these holds the core's interrupt back.

    @micropython.viper
    def can_send(self, identifier: object, data: object) -> object:
        rows, send, _, _ = self._for_can
        table = ptr32(rows)
        ptr32(table[_HOLD])[0] = table[_TIMER_BIT]
        sent = send(identifier, data)
        ptr32(table[_RELEASE])[0] = table[_TIMER_BIT]
        return sent

    @micropython.viper
    def flush_can(self) -> object:
        rows, _, flush, _ = self._for_can
        table = ptr32(rows)
        ptr32(table[_HOLD])[0] = table[_TIMER_BIT]
        pause_us = flush()
        ptr32(table[_RELEASE])[0] = table[_TIMER_BIT]
        return pause_us

    @micropython.viper
    def can_receive(self, data: object) -> object:
        rows, _, _, receive = self._for_can
        table = ptr32(rows)
        ptr32(table[_HOLD])[0] = table[_TIMER_BIT]
        identifier = receive(data)
        ptr32(table[_RELEASE])[0] = table[_TIMER_BIT]
        return identifier

    @micropython.viper
    def can_exchange(self, buffer: ptr8, start: int, end: int):
        """On the registers, which takes a third of the time that `machine.SPI` and a pin do."""
        table = ptr32(self._table)
        spi = ptr32(table[_SPI])
        ptr32(table[_PIN_CLEAR])[0] = table[_CAN_SELECT]
        sent = start
        while start < end:
            last = start + _SPI_FIFO_BYTES if start + _SPI_FIFO_BYTES < end else end
            while sent < last:
                spi[_SPI_DATA] = buffer[sent]
                sent += 1
            while start < last:
                if spi[_SPI_STATUS] & _SPI_RECEIVED:
                    buffer[start] = spi[_SPI_DATA]
                    start += 1
        ptr32(table[_PIN_SET])[0] = table[_CAN_SELECT]

    def wait_until(self, time_us: int) -> None:
        """At each turn of this bytecode loop, MicroPython serves USB and notices Ctrl-C."""
        while self._spin(time_us, self.flush_can()):
            pass

    def spin_until(self, time_us: int) -> None:
        while since(time_us, self.now_us()) < 0:
            pass

    @micropython.viper
    def _spin(self, time_us: int, can_pause_us: int) -> bool:
        """True if it ends early, because the CAN chip or USB can take more."""
        timer = ptr32(ptr32(self._table)[_TIMER])
        usb = ptr32(uint(USB_IN_CONTROL))
        now = timer[0]
        end = now + ((time_us - now) << 2 >> 2)  # from 30 bits to the timer's 32, with the sign
        last_chore = end - _CHORE_US
        early = can_pause_us != 0 and last_chore - now > can_pause_us
        until = now + can_pause_us if early else last_chore
        sending = usb[0] & int(PACKET_WAITING)
        while timer[0] - until < 0:
            if sending & ~usb[0]:
                return True
        if early:
            return True
        while timer[0] - end < 0:
            pass
        return False

    def program_page(self, sector: int, page: int, content: bytearray) -> None:
        self.flush_can()  # else the news of a fault would wait for the flash
        self._sectors.program(sector, page, content)

    def erase_sector(self, sector: int) -> None:
        self.flush_can()
        self._sectors.erase(sector)

    def update_files(self) -> "Any":
        with OnDemand():
            from ucap.boards.rp2_files import Files

        return Files()

    def report_crash(self, error: Exception) -> str:
        """The traceback's end goes out between the frames, for a terminal to show."""
        text = io.StringIO()
        sys.print_exception(error, text)
        ending = text.getvalue().encode()[-200:].replace(b"\n", b"\r\n")
        self.serial_write(bytearray(ending), len(ending))
        return text.getvalue()

    def i2c_start(self) -> None:
        if self.pins.MONITOR_I2C:
            from ucap.boards.rp2_i2c import Rp2I2c

            self.i2c_transfer = Rp2I2c(self.pins).transfer  # type: ignore[method-assign]

    def i2c_transfer(self, sent: bytearray, received: bytearray) -> bool:
        return False  # without the bus

    def write_file(self, name: str, content: bytearray) -> None:
        self.slow_watchdog()
        super().write_file(name, content)

    def slow_watchdog(self) -> None:
        if self._watchdog is not None:
            machine.WDT(timeout=_SLOW_WATCHDOG_MS)
            self._watchdog = None

    def feed_watchdog(self) -> None:
        """The first feed arms it, so that a slow start is not cut short."""
        watchdog = self._watchdog
        if watchdog is None:
            self._watchdog = watchdog = machine.WDT(timeout=_WATCHDOG_MS)
        watchdog.feed()

    def release(self) -> None:
        """Leave the board to the REPL: outputs off, and no watchdog to break into an upload."""
        self.stop_timer()
        self.switch_off()
        mem32[self.pins.WATCHDOG_CTRL + 0x3000] = _WATCHDOG_ENABLE  # the alias that clears bits
        mem32[self.pins.WATCHDOG_CTRL + _WATCHDOG_SCRATCH4] = 0
        self.stop_scans()
