"""Faults that only a cell's charge balance shows, and the lifetime counters."""

from functools import partial
from typing import Annotated, Any, Literal

import numpy as np

from ultracap_hil.rig.actions import ACTIONS
from ultracap_hil.rig.module_run import Run
from ultracap_hil.rig.quantities import asked
from ultracap_hil.rig.registry import Cell, between
from ultracap_protocol import health


@ACTIONS.add
def sense_drift(run: Run, *, cell: Cell, v_per_s: Annotated[float, between(-1, 1)]) -> None:
    """Let what the front end sees of a cell drift away from the truth; 0 stops it where it is."""
    plant = run.plant
    if not len(plant.sense_drifts_v_per_s):
        plant.sense_drifts_v_per_s = np.zeros(plant.spec.cells)
    plant.sense_drifts_v_per_s[cell - 1] = v_per_s


@ACTIONS.add
def balancer_wiring(
    run: Run, *, swapped: tuple[Cell, Cell] | None = None, stuck_on: Cell | None = None
) -> None:
    """Swap two cells' balancer relays, or let one stick on; without keys, mend it."""
    reaches = run.plant.balancer_reaches = np.arange(run.plant.spec.cells)
    if swapped:
        reaches[swapped[0] - 1], reaches[swapped[1] - 1] = swapped[1] - 1, swapped[0] - 1
    run.plant.stick_balancer(stuck_on or 0)


@asked
def lifetime(
    run: Run, *, key: Literal["charge_in_ah", "charge_out_ah", "energy_in_wh", "energy_out_wh"]
) -> Any:
    """A lifetime counter: "charge_in_ah", "charge_out_ah", "energy_in_wh" or "energy_out_wh"."""
    return health.read_lifetime(partial(run.client().request, "read_health", 0))[key]
