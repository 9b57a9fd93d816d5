"""The test resistor and its relay, across the stack on the cells' side of the contactor."""

from typing import Literal

from ultracap_hil.plant.spec import PlantSpec

State = Literal["good", "open", "stuck"]

_RELAY_S = 0.01


class Resistor:
    def __init__(self, spec: PlantSpec) -> None:
        self.state: State = "good"  # a relay that is to stick does so once it has closed
        self.siemens = 0.0  # as it is switched now
        self.taken_j = 0.0
        self.most_excess_j = 0.0  # the most that it has taken beyond its rated power, in any stretch of time
        self._spec = spec
        self._excess_j = 0.0
        self._driven = False
        self._moves_at_s = self._moved_s = 0.0

    def drive(self, time_s: float, on: bool) -> None:
        if on != self._driven:
            self._driven, self._moves_at_s = on, time_s + _RELAY_S

    def warm(self, duration_s: float, terminal_v: float) -> None:
        heat_j = terminal_v**2 * self.siemens * duration_s
        self.taken_j += heat_j
        self._excess_j += heat_j

    def move(self, time_s: float) -> None:
        spec = self._spec
        if not spec.test_resistor_ohm:
            return
        self._excess_j = max(0.0, self._excess_j - spec.test_resistor_w * (time_s - self._moved_s))
        self.most_excess_j = max(self.most_excess_j, self._excess_j)
        self._moved_s = time_s
        if time_s >= self._moves_at_s:
            closed = self._driven or (self.state == "stuck" and self.siemens > 0)
            self.siemens = 1 / spec.test_resistor_ohm if closed and self.state != "open" else 0.0
