"""An estimate of what a layout's copper adds to the front end's buses."""

import math
from collections import defaultdict

from scipy.constants import epsilon_0

from ultracap_hardware.layout.design import Layout
from ultracap_hardware.layout.rules import PERMITTIVITY, PREPREG_MM
from ultracap_hardware.models import Copper

_VIA_F = 0.5e-12  # through two planes
_SURROUNDINGS = 1.25  # an allowance for the solder mask and the neighbouring tracks


def farad_per_mm(width_mm: float) -> float:
    """A strip over a plane, by Hammerstad's formulas for one that is at least as wide as it is high."""
    ratio = width_mm / PREPREG_MM
    effective = (PERMITTIVITY + 1) / 2 + (PERMITTIVITY - 1) / 2 / math.sqrt(1 + 12 / ratio)
    return float(epsilon_0) * 1e-3 * effective * (ratio + 1.393 + 0.667 * math.log(ratio + 1.444))


def copper_of(layout: Layout) -> Copper:
    """Each bus counts with the branch of its worst channel, which hangs on it while that is measured."""
    net_f: defaultdict[str, float] = defaultdict(float)
    for track in layout.tracks:
        net_f[track.net] += _SURROUNDINGS * farad_per_mm(track.width) * math.dist(track.start, track.end)
    for via in layout.vias:
        net_f[via.net] += _VIA_F
    for pad in (pad for each in layout.placed for pad in each.pads):
        net_f[pad.net] += _SURROUNDINGS * farad_per_mm(min(pad.box.size)) * max(pad.box.size)

    def worst_f(*names: str) -> float:
        return max(sum(net_f[f"{name}{n}"] for name in names) for n in range(layout.plan.cells + 1))

    return Copper(
        net_f["FORCE"] + worst_f("FORCE", "A"),
        net_f["SENSE"] + worst_f("SENSE"),
        net_f["COMMON"] + worst_f("COMMON", "B"),
        worst_f("MID"),
    )
