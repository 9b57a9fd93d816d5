"""The figures behind the simulated parts. docs/hardware.md says which come from data sheets."""

from typing import NamedTuple

KELVIN = 273.15

# A BAV99's diode: a published fit to its data sheet, at 25 °C.
DIODE_SATURATION_A = 2.972e-9
DIODE_IDEALITY = 1.848
DIODE_GAP_V = 1.234
DIODE_OHM = 1.161

# A DG408 or DG409 on 15 V. The switch's resistance is taken as the same at every level.
SWITCH_INJECTION_C = 15e-12
SWITCH_INPUT_F = 3e-12
SWITCH_OUTPUT_F = 26e-12
SWITCH_EDGE_S = 100e-9
SWITCH_GATE_V = 15.0

HALL_LAG_S = 3e-6

AMPLIFIER_INPUT_F = 3e-12
AMPLIFIER_HEADROOM_V = 0.02


class Copper(NamedTuple):
    """The capacitances to ground that a layout adds."""

    force_f: float
    sense_f: float
    common_f: float
    midpoint_f: float  # of each rectifier

    def bus_f(self, bus: str) -> float:
        return {"FORCE": self.force_f, "SENSE": self.sense_f, "COMMON": self.common_f}[bus]


ANY_LAYOUT = Copper(25e-12, 25e-12, 25e-12, 2e-12)
# Of the two boards, by their cells. A test holds these to the estimate from their tracks.
ROUTED = {6: Copper(16e-12, 13e-12, 22e-12, 6e-12), 20: Copper(31e-12, 28e-12, 37e-12, 11e-12)}


def switch_ohm(temperature_c: float) -> float:
    return 90.0 * (1 + 0.004 * (temperature_c - 25))
