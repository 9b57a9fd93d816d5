"""The description against the firmware's pins and the rules of the trade."""

import csv
import io
import re
import tomllib

import numpy as np
import pytest

from tests.support.pages import ROOT
from ultracap_hardware import parts
from ultracap_hardware.board import board
from ultracap_hardware.controller import JUMPERS
from ultracap_hardware.cut_offs import trip_v
from ultracap_hardware.drawing import Sheet
from ultracap_hardware.front_end import SCAN_LINES
from ultracap_hardware.kicad import netlist
from ultracap_hardware.parts_list import parts_list
from ultracap_hardware.passives import capacitor, resistor
from ultracap_hardware.schematic import sheets
from ultracap_hil.port import load

LARGEST = board(31)


def on_gpio(number):
    """With each jumper in its first place."""
    net = LARGEST.find("Pico").nets[f"GP{number}"]
    return dict(reversed(JUMPERS)).get(net, net)


def test_the_pins_are_the_firmwares():
    pico = load("boards.pico").Pico
    assert [on_gpio(pico.FIRST_SCAN_LINE + bit) for bit in range(9)] == [f"GP_{n}" for n in SCAN_LINES]
    assert [on_gpio(n) for n in pico.OUTPUTS[:3]] == ["OUT1", "OUT2", "OUT3"]
    assert [on_gpio(n) for n in pico.INPUTS] == ["IN1", "IN2"]
    assert [on_gpio(n) for n in pico.ANALOG_INPUTS] == ["ADC_BUS", "ADC_CURRENT", "ADC_AUX"]
    can, register = LARGEST.find("CAN controller").nets, LARGEST.find("cell's number").nets
    assert [on_gpio(n) for n in (*pico.SPI[1:], pico.CAN_SELECT)] == [
        can[p] for p in ("SCK", "SI", "SO", "nCS")
    ]
    assert [on_gpio(n) for n in (*pico.SPI[1:3], pico.BALANCER_LATCH)] == [
        register[pin] for pin in ("CLOCK", "DATA", "LATCH")
    ]
    assert on_gpio(pico.BALANCER_ON) == LARGEST.find("coil's delay").nets["nMR"]


def test_the_boards_own_pin_map_is_the_picos_with_the_heartbeat_for_the_charger():
    own, pico = (
        tomllib.loads((ROOT / f"host/ultracap/boards/{name}.toml").read_text("utf-8"))
        for name in ("ultracap", "pico")
    )
    assert {key: on_gpio(pin) for key, pin in own["outputs"].items()} == {
        "contactor": "OUT1",
        "precharge": "OUT2",
        "fan": "OUT3",
        "heartbeat": LARGEST.find("heartbeat's edge").nets["1"],
    }
    for table in ("inputs", "uart", "can", "square_wave"):
        assert own[table] == pico[table]


def test_the_scans_addresses_select_the_slow_inputs():
    pins = LARGEST.find("extra inputs").nets
    thermistor, _, link, fixed = (address for address, _ in load("drivers.scan_plan").SLOW_INPUTS)

    def selected(lines):
        address = sum((lines >> SCAN_LINES.index(pins[f"A{bit}"]) & 1) << bit for bit in range(2))
        return pins[f"S{address + 1}A"]

    assert [selected(lines) for lines in (thermistor, link, fixed)] == ["THERMISTOR", "LINK_OUT", "FIXED"]


