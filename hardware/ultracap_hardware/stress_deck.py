"""Any group of components as ngspice elements, each with the ratings that it must keep to.

The models are simple. They and the ratings have the usual figures of each type; parts.py says which were read
in a data sheet.
"""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ultracap_hardware import models, parts
from ultracap_hardware.circuit import GROUND, Component, Part
from ultracap_hardware.cut_offs import REFERENCE_V
from ultracap_hardware.spice import DIODE_MODEL

# What a rating limits. The last is the heat beyond the lasting power, in a pulse.
PEAK_V, PEAK_A, LASTING_A, LASTING_W, SURGE_A2S, PULSE_J = "V", "A peak", "A", "W", "A²s", "J"
DELAY_S = 0.02

_LIBRARY = f"""\
{DIODE_MODEL}
.model junction D(IS=1e-14 RS=5)
.model schottky D(IS=2u N=1.1 RS=0.04 CJO=200p)
.model led D(IS=1e-14 N=1.7 RS=2)
.model lamp D(IS=1e-19 N=2 RS=10)
.model zener D(BV=10 IBV=5m RS=8)
.model small NMOS(VTO=1.3 KP=0.15)
.model large NMOS(VTO=2 KP=40)
.model chopper SW(VT=0 VH=0.013 RON=0.2 ROFF=10Meg)
.options method=gear reltol=1e-3 abstol=1e-8 itl4=200 rshunt=1e10"""
# Our own limit, since the makers give none: the heat that a resistor takes in a pulse, for each rated watt.
_PULSE_J_PER_W = 4e-3
_SMALL_DIODE = {PEAK_V: 75, PEAK_A: 4, LASTING_A: 0.125}
_SCHOTTKIES = {parts.SCHOTTKY: 3, parts.SUPPLY_DIODE: 5}  # amperes
_FUSES = {parts.FUSE_2A: (0.037, 2, 0.53), parts.FUSE_5A: (0.0125, 5, 5.5)}  # ohms, amperes, A²s to melt
_FUSE_PULSE_SHARE = 0.2  # of the melting integral, which it bears again and again
_MOSFETS = {
    parts.SMALL_SWITCH: ("small", 40e-12, 50, 20, 0.2),
    parts.COIL_SWITCH: ("large", 4e-9, 100, 16, 42),
}


class Branch(NamedTuple):
    """Two pins of a component. The source of 0 V that is named after it meters its current."""

    name: str
    component: Component
    start: str
    end: str
    ratings: Mapping[str, float]


