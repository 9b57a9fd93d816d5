"""The square-wave front end. Channel n is cell n; channel 0 is the same circuit on a short."""

from ultracap_hardware import parts
from ultracap_hardware.circuit import GROUND, Circuit
from ultracap_hardware.passives import capacitor, resistor

HIGH_RAIL, LOW_RAIL, ADC_RAIL = "P15V", "P5V", "VREF"
RAILS_V = {HIGH_RAIL: 15.0, LOW_RAIL: 5.0, ADC_RAIL: 3.3}
# In the order of a scan plan's bits.
SCAN_LINES = ("ADDR0", "ADDR1", "ADDR2", "EN0", "EN1", "EN2", "EN3", "SOURCE", "SINK")
OUTPUT = "ADC_BUS"
BUSES = ("FORCE", "SENSE", "COMMON")

TAP = resistor(10, "1206")
FILTER = capacitor(220e-9, 100, "0805")
SERIES = resistor(47, "1206")
GUARD = resistor(47)
# B's is smaller in the ratio of the buses' capacitances, so that both sides lose the same share of a step.
COUPLING_F = {"A": 22e-9, "B": 12e-9}
MOST_CELLS_FOR_100_V = 24
BYPASS = capacitor(100e-9)
MOST_BANKS = 4
_PADDING_F = {1: 27e-12, 2: 51e-12, 3: 82e-12}


def banks(cells: int) -> list[range]:
    """The numbers 0 to `cells`, in eights."""
    return [range(first, min(first + 8, cells + 1)) for first in range(0, cells + 1, 8)]


def add_front_end(circuit: Circuit, cells: int) -> None:
    circuit.block = "inputs"
    for wire in range(cells + 1):
        circuit.add(TAP, "tap", f"WIRE{wire}", f"TAP{wire}", index=wire)
    circuit.add(TAP, "short's lower tap", GROUND, "SHORT0")
    circuit.add(TAP, "short's upper tap", GROUND, "SHORT1")
    taps = [("SHORT0", "SHORT1"), *((f"TAP{cell}", f"TAP{cell + 1}") for cell in range(cells))]
    for channel, (lower, upper) in enumerate(taps):
        circuit.add(FILTER, "filter", upper, lower, index=channel)
    circuit.block = "channels"
    for channel, (lower, upper) in enumerate(taps):
        _add_channel(circuit, channel, lower, upper, 100 if cells <= MOST_CELLS_FOR_100_V else 200)
    circuit.block = "selection"
    for bank, channels in enumerate(banks(cells)):
        _add_bank(circuit, bank, channels)
    _add_padding(circuit, MOST_BANKS - len(banks(cells)))
    circuit.block = "drive"
    _add_drive(circuit)
    circuit.block = "amplifier"
    _add_amplifier(circuit)


def _add_channel(circuit: Circuit, n: int, lower: str, upper: str, rated_v: int) -> None:
    """A resistor in each leg of the rectifier, not one at its midpoint, also limits a reversed cell."""
    circuit.add(parts.DIODE_PAIR, "rectifier", A=f"ANODE{n}", K=f"CATHODE{n}", MID=f"MID{n}", index=n)
    circuit.add(SERIES, "series A", upper, f"CATHODE{n}", index=n)
    circuit.add(SERIES, "lower series A", lower, f"ANODE{n}", index=n)
    circuit.add(SERIES, "series B", lower, f"HOT_B{n}", index=n)
    for side, start in (("A", f"MID{n}"), ("B", f"HOT_B{n}")):
        coupling = capacitor(COUPLING_F[side], rated_v, "1206" if rated_v == 100 else "1210", stable=True)
        circuit.add(coupling, f"coupling {side}", start, f"{side}{n}", index=n)
        # Plugging in a charged module sends its whole voltage through the capacitor.
        circuit.add(parts.DIODE_PAIR, f"clamp {side}", A=GROUND, K=HIGH_RAIL, MID=f"{side}{n}", index=n)
    for bus, side in zip(BUSES, "AAB", strict=True):
        circuit.add(GUARD, f"guard {bus}", f"{side}{n}", f"{bus}{n}", index=n)


def _add_bank(circuit: Circuit, bank: int, channels: range) -> None:
    """SENSE has its own switch, so that the drop over FORCE's is not measured."""
    control = {"A0": "ADDR0", "A1": "ADDR1", "A2": "ADDR2", "EN": f"EN{bank}"}
    supply = {"VP": HIGH_RAIL, "VN": GROUND, "GND": GROUND}
    for bus in BUSES:
        inputs = {f"S{channel % 8 + 1}": f"{bus}{channel}" for channel in channels}
        switch = circuit.add(parts.MUX8, f"select {bus}", index=bank, D=bus, **inputs, **control, **supply)
        circuit.add_beside(switch, BYPASS, f"bypass {bus}", HIGH_RAIL, GROUND)


