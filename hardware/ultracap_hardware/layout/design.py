"""The two boards that can be ordered, from the circuit to their copper."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ultracap_hardware.board import board
from ultracap_hardware.circuit import Circuit, Component, Part
from ultracap_hardware.cut_offs import CELL_CUT_OFF_V
from ultracap_hardware.layout.floor_plan import SIZES, FloorPlan
from ultracap_hardware.layout.geometry import Footprint, Placed, Text, Track, Via
from ultracap_hardware.layout.legend import board_legend
from ultracap_hardware.layout.placer import Placer
from ultracap_hardware.layout.router import Router
from ultracap_hardware.layout.tracks import tracks_of, vias_of
from ultracap_hardware.supply import SUPPLIES

_HOLE = Part("H", "", "", "mounting hole", "MountingHole:MountingHole_3.2mm_M3", (), label="M3")
_FIDUCIAL = Part("FID", "", "", "fiducial", "Fiducial:Fiducial_1mm_Mask2mm", (), label="fiducial")


@dataclass(frozen=True)
class Order:
    """Every order of one size has the same copper. Only some of the parts differ."""

    cells: int
    small_cells: bool = False
    supply_v: int = 24
    cut_off_v: float | None = None

    @property
    def size(self) -> int:
        return min(size for size in SIZES if size >= self.cells)

    def circuit(self) -> Circuit:
        cut_off_v = self.cut_off_v or CELL_CUT_OFF_V * self.cells
        circuit = board(self.size, small_cells=True, supply_v=self.supply_v, cut_off_v=cut_off_v)
        circuit.components = [
            replace(each, fitted=self.small_cells) if each.role == "bleed" else each
            for each in circuit.components
        ]
        return circuit

    def footprint_names(self) -> set[str]:
        parts = (_HOLE, _FIDUCIAL, *(each.part for each in self.circuit().components))
        return {part.footprint for part in parts if part.footprint}


@dataclass(frozen=True)
class Layout:
    plan: FloorPlan
    placed: list[Placed]
    texts: list[Text]
    tracks: list[Track]
    vias: list[Via]


def place(order: Order, footprints: Mapping[str, Footprint]) -> Layout:
    plan, supply = FloorPlan(order.size), SUPPLIES[order.supply_v]
    fiducial = footprints[_FIDUCIAL.footprint]
    marks = [
        Placed(Component(f"{part.prefix}{number}", part, "", part.description, number, {}), footprint, at, 0)
        for part, footprint, places in (
            (_HOLE, footprints[_HOLE.footprint], plan.holes),
            (_FIDUCIAL, fiducial._replace(barred=(fiducial.courtyard,)), plan.fiducials),
        )
        for number, at in enumerate(places, 1)
    ]
    texts = board_legend(plan, (supply.lowest_v, supply.highest_v))
    placer = Placer(plan, footprints, [*(text.box for text in texts), *(mark.courtyard for mark in marks)])
    placer.place([each for each in order.circuit().components if each.part.footprint])
    return Layout(plan, [*placer.placed.values(), *marks], texts + placer.texts(), [], [])


def route(layout: Layout) -> Layout:
    router = Router(layout.plan, layout.placed)
    router.route()
    tracks = [track for job in router.jobs for track in tracks_of(router.grid, job)]
    return replace(
        layout, tracks=tracks, vias=[via for job in router.jobs for via in vias_of(router.grid, job)]
    )
