"""The front end as an ngspice deck."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from ultracap_hardware import models, parts
from ultracap_hardware.circuit import GROUND, Circuit, Component
from ultracap_hardware.front_end import BUSES, OUTPUT, RAILS_V, SCAN_LINES

_BLOCKS = ("inputs", "channels", "selection", "drive", "amplifier", "buffers")
_AMPLIFIERS = {parts.AMPLIFIERS: (4.5e6, 21e6), parts.ADC_BUFFERS: (10e6, 6.5e6)}  # Hz, V/s
DIODE_MODEL = f"""\
.model diode D(IS={models.DIODE_SATURATION_A} N={models.DIODE_IDEALITY} RS={models.DIODE_OHM}
+ EG={models.DIODE_GAP_V} XTI=0 CJO=0.8p M=0.1 TT=6n TNOM=25)"""
_LIBRARY = f"""\
{DIODE_MODEL}
.model npn NPN(IS=20f BF=290 VAF=70 BR=5 CJE=11p CJC=3p TF=0.6n TR=100n)
.model pnp PNP(IS=20f BF=290 VAF=40 BR=5 CJE=10p CJC=5p TF=0.8n TR=100n)
.options reltol=5e-5 vntol=1e-5 abstol=1e-8 chgtol=1e-12 itl4=100 xmu=0.48"""


@dataclass(frozen=True)
class Conditions:
    cells: Sequence[str]  # each one's voltage, as the value of a SPICE source
    lines: Sequence[tuple[float, int]]  # from each time on, the scan lines as bits
    samples_s: Sequence[float]  # the solver lands on these instants
    below: str = "0"  # the source between ground and the lowest cell, which stands for further cells
    temperature_c: float = 25.0
    rectifier_c: Mapping[int, float] = field(default_factory=dict)  # by channel, where it differs
    open_wire: tuple[int, float] | None = None  # which, and from when
    # By reference designator: scales a value, a diode's saturation current or a switch's resistance.
    factors: Mapping[str, float] = field(default_factory=dict)
    stray_factor: float = 1.0  # scales the buses' capacitances
    injection_c: float = models.SWITCH_INJECTION_C
    copper: models.Copper = models.ANY_LAYOUT


def deck(circuit: Circuit, conditions: Conditions) -> str:
    """Saves the ADC's pin, and the current into each cell."""
    lines = ["* Ultracap: the square-wave front end", _LIBRARY, f".temp {conditions.temperature_c}"]
    lines += [f"V{net} {net} 0 {volts}" for net, volts in RAILS_V.items()]
    lines += _module(conditions)
    gates: dict[str, str] = {}
    for component in circuit.components:
        if component.block in _BLOCKS:
            lines += _elements(component, conditions, gates)
    lines += [f"V{gate} {gate} 0 {waveform}" for waveform, gate in gates.items()]
    lines += [f"CT{bus} {bus} 0 {conditions.copper.bus_f(bus) * conditions.stray_factor}" for bus in BUSES]
    for n in range(len(conditions.cells) + 1):
        lines += [f"CPAD{n} MID{n} 0 {conditions.copper.midpoint_f}", f".ic v(A{n})=5 v(B{n})=5"]
    end_s = max(conditions.lines[-1][0], *conditions.samples_s) + 1e-6
    lines += [
        f"VSAMPLES SAMPLES 0 {piecewise([(time_s, 0) for time_s in conditions.samples_s])}",
        f".save v({OUTPUT}) " + " ".join(f"i(VCELL{n + 1})" for n in range(len(conditions.cells))),
        f".tran 1u {end_s:.9g} 0 20u",
        ".end\n",
    ]
    return "\n".join(lines)


def piecewise(points: Sequence[tuple[float, float]]) -> str:
    pairs = [f"{time_s:.10g} {value:.8g}" for time_s, value in points]
    return "PWL(" + "\n+ ".join(" ".join(pairs[at : at + 6]) for at in range(0, len(pairs), 6)) + ")"


def _module(conditions: Conditions) -> Iterator[str]:
    """The cells and their sense wires. Ground reaches the negative end by a wire of its own."""
    terminals = [f"CELL{n}" for n in range(len(conditions.cells) + 1)]
    yield f"VBELOW CELL0 0 {conditions.below}"
    for n, source in enumerate(conditions.cells):
        yield f"VCELL{n + 1} {terminals[n + 1]} {terminals[n]} {source}"
    for wire, terminal in enumerate(terminals):
        if conditions.open_wire and conditions.open_wire[0] == wire:
            time_s = conditions.open_wire[1]
            yield f"VWHOLE WHOLE 0 {piecewise([(0, 1), (time_s, 1), (time_s + 1e-6, 0)])}"
            yield f"BWIRE {terminal} WIRE{wire} I=V({terminal},WIRE{wire})*V(WHOLE)*100"
        else:
            yield f"RWIRE{wire} {terminal} WIRE{wire} 0.01"


