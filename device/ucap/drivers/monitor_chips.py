"""What the monitor chips' drivers share: restarts and open wires.

`prepare` starts a conversion in the middle of a cycle, and the next cycle's `measure` reads it. A cycle is
fresh only if every step of it succeeded. One bad cycle is tried again; after a second, the chips are switched
off, switched on and configured.
"""

from array import array

import micropython
from micropython import const

from ucap.boards import board as pins
from ucap.common import fields as at
from ucap.common import wire
from ucap.common.fixed import halfwords
from ucap.common.ticks import later
from ucap.common.wire import FAULT_ADC_STUCK, ZERO_LEVEL
from ucap.drivers.front_end import OPEN_WIRE_LEVEL, STALLED, STUCK
from ucap.drivers.sampler import Sampler

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

CHIP_CELLS = const(12)
# Readings are in 0.1 mV from 0 V: neither chip reads a negative voltage.
EMPTY_READING = const(250)
CHARGED_READING = const(2000)

_SUPPLY_US = const(20000)  # for the chips' supply to fall, and to rise again
# 0.1 V. All cells carry one current, so neighbours cannot move this far in opposite directions at once.
_SEESAW = const(1000)


def _chip_cells(cells: int, shared_evenly: bool) -> list:
    """How many each chip has, from the bottom up. None has more than the one below."""
    chips = (cells + CHIP_CELLS - 1) // CHIP_CELLS
    if shared_evenly:
        return [(cells + chips - 1 - chip) // chips for chip in range(chips)]
    return [min(cells - CHIP_CELLS * chip, CHIP_CELLS) for chip in range(chips)]


class MonitorChips(Sampler):
    """A driver supplies the four methods that raise NotImplementedError, and then calls `start`."""

    def __init__(
        self, board: pins.Board, settings: "Any", fields: array, esr_drops: object, conversion_us: int
    ) -> None:
        super().__init__(board, settings, fields)
        self.has_bleeds = True
        self.ticks_per_cycle = 2
        self.chip_cells = counts = _chip_cells(settings.cells, settings.module_chip_wiring != 0)
        self.chips = chips = len(counts)
        # Each cell's place among the chips' inputs.
        self.places = bytes([CHIP_CELLS * chip + n for chip in range(chips) for n in range(counts[chip])])
        self.readings = halfwords(chips * CHIP_CELLS)  # by input
        self.bleed_masks = halfwords(chips)  # one bit for each input of a chip
        self.failed_wire_test = bytearray(settings.cells)
        self.pulling_wires = False  # an open-wire test runs, and drags an open wire further each cycle
        self._dither_us = 0
        self._esr_drops = esr_drops
        self._conversion_us = conversion_us
        self._trusted = halfwords(settings.cells)  # each cell's last reading with no sign of an open wire
        self._any_trusted = False
        self._supply_cycles = -(-_SUPPLY_US // settings.period_us)
        self._rest_q18 = settings.rest_q18()
        self._restart_cycles = 0
        self._failures = 0
        self._tried = self._good = False
        self._converted_us = self._read_us = board.now_us()

    def configure(self) -> bool:
        """The chips have just been switched on. Here and below, False is a missing or a wrong answer."""
        raise NotImplementedError

    def convert(self) -> bool:
        """Start the conversion of all cells, with the bleed switches open."""
        raise NotImplementedError

    def read(self, part: int) -> bool:
        """Read the results, in two parts. Part 0 follows `convert` at once, and part 1 in `measure`.

        After part 1, `readings` must hold that conversion and no older one.
        """
        raise NotImplementedError

    def switch_bleeds(self) -> None:
        """`bleed_masks` have changed."""
        raise NotImplementedError

    def can_retry(self) -> bool:
        """A cycle has failed. False if the chips are known to need a restart."""
        return True

    def start(self) -> None:
        """Before the core starts. Whatever the last run left the chips doing, they stop."""
        for on in (False, True):
            self.board.enable_monitors(on)
            self.pause(_SUPPLY_US)
        if not self.configure():
            self._switch_off()
        self.pause(_SUPPLY_US)

    def pause(self, duration_us: int) -> None:
        self.board.spin_until(later(self.board.now_us(), duration_us))

    def _await_conversion(self, begun_us: int) -> None:
        self.board.spin_until(later(begun_us, self._conversion_us))

    def bleed(self, masks: array, allowed: bool) -> None:
        changed = False
        for chip in range(self.chips):
            mask = masks[chip] if allowed else 0
            changed |= mask != self.bleed_masks[chip]
            self.bleed_masks[chip] = mask
        if changed:
            self.switch_bleeds()

    def prepare(self) -> None:
        if self.pulling_wires:  # the test's conversion must end before ours starts
            self._await_conversion(self._read_us)
        # On a strict grid, a charger's ripple would alias to a constant error.
        self._dither_us = (self._dither_us + pins.DITHER_STEP_US) % pins.DITHER_US
        self.pause(self._dither_us)
        self._tried = self._restart_cycles == 0
        self._good = self._tried and self.convert()
        self._converted_us = self.board.now_us()
        if not self._tried:
            self._continue_restart()
        self._good = self._good and self.read(0)

    def measure(self) -> None:
        flags = self.take_inputs()
        fields = self.fields
        fields[at.TROUBLE] = trouble = FAULT_ADC_STUCK if flags & (STUCK | STALLED) else 0
        mean_q18 = fields[at.READING_Q18] - at.CURRENT_BIAS
        apart_q18 = mean_q18 - self.current_during(self._converted_us, self._conversion_us, mean_q18)
        self._await_conversion(self._converted_us)
        fields[at.FRESH] = self._good = self._good and self.read(1)
        self._read_us = self.board.now_us()
        if self._good:
            self._failures = 0
            at_bottom = self._take_readings(0 if trouble else apart_q18)
            # The chips read nothing below 0 V. A cell that reads 0 V during a discharge may be reversed.
            if at_bottom and mean_q18 < -self._rest_q18:
                fields[at.TROUBLE] = trouble or wire.FAULT_REVERSE_VOLTAGE
        elif self._tried:
            self._failures = min(self._failures + 1, 3) if self._failures or self.can_retry() else 2
            if self._failures == 2:  # logged once, however many restarts it takes
                fields[at.RESTARTS] = fields[at.RESTARTS] + 1 & 255
            if self._failures > 1:
                self._switch_off()

    def _switch_off(self) -> None:
        self.board.enable_monitors(False)
        self._restart_cycles = 2 * self._supply_cycles

    def _continue_restart(self) -> None:
        self._restart_cycles -= 1
        if self._restart_cycles == self._supply_cycles:
            self.board.enable_monitors(True)
        elif self._restart_cycles == 0 and not self.configure():
            self._switch_off()

    @micropython.viper
    def _take_readings(self, apart_q18: int) -> bool:
        """Turn the readings into levels, and mark open wires. Returns whether a cell reads 0 V.

        The cycle's mean current is `apart_q18` above the current during the conversion. Each level is
        corrected by that difference times the cell's ESR, so that it belongs to the mean current.

        An open wire's pin floats, and a test or a bleed switch soon moves it. That shows in one of two ways:
        a charged cell suddenly reads empty, or one cell gains what its neighbour loses.
        """
        readings = ptr16(self.readings)
        places = ptr8(self.places)
        esr_drops = ptr32(self._esr_drops)
        trusted = ptr16(self._trusted)
        levels = ptr16(self.levels)
        failed = ptr8(self.failed_wire_test)
        count = int(self.cells)
        open_wire = int(OPEN_WIRE_LEVEL)
        total = 0
        for cell in range(count):
            total += readings[places[cell]]
        mean = total // count
        if not self._any_trusted:
            self._any_trusted = True
            for cell in range(count):
                trusted[cell] = readings[places[cell]] if readings[places[cell]] > EMPTY_READING else mean
        moved_below = 0
        for cell in range(count):
            reading = readings[places[cell]]
            moved = reading - trusted[cell]
            level = reading + int(ZERO_LEVEL) + (((apart_q18 >> 6) * esr_drops[cell]) >> 12)
            levels[cell] = 0 if level < 0 else level if level < open_wire else open_wire - 1
            if (moved > _SEESAW and moved_below < -_SEESAW) or (moved < -_SEESAW and moved_below > _SEESAW):
                # Two cells that jump towards each other had an open wire at the start, which is now mended.
                # Only a jump apart counts.
                apart = reading - readings[places[cell - 1]] + trusted[cell] - trusted[cell - 1]
                if (apart if moved > 0 else 0 - apart) > 0:
                    levels[cell] = levels[cell - 1] = open_wire
            collapsed = (
                reading <= EMPTY_READING and trusted[cell] > CHARGED_READING and mean > CHARGED_READING
            )
            if collapsed or failed[cell] > 0:
                levels[cell] = open_wire
            moved_below = moved
        following = not self.pulling_wires
        at_bottom = False
        for cell in range(count):
            if levels[cell] != open_wire:
                if following:
                    trusted[cell] = readings[places[cell]]
                if readings[places[cell]] == 0:
                    at_bottom = True
        return at_bottom