class StressDeck:
    def __init__(self, components: Iterable[Component], factors: Mapping[str, float] | None = None) -> None:
        """`factors` scale values, by role."""
        self.lines = [_LIBRARY]
        self.branches: list[Branch] = []
        for component in components:
            self._component = component
            self._at = {pin: "0" if net == GROUND else net for pin, net in component.nets.items()}
            self._add(component.part, (factors or {}).get(component.role, 1.0))

    def text(self, surroundings: Iterable[str], step_s: float, until_s: float) -> str:
        """Everything starts empty."""
        analysis = f".tran {step_s:g} {until_s:g} 0 {step_s:g} uic"
        return "\n".join(["* Ultracap", *self.lines, *surroundings, analysis, ".end\n"])

    def _branch(self, start: str, end: str, element: str, ratings: Mapping[str, float] | None = None) -> str:
        """`element` is its letter and what follows its nodes. Returns the meter's name."""
        name = f"{self._component.reference}_{start}_{end}"
        start, end = self._at.get(start, start), self._at.get(end, end)
        self.lines += [f"V{name} {start} {name} 0", f"{element[0]}{name} {name} {end} {element[2:]}"]
        self.branches.append(Branch(name, self._component, start, end, ratings or {}))
        return f"V{name}"

    def _add(self, part: Part, factor: float) -> None:
        name, at = self._component.reference, self._at
        if part.prefix == "R":
            ratings = {PEAK_V: part.rated_v, LASTING_W: part.rated_w, PULSE_J: _PULSE_J_PER_W * part.rated_w}
            self._branch("1", "2", f"R {part.value * factor:g}", ratings)
        elif part is parts.DAMPER or part is parts.CHOKE:
            ohm, limits = (0.34, {PEAK_V: part.rated_v}) if part is parts.DAMPER else (0.15, {PEAK_A: 1.8})
            self._branch("1", name, f"{part.prefix} {part.value:g}", limits)
            self.lines.append(f"R{name} {name} {at['2']} {ohm}")
        elif part.prefix == "C":
            self._branch("1", "2", f"C {part.value * factor:g}", {PEAK_V: part.rated_v})
        elif part in _FUSES:
            ohm, amperes, melts = _FUSES[part]
            self._branch("1", "2", f"R {ohm}", {LASTING_A: amperes, SURGE_A2S: _FUSE_PULSE_SHARE * melts})
        elif part.prefix == "D":
            self._add_diode(part)
        elif part in _MOSFETS:
            model, gate_f, drain_v, gate_v, drain_a = _MOSFETS[part]
            self._branch("G", "S", f"C {gate_f:g}", {PEAK_V: gate_v})
            self._branch("D", "S", "C 20p", {PEAK_V: drain_v})
            self._branch("D", name, "R 1m", {LASTING_A: drain_a})
            self.lines.append(f"M{name} {name} {at['G']} {at['S']} {at['S']} {model}")
        else:
            self._add_chip(part)

    def _add_diode(self, part: Part) -> None:
        name = self._component.reference
        if part is parts.DIODE_PAIR:
            self._branch("A", "MID", "D diode", _SMALL_DIODE)
            self._branch("MID", "K", "D diode", _SMALL_DIODE)
        elif part in _SCHOTTKIES:
            self._branch("A", "K", "D schottky", {PEAK_V: 60, PEAK_A: 80, LASTING_A: _SCHOTTKIES[part]})
        elif part is parts.ZENER:
            self._branch("A", "K", "D zener", {LASTING_W: 0.25})
        elif part is parts.LAMP:
            self._branch("A", "K", "D lamp", {PEAK_V: 5, PEAK_A: 0.03})
        elif match := re.fullmatch(r"SMBJ(\d+)(C?)A", part.number):
            # At the top of its tolerance; 600 W for a millisecond, at 1.61 times its stand-off voltage.
            volts = int(match[1])
            ohm = (1.61 - 1.23) * volts / (600 / (1.61 * volts))
            self.lines.append(f".model {name}_tvs D(BV={1.23 * volts:g} IBV=1m RS={ohm:g} CJO=300p)")
            ratings = {PULSE_J: 0.6, LASTING_W: 1}
            if match[2]:
                self._branch("1", name, f"D {name}_tvs", ratings)
                self._branch("2", name, f"D {name}_tvs", ratings)
            else:
                self._branch("A", "K", f"D {name}_tvs", ratings)
        else:
            raise ValueError(f"{part.number} has no model")

    def _add_chip(self, part: Part) -> None:
        name, at = self._component.reference, self._at
        if part is parts.MUX8:
            for pin in (pin for pin in at if re.fullmatch(r"S\d", pin)):
                self._branch(pin, "VP", "D junction", {PEAK_A: 0.1, LASTING_A: 0.03})
                self._branch("VN", pin, "D junction", {PEAK_A: 0.1, LASTING_A: 0.03})
                self.lines.append(f"C{name}_{pin} {at[pin]} 0 {models.SWITCH_INPUT_F}")
        elif part is parts.COUPLER:
            meter = self._branch("A", "K", "D led", {PEAK_V: 6, PEAK_A: 0.05})
            self.lines += [f"B{name} 0 {name} I=I({meter})", f"R{name} {name} 0 1k", f"C{name} {name} 0 20n"]
            passed = f"2m*uramp(V({name}))*tanh(V({at['C']},{at['E']})/0.2)"
            self._branch("C", "E", f"B I={passed}", {PEAK_V: 35, PEAK_A: 0.05})
        elif part is parts.FIXED_REFERENCE:
            self._branch("K", "A", f"B I=uramp(V({at['K']})-{REFERENCE_V})", {PEAK_A: 0.015})
        elif part is parts.COMPARATORS:
            for unit in "12":
                low = f"{above(at['INN' + unit], 0, at['INP' + unit], 1e-3)}*{above(at['VP'], 1.5)}"
                self._branch(f"OUT{unit}", "VN", f"B I=V({at['OUT' + unit]})/60*{low}", {PEAK_A: 0.02})
                self.lines.append(f"C{name}_{unit} {at['OUT' + unit]} 0 100p")
                self._branch("VN", f"INN{unit}", "D junction", {PEAK_V: 36, PEAK_A: 0.01})
        elif part is parts.DELAY:
            sound = f"{above(at['nMR'], 1.65)}*{above(at['SENSE'], 3.07, within_v=0.02)}"
            self.lines += [
                f"B{name} 0 {name} I={sound}*{1e-6 / DELAY_S:g}*(1-{above(name, 2)})-(1-{sound})*V({name})",
                f"C{name} {name} 0 1u",
            ]
            held = f"(1-{above(name, 1, within_v=1e-3)})"
            self._branch("nRESET", "GND", f"B I=V({at['nRESET']})/50*{held}", {PEAK_A: 0.005})
        elif part is parts.CURRENT_REGULATOR:
            off = f"(1-{above(at['VSET'], 0.25, at['GND'], 0.01)})"
            self.lines.append(f"B{name} {name} 0 V=0.1-V({at['VIN']},{at['ISENSE']})-0.2*{off}")
            self._branch("LX", "GND", f"S {name} 0 chopper", {PEAK_V: 40, PEAK_A: 1.5})
        elif part is parts.RELAY:
            # The armature follows the coil 3.5 ms late, either way. Its node is 1 while it is closed.
            self.lines += [
                f"B{name} 0 {name}_MOVED I=(V({at['COILP']},{at['COILN']})/5-V({name}_MOVED))/5k",
                f"C{name} {name}_MOVED 0 1u",
                f"B{name}_CLOSED {name} 0 V={above(f'{name}_MOVED', 0.5, within_v=1e-3)}",
            ]
            for common, closed in (("COM1", "NO1"), ("COM2", "NO2")):
                contact = f"B I=V({at[common]},{at[closed]})*V({name})^4/0.05"
                self._branch(common, closed, contact, {PEAK_V: 220, LASTING_A: 2})
        else:
            raise ValueError(f"{part.number} has no model")


def above(node: str, volts: float, other: str = "0", within_v: float = 0.05) -> str:
    """An expression that goes smoothly from 0 to 1 as the node passes that level."""
    return f"(0.5+0.5*tanh((V({node},{other})-{volts:g})/{within_v:g}))"
