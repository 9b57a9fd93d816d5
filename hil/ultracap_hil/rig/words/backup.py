"""Words for a backup module: its test resistor, the years that age it, and the truth about its duty."""

from collections.abc import Callable
from typing import Annotated

import numpy as np

from ultracap.design.ageing import Assumptions
from ultracap.errors import InputError
from ultracap_hil.bench import Bench
from ultracap_hil.plant.hold_up import true_hold_up_s
from ultracap_hil.plant.plant import Plant
from ultracap_hil.plant.resistor import State
from ultracap_hil.port import load
from ultracap_hil.rig.actions import ACTIONS
from ultracap_hil.rig.module_run import Run
from ultracap_hil.rig.quantities import asked, total
from ultracap_hil.rig.registry import between
from ultracap_hil.wiring.harness import Harness
from ultracap_protocol.backup import DISCHARGE_STATES
from ultracap_protocol.health import HEAD

_YEAR_S = 8766 * 3600


@ACTIONS.add
def test_resistor(run: Run, *, state: State) -> None:
    """Make the test resistor "open", its relay "stuck" once it has closed, or both "good"."""
    run.plant.path.resistor.state = state


@ACTIONS.add
def age(run: Run, *, years: Annotated[float, between(0, 10)]) -> None:
    """Wear each cell as so long at its voltage and temperature would. The controller restarts, as old."""
    wear_and_count(run.bench, years, lambda: run.power_cycle(0))


def wear_and_count(bench: Bench, years: float, restart: Callable[[], None]) -> None:
    """The years go into the stored running time while the controller is off."""
    cells, law = bench.plant.cells, Assumptions()
    doublings = (cells.temperature_c - law.reference_c) / law.doubling_k
    doublings += (cells.inner_v - cells.spec.rated_v) / law.doubling_v
    cells.wear(
        years * _YEAR_S / law.life_s * np.exp2(doublings), law.life_capacitance_loss, law.life_esr_rise
    )

    def count_on(_in_write: bool) -> None:
        storage = load("store.storage").Storage(Harness(Plant(), bench.harness.flash))
        record, at = storage.learned.record, HEAD.index("running_s")
        record[at] = min(record[at] + round(years * _YEAR_S), 30 * _YEAR_S)
        for cell in range(cells.spec.cells):
            storage.learned.fade(cell, round(years * 8766))
        storage.writer.file_all()

    bench.start_hooks.append(count_on)
    restart()
    bench.start_hooks.remove(count_on)


@asked
def hold_up_truth_s(run: Run) -> float:
    """For how long the cells would truly give backup.power_w."""
    keys = ("backup.power_w", "backup.min_v", "cell.minimum_v")
    power_w, min_v, cell_min_v = (float(run.client().setting(key)) for key in keys)
    if not power_w:
        raise InputError(f"{run.scenario.name}: a hold-up time needs the setting backup.power_w")
    return true_hold_up_s(run.plant.cells, power_w, min_v, cell_min_v)


@asked
def hold_up_percent(run: Run) -> float | None:
    """The hold-up time that the controller tells, as a share of the true one."""
    told_s, true_s = run.reported("hold_up_s"), hold_up_truth_s(run)
    return None if told_s is None or not true_s else 100 * told_s / true_s


@total
def resistor_excess_j(run: Run) -> float:
    """The most heat that the test resistor has taken beyond its rated power."""
    return run.plant.path.resistor.most_excess_j


@asked
def discharge_state(run: Run) -> str:
    """How far a discharge for service is, as `ultracap discharge --json` has it."""
    return DISCHARGE_STATES[run.client().info("discharge_state")]
