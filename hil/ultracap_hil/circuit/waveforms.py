"""A case's scans, and the volts at the ADC that ngspice and the plant give for them."""

import numpy as np

from ultracap.design.cell import Floats
from ultracap_hardware import models
from ultracap_hardware.front_end import OUTPUT
from ultracap_hardware.spice import Conditions, deck
from ultracap_hil.circuit.case import ESR_OHM, RISE_S, Case, Current, built
from ultracap_hil.circuit.firmware import RANGE_A, Firmware, Scan
from ultracap_hil.circuit.ngspice import simulate
from ultracap_hil.plant.ac_bus import AcBus
from ultracap_hil.plant.adc import FULL_SCALE_V
from ultracap_hil.plant.scan_trace import NO_CHANNEL, pins, trace_of
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.plant.stack import Stack, no_factors
from ultracap_hil.plant.visits import visits_of

STEADY = slice(1, 3)  # the scan before them brings the capacitors from rest
FOLLOWING = slice(3, None)
_START_S = 20e-6
_GRID_S = 1e-6


class Waveforms:
    def __init__(self, case: Case, firmware: Firmware) -> None:
        self._case, self._built = case, built(case.build)
        count = firmware.scans_per_cycle
        numbers = np.arange(STEADY.stop + case.cycles * count)
        self._plans = ((numbers + 1) % 2).tolist()
        self._traces = [trace_of(firmware.plans[plan]) for plan in self._plans]
        dither_us = numbers * pins.DITHER_STEP_US % pins.DITHER_US
        self._starts_s = _START_S + 1e-6 * (numbers * firmware.scan_us + dither_us)
        self._end_s = self._starts_s[-1] + 1e-6 * firmware.scan_us
        self._change_s = _START_S + 1e-6 * STEADY.stop * firmware.scan_us  # the steady scans have ended
        self._current = self._course(count)

    def _course(self, scans_per_cycle: int) -> Current:
        case = self._case
        corners = [(0.0, case.start_a)]
        if case.ripple:
            amplitude_a = case.ripple[0] / 2 / (case.cells_below * ESR_OHM)
            return Current(tuple(corners), amplitude_a, case.ripple[1], self._change_s)
        for cycle, step in enumerate(case.steps):
            scan = STEADY.stop + cycle * scans_per_cycle + scans_per_cycle // 2
            (top,) = (visit for visit in visits_of(self._traces[scan]) if visit.channel == len(case.cell_v))
            middle_s = self._starts_s[scan] + top.start_s + step.into_s
            corners += [(middle_s - RISE_S / 2, corners[-1][1]), (middle_s + RISE_S / 2, step.to_a)]
        return Current(tuple(corners))

    def _times_s(self, scan: int, kind: str) -> Floats:
        trace = self._traces[scan]
        times_s: Floats = self._starts_s[scan] + trace.times_s[getattr(trace, kind)]
        return times_s

    def true_v(self, scans_per_cycle: int) -> Floats:
        """The cells at the mean current that the firmware sees: steady, and then in each cycle."""
        means_a = [self._sensed_a(scan).mean() for scan in range(len(self._traces))]
        cycles_a = [self._case.start_a, *np.reshape(means_a[FOLLOWING], (-1, scans_per_cycle)).mean(axis=1)]
        true_v: Floats = np.add.outer(self._case.esr_ohm * np.array(cycles_a), self._case.cell_v)
        return true_v

    def _sensed_a(self, scan: int) -> Floats:
        filter_ohm, filter_f = (
            self._built.circuit.find(role).part.value
            for role in ("current's feedback", "current's minus filter")
        )
        return self._current.at(self._times_s(scan, "current_at") - models.HALL_LAG_S - filter_ohm * filter_f)

    def _scans(self, bus_v: list[Floats]) -> list[Scan]:
        scans = []
        for scan, trace in enumerate(self._traces):
            volts = np.full(len(trace.times_s), FULL_SCALE_V / 2)
            volts[trace.bus_at] = bus_v[scan]
            volts[trace.current_at] *= 1 + self._sensed_a(scan) / RANGE_A
            scans.append((self._plans[scan], volts))
        return scans

    def deck(self) -> str:
        case, cells = self._case, len(self._case.cell_v)
        lines = [
            (start_s + segment.start_s, segment.drive | _selecting(segment.channel))
            for start_s, trace in zip(self._starts_s, self._traces, strict=True)
            for segment in trace.segments
        ]
        conditions = Conditions(
            cells=[self._current.source(rest_v, case.esr_ohm) for rest_v in case.cell_v],
            lines=lines,
            samples_s=[
                time_s for scan in range(len(self._traces)) for time_s in self._times_s(scan, "bus_at")
            ],
            below=self._current.source(case.below_v, case.cells_below * ESR_OHM),
            temperature_c=case.temperature_c,
            rectifier_c={n: case.temperature_c + case.gradient_k * n / cells for n in range(cells + 1)},
            open_wire=None if case.open_wire is None else (case.open_wire, self._change_s),
            factors=self._built.factors,
            stray_factor=self._built.stray_factor,
            injection_c=case.injection_c,
            copper=case.copper,
        )
        return deck(self._built.circuit, conditions)

    def of_ngspice(self) -> tuple[list[Scan], float]:
        """The scans, and the charge that a steady one gives the top cell."""
        times_s = [self._times_s(scan, "bus_at") for scan in range(len(self._traces))]
        vectors = simulate(self.deck(), times_s[-1][-1])
        solved_s, into_a = vectors["time"], vectors[f"i(vcell{len(self._case.cell_v)})"]
        charges_c = np.cumsum(np.diff(solved_s) * (into_a[1:] + into_a[:-1]) / 2)
        given_c = np.diff(
            np.interp(self._starts_s[:2] + np.diff(self._starts_s[:3]) - 1e-6, solved_s[1:], charges_c)
        )
        bus_v = [np.interp(each_s, solved_s, vectors[f"v({OUTPUT.lower()})"]) for each_s in times_s]
        return self._scans(bus_v), float(given_c[0])

    def of_plant(self) -> tuple[list[Scan], float]:
        """The same, from the plant's model of this board."""
        case, cells = self._case, len(self._case.cell_v)
        spec = PlantSpec(cells=cells, gain_spread=0, rectifier_spread_v=0, diode_gradient_k=case.gradient_k)
        bus = AcBus(spec, np.random.default_rng(1), self._built.equivalent)
        factors = no_factors()  # the 0 V channel's column takes the cells below
        factors[0, : cells + 1] = case.below_v, *case.cell_v
        factors[3, : cells + 1] = case.cells_below * ESR_OHM, *[case.esr_ohm] * cells
        grid_s = np.arange(0, self._end_s, _GRID_S)
        stack = Stack(factors, grid_s, np.zeros(len(grid_s)), self._current.at(grid_s), 0.0)
        bus_v, given_c = [], 0.0
        for scan, trace in enumerate(self._traces):
            if scan == STEADY.stop and case.open_wire is not None:
                bus.open_wire(case.open_wire)
            starts_s = self._starts_s[scan : scan + 1]
            bus_v.append(bus.volts(trace, starts_s, self._times_s(scan, "bus_at"), stack, case.temperature_c))
            if scan == STEADY.start:
                given_c = float(bus.given_c[-1])
        return self._scans(bus_v), given_c


def _selecting(channel: int) -> int:
    return (
        0
        if channel == NO_CHANNEL
        else int(channel & pins.ADDRESS_LINES | pins.FIRST_ENABLE_LINE << channel // 8)
    )
