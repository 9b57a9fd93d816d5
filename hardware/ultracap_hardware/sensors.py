"""The current sensor, the thermistor, and the optional inputs that share its pin.

Their op amps are the front end's spare buffers, which run from the ADC's reference.
"""

from ultracap_hardware import parts
from ultracap_hardware.circuit import GROUND, Circuit
from ultracap_hardware.front_end import ADC_RAIL, BYPASS, HIGH_RAIL, LOW_RAIL
from ultracap_hardware.passives import capacitor, resistor


def add_sensors(circuit: Circuit, extra_inputs: bool) -> None:
    circuit.block = "current"
    _add_current(circuit)
    circuit.block = "thermistor"
    thermistor = "THERMISTOR" if extra_inputs else "AUX"
    circuit.add(parts.THERMISTOR, "thermistor", thermistor, GROUND)
    wires = ("HALL_REF", "HALL_OUT", GROUND, LOW_RAIL, thermistor, GROUND)
    circuit.add(parts.cell_side_header(6), "sensors' wires", *wires)
    circuit.add(resistor(10e3, precise=True), "thermistor's top", ADC_RAIL, thermistor)
    circuit.add(BYPASS, "thermistor's filter", thermistor, GROUND)
    for name in ("CURRENT", "AUX"):
        circuit.add(resistor(470), f"{name} output", f"{name}_OUT", f"ADC_{name}")
        circuit.add(capacitor(220e-12, stable=True), f"{name} reservoir", f"ADC_{name}", GROUND)
    circuit.add(resistor(10e3, precise=True), "link's foot", "LINK", GROUND)  # also holds an unused buffer
    if extra_inputs:
        circuit.block = "extra inputs"
        _add_extra_inputs(circuit)


def _add_current(circuit: Circuit) -> None:
    """1.65 V + 1.32 x (output - reference): the ADC's range is 400 A either way. The corner is at 37 kHz."""
    circuit.add(parts.CURRENT_SENSOR, "current sensor", "HALL_REF", "HALL_OUT", GROUND, LOW_RAIL)
    circuit.add(resistor(10e3), "sensor's load", "HALL_OUT", GROUND)  # unplugged, it must not read 0 A
    circuit.add(capacitor(4.7e-9), "sensor's capacitor", "HALL_OUT", GROUND)
    circuit.add(resistor(100e3, precise=True), "current's plus input", "HALL_OUT", "CURRENT_PLUS")
    circuit.add(resistor(264e3, precise=True), "current's top", ADC_RAIL, "CURRENT_PLUS")
    circuit.add(resistor(264e3, precise=True), "current's foot", "CURRENT_PLUS", GROUND)
    circuit.add(capacitor(33e-12, stable=True), "current's plus filter", "CURRENT_PLUS", GROUND)
    circuit.add(resistor(100e3, precise=True), "current's minus input", "HALL_REF", "CURRENT_MINUS")
    circuit.add(resistor(132e3, precise=True), "current's feedback", "CURRENT_MINUS", "CURRENT_OUT")
    circuit.add(capacitor(33e-12, stable=True), "current's minus filter", "CURRENT_MINUS", "CURRENT_OUT")


def _add_extra_inputs(circuit: Circuit) -> None:
    """The link's positive side against the stack's negative end, 3.3 V for 100 V; and the cut-offs' 2.5 V."""
    circuit.add(parts.cell_side_header(2), "link's wire", "LINK0")
    for index, lower in enumerate(("LINK1", "LINK2", "LINK")):
        circuit.add(resistor(97.6e3, "1206", precise=True), "link's top", f"LINK{index}", lower, index=index)
    circuit.add(capacitor(10e-9), "link's filter", "LINK", GROUND)
    switch = circuit.add(
        parts.MUX4, "extra inputs", A0="ADDR1", A1="ADDR2", EN=LOW_RAIL, VP=HIGH_RAIL, VN=GROUND, GND=GROUND,
        DA="AUX", S1A="THERMISTOR", S2A="LINK_OUT", S3A="FIXED", S4A=GROUND,
    )  # fmt: skip
    circuit.add_beside(switch, BYPASS, "extra inputs' bypass", HIGH_RAIL, GROUND)
