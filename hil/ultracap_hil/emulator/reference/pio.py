"""Runs the first state machine of one of rp2040py's PIO blocks on the emulator's clock.

rp2040py would poll it after each instruction of the processor, and leave it behind whenever a peripheral
moves the clock on. Here an alarm wakes it for each instruction, and a counting loop passes at once.
"""

from collections.abc import Callable
from typing import Any

from rp2040py.peripherals.pio_registers import CTRL

from ultracap_hil.emulator.engine import PioHooks

_TICKS_PER_NS = 32  # rp2040py counts 256ths of the processor's cycle
_DELAY = 0x1F00
_COUNT_DOWN_X = 0x0040  # jmp x--
_INTERRUPT, _KIND = 0xC000, 0xE000
_OUT_PINS, _OUT_PINS_MASK = 0x6000, 0xE0E0


class Pio(PioHooks):
    """Stands on the bus in place of the block."""

    def __init__(self, mcu: Any, block: int, note_step: Callable[[], None] = lambda: None) -> None:
        super().__init__()
        self._note_step = note_step
        self._clock = mcu.clock
        self._block = mcu.pio[block]
        self._machine = self._block.machines[0]
        self._alarm = mcu.clock.create_alarm(self._step)
        self._due = -1
        mcu.simulator = self  # else the block would start a task of its own

    @property
    def running(self) -> bool:
        return bool(self._machine.enabled)

    @property
    def levels(self) -> int:
        return int(self._block.pin_values & self._block.pin_directions)

    def stall(self) -> None:
        self._machine.enabled = False

    def read_uint32(self, offset: int) -> int:
        value = self._block.read_uint32(offset)
        if self._machine.next_due_fp != self._due:
            self._plan()
        return int(value)

    def write_uint32_atomic(self, offset: int, value: int, atomic_type: int) -> None:
        self._block.cycle_fp = round(self._clock.nanos * _TICKS_PER_NS)
        before = self.levels
        self._block.write_uint32_atomic(offset, value, atomic_type)
        if self.levels != before:
            self.on_change()
        if offset == CTRL:
            self.on_start()
        if self._machine.next_due_fp != self._due or offset == CTRL:
            self._plan()

    def _plan(self) -> None:
        machine = self._machine
        if machine.enabled and not machine.waiting:
            self._due = machine.next_due_fp
            self._alarm.schedule(max(0.0, self._due / _TICKS_PER_NS - self._clock.nanos))
        else:
            self._due = -1
            self._alarm.cancel()

    def _step(self) -> None:
        block, machine = self._block, self._machine
        if not machine.enabled:  # by a reset
            return
        opcode, levels = block.instructions[machine.pc], block.pin_values
        block.cycle_fp = machine.next_due_fp
        if opcode & ~_DELAY == _COUNT_DOWN_X | machine.pc:
            machine.next_due_fp += machine.x * (1 + (opcode >> 8)) * machine.div_fp
            machine.x = 0
        machine.step()
        if block.pin_values != levels:
            self.on_change()
        if opcode & _OUT_PINS_MASK == _OUT_PINS and not machine.waiting:
            self._note_step()
            self.on_step()
        if opcode & _KIND == _INTERRUPT:
            self.on_interrupt()
        self._plan()
