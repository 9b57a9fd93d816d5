"""The balancer: one isolated source of 1 A, and a two-pole relay for each cell."""

from ultracap_hardware import parts
from ultracap_hardware.circuit import GROUND, Circuit
from ultracap_hardware.cut_offs import PERMIT
from ultracap_hardware.front_end import BYPASS, LOW_RAIL, banks
from ultracap_hardware.passives import resistor
from ultracap_hardware.supply import BULK, LOGIC_RAIL, VEHICLE_GROUND, VEHICLE_RAIL, Supply

# Under this, a cell's own leakage may be less than the charge that scanning gives it.
SMALL_CELL_F = 500.0
BLEED = resistor(180e3)

_RAIL, _GROUND = "B_12V", "B_GND"


def add_balancer(circuit: Circuit, cells: int, small_cells: bool, supply: Supply) -> None:
    circuit.block = "balancer's timing"
    _add_timing(circuit)
    circuit.block = "balancer's source"
    _add_source(circuit, supply)
    circuit.block = "balancer's selection"
    bits = {f"Q{bit}": f"BIT{bit}" for bit in range(8)}
    register = circuit.add(
        parts.SHIFT_REGISTER, "cell's number", index=None, VCC=LOGIC_RAIL, GND=GROUND, nCLEAR=LOGIC_RAIL,
        nOE=GROUND, DATA="MOSI", CLOCK="SCK", LATCH="LATCH", **bits,
    )  # fmt: skip
    enables = {f"nY{bank}": f"nBANK{bank}" for bank in range(len(banks(cells)))}
    decoder = circuit.add(
        parts.BANK_DECODER, "bank decoder", index=None, VCC=LOGIC_RAIL, GND=GROUND, A0="BIT3", A1="BIT4",
        A2="BIT5", nE1="BIT6", nE2="BIT7", E3="COIL_ON", **enables,
    )  # fmt: skip
    circuit.add_beside(register, BYPASS, "register's bypass", LOGIC_RAIL, GROUND)
    circuit.add_beside(decoder, BYPASS, "bank decoder's bypass", LOGIC_RAIL, GROUND)
    circuit.block = "balancer's relays"
    for bank, numbers in enumerate(banks(cells)):
        _add_bank(circuit, bank, numbers)
    # Not on the sense wires, where they would hold an open one near its cell's voltage and hide it.
    for cell in range(1, cells + 1) if small_cells else ():
        circuit.add(BLEED, "bleed", f"FUSED{cell}", f"FUSED{cell - 1}", index=cell)


def _add_timing(circuit: Circuit) -> None:
    """Any low pulse on BALANCE drops coil and current at once. The coil returns 20 ms after it, when the
    last relay has long opened, and the current 20 ms later still, when the new one has closed. A cut-off
    acts as such a pulse."""
    for role, asked, sensed, given in (
        ("coil's delay", "BALANCE", PERMIT, "COIL_ON"),
        ("current's delay", "COIL_ON", LOGIC_RAIL, "CURRENT_ON"),
    ):
        delay = circuit.add(
            parts.DELAY, role, nMR=asked, SENSE=sensed, nRESET=given, VDD=LOGIC_RAIL, GND=GROUND
        )
        circuit.add_beside(delay, BYPASS, f"{role}'s bypass", LOGIC_RAIL, GROUND)
    circuit.add(resistor(10e3), "coil's pull-up", LOGIC_RAIL, "COIL_ON")
    circuit.add(resistor(1e3), "current's pull-up", LOGIC_RAIL, "CURRENT_ON")
    circuit.add(parts.COUPLER, "current's coupler", A="CURRENT_ON", K=GROUND, C="B_FEED", E="B_ON")


def _add_source(circuit: Circuit, supply: Supply) -> None:
    """The regulator holds 0.1 V over the shunt. The blocking diode keeps the cell from feeding back. A
    reversed cell drives a current through both diodes, which only the ballast limits."""
    converter = parts.converter(supply.nominal_v, 12)
    circuit.add(converter, "12 V", INP=VEHICLE_RAIL, INN=VEHICLE_GROUND, OUTP=_RAIL, OUTN=_GROUND)
    circuit.add(resistor(6.8e3), "regulator's on", _RAIL, "B_FEED")
    circuit.add(resistor(2.2e3), "regulator's off", "B_ON", _GROUND)
    regulator = circuit.add(
        parts.CURRENT_REGULATOR, "regulator", VIN=_RAIL, ISENSE="B_SENSE", VSET="B_ON", LX="B_LX", GND=_GROUND
    )
    circuit.add_beside(regulator, BULK, "12 V bulk", _RAIL, _GROUND)
    circuit.add(parts.SHUNT, "shunt", _RAIL, "B_SENSE")
    circuit.add(parts.SCHOTTKY, "blocking diode", A="B_SENSE", K="B_BLOCKED")
    circuit.add(parts.BALLAST, "ballast", "B_BLOCKED", "B_PLUS")
    circuit.add(BULK, "smoothing", "B_SENSE", "B_MINUS")
    circuit.add(parts.CHOKE, "choke", "B_MINUS", "B_LX")
    circuit.add(parts.SCHOTTKY, "freewheel", A="B_LX", K=_RAIL)


def _add_bank(circuit: Circuit, bank: int, numbers: range) -> None:
    cells = [cell for cell in numbers if cell]  # number 0 selects nothing
    decoder = circuit.add(
        parts.CELL_DECODER, "cell decoder", index=bank, VCC=LOGIC_RAIL, GND=GROUND,
        A0="BIT0", A1="BIT1", A2="BIT2", nE1=f"nBANK{bank}", nE2=GROUND, E3=LOGIC_RAIL,
        **{f"Y{cell % 8}": f"PICK{cell}" for cell in cells},
    )  # fmt: skip
    circuit.add_beside(decoder, BYPASS, "cell decoder's bypass", LOGIC_RAIL, GROUND)
    circuit.add(
        parts.RELAY_DRIVER, "relay driver", index=bank, GND=GROUND, COM=LOW_RAIL,
        **{f"I{cell % 8}": f"PICK{cell}" for cell in cells},
        **{f"O{cell % 8}": f"COIL{cell}" for cell in cells},
    )  # fmt: skip
    for cell in cells:
        circuit.add(
            parts.RELAY, "relay", index=cell, COILP=LOW_RAIL, COILN=f"COIL{cell}",
            COM1="B_PLUS", NO1=f"FUSED{cell}", COM2="B_MINUS", NO2=f"FUSED{cell - 1}",
        )  # fmt: skip
    for wire in numbers:
        circuit.add(parts.FUSE_2A, "balancing fuse", f"FUSED{wire}", f"LEAD{wire}", index=wire)
