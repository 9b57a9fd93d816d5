"""The words of invariants.py, for a coordinated pack."""

from typing import TYPE_CHECKING, Annotated

from ultracap.errors import InputError
from ultracap_hil.invariants.observer import LATCHING_TRIPS
from ultracap_hil.plant import loads
from ultracap_hil.rig import way_back
from ultracap_hil.rig.checks import AT_THE_END, INVARIANTS
from ultracap_hil.rig.pack_words import PACK_ACTIONS, PACK_QUANTITIES, Node
from ultracap_hil.rig.registry import Function, between

if TYPE_CHECKING:
    from ultracap_hil.invariants.pack import PackInvariants
    from ultracap_hil.rig.pack_run import PackRun


def _invariant(function: Function) -> Function:
    INVARIANTS.add(function)
    AT_THE_END.add(function)
    return PACK_QUANTITIES.add(function)


def _of(run: "PackRun") -> "PackInvariants":
    if not run.invariants or not run.bench.coordinated:
        raise InputError(f"{run.scenario.name}: this needs pack.coordinated, and a check of dead_end")
    return run.invariants


@_invariant
def harm(run: "PackRun") -> str | None:
    """The first time that a string stayed closed on a module in danger, or drew too large an inrush."""
    return _of(run).breaches.get("harm")


@_invariant
def untruth(run: "PackRun") -> str | None:
    """The first trip without a cause, or current offered by an open pack; else "none"."""
    return _of(run).breaches.get("untruth")


@_invariant
def dead_end(run: "PackRun") -> str | None:
    """How come_back has failed; else "none"."""
    return _of(run).breaches.get("dead_end")


@_invariant
def loss(run: "PackRun") -> str | None:
    """The first latched fault, or request to open, that was lost; else "none"."""
    return _of(run).breaches.get("loss")


@PACK_ACTIONS.add
def power_cut(run: "PackRun", *, node: Node, off_s: Annotated[float, between(0, 0.1)] = 0.0) -> None:
    """Restart one controller."""
    run.bench.modules[node].power_cycle(off_s)


@PACK_ACTIONS.add
def come_back(run: "PackRun") -> None:
    """Mend all, and ask node 0 to clear and close until the pack offers a current. A failure shows in the
    quantity dead_end."""
    watch, bench = _of(run), run.bench
    settings = watch.seen[0].settings
    for module, port in zip(bench.modules, bench.ports, strict=True):
        way_back.mend(module.plant)
        port.plugged = True

    def trips() -> set[str]:
        return {trip for seen in watch.seen for trip in seen.trips}

    def usable() -> bool:
        closed = any(bench.string_closed(n + 1) for n in range(len(bench.pack.members)))
        return closed and not trips() and watch.offers()

    for _ in range(round(way_back.PATIENCE_S)):
        cure_a = settings["protection.overcurrent_a"] / 3 * ("overvoltage" in trips())
        bench.set_load(loads.constant_current(-cure_a))
        if bench.run(1, usable):
            return
        if trips() & LATCHING_TRIPS:
            bench.request("clear_faults")
        elif not settings["contactor.auto_close"] or watch.was_opened:
            bench.request("set_contactor", 1)
    watch.note("dead_end", f"the pack does not come back, with {', '.join(sorted(trips())) or 'no trip'}")
