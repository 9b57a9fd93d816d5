"""What must hold whatever happens to a module. It is judged from the plant's truth, the pins and the links.

Nothing here knows what a scenario meant to do. So the verdicts stay right when actions are left out.
"""

from collections.abc import Callable, Mapping

from ultracap_hil.bench import Bench
from ultracap_hil.invariants.dead_end import DeadEnd
from ultracap_hil.invariants.harm import Harm
from ultracap_hil.invariants.loss import Loss
from ultracap_hil.invariants.observer import Observer
from ultracap_hil.invariants.untruth import Untruth

NAMES = ("harm", "untruth", "dead_end", "loss")


class Breaches:
    def __init__(self, clock: Callable[[], float]) -> None:
        self.breaches: dict[str, str] = {}  # the first of each invariant
        self._clock = clock

    def note(self, name: str, breach: str | None) -> None:
        if breach:
            self.breaches.setdefault(name, f"at {self._clock():.2f} s, {breach}")


class Invariants(Breaches):
    """Of one module, from its first cycle. `settings` are raw, and `clock` gives the times to report."""

    def __init__(self, bench: Bench, settings: Mapping[str, int], clock: Callable[[], float]) -> None:
        super().__init__(clock)
        self.seen = seen = Observer(bench, settings)
        self.loss = Loss(seen)
        self._judges = (Harm(seen).breach, Untruth(seen).breach, DeadEnd(seen).breach, self.loss.breach)
        bench.cycle_hooks.append(self._after_cycle)

    def _after_cycle(self) -> None:
        self.seen.look()
        for name, judge in zip(NAMES, self._judges, strict=True):
            self.note(name, judge())
