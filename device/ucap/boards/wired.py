"""What every physical board does alike, whichever Python it runs: outputs, inputs, CAN and files."""

from micropython import const

from ucap.boards.board import ALL_SIGNALS, FAN_OUTPUT, TEST_RESISTOR_OUTPUT, Board
from ucap.common.on_demand import forget_constructors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

    from ucap.boards.pico import Pico

UART_BAUD = const(460_800)
SPI_HZ = const(8_000_000)
MONITOR_I2C_HZ = const(200_000)
MONITOR_SPI_HZ = const(1_000_000)


_NO_SUCH_FILE = const(2)  # ENOENT
_PULLED_UP_PAD = const(0x5A)
_CUT_OFF = const(0x10000)  # in `_driven`, above the outputs and the balanced cell


def _unwired(level: int = 0) -> int:
    """In place of a pin: it drives nothing, and reads as an open contact."""
    return 1


class WiredBoard(Board):
    """A subclass supplies `output` and `input`, which make a pin into a function, and `open_spi`."""

    def __init__(self, pins: "type[Pico]", memory: "Any") -> None:
        """`memory` is indexed by address, like `machine.mem32`."""
        self.pins = pins
        self.wide_code_steps = pins.WIDE_CODE_STEPS
        self._memory = memory
        self._output_pins = [self._output_if_wired(pin, 0) for pin in pins.OUTPUTS]
        self._test_resistor = self._output_if_wired(pins.TEST_RESISTOR, 0)
        self._balancer_on = self._output_if_wired(pins.BALANCER_ON, 0)
        self._balancer_latch = self._output_if_wired(pins.BALANCER_LATCH, 0)
        self._monitor_enable = self._output_if_wired(pins.MONITOR_ENABLE, 0)
        self._held = [self.output(pin, 0) for pin in pins.HELD_LOW]
        self._held += [self.output(pin, 1) for pin in pins.HELD_HIGH]
        self._held.append(self._output_if_wired(pins.RS485_DRIVER, 0))
        self._driven = 0
        self._cuts = 0
        self._cell_number = bytearray(1)
        self._contacts = [_unwired if pin is None else self.input(pin) for pin in pins.INPUTS]
        self._can_select = self._output_if_wired(pins.CAN_SELECT, 1)
        self._spi: "Any" = self.open_spi(pins.SPI, SPI_HZ, 0) if pins.SPI else None
        self._monitor_spi: "Any" = None
        if pins.SIGNALS or pins.SWITCHES:
            from ucap.boards.signal_pins import SignalPins

            wired = SignalPins(pins, self)
            forget_constructors(SignalPins)
            self.wires = wired.wires
            self.set_signals = wired.drive  # type: ignore[method-assign]
            self.read_inputs = wired.read  # type: ignore[method-assign]

    def use_can(self, driver: "Any") -> None:
        """Before anything else. Bound straight to the driver, which saves a call on each frame."""
        self.flush_can = driver.flush  # type: ignore[method-assign]
        self.can_start = driver.start  # type: ignore[method-assign]
        self.can_send = driver.send  # type: ignore[method-assign]
        self.can_receive = driver.receive  # type: ignore[method-assign]

    def output(self, pin: int, level: int) -> "Callable":
        raise NotImplementedError

    def input(self, pin: int) -> "Callable":
        """With its pull-up on."""
        raise NotImplementedError

    def open_spi(self, pins: tuple, frequency_hz: int, idle_level: int) -> "Any":
        """Mode 0 if the clock idles low, else mode 3."""
        raise NotImplementedError

    def can_exchange(self, buffer: bytearray, start: int, end: int) -> None:
        """Core. Send these bytes to the CAN chip under one select, and put its answer in their place."""
        raise NotImplementedError

    def _output_if_wired(self, pin: "int | None", level: int) -> "Callable":
        return _unwired if pin is None else self.output(pin, level)

    def set_outputs(self, outputs: int, balanced_cell: int) -> None:
        if outputs | balanced_cell << 8 != self._driven:
            self._drive(outputs, balanced_cell)

    def _drive(self, outputs: int, balanced_cell: int) -> None:
        cuts = self._cuts
        driven = self._driven
        held = driven & _CUT_OFF if outputs & ~FAN_OUTPUT or balanced_cell else 0
        if held:
            outputs &= FAN_OUTPUT
            balanced_cell = 0
        for bit in range(4):
            if (outputs ^ driven) >> bit & 1:
                self._output_pins[bit](outputs >> bit & 1)
        self._test_resistor(outputs & TEST_RESISTOR_OUTPUT)
        if balanced_cell != driven >> 8 & 0xFF and self._spi:
            self._balancer_on(0)  # never while the selection moves
            if balanced_cell:
                self._cell_number[0] = balanced_cell
                self._spi.write(self._cell_number)
                self._balancer_latch(1)
                self._balancer_latch(0)
                self._balancer_on(1)
        self._driven = outputs | balanced_cell << 8 | held
        if cuts != self._cuts:  # the scan's interrupt came in between
            self.cut_off()

    def cut_off(self) -> None:
        """Hard interrupt. All but the fan go off, and stay off until `set_outputs` agrees."""
        for bit in range(4):
            if 1 << bit != FAN_OUTPUT:
                self._output_pins[bit](0)
        self._test_resistor(0)
        self._balancer_on(0)
        self._driven = self._driven & FAN_OUTPUT | _CUT_OFF
        self._cuts = (self._cuts + 1) & 0xFFFF

    def read_inputs(self) -> int:
        interlock, auxiliary = self._contacts
        return (interlock() | auxiliary() << 1) ^ 3

    def enable_monitors(self, on: bool) -> None:
        self._monitor_enable(on)

    def spi_start(self) -> None:
        pins = self.pins
        if pins.MONITOR_SPI and not self._monitor_spi:
            self._monitor_select = self.output(pins.MONITOR_SELECT, 1)
            self._monitor_spi = self.open_spi(pins.MONITOR_SPI, MONITOR_SPI_HZ, 1)
            # The chips' data output only pulls low, and neither Python's SPI undoes the pad's pull-down.
            self._memory[pins.PADS + 4 * pins.MONITOR_SPI[3] + 4] = _PULLED_UP_PAD

    def spi_transfer(self, sent: bytearray, received: bytearray) -> None:
        if self._monitor_spi:  # else nothing is received, which fails the driver's checksum
            self._monitor_select(0)
            self._monitor_spi.write_readinto(sent, received)
            self._monitor_select(1)

    def read_file(self, name: str) -> "bytes | None":
        try:
            with open(name, "rb") as file:
                return file.read()
        except OSError as error:
            if error.args[0] != _NO_SUCH_FILE:
                raise
            return None

    def write_file(self, name: str, content: bytearray) -> None:
        self.flush_can()  # else the news of a fault would wait until it is saved
        with open(name, "wb") as file:
            file.write(content)

    def switch_off(self) -> None:
        """Whatever an interrupted `set_outputs` left behind."""
        for pin in self._output_pins:
            pin(0)
        self._test_resistor(0)
        self._balancer_on(0)
        self.set_signals(0, ALL_SIGNALS)
        self._monitor_enable(0)
        self._driven = 0