def _elements(component: Component, conditions: Conditions, gates: dict[str, str]) -> Iterator[str]:
    part, name = component.part, component.reference
    at = {pin: "0" if net == GROUND else net for pin, net in component.nets.items()}
    factor = conditions.factors.get(name, 1.0)
    if part.value:
        yield f"{name} {at['1']} {at['2']} {part.value * factor:.8g}"
    elif part is parts.DIODE_PAIR:
        temperature_c = conditions.temperature_c
        if component.role == "rectifier" and component.index is not None:
            temperature_c = conditions.rectifier_c.get(component.index, temperature_c)
        yield f"{name}A {at['A']} {at['MID']} diode area={factor} temp={temperature_c}"
        yield f"{name}B {at['MID']} {at['K']} diode area={factor} temp={temperature_c}"
    elif part in (parts.NPN_PAIR, parts.PNP_PAIR):
        model = "npn" if part is parts.NPN_PAIR else "pnp"
        yield f"{name}A {at['C1']} {at['B1']} {at['E1']} {model}"
        yield f"{name}B {at['C2']} {at['B2']} {at['E2']} {model} area={factor}"
    elif part in _AMPLIFIERS:
        for unit in (1, 2, 3, 4) if part is parts.AMPLIFIERS else (1,):  # the other buffers serve sensors
            pins = at[f"INP{unit}"], at[f"INN{unit}"], at[f"OUT{unit}"]
            yield from _amplifier(f"{name}_{unit}", *pins, RAILS_V[at["VP"]], *_AMPLIFIERS[part])
    else:
        yield from _multiplexer(component, at, conditions, gates)


def _amplifier(
    name: str, plus: str, minus: str, out: str, supply_v: float, bandwidth_hz: float, slew_v_s: float
) -> Iterator[str]:
    """One pole, a slew rate, and an output that stops short of the rails."""
    low_v, high_v = models.AMPLIFIER_HEADROOM_V, supply_v - models.AMPLIFIER_HEADROOM_V
    drive = f"{slew_v_s * 1e-9:g}*tanh({math.tau * bandwidth_hz / slew_v_s:g}*V({plus},{minus}))"
    yield f"B{name} 0 {name} I={drive}+10*(uramp({low_v}-V({name}))-uramp(V({name})-{high_v}))"
    yield f"C{name} {name} 0 1n"
    yield f"R{name} {name} 0 100Meg"
    yield f"E{name} {out} 0 {name} 0 1"
    yield f"C{name}_IN {plus} 0 {models.AMPLIFIER_INPUT_F}"


def _multiplexer(
    component: Component, at: dict[str, str], conditions: Conditions, gates: dict[str, str]
) -> Iterator[str]:
    name = component.reference
    ohm = models.switch_ohm(conditions.temperature_c) * conditions.factors.get(name, 1.0)
    gate_f = conditions.injection_c / models.SWITCH_GATE_V
    for side in ("",) if component.part is parts.MUX8 else ("A", "B"):
        common = at[f"D{side}"]
        output_f = models.SWITCH_OUTPUT_F * conditions.stray_factor  # which includes the gates'
        for address in range(8):
            pin = f"S{address + 1}{side}"
            if pin not in at:
                continue
            gate = gates.setdefault(_gate(at, address, conditions.lines), f"GATE{len(gates)}")
            siemens = f"V({gate})/{models.SWITCH_GATE_V * ohm:g}"
            yield f"B{name}_{pin} {at[pin]} {common} I=V({at[pin]},{common})*{siemens}"
            yield f"C{name}_{pin} {at[pin]} 0 {models.SWITCH_INPUT_F}"
            for end, net in enumerate((at[pin], common)):
                yield f"C{name}_{pin}_Q{end} {gate} {net} {gate_f:g}"
            output_f -= gate_f
        yield f"C{name}_D{side} {common} 0 {output_f:g}"


def _gate(at: dict[str, str], address: int, lines: Sequence[tuple[float, int]]) -> str:
    """When one switch conducts, by the nets on its chip's control pins. It breaks before the next makes."""

    def level(pin: str, bits: int) -> int:
        net = at.get(pin, "0")
        return bits >> SCAN_LINES.index(net) & 1 if net in SCAN_LINES else int(net in RAILS_V)

    def gate_v(bits: int) -> float:
        chosen = sum(level(f"A{bit}", bits) << bit for bit in range(3))
        return models.SWITCH_GATE_V * (level("EN", bits) and chosen == address)

    points = [(0.0, gate_v(0))]
    for time_s, bits in lines:
        if (now_v := gate_v(bits)) != points[-1][1]:
            start_s = time_s + (models.SWITCH_EDGE_S if now_v else 0)
            points += [(start_s, points[-1][1]), (start_s + models.SWITCH_EDGE_S, now_v)]
    return piecewise(points)
