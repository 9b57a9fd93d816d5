"""Between the cells and the vehicle: the contactor, the precharge resistor and the vehicle's link."""

import math

import numpy as np

from ultracap.design.cell import Floats
from ultracap_hil.plant.loads import Load, constant_current, sampled, supply_of
from ultracap_hil.plant.resistor import Resistor
from ultracap_hil.plant.spec import PlantSpec


class PowerPath:
    def __init__(self, spec: PlantSpec) -> None:
        self.load: Load = constant_current(0.0)
        self.load_start_s = 0.0  # the load's own time 0
        self.link_v = spec.link_v  # without the drop over the cells' resistance
        self.terminal_v = spec.link_v  # with it
        self.link_f = spec.link_f
        self.link_ohm = spec.link_ohm or math.inf
        self.precharge_ohm = spec.precharge_ohm
        self.charger_a = 0.0
        self.resistor = Resistor(spec)
        self.welded = False
        self.stuck_open = False
        self.closed = not spec.has_contactor
        self.precharging = False
        self.inrush_a = 0.0  # the largest that a closing has caused
        self.broken_a = 0.0  # the largest that an opening has broken
        self._spec = spec
        self._driven = False
        self._moves_at_s = 0.0
        self._moved_s = 0.0

    def drive(self, time_s: float, contactor: bool, precharge: bool) -> None:
        if contactor != self._driven:
            self._driven = contactor
            self._moves_at_s = time_s + self._spec.contactor_delay_s
        self.precharging = precharge

    def move(self, time_s: float, duration_s: float, inner_v: float, ohm: float) -> None:
        """Bring the contacts and the link up to this time."""
        if self.resistor.siemens:
            terminal_v = inner_v + ohm * self.current_a(time_s, inner_v, ohm)
            self.resistor.warm(duration_s, terminal_v)
        self.resistor.move(time_s)
        if self.closed:
            self.link_v = inner_v
        elif supply := supply_of(self.load):
            most_v = inner_v + supply.limit_a * (self.precharge_ohm + ohm)
            self.link_v = min(supply.voltage_v, most_v) if self.precharging else supply.voltage_v
        else:
            end_v, per_s = self._link_course(inner_v, ohm)
            self.link_v = end_v + (self.link_v - end_v) * math.exp(-per_s * duration_s)
        self._moved_s = time_s
        if time_s >= self._moves_at_s and self._spec.has_contactor:
            closed = (self._driven and not self.stuck_open) or (self.welded and self.closed)
            if closed and not self.closed:
                self.inrush_a = max(self.inrush_a, abs(self.link_v - inner_v) / ohm)
                self.link_v = inner_v
            elif self.closed and not closed:
                self.broken_a = max(self.broken_a, abs(self.current_a(time_s, inner_v, ohm)))
            self.closed = closed
        self.terminal_v = self.link_v
        if self.closed and self._spec.has_link_divider:
            self.terminal_v += ohm * self.current_a(time_s, inner_v, ohm)

    def current_a(self, time_s: float, inner_v: float, ohm: float) -> float:
        """Through the cells. The vehicle sees them and the test resistor as one source."""
        siemens = self.resistor.siemens
        share = 1 / (1 + ohm * siemens)
        return share * (self._outer_a(time_s, share * inner_v, share * ohm) - inner_v * siemens)

    def currents_a(self, times_s: Floats, inner_v: float, ohm: float) -> Floats:
        """At each of these rising times, none of them before the last `move`."""
        siemens = self.resistor.siemens
        if not siemens:
            return self._outer_currents_a(times_s, inner_v, ohm)
        share = 1 / (1 + ohm * siemens)
        return share * (self._outer_currents_a(times_s, share * inner_v, share * ohm) - inner_v * siemens)

    def _outer_a(self, time_s: float, inner_v: float, ohm: float) -> float:
        if self.closed:
            return self.load(time_s - self.load_start_s, inner_v, ohm) + self._beside_load_a(inner_v)
        return float(self._precharge_a(time_s, inner_v, ohm)) if self.precharging else 0.0

    def _outer_currents_a(self, times_s: Floats, inner_v: float, ohm: float) -> Floats:
        if self.closed:
            drawn_a = sampled(self.load, times_s - self.load_start_s, inner_v, ohm)
            return drawn_a + self._beside_load_a(inner_v)
        return self._precharge_a(times_s, inner_v, ohm) if self.precharging else np.zeros(len(times_s))

    def _beside_load_a(self, inner_v: float) -> float:
        return self.charger_a - inner_v / self.link_ohm

    def _link_course(self, inner_v: float, ohm: float) -> tuple[float, float]:
        """The voltage that the link tends to, and the inverse of its time constant."""
        feeding = 1 / (self.precharge_ohm + ohm) if self.precharging else 0.0
        siemens = feeding + 1 / self.link_ohm
        return (inner_v * feeding / siemens if siemens else 0.0), siemens / self.link_f

    def _precharge_a(self, times_s: Floats | float, inner_v: float, ohm: float) -> Floats:
        end_v, per_s = (0.0, 0.0) if supply_of(self.load) else self._link_course(inner_v, ohm)
        left: Floats = np.exp(-per_s * np.maximum(np.subtract(times_s, self._moved_s), 0))
        return (end_v + (self.link_v - end_v) * left - inner_v) / (self.precharge_ohm + ohm)
