"""What is soldered to the emulated Pico, by the firmware's own pin map."""

import json
from collections.abc import Callable
from typing import Any

from ultracap.boards import Board, read_board
from ultracap.boards.pin_map import SIGNALS, SWITCHES
from ultracap_hil.emulator.pico import Pico
from ultracap_hil.plant.mcp2515 import Mcp2515Chip
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.port import load
from ultracap_hil.targets import TargetUnavailableError

PINS = load("boards.pico").Pico
_TEST_RESISTOR_OUTPUT: int = load("boards.board").TEST_RESISTOR_OUTPUT
_INNER_PINS = (23, 24, 25, 29)  # a real Pico uses them itself


def stored_pins(board_file: bytes | None) -> Any:
    """The pins of a Pico that has this board.json."""
    return type("Pins", (PINS,), json.loads(board_file)["pins"]) if board_file else PINS


def board_file_for(spec: PlantSpec) -> bytes | None:
    """The Pico's map, with the module's wires on free pins; None if it has none."""
    wanted = list(dict.fromkeys(spec.wires)) + ["test_resistor"] * bool(spec.test_resistor_ohm)
    if not wanted:
        return None
    pins = read_board("pico").pins
    free = list(_INNER_PINS)
    for row, place, absent in (
        ("OUTPUTS", 3, not spec.charger_a),
        ("INPUTS", 0, not spec.has_interlock),
        ("INPUTS", 1, not spec.has_contactor),
        ("OUTPUTS", 0, not spec.has_contactor),
        ("OUTPUTS", 1, not spec.has_contactor),
    ):
        if absent:
            free.append(pins[row][place])
            pins[row][place] = None
    if len(wanted) > len(free):
        raise TargetUnavailableError(f"the emulated Pico has {len(free)} free pins for {len(wanted)} wires")
    given = dict(zip(wanted, free, strict=False))
    pins["TEST_RESISTOR"] = given.get("test_resistor")
    for row, names in (("SIGNALS", SIGNALS), ("SWITCHES", SWITCHES)):
        pins[row] = [given.get(name) for name in names] if given.keys() & names else []
    return Board("bench", ("rp2040",), pins).stored()


def level(levels: int, pin: int | None) -> int:
    return 0 if pin is None else levels >> pin & 1


class Wiring:
    """Turns pins into the terms of the board interface, and holds the CAN chip and the shift register."""

    def __init__(self, pico: Pico, pins: Any = PINS) -> None:
        self.pins = pins
        self.on_levels: Callable[[int], None] = lambda levels: None  # of all pins
        self.on_outputs: Callable[[int, int], None] = lambda outputs, balanced_cell: None
        self.on_signals: Callable[[int], None] = lambda signals: None
        self.convert: Callable[[int], int] = lambda analog_input: 0
        self.can = Mcp2515Chip(lambda: pico.time_s, pins.CAN_CRYSTAL_HZ)
        self.outputs = self.balanced_cell = 0
        self._pico = pico
        self._levels = self._shifted = self._latched = 0
        switching = (*pins.OUTPUTS, pins.TEST_RESISTOR, pins.BALANCER_ON, pins.BALANCER_LATCH)
        self._switching = sum(1 << pin for pin in switching if pin is not None)
        self._signalling = sum(1 << pin for pin in pins.SIGNALS if pin is not None)
        wired = {pin - pins.FIRST_ADC_PIN: number for number, pin in enumerate(pins.ANALOG_INPUTS) if pin}
        self.analog_inputs = wired | {pins.TEMPERATURE_CHANNEL: len(pins.ANALOG_INPUTS)}
        pico.pins.on_change = self._on_pins
        if pins.SPI:
            pico.spi[pins.SPI[0]].exchange = self._on_spi_byte
        pico.adc.sample = lambda channel: self.convert(self.analog_inputs[channel])

    @property
    def played_lines(self) -> int:
        """The levels of those scan lines that PIO drives."""
        played = self._levels & self._pico.pins.of_pio
        return int(played >> self.pins.FIRST_SCAN_LINE & self.pins.WIRED_LINES)

    def set_inputs(self, closed: int) -> None:
        for bit, pin in enumerate((*self.pins.INPUTS, *self.pins.SWITCHES)):
            if pin is not None:
                self._pico.set_input(pin, not closed >> bit & 1)

    def _on_spi_byte(self, byte: int) -> int:
        self._shifted = byte
        return self.can.exchange(byte)

    def _on_pins(self, levels: int) -> None:
        pins = self.pins
        changed, self._levels = levels ^ self._levels, levels
        self.on_levels(levels)
        if changed & self._signalling:
            self.on_signals(sum(level(levels, pin) << bit for bit, pin in enumerate(pins.SIGNALS)))
        if level(changed, pins.CAN_SELECT):
            self.can.select(levels >> pins.CAN_SELECT & 1)
        if not changed & self._switching:
            return
        if level(changed & levels, pins.BALANCER_LATCH):
            self._latched = self._shifted
        outputs = sum(level(levels, pin) << bit for bit, pin in enumerate(pins.OUTPUTS))
        outputs |= level(levels, pins.TEST_RESISTOR) * _TEST_RESISTOR_OUTPUT
        balanced_cell = self._latched * level(levels, pins.BALANCER_ON)
        if (outputs, balanced_cell) != (self.outputs, self.balanced_cell):
            self.outputs, self.balanced_cell = outputs, balanced_cell
            self.on_outputs(outputs, balanced_cell)
