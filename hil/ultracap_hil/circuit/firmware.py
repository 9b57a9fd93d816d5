"""The firmware's scan plan and its measuring code, with nothing between them and the ADC's codes."""

from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ultracap.design.cell import Floats
from ultracap.settings_file import parse_table
from ultracap_hil.circuit.case import ESR_OHM
from ultracap_hil.plant.adc import Adc
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.port import load
from ultracap_protocol.settings import SETTINGS

RANGE_A = 400.0
_LEVELS_PER_V = 10_000
# An even ADC with just enough noise to dither it. The plant's accuracy tests add the RP2040's own.
_EVEN_ADC = PlantSpec(adc_noise_steps=0.5, wide_code_steps=0)
_REPEATS = 24
_SETTLING_CYCLES = 16

at = load("common.fields")

Scan = tuple[int, Floats]  # the plan's index, and the volts at each of its conversions


@dataclass(frozen=True)
class Readings:
    """A row for each cycle, a column for each cell."""

    cell_v: Floats
    unwired: Floats  # the share of the repeats in which the cell's wire counted as open
    troubled: bool  # the front end raised a fault of its own


class Firmware:
    def __init__(
        self, cells: int, calibration: Mapping[str, int] | None = None, esr_known: bool = True
    ) -> None:
        chosen = parse_table({"module.cells": cells, "cell.esr_ohm": ESR_OHM, "current.range_a": RANGE_A})
        chosen |= calibration or {}
        self._settings = load("store.settings").Settings(
            {SETTINGS[key].number: raw for key, raw in chosen.items()}
        )
        self._esr_drops = array("I", [self._settings.full_drop_levels() * esr_known] * cells)
        self._start()
        self.scans_per_cycle: int = self._scanner.scans_per_cycle
        self.scan_us: int = self._scanner.scan_us

    def _start(self) -> None:
        settings = self._settings
        board = load("boards.board").Board()
        self._fields = fields = array("i", [0] * at.FIELDS)
        self._scanner = load("drivers.square_wave").SquareWave(board, settings, fields, self._esr_drops)
        outliers = load("common.fixed").halfwords(settings.cells)
        self._voltages = load("measure.voltages").Voltages(settings, fields, self._esr_drops, outliers)
        self.plans: list[bytes] = [bytes(plan) for plan in self._scanner.scans()[0]]

    def read(self, steady: Sequence[Scan], following: Sequence[Scan]) -> Readings:
        """The first row is of the two steady scans, played in turn. Each is a mean over repeats, which takes
        out the ADC's steps."""
        adc, count = Adc(_EVEN_ADC, np.random.default_rng(1)), self.scans_per_cycle
        lead = [steady[number % 2] for number in range(2 * count)]
        self._start()
        self._play(lead * (_SETTLING_CYCLES // 2), adc)
        cell_v, unwired, troubled = zip(
            *(self._play([*lead, *following], adc) for _ in range(_REPEATS)), strict=True
        )
        return Readings(np.mean(cell_v, axis=0)[1:], np.mean(unwired, axis=0)[1:], any(troubled))

    def _play(self, scans: Sequence[Scan], adc: Adc) -> tuple[Floats, Floats, bool]:
        scanner, voltages = self._scanner, self._voltages
        levels, unwired, troubled = [], [], False
        for number, (plan, volts) in enumerate(scans, 1):
            scanner.take(array("H", adc.convert(volts).tobytes()), plan)
            if number % self.scans_per_cycle == 0:
                scanner.measure()
                voltages.update(scanner.levels, self._fields[at.READING_Q18] - at.CURRENT_BIAS)
                levels.append(list(voltages.samples))
                unwired.append([bool(flag) for flag in voltages.unwired])
                troubled = troubled or bool(self._fields[at.TROUBLE])
        cell_v = (np.array(levels) - load("common.wire").ZERO_LEVEL) / _LEVELS_PER_V
        return cell_v, np.array(unwired, dtype=float), troubled
