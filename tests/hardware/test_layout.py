"""The two boards, against KiCad's design rule check and the manual's rules for a layout."""

import csv
import io
import math
import re
import zipfile

import numpy as np
import pytest

from ultracap_hardware.front_end import BUSES
from ultracap_hardware.kicad import netlist
from ultracap_hardware.layout import design, export, rules
from ultracap_hardware.layout.capacitance import copper_of, farad_per_mm
from ultracap_hardware.layout.floor_plan import SIZES
from ultracap_hardware.layout.geometry import Box
from ultracap_hardware.layout.search import BARRED, cheapest_path
from ultracap_hardware.models import ROUTED
from ultracap_hardware.supply import on_vehicle_side

long = pytest.mark.long
WARM = ("PS", "K", "A", "L")
WARM_ROLES = ("coil switch", "relay driver", "regulator", "ballast", "supply's diode")


@pytest.fixture(scope="module", params=SIZES)
def layout(request, kicad):
    order = design.Order(request.param)
    return design.route(design.place(order, kicad.measure(order.footprint_names())))


@pytest.fixture(scope="module")
def written(layout, kicad, tmp_path_factory):
    return export.write_project(kicad, layout, tmp_path_factory.mktemp("board"))


def find(layout, role, index=None):
    return next(
        each for each in layout.placed if (each.component.role, each.component.index) == (role, index)
    )


def apart_mm(one, other):
    across = max(one.left - other.right, other.left - one.right, 0)
    return math.hypot(across, max(one.top - other.bottom, other.top - one.bottom, 0))


def points_of(layout, wanted, layer):
    """Along the tracks of those nets, at most 0.3 mm apart."""
    tracks = (track for track in layout.tracks if wanted(track.net) and track.layer == layer)
    return np.concatenate(
        [np.linspace(t.start, t.end, int(math.dist(t.start, t.end) / 0.3) + 2) for t in tracks]
    )


@long
def test_kicad_finds_no_error_no_warning_and_nothing_unconnected(kicad, written):
    assert export.violations(kicad, written) == []


@long
def test_the_boards_nets_are_the_netlists(layout, written):
    on_board = {
        (re.search(r'"Reference" "(\w+)"', footprint)[1], number, net[1])
        for footprint in written.read_text().split("\n\t(footprint ")[1:]
        for number, pad in re.findall(r'\n\t\t\(pad "(\d+)"(.*?)\n\t\t\)', footprint, re.DOTALL)
        if (net := re.search(r'\(net \d+ "(.+)"', pad))
    }
    nets = netlist(design.Order(layout.plan.cells).circuit()).split("(net ")[1:]
    assert on_board == {
        (reference, pin, re.search(r'name "(.+?)"', net)[1])
        for net in nets
        for reference, pin in re.findall(r'ref "(\w+)"\) \(pin "(\d+)"', net)
    }


@long
def test_the_rectifiers_are_together_around_channel_0_and_away_from_heat(layout):
    diodes = [find(layout, "rectifier", n).courtyard for n in range(layout.plan.cells + 1)]
    assert max(math.dist(diode.centre, diodes[0].centre) for diode in diodes) < 18
    assert math.dist(np.mean([diode.centre for diode in diodes], axis=0), diodes[0].centre) < 2
    warm = [p for p in layout.placed if p.component.part.prefix in WARM or p.component.role in WARM_ROLES]
    for each in warm:
        least_mm = 20 if each.component.role == "Pico" else 45
        assert min(apart_mm(each.courtyard, diode) for diode in diodes) > least_mm


@long
def test_the_buses_are_alike_and_as_the_deck_has_them(layout):
    copper = copper_of(layout)
    assert np.ptp([copper.bus_f(bus) for bus in BUSES]) < 12e-12
    assert np.array(copper) * 1e12 == pytest.approx(np.array(ROUTED[layout.plan.cells]) * 1e12, abs=0.6)


@long
def test_no_digital_line_runs_beside_a_bus(layout):
    for layer in rules.LAYERS:
        buses, digital = (points_of(layout, kind, layer) for kind in (rules.is_bus, rules.has_fast_edges))
        near = [point for point in buses if np.hypot(*(digital - point).T).min() < 1]
        assert 0.3 * len(near) < 3
    assert apart_mm(find(layout, "choke").courtyard, find(layout, "amplifier").courtyard) > 45


@long
def test_the_reference_and_the_buffers_are_at_the_picos_analogue_pins(layout):
    (pin,) = (pad.box for pad in find(layout, "Pico").pads if pad.net == "VREF")
    for role in ("ADC's reference", "buffers"):
        assert apart_mm(find(layout, role).courtyard, pin) < 20
    for each in (each for each in layout.placed if each.component.beside):
        owner = find(layout, each.component.beside.role, each.component.beside.index)
        pins = [pad.box for pad in owner.pads if pad.net == each.component.nets["1"]]
        assert min(apart_mm(each.courtyard, pin) for pin in pins) < 6, each.component.role


