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

_ROUND_S = 1.0
_BELOW_V = 0.02  # for each cell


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


def _cure_a(watch: "PackInvariants", most_a: float) -> float:
    """A load for a high cell. If its string is open, the closed ones are first brought just below it."""
    strings = [[watch.seen[node] for node in nodes] for nodes in watch.bench.pack.members]
    closed = [string for n, string in enumerate(strings) if watch.bench.string_closed(n + 1)]
    high = [string for string in strings if any("overvoltage" in seen.trips for seen in string)]
    if not high or not closed or any(string in closed for string in high):
        return -most_a * bool(high)
    high_v, closed_v = ([v for seen in string for v in seen.inner_v] for string in (high[0], closed[0]))
    to_go_v = (sum(high_v) - sum(closed_v)) / len(high_v) - _BELOW_V
    return max(-most_a, min(to_go_v * closed[0][0].plant.spec.capacitance_f / _ROUND_S, most_a))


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

    for _ in range(round(way_back.PATIENCE_S / _ROUND_S)):
        bench.set_load(loads.constant_current(_cure_a(watch, settings["protection.overcurrent_a"] / 3)))
        if bench.run(_ROUND_S, usable):
            return
        if trips() & LATCHING_TRIPS:
            bench.request("clear_faults")
        elif not settings["contactor.auto_close"] or watch.was_opened:
            bench.request("set_contactor", 1)
    watch.note("dead_end", f"the pack does not come back, with {', '.join(sorted(trips())) or 'no trip'}")
