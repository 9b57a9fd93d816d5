"""The supplies. The vehicle's side, the controller and the balancer each have a ground of their own."""

from typing import NamedTuple

from ultracap_hardware import parts
from ultracap_hardware.circuit import GROUND, Circuit
from ultracap_hardware.front_end import ADC_RAIL, BYPASS, HIGH_RAIL, LOW_RAIL
from ultracap_hardware.passives import capacitor

VEHICLE_RAIL, VEHICLE_GROUND, LOGIC_RAIL = "V_SUPPLY", "V_GND", "P3V3"
BULK = capacitor(10e-6, 50, "1210")


class Supply(NamedTuple):
    nominal_v: int
    lowest_v: int
    highest_v: int
    surge_v: int  # that the converters bear for 1 s


SUPPLIES = {12: Supply(12, 10, 16, 25), 24: Supply(24, 19, 30, 50)}


def on_vehicle_side(net: str) -> bool:
    return net.startswith("V_")


def add_supply(circuit: Circuit, supply: Supply) -> None:
    circuit.block = "supply's input"
    circuit.add(parts.vehicle_side_header(2), "supply", "V_INPUT", VEHICLE_GROUND)
    circuit.add(parts.FUSE_5A, "supply's fuse", "V_INPUT", "V_FUSED")
    circuit.add(parts.suppressor(supply.highest_v), "supply's suppressor", "V_FUSED", VEHICLE_GROUND)
    circuit.add(parts.SUPPLY_DIODE, "supply's diode", A="V_FUSED", K=VEHICLE_RAIL)
    # Its resistance damps the wires' ringing when a live supply is plugged in.
    circuit.add(parts.DAMPER, "supply's bulk", VEHICLE_RAIL, VEHICLE_GROUND)
    circuit.block = "supply"
    converter = circuit.add(
        parts.converter(supply.nominal_v, 15), "15 V", INP=VEHICLE_RAIL, INN=VEHICLE_GROUND, OUTP=HIGH_RAIL,
        OUTN=GROUND,
    )  # fmt: skip
    circuit.add_beside(converter, BULK, "15 V bulk", HIGH_RAIL, GROUND)
    regulator = circuit.add(parts.REGULATOR_5V, "5 V", IN=HIGH_RAIL, GND=GROUND, OUT=LOW_RAIL)
    circuit.add_beside(regulator, BULK, "5 V bulk", LOW_RAIL, GROUND)
    circuit.block = "reference"
    circuit.add(parts.SCHOTTKY, "Pico's feed", A=LOW_RAIL, K="VSYS")
    reference = circuit.add(
        parts.ADC_REFERENCE, "ADC's reference", IN=LOW_RAIL, EN=LOW_RAIL, GND=GROUND, OUT=ADC_RAIL
    )
    circuit.add_beside(reference, BYPASS, "reference's bypass", LOW_RAIL, GROUND)
    circuit.add_beside(reference, capacitor(2.2e-6, 25, "0805"), "reference's bulk", ADC_RAIL, GROUND)
