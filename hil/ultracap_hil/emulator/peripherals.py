"""The chip's peripherals as the bench needs them: with hooks, and taking the time that rp2040py's do not.

A peripheral that the processor only waits for moves the clock on at once, instead of being polled
thousands of times. The processor loses the same time, and the emulation is several times faster.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, Protocol

from rp2040py.peripherals import clocks, spi, ssi, timer, uart
from rp2040py.sio import (
    GPIO_MASK,
    GPIO_OE,
    GPIO_OE_XOR,
    GPIO_OUT,
    GPIO_OUT_CLR,
    GPIO_OUT_SET,
    GPIO_OUT_XOR,
    RPSIO,
)

_PIN_FUNCTIONS = 0x40014
_PWM_FUNCTION, _PIO0_FUNCTION = 4, 6
_PWM, _PWM_SLICE_BYTES = 0x4005_0000, 0x14
_USB_PLL, _USB_PLL_HZ = 2, 48_000_000
_PAGE_PROGRAM_S = 0.0004  # typical figures of the Pico's W25Q16
_SECTOR_ERASE_S = 0.045
_SPIN_NS = 400  # the timer is read again this soon only by a loop that does nothing else
_UART_FIFO_BYTES = 32
_UART_REFILL_BYTES = 4
_UART_TX_FULL = 1 << 5
_UART_BUSY = 1 << 3


class Pins(RPSIO):
    """Reports the levels of all output pins, as one word, whenever they change."""

    def __init__(self, mcu: Any, pio: Any) -> None:
        super().__init__(mcu)
        self.on_change: Callable[[int], None] = lambda levels: None
        self.on_directions: Callable[[int], None] = lambda driven: None
        self.levels = 0
        self._pio, self.of_pio = pio, 0
        pio.on_change = self._report
        functions = mcu.peripherals[_PIN_FUNCTIONS]
        self._set_function, functions.write_uint32 = functions.write_uint32, self._on_function

    def reset(self) -> None:
        super().reset()
        self.of_pio = 0
        self._report()

    def write_uint32(self, offset: int, value: int) -> None:
        if offset == GPIO_OUT_XOR:
            self.gpio_value ^= value & GPIO_MASK
        elif offset == GPIO_OUT_SET:
            self.gpio_value |= value & GPIO_MASK
        elif offset == GPIO_OUT_CLR:
            self.gpio_value &= ~value
        else:
            super().write_uint32(offset, value)
            if GPIO_OE <= offset <= GPIO_OE_XOR:
                self.on_directions(self.gpio_output_enable)
        if GPIO_OUT <= offset <= GPIO_OE_XOR:
            self._report()

    def _on_function(self, offset: int, value: int) -> None:
        self._set_function(offset, value)
        self.of_pio = sum(1 << pin.index for pin in self.rp2040.gpio if pin.function_select == _PIO0_FUNCTION)
        self._report()

    def _report(self) -> None:
        levels = self.gpio_value & self.gpio_output_enable & ~self.of_pio
        levels |= self._pio.levels & self.of_pio
        if levels != self.levels:
            self.levels = levels
            self.on_change(levels)


class Timer(timer.RPTimer):
    """A loop that spins on the microsecond count is taken to its next tick."""

    spun_ns = 0.0
    _read_ns = 0.0

    @property
    def count_us(self) -> int:
        return int(self._micros())

    @count_us.setter
    def count_us(self, count_us: int) -> None:
        self._epoch_nanos = self.clock.nanos - 1000 * count_us

    def read_uint32(self, offset: int) -> int:
        if offset != timer.TIMERAWL:
            return super().read_uint32(offset)
        clock: Any = self.clock
        count_ns = clock.nanos - self._epoch_nanos
        if 0 < count_ns - self._read_ns < _SPIN_NS:
            skipped_ns = -count_ns % 1000
            clock.tick(skipped_ns)
            count_ns += skipped_ns
            if not self.rp2040.core.ipsr:  # a handler that waits keeps the processor from other work
                self.spun_ns += count_ns - self._read_ns
        self._read_ns = count_ns
        return int(count_ns // 1000) & 0xFFFFFFFF


class Clocks(clocks.RPClocks):
    """MicroPython clocks SPI and the UARTs from USB's PLL, which rp2040py overlooks."""

    def write_uint32(self, offset: int, value: int) -> None:
        super().write_uint32(offset, value)
        if offset == clocks.CLK_PERI_CTRL:
            self.rp2040.clk_peri = _USB_PLL_HZ if value >> 5 & 7 == _USB_PLL else self.rp2040.clk_sys


class Spi(spi.RPSPI):
    """`exchange` answers each byte. The byte's time on the wire is charged in full to the processor.

    It does not serve DMA, which MicroPython uses for 32 bytes and more.
    """

    def __init__(self, mcu: Any, replaced: spi.RPSPI) -> None:
        super().__init__(mcu, replaced.name, replaced.irq, replaced.dreq)
        self.exchange: Callable[[int], int] = lambda byte: 0xFF
        self._clock = mcu.clock
        self._answers: deque[int] = deque()

    def read_uint32(self, offset: int) -> int:
        if offset == spi.SSPSR:
            return spi.TNF | spi.TFE | (spi.RNE if self._answers else 0)
        if offset == spi.SSPDR:
            return self._answers.popleft() if self._answers else 0
        return super().read_uint32(offset)

    def write_uint32(self, offset: int, value: int) -> None:
        if offset == spi.SSPDR:
            self._clock.tick(round(8e9 / self.clock_frequency))
            self._answers.append(self.exchange(value & 0xFF))
        else:
            super().write_uint32(offset, value)


