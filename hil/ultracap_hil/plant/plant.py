"""The whole plant behind the board's pins. Its attributes are the truth, which the firmware never sees."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ultracap.design.cell import Floats
from ultracap_hil.plant.ac_bus import AcBus
from ultracap_hil.plant.adc import Adc
from ultracap_hil.plant.cells import CellString
from ultracap_hil.plant.lithium import LithiumString
from ultracap_hil.plant.loads import Load
from ultracap_hil.plant.ltc6811 import Ltc6811Chain
from ultracap_hil.plant.max11068 import Max11068Ladder
from ultracap_hil.plant.power_path import PowerPath
from ultracap_hil.plant.scan_trace import Indices, pins, trace_of
from ultracap_hil.plant.sensors import Sensors, chip_temperature_v
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.plant.stack import Stack, no_factors

_LONGEST_STEP_S = 0.008
_STEP_SHARES = (np.arange(16) + 0.5) / 16  # where a step samples its current
_READING_V = 0.03  # what a filtered reading may be off by


class Plant:
    def __init__(self, spec: PlantSpec | None = None, seed: int = 1) -> None:
        self.spec = spec = spec or PlantSpec()
        rng = np.random.default_rng(seed)
        self.cells = (LithiumString if spec.chemistry == "lithium_ion" else CellString)(spec, rng)
        self.bus = AcBus(spec, rng)
        self.sensors = Sensors(spec, rng)
        self.adc = Adc(spec, rng)
        self.path = PowerPath(spec)
        self.time_s = 0.0
        self.current_a = 0.0
        self.passed_c = 0.0  # through the string, since the start
        self._metered_c = self._metered_s = 0.0
        self.board_c = spec.ambient_c
        self.interlock_closed = spec.has_interlock
        self.switches = 0  # those that are closed, as `read_inputs` gives them
        self.signals = 0
        self.outputs = 0
        self.outputs_changed_s = 0.0
        self.balanced_cell = 0
        self.balancer_a = (
            spec.balancer_a * (1 + spec.balancer_spread * rng.uniform(-1, 1)) * spec.has_balancer
        )
        self.balancer_given_c = np.zeros(spec.cells)
        self.balancer_reaches = np.arange(spec.cells)  # for each cell, the one that its relay feeds, from 0
        self.stuck_cell = 0  # whose relay sticks, so that the balancer feeds it all the time
        self.sense_drifts_v_per_s = np.zeros(0)  # of each channel's error; empty for none
        self._balancer_starts_s = math.inf  # while its relay is closing
        self.sense_errors_v = np.zeros(spec.cells)  # added to what the front end sees of each cell
        self._own_a: Floats | float = 0.0
        self._front_end_a: Floats | float = 0.0
        self._leads_v: Floats | float = 0.0
        self._factors = no_factors()
        self.bleeding = np.zeros(spec.cells, dtype=bool)
        self._bleeds = False
        self.chips: Max11068Ladder | Ltc6811Chain | None = None
        if spec.front_end != "square_wave":
            self.chips = (Max11068Ladder if spec.front_end == "max11068" else Ltc6811Chain)(self, rng)

    def set_load(self, load: Load) -> None:
        """Its time counts from now."""
        self.path.load, self.path.load_start_s = load, self.time_s

    @property
    def cell_v(self) -> Floats:
        return self.cells.terminal_v(self.current_a + self._own_a)

    @property
    def outputs_safe(self) -> bool:
        """All but the fan is off. A cell above its rating may be bled."""
        if self.outputs & ~pins.FAN_OUTPUT or self.balanced_cell:
            return False
        return not self._bleeds or bool(
            self.cells.inner_v[self.bleeding].min() > self.spec.rated_v - _READING_V
        )

    @property
    def moves_charge(self) -> bool:
        """The charger, the balancer or a bleed switch is on."""
        return bool(self.outputs & pins.CHARGER_OUTPUT or self.balanced_cell or self._bleeds)

    def sensed_v(self) -> Floats:
        """What a front end has at its inputs."""
        return self.cell_v + self._leads_v + self.sense_errors_v

    def chip_inputs_v(self, muted: bool) -> Floats:
        """The same with the charger's ripple; if `muted`, with the bleed switches open."""
        volts = self.cells.terminal_v(self.current_a) + self.sense_errors_v if muted else self.sensed_v()
        return volts + self.bus.ripple_v / 2 * math.sin(math.tau * self.bus.ripple_hz * self.time_s)

    def advance_to(self, time_s: float) -> None:
        while time_s > self.time_s:
            end_s = min(time_s, self.time_s + _LONGEST_STEP_S)
            source = self.cells.source()
            times_s = self.time_s + (end_s - self.time_s) * _STEP_SHARES
            self._step(end_s, float(self.path.currents_a(times_s, *source).mean()), source)

    def _step(self, end_s: float, mean_a: float, source: tuple[float, float]) -> None:
        duration_s = end_s - self.time_s
        own_a = self._own_a
        if end_s > self._balancer_starts_s:
            flowing_s = min(end_s - self._balancer_starts_s, duration_s)
            self._balancer_starts_s = math.inf
            self._feed_balanced_cell()
            own_a = self._own_a * (flowing_s / duration_s)
        self.cells.step(duration_s, mean_a, own_a + self._front_end_a)
        if len(self.sense_drifts_v_per_s):
            self.sense_errors_v += self.sense_drifts_v_per_s * duration_s
        self._metered_c += mean_a * duration_s
        self._metered_s += duration_s
        self.passed_c += mean_a * duration_s
        if self.balanced_cell or self.stuck_cell:
            self.balancer_given_c += own_a * duration_s
        self.path.move(end_s, duration_s, *source)
        self.current_a = self.path.current_a(end_s, *source)
        self.time_s = end_s
        if self._bleeds and self.chips:
            self.chips.watch_bleeds(end_s)
            self.set_bleeding(self.bleeding)

    def take_mean_current_a(self) -> float:
        """Since the last call. Samples of `current_a` can keep step with a ripple, and miss it."""
        mean_a = self._metered_c / self._metered_s if self._metered_s else self.current_a
        self._metered_c = self._metered_s = 0.0
        return mean_a

    def rest(self, duration_s: float) -> None:
        """Skip ahead with the controller off."""
        self.set_outputs(0, 0)
        self.signals = 0
        self._front_end_a = 0.0
        if self.chips:
            self.chips.enable(self.time_s, False)
        self.advance_to(self.time_s + 2 * self.spec.contactor_delay_s)
        self.cells.rest(duration_s)
        self.time_s += duration_s

    def set_outputs(self, outputs: int, balanced_cell: int, at_s: float | None = None) -> None:
        """`at_s` is a time within the last scans; otherwise now."""
        self.outputs_changed_s = self.time_s if at_s is None else at_s
        if balanced_cell != self.balanced_cell:
            late = balanced_cell and self.spec.balancer_delay_s
            self._balancer_starts_s = self.outputs_changed_s + late if late else math.inf
        self.outputs, self.balanced_cell = outputs, balanced_cell
        self.path.drive(
            self.outputs_changed_s,
            bool(outputs & pins.CONTACTOR_OUTPUT),
            bool(outputs & pins.PRECHARGE_OUTPUT),
        )
        self.path.resistor.drive(self.outputs_changed_s, bool(outputs & pins.TEST_RESISTOR_OUTPUT))
        self.cells.fan_on = bool(outputs & pins.FAN_OUTPUT)
        self.path.charger_a = self.spec.charger_a if outputs & pins.CHARGER_OUTPUT else 0.0
        if self.stuck_cell or (balanced_cell and self._balancer_starts_s == math.inf):
            self._feed_balanced_cell()
        elif not self._bleeds:
            self._own_a = self._leads_v = 0.0

    def _feed_balanced_cell(self) -> None:
        fed = self.stuck_cell - 1 if self.stuck_cell else self.balancer_reaches[self.balanced_cell - 1]
        self._set_own_currents(self.balancer_a * (np.arange(self.spec.cells) == fed))

    def stick_balancer(self, cell: int) -> None:
        """From 1; 0 frees it."""
        self.stuck_cell = cell
        self.set_outputs(self.outputs, self.balanced_cell)

    def set_bleeding(self, closed: NDArray[np.bool_]) -> None:
        self.bleeding, self._bleeds = closed, bool(closed.any())
        self._set_own_currents(closed * self.cells.inner_v / -self.spec.bleed_ohm)

    def _set_own_currents(self, own_a: Floats) -> None:
        self._own_a = own_a
        # Each of a cell's two leads is also a neighbour's.
        self._leads_v = np.convolve(own_a, [-0.5, 1, -0.5])[1:-1] * self.spec.balancer_lead_ohm

    def read_inputs(self) -> int:
        closed = self.path.closed and self.spec.has_contactor
        return (
            int(pins.INTERLOCK_CLOSED * self.interlock_closed + pins.CONTACTOR_CLOSED * closed)
            | self.switches
        )

    def scan(self, scans: Sequence[tuple[float, bytes]]) -> NDArray[np.uint16]:
        """The ADC's codes, a row for each scan: its start and its plan. The plant moves on to their end."""
        trace = trace_of(*(plan for _, plan in scans))
        starts_s = np.array([start_s for start_s, _ in scans])
        times_s = starts_s.take(trace.scans) + trace.times_s
        if starts_s[0] - self.time_s > _LONGEST_STEP_S / 8:
            self.advance_to(starts_s[0])
        stack, currents_a = self._pass_through(times_s, trace.current_at)
        volts = np.empty(len(times_s))
        if len(trace.bus_at):
            volts[trace.bus_at] = self.bus.volts(
                trace, starts_s, times_s.take(trace.bus_at), stack, self.board_c
            )
            given_a = self.bus.given_c / max(self.time_s - stack.zero_s, times_s[-1] - starts_s[0])
            self._front_end_a = given_a - self.bus.shunt_siemens * self.cells.inner_v
        volts[trace.current_at] = self.sensors.current_v(times_s.take(trace.current_at), currents_a)
        volts[trace.slow_at] = self._slow_inputs_v().take(trace.slow_inputs)
        return self.adc.convert(volts).reshape(len(scans), -1)

    def _pass_through(self, times_s: Floats, current_at: Indices) -> tuple[Stack, Floats]:
        """Steps to the last of these times. Returns the cells' course, and the currents at `current_at`."""
        cells, source, zero_s = self.cells, self.cells.source(), self.time_s
        currents_a = self.path.currents_a(times_s, *source)
        since_s = times_s - zero_s
        steps_s = since_s.copy()
        steps_s[1:] -= since_s[:-1]
        charges_c = (currents_a * steps_s).cumsum()
        if since_s[0] < 0:  # a monitor chip's conversion has moved the plant into this scan
            charges_c -= np.interp(0, since_s, charges_c)
        constant_v, per_s, per_c, ohm = self._factors[:, 1 : self.spec.cells + 1]
        before_v = cells.terminal_v(self._own_a)
        constant_v[:] = before_v + (self._leads_v + self.sense_errors_v)
        per_c[:], ohm[:], per_s[:] = 1 / cells.capacitance_f, cells.series_ohm, 0.0
        if since_s[-1] > 0:
            self._step(float(times_s[-1]), float(charges_c[-1] / since_s[-1]), source)
            per_s[:] = (cells.terminal_v(self._own_a) - before_v - per_c * charges_c[-1]) / since_s[-1]
        return Stack(self._factors, since_s, charges_c, currents_a, zero_s), currents_a.take(current_at)

    def _slow_inputs_v(self) -> Floats:
        """The thermistor sits on the middle cell. Without a multiplexer, it is all that its pin reads."""
        sensors, spec = self.sensors, self.spec
        volts = [sensors.thermistor_v(self.cells.temperature_c[spec.cells // 2])] * 4
        if spec.has_link_divider or spec.has_fixed_reference:
            volts[1:] = sensors.link_v(self.path.terminal_v), sensors.fixed_reference_v(), 0.0
        return np.array([*volts, chip_temperature_v(self.board_c)])
