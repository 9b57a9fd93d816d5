"""The parts' pins and packages against KiCad's own libraries."""

import re
from fnmatch import fnmatch
from functools import cache

import pytest

from ultracap_hardware import parts
from ultracap_hardware.board import board
from ultracap_hardware.parts_list import NOT_CHECKED, pins_check

PARTS = list(
    dict.fromkeys(
        each.part
        for circuit in (board(6, supply_v=12), board(20, small_cells=True), board(31))
        for each in circuit.components
        if each.part.footprint
    )
)
# KiCad's names, where ours differ.
NAMES = {
    "V+": "VP", "V-": "VN", "+Vin": "INP", "-Vin": "INN", "+Vout": "OUTP", "-Vout": "OUTN", "3V3": "V3V3",
    "AGND": "GND", "GNDF": "GND", "GNDS": "GND", "OUT_F": "OUT", "OUT_S": "OUT", "ENABLE": "EN",
    "SER": "DATA", "SRCLK": "CLOCK", "RCLK": "LATCH", "nSRCLR": "nCLEAR", "SET": "ISENSE", "CTRL": "VSET",
    "SW": "LX",
}  # fmt: skip
OWN_NAMES = {
    parts.ADC_REFERENCE: {"VIN": "IN"},
    parts.MUX8: {"VDD": "VP", "VSS": "VN"},
    parts.BANK_DECODER: {"nE0": "nE1", "nE1": "nE2", "E2": "E3"},
    parts.SHIFT_REGISTER: {f"Q{letter}": f"Q{bit}" for bit, letter in enumerate("ABCDEFGH")},
    parts.RELAY_DRIVER: {f"{side}{n + 1}": f"{side}{n}" for side in "IO" for n in range(8)},
}
# These symbols tell by their drawing alone. Our pins, from its left to its right and from its top down.
DRAWN = {
    parts.DIODE_PAIR: ["A", "MID", "K"],
    parts.COUPLER: ["A", "K", "C", "E"],
    parts.PHOTO_RELAY: ["A", "K", "4", "3"],
    parts.COIL_CLAMP: ["K", "A"],
    parts.RELAY: ["COILP", "COILN", "", "COM1", "NO1", "", "COM2", "NO2"],
}
PIN = re.compile(r'\(pin (\w+) \w+\s+\(at (\S+) (\S+).*?\(name "(.*?)".*?\(number "(\d+)"', re.DOTALL)


@cache
def library_text(path):
    return path.read_text(encoding="utf-8")


def symbol_text(kicad, name):
    """With that of the symbol which it extends."""
    library, symbol = name.lstrip("~").split(":")
    path = kicad.footprints.parent / "symbols" / f"{library}.kicad_sym"
    if not path.exists():
        pytest.skip("KiCad's symbols are not installed")
    text = library_text(path).split(f'\n\t(symbol "{symbol}"\n')[1].split("\n\t)")[0]
    parent = re.search(r'\(extends "(.*)"', text)
    return text + (symbol_text(kicad, f"{library}:{parent[1]}") if parent else "")


def our_name(part, name, kind, unit):
    name = re.sub(r"~\{(.*)\}", r"n\1", re.sub(r"GPIO(\d+).*", r"GP\1", name))
    of_a_unit = {"+": "INP", "-": "INN", "~": "OUT" if kind in ("output", "open_collector") else "~"}
    if name in of_a_unit:
        return of_a_unit[name] + unit
    return (NAMES | OWN_NAMES.get(part, {})).get(name, name)


@pytest.mark.parametrize("part", [part for part in PARTS if part.symbol], ids=lambda part: part.number)
def test_the_pins_are_those_of_kicads_symbol(kicad, part):
    units = re.split(r'\(symbol "[^"]*_(\d)_\d"', symbol_text(kicad, part.symbol))[1:]
    pins = {
        int(number): ((float(x), -float(y)), our_name(part, name, kind, unit))
        for unit, text in zip(units[::2], units[1::2], strict=True)
        for kind, x, y, name, number in PIN.findall(text)
    }
    if part in DRAWN:
        assert [part.pins[number - 1] for number in sorted(pins, key=pins.get)] == DRAWN[part]
    else:
        ours = {number: name.upper() for number, name in enumerate(part.pins, 1) if name}
        assert {number: pins[number][1].upper() for number in ours} == ours


def test_a_footprint_is_one_that_the_parts_own_symbol_allows(kicad):
    for part in (part for part in PARTS if part.symbol and part.symbol[0] != "~"):
        patterns = re.search(r'"ki_fp_filters" "(.*)"', symbol_text(kicad, part.symbol))[1].split()
        assert any(fnmatch(part.footprint.split(":")[1], pattern) for pattern in patterns), part.number


def test_each_footprint_exists_with_a_pad_for_each_pin(kicad):
    footprints = kicad.measure(part.footprint for part in PARTS)
    for part in PARTS:
        pads = {int(pad.number) for pad in footprints[part.footprint].pads if pad.number}
        assert {number for number, name in enumerate(part.pins, 1) if name} <= pads, part.number
        assert max(pads) == len(part.pins), part.number


def test_no_part_has_named_pins_that_nothing_was_held_to():
    assert [part.number for part in PARTS if pins_check(part) == NOT_CHECKED] == []