class Uart(uart.RPUART):
    """Moves bytes at the baud rate, through a transmit FIFO that fills and interrupts as it drains."""

    def __init__(self, mcu: Any, replaced: uart.RPUART) -> None:
        super().__init__(mcu, replaced.name, replaced.irq, replaced.dreq)
        self._sending: deque[int] = deque()
        self._arriving: deque[int] = deque()
        self._sent = bytearray()
        self._byte_left = mcu.clock.create_alarm(self._on_byte_left)
        self._byte_arrived = mcu.clock.create_alarm(self._on_byte_arrived)

    def write(self, data: bytes) -> None:
        if self.enabled and data:
            if not self._arriving:
                self._byte_arrived.schedule(self._byte_ns())
            self._arriving.extend(data)

    def read(self) -> bytes:
        data = bytes(self._sent)
        self._sent.clear()
        return data

    def reset(self) -> None:
        super().reset()
        self._sending.clear()
        self._arriving.clear()
        self._byte_left.cancel()
        self._byte_arrived.cancel()

    @property
    def flags(self) -> int:
        if not self._sending:
            return super().flags
        full = _UART_TX_FULL if len(self._sending) >= _UART_FIFO_BYTES else 0
        return super().flags & ~uart.TXFE | _UART_BUSY | full

    def check_interrupts(self) -> None:
        self.rp2040.set_interrupt(self.irq, bool(self._interrupt_status & self._interrupt_mask))

    def write_uint32(self, offset: int, value: int) -> None:
        if offset == uart.UARTDR:
            if not self._sending:
                self._byte_left.schedule(self._byte_ns())
            self._sending.append(value & 0xFF)
        else:
            super().write_uint32(offset, value)

    def _byte_ns(self) -> int:
        form = self.read_uint32(uart.UARTLCR_H)
        bits = 10 + (form >> 1 & 1) + (form >> 3 & 1)  # with parity, and a second stop bit
        return round(bits * 1e9 / self.baud_rate)

    def _on_byte_left(self) -> None:
        self._sent.append(self._sending.popleft())
        if self._sending:
            self._byte_left.schedule(self._byte_ns())
        if len(self._sending) == _UART_REFILL_BYTES:
            self._interrupt_status |= uart.UARTTXINTR
            self.check_interrupts()

    def _on_byte_arrived(self) -> None:
        self.feed_byte(self._arriving.popleft())
        if self._arriving:
            self._byte_arrived.schedule(self._byte_ns())


def pwm_output(mcu: Any, pin: int) -> tuple[float, float] | None:
    registers, side = _PWM + _PWM_SLICE_BYTES * (pin >> 1 & 7), pin & 1
    control, sixteenths, _, compares, top = (mcu.read_uint32(registers + 4 * place) for place in range(5))
    if mcu.gpio[pin].function_select != _PWM_FUNCTION or not control & 1:
        return None
    counts = (top + 1) * (2 if control & 2 else 1)  # up and down, if it is phase-correct
    high = min(1.0, (compares >> 16 * side & 0xFFFF) / (top + 1))
    return mcu.clk_sys * 16 / (sixteenths or 4096) / counts, 1 - high if control >> 2 + side & 1 else high


class I2cDevice(Protocol):
    def start(self, address: int, reading: bool) -> bool:
        """A start or repeated start and its 7-bit address. True acknowledges."""

    def write(self, byte: int) -> bool: ...
    def read(self) -> int: ...
    def stop(self) -> None: ...


def attach_i2c(mcu: Any, bus: Any, device: I2cDevice) -> None:
    """Each byte costs nine clock periods."""

    def clocked(answer: Any) -> Any:
        mcu.clock.tick(9 * (bus.scl_low_period + bus.scl_high_period) * 1e9 / mcu.clk_sys)
        return answer

    def stop() -> None:
        device.stop()
        bus.complete_stop()

    bus.on_connect = lambda address, mode: bus.complete_connect(clocked(device.start(address, bool(mode))))
    bus.on_write_byte = lambda byte: bus.complete_write(clocked(device.write(byte)))
    bus.on_read_byte = lambda acknowledged: bus.complete_read(clocked(device.read()))
    bus.on_stop = stop


class FlashChip:
    """Stalls the processor while the chip programs or erases."""

    def __init__(self, mcu: Any, flush_cache: Callable[[], None]) -> None:
        self.erase_s = _SECTOR_ERASE_S
        self.on_write: Callable[[], None] = lambda: None
        self.erasing = False  # as `on_write` hears it
        self._mcu, self._flush_cache = mcu, flush_cache
        self._apply, mcu.ssi._apply_command = mcu.ssi._apply_command, self._apply_and_stall

    def _apply_and_stall(self) -> None:
        command = self._mcu.ssi._tx_buffer[:1]
        self._apply()
        if command and command[0] in (ssi.CMD_PAGE_PROGRAM, ssi.CMD_SECTOR_ERASE, ssi.CMD_BLOCK_ERASE):
            self.erasing = command[0] != ssi.CMD_PAGE_PROGRAM
            self.on_write()
            self._flush_cache()
            self._mcu.clock.tick(1e9 * (self.erase_s if self.erasing else _PAGE_PROGRAM_S))