def _add_padding(circuit: Circuit, missing_banks: int) -> None:
    """A bank's capacitance takes 0.2 % of the gain. With these, boards of every size have the same."""
    if missing_banks:
        for bus in BUSES:
            circuit.add(capacitor(_PADDING_F[missing_banks], stable=True), f"padding {bus}", bus, GROUND)


def _add_drive(circuit: Circuit) -> None:
    """Neither line: hard low. SOURCE or SINK: 400 µA. Both: hard high. The hard states also reset COMMON."""
    drive = circuit.add(
        parts.MUX4, "drive", A0="SOURCE", A1="SINK", EN=LOW_RAIL, VP=HIGH_RAIL, VN=GROUND, GND=GROUND,
        DA="FORCE", S1A=LOW_RAIL, S2A="I_SOURCE", S3A="I_SINK", S4A=HIGH_RAIL,
        DB="COMMON", S1B=LOW_RAIL, S4B=LOW_RAIL,
    )  # fmt: skip
    circuit.add_beside(drive, BYPASS, "drive's bypass", HIGH_RAIL, GROUND)
    circuit.add(resistor(32.4e3), "current setting", "BASE_SOURCE", "BASE_SINK")
    for name, pair, rail in (("SOURCE", parts.PNP_PAIR, HIGH_RAIL), ("SINK", parts.NPN_PAIR, GROUND)):
        base, emitters = f"BASE_{name}", (f"E1_{name}", f"E2_{name}")
        role = name.lower()
        circuit.add(pair, role, B1=base, C1=base, B2=base, C2=f"I_{name}", E1=emitters[0], E2=emitters[1])
        for index, emitter in enumerate(emitters, 1):
            circuit.add(resistor(1e3, precise=True), f"{role}'s emitter", rail, emitter, index=index)


def _add_amplifier(circuit: Circuit) -> None:
    """(SENSE - COMMON) / 2 + 0.5 V. The last follower cannot leave the ADC's range."""
    amplifier = circuit.add(
        parts.AMPLIFIERS, "amplifier", VP=HIGH_RAIL, VN=GROUND,
        INP1="SENSE", INN1="SENSE_OUT", OUT1="SENSE_OUT",
        INP2="COMMON", INN2="COMMON_OUT", OUT2="COMMON_OUT",
        INP3="PLUS", INN3="MINUS", OUT3="DIFFERENCE",
        INP4="LIFT", INN4="LIFT_OUT", OUT4="LIFT_OUT",
    )  # fmt: skip
    circuit.add_beside(amplifier, BYPASS, "amplifier's bypass", HIGH_RAIL, GROUND)
    circuit.add(resistor(20e3, precise=True), "plus input", "SENSE_OUT", "PLUS")
    circuit.add(resistor(10e3, precise=True), "plus foot", "PLUS", "LIFT_OUT")
    circuit.add(resistor(20e3, precise=True), "minus input", "COMMON_OUT", "MINUS")
    circuit.add(resistor(10e3, precise=True), "feedback", "MINUS", "DIFFERENCE")
    circuit.add(resistor(56e3), "lift's top", ADC_RAIL, "LIFT")
    circuit.add(resistor(10e3), "lift's foot", "LIFT", GROUND)
    circuit.block = "buffers"
    circuit.add(resistor(10e3), "limiter", "DIFFERENCE", "LIMITED")
    buffers = circuit.add(
        parts.ADC_BUFFERS, "buffers", VP=ADC_RAIL, VN=GROUND,
        INP1="LIMITED", INN1="BUS_OUT", OUT1="BUS_OUT",
        INP2="CURRENT_PLUS", INN2="CURRENT_MINUS", OUT2="CURRENT_OUT",
        INP3="LINK", INN3="LINK_OUT", OUT3="LINK_OUT",
        INP4="AUX", INN4="AUX_OUT", OUT4="AUX_OUT",
    )  # fmt: skip
    circuit.add_beside(buffers, BYPASS, "buffers' bypass", ADC_RAIL, GROUND)
    circuit.add(resistor(470), "bus output", "BUS_OUT", OUTPUT)
    circuit.add(capacitor(220e-12, stable=True), "bus reservoir", OUTPUT, GROUND)
