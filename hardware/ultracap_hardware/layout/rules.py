"""The design rules, and the project files that make KiCad hold a board to them."""

import json
import re
from collections.abc import Sequence

from ultracap_hardware.front_end import BUSES
from ultracap_hardware.layout.geometry import TEXT_MM

WORKING_V = 500
CREEPAGE_MM = 5.0  # for basic insulation at that voltage, on FR-4 at pollution degree 2
CLEARANCE_MM = 0.2
EDGE_MM = 0.8
VIA_MM, DRILL_MM = 0.6, 0.3
THIN, MEDIUM, WIDE = range(3)
WIDTHS_MM = (0.25, 0.6, 1.5)  # in 35 µm of copper, the last two carry 1.6 and 3.2 A for 10 K
LAYERS = ("F.Cu", "B.Cu")  # that have tracks. The inner two have only planes
# From an outer layer to its plane, in the usual stack of 1.6 mm.
PREPREG_MM, PERMITTIVITY = 0.2, 4.4

_WIDE = re.compile(r"V_(INPUT|FUSED|OUT\d)")
_MEDIUM = re.compile(
    r"(LEAD|FUSED)\d+|B_(?!ON|FEED).*|V_(GND|SUPPLY|5V|CONTACT.*)|GND|P5V|P15V|P3V3|VSYS|VREF"
)
_DIGITAL = re.compile(r"(GP_)?(ADDR\d|EN\d|SOURCE|SINK)|SCK|MOSI|MISO|LATCH|BALANCE|HEARTBEAT|BIT\d|B_LX")


def width_of(net: str) -> int:
    return WIDE if _WIDE.fullmatch(net) else MEDIUM if _MEDIUM.fullmatch(net) else THIN


def has_fast_edges(net: str) -> bool:
    return bool(_DIGITAL.fullmatch(net))


def is_bus(net: str) -> bool:
    return net in BUSES


def project_file() -> str:
    limits = {
        "min_clearance": CLEARANCE_MM,
        "min_track_width": WIDTHS_MM[THIN],
        "min_via_diameter": VIA_MM,
        "min_via_annular_width": 0.15,
        "min_through_hole_diameter": DRILL_MM,
        "min_hole_to_hole": 0.3,
        "min_hole_clearance": 0.25,
        "min_copper_edge_clearance": 0.5,
        "min_text_height": TEXT_MM,
    }
    default = {
        "name": "Default",
        "clearance": CLEARANCE_MM,
        "track_width": WIDTHS_MM[THIN],
        "via_diameter": VIA_MM,
        "via_drill": DRILL_MM,
    }
    project = {
        "meta": {"filename": "board.kicad_pro", "version": 3},
        "board": {"design_settings": {"meta": {"version": 2}, "rules": limits}},
        "net_settings": {"meta": {"version": 4}, "classes": [default]},
    }
    return json.dumps(project, indent=2) + "\n"


def custom_rules() -> str:
    """The board has no slots, so a clearance on every layer is its creepage too."""
    return f"""\
(version 1)
(rule "creepage for {WORKING_V} V"
  (condition "A.NetName == 'V_*' && B.NetName != 'V_*' && B.NetName != ''")
  (constraint clearance (min {CREEPAGE_MM}mm)))
"""


def library_table(libraries: Sequence[str]) -> str:
    """So that the project finds KiCad's footprints, even where KiCad has never been opened."""
    rows = (
        f'  (lib (name "{name}") (type "KiCad") (uri "${{KICAD9_FOOTPRINT_DIR}}/{name}.pretty"))\n'
        for name in libraries
    )
    return f"(fp_lib_table\n  (version 7)\n{''.join(rows)})\n"
