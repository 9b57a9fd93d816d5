"""The Pico, its jumpers, and the coil drivers and contacts that cross from it to the vehicle's side."""

from ultracap_hardware import parts
from ultracap_hardware.circuit import GROUND, Circuit
from ultracap_hardware.cut_offs import HEARTBEAT, RETURN
from ultracap_hardware.front_end import ADC_RAIL, OUTPUT, SCAN_LINES
from ultracap_hardware.passives import resistor
from ultracap_hardware.supply import LOGIC_RAIL, VEHICLE_GROUND, VEHICLE_RAIL

OUTPUTS = ("OUT1", "OUT2", "OUT3")
CONTACTS = ("CONTACT1", "CONTACT2")
INPUTS = ("IN1", "IN2")
RS485_DRIVER = "RS485"
GPIO = {
    0: "TX", 1: "RX", 2: "GP2", **{3 + bit: f"GP_{line}" for bit, line in enumerate(SCAN_LINES)},
    12: "OUT1", 13: "GP13", 14: HEARTBEAT, 15: "BALANCE", 16: "MISO", 17: "nCAN", 18: "SCK",
    19: "MOSI", 20: "LATCH", 21: "IN1", 22: "GP22", 26: OUTPUT, 27: "ADC_CURRENT", 28: "ADC_AUX",
}  # fmt: skip
# The rows of the jumper field. Each pin's first is its default.
JUMPERS = (
    ("GP13", "OUT2"), ("GP13", "CONTACT2"),
    ("GP2", "OUT3"), ("GP2", "CONTACT1"), ("GP2", RS485_DRIVER),
    ("GP22", "IN2"), ("GP22", "CONTACT1"), ("GP22", RS485_DRIVER),
)  # fmt: skip
PULL_DOWN = resistor(6.8e3)  # at most 8.2 kOhm: a Pico 2's pad can latch high (erratum RP2350-E9)
_GATE_RAIL = "V_GATES"


def add_controller(circuit: Circuit) -> None:
    circuit.block = "processor"
    pins = {f"GP{number}": net for number, net in GPIO.items()}
    circuit.add(
        parts.PICO, "Pico", index=None, GND=GROUND, VSYS="VSYS", V3V3=LOGIC_RAIL, ADC_VREF=ADC_RAIL, **pins
    )
    circuit.add(parts.UART_HEADER, "UART", "TX", "RX", GROUND)
    circuit.add(parts.JUMPER_FIELD, "jumpers", *(net for row in JUMPERS for net in row))
    # On the far side of the jumpers, so that all is off without a Pico or without a jumper.
    for net in (*OUTPUTS, *CONTACTS, RS485_DRIVER, HEARTBEAT, "BALANCE"):
        circuit.add(PULL_DOWN, f"pull-down {net}", net, GROUND)
    circuit.block = "scan lines"
    for bit, line in enumerate(SCAN_LINES):  # on USB alone, the switches have no supply
        circuit.add(PULL_DOWN, "pull-down", f"GP_{line}", GROUND, index=bit)
        circuit.add(resistor(1e3), "scan line", f"GP_{line}", line, index=bit)
    circuit.block = "outputs"
    _add_outputs(circuit)
    circuit.block = "contacts"
    _add_contacts(circuit)


def _add_outputs(circuit: Circuit) -> None:
    """Low-side switches. A suppressor lets the coil's voltage rise, so a contactor drops fast."""
    poles = (net for name in OUTPUTS for net in (VEHICLE_RAIL, f"V_{name}"))
    circuit.add(parts.vehicle_side_header(6), "coils", *poles)
    # Ahead of the couplers, which would not bear a surge of the supply.
    circuit.add(resistor(3.3e3, "1206"), "gates' feed", VEHICLE_RAIL, _GATE_RAIL)
    circuit.add(parts.ZENER, "gates' limit", K=_GATE_RAIL, A=VEHICLE_GROUND)
    for index, name in enumerate(OUTPUTS):
        led, gate, coil = f"{name}_LED", f"V_{name}_GATE", f"V_{name}"
        circuit.add(resistor(470), "output's LED", name, led, index=index)
        circuit.add(parts.COUPLER, "output's coupler", A=led, K=RETURN, C=_GATE_RAIL, E=gate, index=index)
        circuit.add(resistor(22e3), "gate's pull-down", gate, VEHICLE_GROUND, index=index)
        circuit.add(parts.COIL_SWITCH, "coil switch", G=gate, D=coil, S=VEHICLE_GROUND, index=index)
        circuit.add(parts.COIL_CLAMP, "coil's clamp", K=coil, A=VEHICLE_GROUND, index=index)


def _add_contacts(circuit: Circuit) -> None:
    """An output is open unless driven. A closed input pulls its pin low; a broken wire reads as open."""
    poles = [f"V_{name}_{end}" for name in CONTACTS for end in "AB"]
    poles += [net for name in INPUTS for net in (f"V_{name}", VEHICLE_GROUND)]
    circuit.add(parts.vehicle_side_header(8), "contacts", *poles)
    for index, name in enumerate(CONTACTS):
        circuit.add(resistor(330), "photo-relay's LED", name, f"{name}_LED", index=index)
        nets = f"{name}_LED", RETURN, f"V_{name}_B", f"V_{name}_A"
        circuit.add(parts.PHOTO_RELAY, "photo-relay", *nets, index=index)
    for index, name in enumerate(INPUTS):
        led = f"V_{name}_LED"
        circuit.add(resistor(4.7e3, "1206"), "contact's feed", VEHICLE_RAIL, led, index=index)
        circuit.add(parts.COUPLER, "contact's coupler", A=led, K=f"V_{name}", C=name, E=GROUND, index=index)
        circuit.add(resistor(10e3), "contact's pull-up", LOGIC_RAIL, name, index=index)