@long
def test_no_copper_lies_in_the_gap_or_near_a_screw(layout, written):
    copper = [(pad.net, pad.box) for each in layout.placed for pad in each.pads if pad.net]
    copper += [(via.net, Box(*via.at, *via.at).grown(rules.VIA_MM / 2)) for via in layout.vias]
    for track in layout.tracks:
        box = Box(*track.start, *track.start).joined(Box(*track.end, *track.end))
        copper.append((track.net, box.grown(track.width / 2)))
    copper += [(plane.net, Box(*corner, *corner)) for plane in layout.plan.planes for corner in plane.corners]
    cells_edge = max(box.right for net, box in copper if not on_vehicle_side(net))
    assert min(box.left for net, box in copper if on_vehicle_side(net)) - cells_edge >= 5
    for hole in layout.plan.holes:
        near = (box for net, box in copper if not on_vehicle_side(net) and max(box.size))
        assert min(apart_mm(Box(*hole, *hole), box) for box in near) >= 3 + 5


@long
def test_the_creepage_is_a_rule_that_kicad_holds(kicad, tmp_path, monkeypatch):
    order = design.Order(6)
    placed = design.place(order, kicad.measure(order.footprint_names()))
    monkeypatch.setattr(rules, "CREEPAGE_MM", 6.5)  # more than a photo-relay's pins have
    found = export.violations(kicad, export.write_project(kicad, placed, tmp_path))
    assert any("creepage for 500 V" in each["description"] for each in found)


@long
@pytest.mark.parametrize("layout", SIZES[:1], indirect=True)
def test_the_command_writes_the_same_board_again_and_files_that_agree(cli, tmp_path, layout, written):
    assert cli("hardware", tmp_path, "--cells", 6, "--layout").code == 0
    assert (tmp_path / "board.kicad_pcb").read_bytes() == written.read_bytes()
    with zipfile.ZipFile(tmp_path / "gerbers.zip") as archive:
        endings = {name.rpartition(".")[2] for name in archive.namelist()}
        plated = archive.read("board-PTH.drl").decode()
    assert endings == {"gtl", "g1", "g2", "gbl", "gts", "gbs", "gtp", "gto", "gm1", "drl"}
    holes = len(layout.vias) + sum(bool(p.through and p.number) for each in layout.placed for p in each.pads)
    assert len(re.findall("^X", plated, re.MULTILINE)) == holes
    bought, places = (
        list(csv.DictReader(io.StringIO((tmp_path / name).read_text("ascii"))))
        for name in ("bom.csv", "positions.csv")
    )
    references = sorted(row["Designator"] for row in places)
    assert references == sorted(name for row in bought for name in row["Designator"].split(","))
    assert find(layout, "bleed", 1).component.reference not in references


@long
@pytest.mark.parametrize("layout", SIZES[:1], indirect=True)
def test_the_positions_are_kicads(kicad, layout, written):
    path = written.with_name("kicad.csv")
    kicad.run(
        "export",
        "pos",
        "--format",
        "csv",
        "--units",
        "mm",
        "--smd-only",
        "--use-drill-file-origin",
        "-o",
        path,
        written,
    )
    theirs = {row["Ref"]: row for row in csv.DictReader(io.StringIO(path.read_text("utf-8")))}
    ours = [
        row for row in csv.DictReader(io.StringIO(export.positions(layout))) if row["Designator"] in theirs
    ]
    assert len(ours) > 250
    for row in ours:
        other = theirs[row["Designator"]]
        expected = float(other["PosX"]), float(other["PosY"]), float(other["Rot"]) % 360
        assert [float(row[key].rstrip("m")) for key in ("Mid X", "Mid Y", "Rotation")] == pytest.approx(
            expected, abs=0.002
        )


@long
def test_every_order_of_a_size_has_the_same_places(kicad):
    def places(order):
        layout = design.place(order, kicad.measure(order.footprint_names()))
        return {(each.component.reference, each.at, each.degrees) for each in layout.placed}

    assert places(design.Order(3, small_cells=True, supply_v=12)) == places(design.Order(6))


def test_a_50_ohm_strip_has_about_120_pf_a_metre():
    """On FR-4 it is 1.9 times as wide as it is high, and a signal takes 6.1 ns for a metre."""
    assert farad_per_mm(1.9 * rules.PREPREG_MM) * 1e15 == pytest.approx(6.1e3 / 50, rel=0.03)


def test_a_path_dives_under_a_wall_where_a_via_may_stand():
    tolls = np.full((2, 3, 7), BARRED)
    tolls[:, 1, 1:6] = 0
    tolls[0, 1, 3] = BARRED
    via_tolls = np.full((3, 7), BARRED)
    assert cheapest_path(tolls.ravel().tolist(), via_tolls.ravel().tolist(), 7, [8], {12}, 12) is None
    via_tolls[1, [1, 4]] = 0
    path = cheapest_path(tolls.ravel().tolist(), via_tolls.ravel().tolist(), 7, [8], {12}, 12)
    assert path == [8, 29, 30, 31, 32, 11, 12]
