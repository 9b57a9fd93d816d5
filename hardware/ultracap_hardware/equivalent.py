"""The front end, reduced to the few values that a fast model of it needs."""

import math
from collections.abc import Mapping

from ultracap_hardware import models
from ultracap_hardware.circuit import Circuit
from ultracap_hardware.front_end import ADC_RAIL, BUSES, HIGH_RAIL, LOW_RAIL, RAILS_V

HIGH_V, LOW_V = RAILS_V[HIGH_RAIL], RAILS_V[LOW_RAIL]
LOWEST_OUTPUT_V = models.AMPLIFIER_HEADROOM_V
HIGHEST_OUTPUT_V = RAILS_V[ADC_RAIL] - models.AMPLIFIER_HEADROOM_V
COMPLIANCE_V = 0.5  # the source and the sink come no nearer to their rails

_VOLTS_PER_K = 8.617333e-5
_BASE_V, _BASE_V_PER_K = 0.61, -0.0021  # of the mirrors' transistors
_CLAMP_F = 1.4e-12


def diode(temperature_c: float) -> tuple[float, float]:
    """Its volts for each e-fold of current, and its saturation current."""
    slope_v = models.DIODE_IDEALITY * _VOLTS_PER_K * (temperature_c + models.KELVIN)
    warming = (temperature_c - 25) / (25 + models.KELVIN)
    return slope_v, models.DIODE_SATURATION_A * math.exp(warming * models.DIODE_GAP_V / slope_v)


class Equivalent:
    """The arguments mean what they do for the deck. Lists are by channel."""

    def __init__(
        self,
        circuit: Circuit,
        factors: Mapping[str, float] | None = None,
        stray_factor: float = 1.0,
        injection_c: float = models.SWITCH_INJECTION_C,
        copper: models.Copper = models.ANY_LAYOUT,
    ) -> None:
        factors = factors or {}
        values = {
            (each.role, each.index): (each.part.value or 1.0) * factors.get(each.reference, 1.0)
            for each in circuit.components
        }

        def value(role: str) -> float:
            return values[role, None]

        def each(role: str) -> list[float]:
            return [value for (named, _), value in values.items() if named == role]

        self.coupling_f, self.common_f = each("coupling A"), each("coupling B")
        self.cells = len(self.coupling_f) - 1
        self.series_ohm = [ohm + models.DIODE_OHM for ohm in each("series A")]
        self.saturation_factors = each("rectifier")
        self.filter_f = each("filter")
        self.tap_ohm = [value("short's upper tap"), *each("tap")[1:]]  # in each channel's upper wire
        self.guard_ohm = each("guard FORCE")[0]
        self.switch_factor = (value("drive") + each("select FORCE")[0]) / 2

        banks = len(each("select FORCE"))
        on_a_switch_f = models.SWITCH_INPUT_F + injection_c / models.SWITCH_GATE_V
        shared_f = models.AMPLIFIER_INPUT_F + _CLAMP_F
        padding_f = {bus: sum(each(f"padding {bus}")) for bus in BUSES}
        sensing_f = padding_f["FORCE"] + padding_f["SENSE"]
        self.bus_f = sensing_f + shared_f + 2 * on_a_switch_f + stray_factor * (
            (2 * banks + 1) * models.SWITCH_OUTPUT_F + copper.force_f + copper.sense_f
        )  # fmt: skip
        self.common_bus_f = padding_f["COMMON"] + shared_f + on_a_switch_f + stray_factor * (
            (banks + 1) * models.SWITCH_OUTPUT_F + copper.common_f
        )  # fmt: skip

        self.minus_gain = value("feedback") / value("minus input")
        share = value("plus foot") / (value("plus foot") + value("plus input"))
        self.plus_gain = share * (1 + self.minus_gain)
        self.gain = self.plus_gain / (1 + self.bus_f / self.coupling_f[0])  # from a cell to its swing
        lift_v = RAILS_V[ADC_RAIL] * value("lift's foot") / (value("lift's foot") + value("lift's top"))
        self.lift_v = lift_v * (1 - share) * (1 + self.minus_gain)
        self._setting_ohm = value("current setting") + each("source's emitter")[0] + each("sink's emitter")[0]

    def output_v(self, sense_v: float, common_v: float) -> float:
        """At the ADC, but for its rails."""
        return self.lift_v + self.plus_gain * sense_v - self.minus_gain * common_v

    def drive_a(self, temperature_c: float) -> float:
        return (HIGH_V - 2 * (_BASE_V + _BASE_V_PER_K * (temperature_c - 25))) / self._setting_ohm

    def hard_ohm(self, temperature_c: float) -> float:
        """From a rail to a channel's coupling capacitor."""
        return 2 * models.switch_ohm(temperature_c) * self.switch_factor + self.guard_ohm