@pytest.mark.parametrize(("cells", "small", "extra"), [(1, True, False), (8, False, True), (31, True, True)])
def test_every_size_has_no_loose_net_and_can_be_drawn(cells, small, extra):
    circuit = board(cells, small, extra)
    loose = {net for net, pins in circuit.nets().items() if len(pins) < 2}
    assert loose == {f"EN{bank}" for bank in range(cells // 8 + 1, 4)}
    assert len({(each.role, each.index) for each in circuit.components}) == len(circuit.components)
    assert circuit.find("rectifier", 1).reference in sheets(circuit)["front-end"]


def test_only_isolating_parts_cross_between_the_three_grounds():
    def side(net):
        return net[0] if re.match("[VB]_", net) else "stack"

    crossing = {each.part for each in LARGEST.components if len(set(map(side, each.nets.values()))) > 1}
    assert crossing == {
        parts.COUPLER,
        parts.CAN_TRANSCEIVER,
        parts.RS485_TRANSCEIVER,
        parts.PHOTO_RELAY,
        parts.converter(24, 12),
        parts.converter(24, 15),
        parts.RELAY,
    }


def closed_relays(number, coil_on):
    """Follows the levels through the decoders, by the truth tables of the 74HC138 and 74HC238."""
    register = LARGEST.find("cell's number").nets
    high = {"P3V3"} | {register[f"Q{bit}"] for bit in range(8) if number >> bit & 1} | coil_on
    for part in (parts.BANK_DECODER, parts.CELL_DECODER):
        for pins in (each.nets for each in LARGEST.components if each.part is part):
            enabled = pins["E3"] in high and not high & {pins["nE1"], pins["nE2"]}
            chosen = sum((pins[f"A{bit}"] in high) << bit for bit in range(3)) if enabled else None
            high |= {pins.get(f"Y{chosen}")} | {pins.get(f"nY{n}") for n in range(8) if n != chosen}
            high -= {None}
    drivers = [each.nets for each in LARGEST.components if each.part is parts.RELAY_DRIVER]
    pulled = {pins[f"O{n}"] for pins in drivers for n in range(8) if pins.get(f"I{n}") in high}
    relays = [each.nets for each in LARGEST.components if each.part is parts.RELAY]
    return [{pins[f"COM{p}"]: pins[f"NO{p}"] for p in (1, 2)} for pins in relays if pins["COILN"] in pulled]


def test_a_cells_number_connects_that_cell_alone_and_the_right_way_round():
    for number in (*range(34), 65, 129, 255):
        expected = [{"B_PLUS": f"FUSED{number}", "B_MINUS": f"FUSED{number - 1}"}] * (1 <= number <= 31)
        assert closed_relays(number, {"COIL_ON"}) == expected
    assert closed_relays(5, set()) == []


def test_the_sensors_scales_are_the_firmwares():
    def ohm(role, index=None):
        return LARGEST.find(role, index).part.value

    hall_v_at_400_a = 0.625 * 400 / 200
    assert hall_v_at_400_a * ohm("current's feedback") / ohm("current's minus input") == pytest.approx(1.65)
    assert ohm("current's top") == ohm("current's foot") == 2 * ohm("current's feedback")
    divider = ohm("link's foot") / (ohm("link's foot") + 3 * ohm("link's top", 0))
    assert 100 * divider == pytest.approx(3.3, rel=0.001)


def test_the_netlist_and_the_parts_list_hold_every_component():
    text = netlist(LARGEST)
    on_the_board = {each.reference for each in LARGEST.components if each.part.footprint}
    assert text.count("(") == text.count(")")
    assert set(re.findall(r'\(comp \(ref "(\w+)"', text)) == on_the_board
    assert set(re.findall(r'\(node \(ref "(\w+)"', text)) == on_the_board
    rows = list(csv.DictReader(io.StringIO(parts_list(LARGEST))))
    listed = [word for row in rows for word in row["references"].split() if word[0] != "("]
    assert sorted(listed) == sorted(each.reference for each in LARGEST.components if each.part.prefix != "TP")
    for row in rows:
        assert 0 < float(row["usd_a_board_for_ten"]) < float(row["usd_for_one_board"])


def test_each_header_has_a_plug_that_fits_no_other():
    for cells in range(1, 32):
        headers = [each.part for each in board(cells).components if each.part.prefix == "J"]
        plugs = [part.needs[0][0].number for part in headers if part is not parts.UART_HEADER]
        assert len(set(plugs)) == len(plugs) >= 8


def test_neighbouring_poles_are_at_most_two_cells_apart():
    nets = board(20).find("sense wires", 0).nets
    wires = [{"GND": "0", "STACK": "20"}.get(net := nets.get(str(n), "STACK"), net[4:]) for n in range(1, 25)]
    rows = np.array(wires, dtype=int).reshape(2, 12)
    assert max(np.abs(np.diff(rows, axis=axis)).max() for axis in (0, 1)) == 2


def test_without_a_pico_or_a_permit_no_output_can_be_on():
    leds = [each.nets for each in LARGEST.components if each.role in ("output's coupler", "photo-relay")]
    assert [nets["K"] for nets in leds] == [LARGEST.find("return switch").nets["D"]] * 5
    assert LARGEST.find("coil's delay").nets["SENSE"] == LARGEST.find("return switch").nets["G"]
    held = {each.nets["1"] for each in LARGEST.components if each.role.startswith("pull-down")}
    assert held >= {nets["A"].removesuffix("_LED") for nets in leds} | {"BALANCE", "HEARTBEAT", "RS485"}


@pytest.mark.parametrize(("cells", "cell_v"), [(1, 2.7), (6, 2.9), (18, 3.15), (20, 4.25), (31, 3.5)])
def test_the_divider_is_chosen_for_the_cut_off(cells, cell_v):
    assert trip_v(board(cells, cut_off_v=cells * cell_v)) == pytest.approx(cells * cell_v, rel=0.002)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--cells 21 --layout", "takes 20 cells"),
        ("--layout --no-extra-inputs", "leave out --no-extra-inputs"),
        ("--cells 24 --cut-off 4.2", "2.7 to 85 V"),
        ("--cells 1 --cut-off 2.5", "2.7 to 85 V"),
        ("--cut-off 58", "4.5"),
        ("--layout", "needs KiCad 9"),
    ],
)
def test_what_cannot_be_written_is_refused(cli, tmp_path, monkeypatch, words, said):
    monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    outcome = cli("hardware", tmp_path / "board", *words.split())
    assert (outcome.code, said in outcome.err, list(tmp_path.iterdir())) == (2, True, [])


def test_ordering_codes():
    assert resistor(47, "1206").number == "RC1206FR-0747RL"
    assert resistor(4.99e3, precise=True).number == "RT0603BRD074K99L"
    assert capacitor(100e-9).number == "C0603C104K5RACTU"
    assert capacitor(27e-12, stable=True).number == "C0603C270J5GACTU"


def test_a_sheet_refuses_a_wire_that_the_circuit_lacks():
    sheet = Sheet(LARGEST, 100, 100)
    sheet.part("tap", 0, (0, 0), (60, 0))
    sheet.part("tap", 1, (0, 50), (60, 50))
    sheet.wire((60, 0), (60, 50))
    with pytest.raises(ValueError, match="joins the nets"):
        sheet.svg()


@pytest.mark.parametrize("cells", [0, 32])
def test_too_few_or_too_many_cells(cells):
    with pytest.raises(ValueError, match="1 to 31"):
        board(cells)


def test_the_command_writes_the_files_and_the_manual_shows_the_same_sheets(cli, tmp_path):
    written = cli("hardware", tmp_path / "board", "--json").json["files"]
    assert len(written) == 8
    assert (tmp_path / "board/front-end.cir").read_text().endswith(".end\n")
    for sheet in (tmp_path / "board").glob("*.svg"):
        assert sheet.read_bytes() == (ROOT / "docs/images" / sheet.name).read_bytes(), "run make generate"
