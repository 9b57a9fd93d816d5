"""The actions of one sequence, as they are drawn, and the loads that its installation can have."""

import random
from typing import Any

from ultracap_hil.search.installation import Installation, between, label

Table = dict[str, Any]


class Script:
    def __init__(self, rng: random.Random, site: Installation) -> None:
        self.rng = rng
        self.site = site
        self.spec = site.spec
        self.actions: list[Table] = []
        self.end_s = 0.0
        self.usual_load = self.lawful(self.pulses() if rng.random() < 0.6 else self.steady(0))

    def described(self) -> str:
        return self.site.described()

    def add(self, at_s: float, do: str, **keys: Any) -> None:
        self.actions.append({"at_s": round(at_s, 2), "do": do, **keys})
        self.lasts_until(keys.get("until_s", at_s))

    def ask(self, at_s: float, do: str, **keys: Any) -> None:
        """A request that the controller is free to refuse."""
        self.add(at_s, do, **keys, answer="any")

    def lasts_until(self, time_s: float) -> None:
        self.end_s = max(self.end_s, time_s)

    def load(self, at_s: float, load: Table, for_s: float) -> None:
        self.add(at_s, "load", load=load)
        self.add(at_s + for_s, "load", load=self.usual_load)

    def a_while_s(self) -> float:
        return between(self.rng, 0.1, 6)

    def a_cell(self) -> int:
        return self.rng.randint(1, self.spec.cells)

    def amperes(self, low: float, high: float) -> float:
        """Between these shares of the current limit."""
        return label(self.site.limit_a * self.rng.uniform(low, high))

    def steady(self, share: float) -> Table:
        return {"kind": "current", "current_a": self.amperes(share, share)}

    def pulses(self) -> Table:
        """Each is followed by its opposite, so that the module stays about as full."""
        steps = []
        for _ in range(self.rng.randint(1, 2)):
            seconds, current_a = between(self.rng, 0.1, 1.5), self.amperes(-1.2, -0.3)
            steps += [[seconds, current_a], [0.3, 0], [seconds, -current_a], [0.3, 0]]
        return {"kind": "steps", "steps": steps, "repeat": True}

    def lawful(self, wanted: Table) -> Table:
        """It keeps to the limits: a vehicle at once, an inverter up to 5 s late and 10 % over."""
        if "inverter" not in self.site.features:
            return self.rippled({"kind": "within_currents", "load": wanted})
        load = {"kind": "obeying_inverter", "delay_s": self.rng.choice((0.5, 1, 2, 5)), "load": wanted}
        if self.site.settings["can.inverter"] == "victron" and load["delay_s"] == 5:
            load = {"kind": "victron", "load": wanted}
        return self.rippled(
            {"kind": "scaled", "gain": 1.09, "load": load} if self.rng.random() < 0.5 else load
        )

    def rippled(self, load: Table) -> Table:
        return {"kind": "inverter", "hz": self.site.ripple_hz, "load": load} if self.site.ripple_hz else load
