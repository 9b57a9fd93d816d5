"""Runs under KiCad's own Python, which has none of our packages: `python pcbnew_script.py TASK IN OUT`.

Both tasks read JSON. `measure` writes the footprints' courtyards and pads, and `build` writes a board.
"""

import json
import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import pcbnew


@cache
def _load(folder: str, name: str) -> Any:
    library, footprint = name.split(":")
    path = Path(folder, f"{library}.pretty", f"{footprint}.kicad_mod")
    if not path.exists():
        sys.exit(f"KiCad's library has no footprint {name}")
    with tempfile.TemporaryDirectory(suffix=".pretty") as alone:  # KiCad reads a whole library for each one
        shutil.copy(path, alone)
        loaded = pcbnew.FootprintLoad(alone, footprint)
    loaded.SetFPID(pcbnew.LIB_ID(library, footprint))
    return loaded


def _edges(box: Any) -> list[float]:
    return [pcbnew.ToMM(edge) for edge in (box.GetLeft(), box.GetTop(), box.GetRight(), box.GetBottom())]


def measure(job: dict[str, Any], target: str) -> None:
    measured = {}
    for name in job["footprints"]:
        footprint = _load(job["folder"], name)
        footprint.BuildCourtyardCaches()
        pads = [pad for pad in footprint.Pads() if pad.HasHole() or pad.IsOnLayer(pcbnew.F_Cu)]
        pads.sort(key=lambda pad: (pad.GetNumber().zfill(3), pad.GetX(), pad.GetY()))
        barred = [zone for zone in footprint.Zones() if zone.GetIsRuleArea() and zone.GetDoNotAllowTracks()]
        measured[name] = {
            "courtyard": _edges(footprint.GetCourtyard(pcbnew.F_CrtYd).BBox()),
            "pads": [[pad.GetNumber(), _edges(pad.GetBoundingBox()), pad.HasHole()] for pad in pads],
            "barred": [_edges(zone.GetBoundingBox()) for zone in barred],
        }
    Path(target).write_text(json.dumps(measured), encoding="utf-8")


class _Builder:
    def __init__(self, job: dict[str, Any]) -> None:
        self.job = job
        self.board = board = pcbnew.BOARD()
        board.SetCopperLayerCount(4)
        self.nets = {name: pcbnew.NETINFO_ITEM(board, name) for name in job["nets"]}
        for net in self.nets.values():
            board.Add(net)

    def at(self, point: list[float]) -> Any:
        x, y = (round((length + shift) * 1e6) for length, shift in zip(point, self.job["shift"]))  # noqa: B905
        return pcbnew.VECTOR2I(x, y)

    def footprint(self, given: dict[str, Any]) -> None:
        footprint = pcbnew.Cast_to_FOOTPRINT(_load(self.job["folder"], given["footprint"]).Duplicate())
        self.board.Add(footprint)
        footprint.SetReference(given["reference"])
        footprint.SetValue(given["value"])
        footprint.Reference().SetVisible(False)
        footprint.SetPosition(self.at(given["at"]))
        footprint.SetOrientationDegrees(given["degrees"])
        footprint.SetDNP(not given["fitted"])
        for pad in footprint.Pads():
            if net := given["nets"].get(pad.GetNumber()):
                pad.SetNet(self.nets[net])

    def track(self, net: str, layer: str, width: float, start: list[float], end: list[float]) -> None:
        track = pcbnew.PCB_TRACK(self.board)
        track.SetStart(self.at(start))
        track.SetEnd(self.at(end))
        track.SetWidth(pcbnew.FromMM(width))
        track.SetLayer(self.board.GetLayerID(layer))
        track.SetNet(self.nets[net])
        self.board.Add(track)

    def via(self, net: str, at: list[float]) -> None:
        via = pcbnew.PCB_VIA(self.board)
        via.SetPosition(self.at(at))
        via.SetWidth(pcbnew.F_Cu, pcbnew.FromMM(self.job["via_mm"]))
        via.SetDrill(pcbnew.FromMM(self.job["drill_mm"]))
        via.SetNet(self.nets[net])
        self.board.Add(via)

    def zone(self, corners: list[list[float]]) -> Any:
        zone = pcbnew.ZONE(self.board)
        zone.Outline().NewOutline()
        for corner in corners:
            zone.Outline().Append(self.at(corner))
        self.board.Add(zone)
        return zone

    def plane(self, priority: int, net: str, layer: str, corners: list[list[float]]) -> None:
        zone = self.zone(corners)
        zone.SetLayer(self.board.GetLayerID(layer))
        zone.SetNet(self.nets[net])
        zone.SetAssignedPriority(priority)
        zone.SetLocalClearance(pcbnew.FromMM(0.25))
        zone.SetMinThickness(pcbnew.FromMM(0.15))
        zone.SetPadConnection(pcbnew.ZONE_CONNECTION_THT_THERMAL)
        zone.SetThermalReliefGap(pcbnew.FromMM(0.3))
        zone.SetThermalReliefSpokeWidth(pcbnew.FromMM(0.8))

    def keep_out(self, corners: list[list[float]], pads_too: bool) -> None:
        zone = self.zone(corners)
        zone.SetIsRuleArea(True)
        zone.SetLayerSet(pcbnew.LSET.AllCuMask(4))
        zone.SetDoNotAllowCopperPour(True)
        zone.SetDoNotAllowTracks(True)
        zone.SetDoNotAllowVias(True)
        zone.SetDoNotAllowPads(pads_too)
        zone.SetDoNotAllowFootprints(False)

    def text(self, words: str, at: list[float], upright: bool, size: float) -> None:
        text = pcbnew.PCB_TEXT(self.board)
        text.SetText(words)
        text.SetLayer(pcbnew.F_SilkS)
        text.SetPosition(self.at(at))
        text.SetTextSize(pcbnew.VECTOR2I(pcbnew.FromMM(0.9 * size), pcbnew.FromMM(size)))
        text.SetTextThickness(pcbnew.FromMM(0.15 * size))
        text.SetTextAngleDegrees(90 * upright)
        self.board.Add(text)

    def edge(self, corners: list[list[float]]) -> None:
        shape = pcbnew.PCB_SHAPE(self.board, pcbnew.SHAPE_T_RECT)
        shape.SetStart(self.at(corners[0]))
        shape.SetEnd(self.at(corners[2]))
        shape.SetLayer(pcbnew.Edge_Cuts)
        shape.SetWidth(pcbnew.FromMM(0.1))
        self.board.Add(shape)
        self.board.GetDesignSettings().SetAuxOrigin(self.at(corners[3]))


def build(job: dict[str, Any], target: str) -> None:
    pcbnew.KIID.SeedGenerator(1)
    builder = _Builder(job)
    builder.edge(job["outline"])
    for footprint in job["footprints"]:
        builder.footprint(footprint)
    for kind in ("track", "via", "keep_out", "text"):
        for item in job[kind]:
            getattr(builder, kind)(*item)
    for priority, plane in enumerate(job["plane"]):
        builder.plane(priority, *plane)
    pcbnew.SaveBoard(target, builder.board, True)
    board = pcbnew.LoadBoard(target)  # only a loaded board has its project's rules
    pcbnew.ZONE_FILLER(board).Fill(board.Zones())
    pcbnew.SaveBoard(target, board, True)


if __name__ == "__main__":
    task, source, output = sys.argv[1:]
    {"measure": measure, "build": build}[task](json.loads(Path(source).read_text(encoding="utf-8")), output)
