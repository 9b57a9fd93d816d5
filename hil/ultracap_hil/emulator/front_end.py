"""The plant at the emulated Pico's scan lines and ADC. It knows nothing of a plan but what the pins show.

The plant answers for a whole scan at once. So each conversion gives a ticket, and when the scan ends, each
ticket that DMA has stored is exchanged for its code, before the processor can look.
"""

from collections.abc import Callable

import numpy as np

from ultracap_hil.emulator.engine import RAM
from ultracap_hil.emulator.pico import Pico
from ultracap_hil.emulator.wiring import Wiring
from ultracap_hil.plant.plant import Plant
from ultracap_hil.port import load

_board = load("boards.board")
_ADC_FIFO = 0x4004C00C
_ADC_CHANNELS = 8
_TICKET = 0x0FFF


class ScannedPlant:
    """`plant_s` turns the Pico's time into the plant's."""

    def __init__(self, pico: Pico, wiring: Wiring, plant: Plant, plant_s: Callable[[float], float]) -> None:
        self.scans = 0
        self.longest_s = 0.0
        self._pico, self._wiring, self._plant, self._plant_s = pico, wiring, plant, plant_s
        self._ram = np.frombuffer(pico.mcu.sram, np.uint16)
        self._conversions = np.zeros(_ADC_CHANNELS + 1, np.int64)  # by channel; the last is for none
        for channel, analog_input in wiring.analog_inputs.items():
            self._conversions[channel] = _board.CONVERT | analog_input << _board.INPUT_SHIFT
        pico.engine.reporting = False
        pico.engine.take_steps()
        pico.pio.on_start, pico.pio.on_interrupt = pico.engine.take_steps, self._on_end

    def _on_end(self) -> None:
        pico, pins = self._pico, self._wiring.pins
        times_ns, levels, channels = pico.engine.take_steps()
        if not len(times_ns):
            return
        began_ns, ended_ns = float(times_ns[0]), pico.mcu.clock.nanos
        holds_ns = np.concatenate((times_ns[1:], (ended_ns,))) - times_ns
        holds = np.rint(holds_ns * (_board.TICKS_PER_US / 1000)).astype(np.int64)
        lines = (levels & pico.pins.of_pio) >> pins.FIRST_SCAN_LINE & pins.WIRED_LINES
        plan = (holds << _board.HOLD_SHIFT | lines | self._conversions[channels]).astype(np.uint32)
        [codes] = self._plant.scan([(self._plant_s(began_ns / 1e9), plan.tobytes())])
        end, count = pico.engine.collected(_ADC_FIFO)
        stored = self._ram[(end - RAM) // 2 - count : (end - RAM) // 2]
        tickets = stored & _TICKET
        stored[:] = stored ^ tickets | np.asarray(codes)[tickets]
        self.scans += 1
        self.longest_s = max(self.longest_s, (ended_ns - began_ns) / 1e9)
