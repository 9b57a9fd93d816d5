"""The watchdog and the stack's overvoltage cut-off. Neither needs the processor.

Every output's LED returns to ground through one switch, which PERMIT holds on. The balancer's timing watches
the same net. It is pulled up from the comparators' own supply, so without that it is low.
"""

from itertools import product

from ultracap_hardware import parts
from ultracap_hardware.circuit import GROUND, Circuit
from ultracap_hardware.front_end import ADC_RAIL, BYPASS, LOW_RAIL, RAILS_V
from ultracap_hardware.passives import E96, capacitor, resistor
from ultracap_hardware.supply import LOGIC_RAIL

PERMIT, RETURN, STACK, HEARTBEAT = "PERMIT", "RETURN", "STACK", "HEARTBEAT"
REFERENCE_V = 2.5
CELL_CUT_OFF_V = 2.9  # with its tolerance, still above the firmware's 2.85 V

_FOOT_OHM = _THRESHOLD_OHM = 47e3  # alike, so that the comparator's input currents cancel
_HYSTERESIS_OHM, _PULL_UP_OHM = 1e6, 4.7e3
THRESHOLD_V = REFERENCE_V + (RAILS_V[LOW_RAIL] - REFERENCE_V) * _THRESHOLD_OHM / (
    _THRESHOLD_OHM + _HYSTERESIS_OHM + _PULL_UP_OHM
)


def add_cut_offs(circuit: Circuit, cut_off_v: float) -> None:
    circuit.block = "cut-offs"
    comparators = circuit.add(
        parts.COMPARATORS, "comparators", VP=LOW_RAIL, VN=GROUND,
        INP1="THRESHOLD", INN1="DIVIDED", OUT1="STACK_OK", INP2="FIXED", INN2="TIMER", OUT2=PERMIT,
    )  # fmt: skip
    circuit.add_beside(comparators, BYPASS, "comparators' bypass", LOW_RAIL, GROUND)
    circuit.add(resistor(2.2e3), "fixed reference's feed", LOW_RAIL, "FIXED")
    circuit.add(parts.FIXED_REFERENCE, "fixed reference", K="FIXED", A=GROUND)
    _add_overvoltage(circuit, cut_off_v)
    _add_watchdog(circuit)
    circuit.add(resistor(100e3), "permit's pull-up", "STACK_OK", PERMIT)
    circuit.add(parts.SMALL_SWITCH, "return switch", G=PERMIT, D=RETURN, S=GROUND)
    circuit.add(resistor(1e3), "lamp's feed", LOGIC_RAIL, "LAMP")
    circuit.add(parts.LAMP, "lamp", A="LAMP", K=RETURN)


def trip_v(circuit: Circuit) -> float:
    """The stack's voltage at which this circuit's divider reaches the threshold."""
    top_ohm = sum(circuit.find("stack's top", index).part.value for index in range(2))
    return THRESHOLD_V * (1 + top_ohm / _FOOT_OHM)


def _add_overvoltage(circuit: Circuit, cut_off_v: float) -> None:
    """The hysteresis is more than the cells' drop at full current, so the contactor does not chatter."""
    wanted_ohm = _FOOT_OHM * (cut_off_v / THRESHOLD_V - 1)
    values = [round(step * decade) for decade in (1, 10, 100, 1000) for step in E96]
    coarse = [ohm for ohm in values if wanted_ohm / 2 <= ohm < wanted_ohm]
    upper, lower = min(product(coarse, values), key=lambda pair: abs(sum(pair) - wanted_ohm))
    circuit.add(resistor(upper, "0805", precise=True), "stack's top", STACK, "STACK_PART", index=0)
    circuit.add(resistor(lower, "0805", precise=True), "stack's top", "STACK_PART", "DIVIDED", index=1)
    circuit.add(resistor(_FOOT_OHM, precise=True), "stack's foot", "DIVIDED", GROUND)
    circuit.add(capacitor(1e-6, 25, "0805"), "stack's filter", "DIVIDED", GROUND)
    circuit.add(resistor(_THRESHOLD_OHM), "threshold's feed", "FIXED", "THRESHOLD")
    circuit.add(resistor(_HYSTERESIS_OHM), "hysteresis", "STACK_OK", "THRESHOLD")
    # Lifts the threshold at power-up. Otherwise a full module, which is within the hysteresis, stays cut off.
    circuit.add(capacitor(1e-6, 25, "0805"), "threshold's start", ADC_RAIL, "THRESHOLD")
    circuit.add(resistor(_PULL_UP_OHM), "stack's pull-up", LOW_RAIL, "STACK_OK")


def _add_watchdog(circuit: Circuit) -> None:
    """Each rising edge pulls TIMER to ground; a line that stands high or low does not. The capacitor hangs
    from the rail, so the time has run out at power-up."""
    circuit.add(BYPASS, "heartbeat's edge", HEARTBEAT, "EDGE")
    circuit.add(resistor(22e3), "edge's pull-down", "EDGE", GROUND)
    circuit.add(parts.SMALL_SWITCH, "timer's switch", G="EDGE", D="RESTART", S=GROUND)
    circuit.add(resistor(100), "timer's restart", "TIMER", "RESTART")
    circuit.add(resistor(470e3), "timer's resistor", LOW_RAIL, "TIMER")
    circuit.add(capacitor(2.2e-6, 25, "0805"), "timer's capacitor", LOW_RAIL, "TIMER")
