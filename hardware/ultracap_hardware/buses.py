"""CAN and RS-485, both isolated. Their ground is the vehicle's."""

from ultracap_hardware import parts
from ultracap_hardware.circuit import GROUND, Circuit
from ultracap_hardware.controller import RS485_DRIVER
from ultracap_hardware.front_end import BYPASS
from ultracap_hardware.passives import capacitor, resistor
from ultracap_hardware.supply import BULK, LOGIC_RAIL, VEHICLE_GROUND, VEHICLE_RAIL

_RAIL = "V_5V"


def add_buses(circuit: Circuit) -> None:
    circuit.block = "buses"
    circuit.add(parts.vehicle_side_header(5), "buses", "V_A", "V_B", VEHICLE_GROUND, "V_CANH", "V_CANL")
    regulator = circuit.add(parts.BUS_REGULATOR, "bus's 5 V", IN=VEHICLE_RAIL, GND=VEHICLE_GROUND, OUT=_RAIL)
    circuit.add_beside(regulator, BULK, "bus's bulk", VEHICLE_RAIL, VEHICLE_GROUND)
    supplies = {"VCC1": LOGIC_RAIL, "GND1": GROUND, "VCC2": _RAIL, "GND2": VEHICLE_GROUND}
    can = circuit.add(
        parts.CAN_TRANSCEIVER, "transceiver", index=None, TXD="CAN_TX", RXD="CAN_RX", CANH="V_CANH",
        CANL="V_CANL", **supplies,
    )  # fmt: skip
    rs485 = circuit.add(
        parts.RS485_TRANSCEIVER, "RS-485 transceiver", index=None, D="TX", R="RECEIVED", DE=RS485_DRIVER,
        nRE=RS485_DRIVER, A="V_A", B="V_B", **supplies,
    )  # fmt: skip
    circuit.add(resistor(2.2e3), "receiver's series", "RECEIVED", "RX")  # the UART's header overrides it
    circuit.add(resistor(22e3), "receiver's pull-up", LOGIC_RAIL, "RECEIVED")
    for name, chip, high, low in (("CAN", can, "V_CANH", "V_CANL"), ("RS485", rs485, "V_A", "V_B")):
        circuit.add_beside(chip, BYPASS, f"{name}'s bypass", LOGIC_RAIL, GROUND)
        circuit.add_beside(chip, BYPASS, f"{name}'s far bypass", _RAIL, VEHICLE_GROUND)
        circuit.add(resistor(120, "1206"), f"{name}'s termination", high, f"V_{name}_END")
        circuit.add(parts.JUMPER, f"{name}'s jumper", f"V_{name}_END", low)
    circuit.block = "CAN"
    _add_can_controller(circuit)


def _add_can_controller(circuit: Circuit) -> None:
    chip = circuit.add(
        parts.CAN_CONTROLLER, "CAN controller", VDD=LOGIC_RAIL, VSS=GROUND, nRESET=LOGIC_RAIL, nCS="nCAN",
        SCK="SCK", SI="MOSI", SO="MISO", TXCAN="CAN_TX", RXCAN="CAN_RX", OSC1="OSC1", OSC2="OSC2",
    )  # fmt: skip
    circuit.add_beside(chip, BYPASS, "CAN controller's bypass", LOGIC_RAIL, GROUND)
    circuit.add(parts.CRYSTAL, "crystal", "OSC1", "OSC2")
    for index in (1, 2):
        circuit.add(capacitor(27e-12, stable=True), "crystal's load", f"OSC{index}", GROUND, index=index)
    circuit.add(resistor(10e3), "select's pull-up", LOGIC_RAIL, "nCAN")
