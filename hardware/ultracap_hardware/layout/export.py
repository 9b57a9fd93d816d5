"""A layout's files: the KiCad project, and what a board house and an assembler take."""

import io
import json
import re
import tempfile
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ultracap_hardware.layout import rules
from ultracap_hardware.layout.design import Layout
from ultracap_hardware.layout.geometry import Placed
from ultracap_hardware.layout.kicad import Kicad, KicadError
from ultracap_hardware.parts_list import as_csv

_PAGE_MARGIN_MM = 15
_GERBER_LAYERS = "F.Cu,In1.Cu,In2.Cu,B.Cu,F.Mask,B.Mask,F.Paste,F.SilkS,Edge.Cuts"
_DRAWING_STYLE = ("--exclude-value", "--black-and-white", "--crossout-DNP-footprints-on-fab-layers")
_AS_ASCII = str.maketrans({"Ω": "Ohm", "µ": "u", "ü": "ue"})  # an assembler's upload may guess the encoding
_DATED = re.compile(rb"^.*(CreationDate|Created by KiCad|DRILL file).*\n", re.MULTILINE)


def write_project(kicad: Kicad, layout: Layout, folder: Path) -> Path:
    path = folder / "board.kicad_pcb"
    path.with_suffix(".kicad_dru").write_text(rules.custom_rules(), encoding="utf-8")
    path.with_suffix(".kicad_pro").write_text(rules.project_file(), encoding="utf-8")
    libraries = {each.component.part.footprint.split(":")[0] for each in layout.placed}
    path.with_name("fp-lib-table").write_text(rules.library_table(sorted(libraries)), encoding="utf-8")
    kicad.script("build", _job(layout), path)
    return path


def violations(kicad: Kicad, board: Path) -> list[dict[str, Any]]:
    """KiCad's errors and warnings, with what is not connected."""
    with tempfile.TemporaryDirectory() as name:
        report = Path(name, "drc.json")
        kicad.run("drc", "--format", "json", "--severity-error", "--severity-warning", "-o", report, board)
        found = json.loads(report.read_text(encoding="utf-8"))
    return [*found["violations"], *found["unconnected_items"]]


def layout_files(kicad: Kicad, layout: Layout) -> dict[str, str | bytes]:
    """By name. A board that breaks a design rule gives none."""
    with tempfile.TemporaryDirectory() as name:
        board = write_project(kicad, layout, Path(name))
        if errors := [each for each in violations(kicad, board) if each["severity"] == "error"]:
            raise KicadError(f"KiCad finds {len(errors)} errors in the board: {errors[0]['description']}")
        drawing = board.with_name("assembly.pdf")
        kicad.run("export", "pdf", "--layers", "F.Fab,Edge.Cuts", *_DRAWING_STYLE, "-o", drawing, board)
        project = (board.with_suffix(f".kicad_{kind}") for kind in ("pcb", "pro", "dru"))
        paths = (*project, board.with_name("fp-lib-table"), drawing)
        files: dict[str, str | bytes] = {path.name: path.read_bytes() for path in paths}
        files["gerbers.zip"] = _gerbers(kicad, board)
    return files | {"bom.csv": bill_of_materials(layout), "positions.csv": positions(layout)}


def _job(layout: Layout) -> dict[str, Any]:
    plan = layout.plan
    footprints = [
        {
            "footprint": each.component.part.footprint,
            "reference": each.component.reference,
            "value": each.component.part.label,
            "fitted": each.component.fitted,
            "at": each.at,
            "degrees": each.degrees,
            "nets": {pad.number: pad.net for pad in each.pads},
        }
        for each in layout.placed
    ]
    return {
        "shift": (_PAGE_MARGIN_MM - plan.outline.left, _PAGE_MARGIN_MM),
        "outline": plan.outline.corners,
        "nets": sorted({pad.net for each in layout.placed for pad in each.pads} - {""}),
        "via_mm": rules.VIA_MM,
        "drill_mm": rules.DRILL_MM,
        "footprints": footprints,
        "track": layout.tracks,
        "via": layout.vias,
        "plane": plan.planes,
        "keep_out": [(plan.gap.corners, True), *((screw.corners, False) for screw in plan.screws)],
        "text": layout.texts,
    }


def _gerbers(kicad: Kicad, board: Path) -> bytes:
    """With the drill files, and without their dates, so that the same board gives the same bytes."""
    folder = board.with_name("gerbers")
    folder.mkdir()
    common = ("-o", f"{folder}/", board)
    kicad.run("export", "gerbers", "--layers", _GERBER_LAYERS, "--use-drill-file-origin", *common)
    kicad.run("export", "drill", "--drill-origin", "plot", "--excellon-separate-th", *common)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for path in sorted(path for path in folder.iterdir() if path.suffix != ".gbrjob"):
            archive.writestr(
                zipfile.ZipInfo(path.name), _DATED.sub(b"", path.read_bytes()), zipfile.ZIP_DEFLATED
            )
    return packed.getvalue()


def _assembled(layout: Layout) -> list[Placed]:
    """A module goes into its sockets later."""
    chosen = (each for each in layout.placed if each.component.fitted and each.component.part.usd)
    return sorted(
        (each for each in chosen if each.component.part.prefix != "A"),
        key=lambda each: (
            each.component.part.prefix,
            len(each.component.reference),
            each.component.reference,
        ),
    )


def bill_of_materials(layout: Layout) -> str:
    by_number: dict[str, list[Placed]] = {}
    for each in _assembled(layout):
        by_number.setdefault(each.component.part.number, []).append(each)
    rows: list[Sequence[object]] = [("Comment", "Designator", "Footprint", "Quantity", "Manufacturer", "MPN")]
    for same in by_number.values():
        part, references = same[0].component.part, ",".join(each.component.reference for each in same)
        rows.append(
            (part.description, references, part.footprint.split(":")[1], len(same), part.maker, part.number)
        )
    return as_csv(rows).translate(_AS_ASCII)


def positions(layout: Layout) -> str:
    """Of each part's middle, from the board's lower left corner, as in the Gerber files."""
    outline = layout.plan.outline
    rows: list[Sequence[object]] = [("Designator", "Mid X", "Mid Y", "Layer", "Rotation")]
    for each in _assembled(layout):
        x, y = each.courtyard.centre if each.pads[0].through else each.at
        x_mm, y_mm = f"{x - outline.left:.3f}mm", f"{outline.bottom - y:.3f}mm"
        rows.append((each.component.reference, x_mm, y_mm, "Top", each.degrees))
    return as_csv(rows)
