"""Words for scenarios in which anything may happen: the four invariants, power cuts, and the way back."""

from typing import Annotated

from ultracap.errors import InputError
from ultracap_hil.invariants import Invariants
from ultracap_hil.plant import loads
from ultracap_hil.plant.loads import Load
from ultracap_hil.rig import way_back
from ultracap_hil.rig.actions import ACTIONS
from ultracap_hil.rig.checks import INVARIANTS
from ultracap_hil.rig.loads import LOADS, LoadTable
from ultracap_hil.rig.module_run import Run
from ultracap_hil.rig.quantities import asked
from ultracap_hil.rig.registry import Count, Function, Positive, between
from ultracap_hil.rig.words.bus import obeying_inverter


def _invariant(function: Function) -> Function:
    INVARIANTS.add(function)
    return asked(function)


def _of(run: Run) -> Invariants:
    if not run.invariants:
        raise InputError(f"{run.scenario.name}: come_back needs a check of the quantity dead_end")
    return run.invariants


@_invariant
def harm(run: Run) -> str | None:
    """The first time that a cell, resistor or contact passed its limit because of the controller, or
    unnoticed by it; else "none"."""
    return _of(run).breaches.get("harm")


@_invariant
def untruth(run: Run) -> str | None:
    """The first trip without a cause, or untrue figure on CAN; else "none"."""
    return _of(run).breaches.get("untruth")


@_invariant
def dead_end(run: Run) -> str | None:
    """The first time that the module did not come back, alone or by come_back; else "none"."""
    return _of(run).breaches.get("dead_end")


@_invariant
def loss(run: Run) -> str | None:
    """The first setting, latched fault or request that was lost; else "none"."""
    _of(run).note("loss", _of(run).loss.lost_setting())
    return _of(run).breaches.get("loss")


@ACTIONS.add
def come_back(run: Run) -> None:
    """Mend all, and take the documented steps until the module offers a current. That may outlast the
    scenario. A failure shows in the quantity dead_end."""
    seen = _of(run).seen

    def lawful(wanted_a: float) -> Load:
        obeying = within_currents if seen.settings["can.inverter"] == "none" else obeying_inverter
        return obeying(run, load=lambda _run: loads.constant_current(wanted_a))

    _of(run).note("dead_end", way_back.WayBack(seen, lawful).dead_end())


@ACTIONS.add
def power_cut(run: Run, *, off_s: Annotated[float, between(0, 4e8)] = 0.0, by_watchdog: bool = False) -> None:
    """As power_cycle, but in this very cycle: the error counters are not read first, and so are lost."""
    run.bench.harness.watchdog_fired = by_watchdog
    run.cut_power(off_s)
    run.bench.harness.watchdog_fired = False


@ACTIONS.add
def power_cut_in_write(run: Run, *, after_bytes: Count) -> None:
    """Cut the power for a moment, once so many more bytes have been written to flash."""
    run.bench.harness.flash_bytes_to_cut = after_bytes


@ACTIONS.add
def link_load(run: Run, *, resistance_ohm: Positive | None = None) -> None:
    """Hang a resistance on the vehicle's link, which drains a precharge too; without the key, take it off."""
    run.plant.path.link_ohm = resistance_ohm or run.plant.spec.link_ohm or float("inf")


@LOADS.add
def within_currents(run: Run, *, load: LoadTable) -> Load:
    """Another load, in a vehicle that keeps to the current limits on CAN."""
    wanted: Load = load(run)

    def current_a(time_s: float, inner_v: float, ohm: float) -> float:
        most_a, least_a = run.reported("charge_limit_a") or 0.0, -(run.reported("discharge_limit_a") or 0.0)
        return min(most_a, max(least_a, wanted(time_s, inner_v, ohm)))

    return current_a


@LOADS.add
def scaled(run: Run, *, load: LoadTable, gain: Annotated[float, between(0, 10)]) -> Load:
    """Another load's current times `gain`, as of a device that overshoots its limit."""
    return loads.Scaled(load(run), gain)
