"""Coordinated packs for the search: strings of modules that share one contactor, and their episodes."""

import random
from typing import Any

from ultracap_hil.search.episodes import Episode, Write
from ultracap_hil.search.installation import Installation, label
from ultracap_hil.search.script import Script, Table

_CELLS = 3


def _site(rng: random.Random) -> Installation:
    """The reference bench's cells, in modules that have neither a contactor nor a sensor of their own."""
    module = {
        "cells": _CELLS,
        "start_v": label(rng.uniform(2.2, 2.55)),
        "precharge_ohm": 0.5,
        "link_f": 0.05,
        "has_contactor": False,
        "has_current_sensor": False,
    }
    settings = {
        "pack.coordinated": True,
        "scan.period_s": 0.025,
        "scan.phase_s": 0.0003,
        "can.stack_period_s": 0.1,
        "can.status_period_s": 0.12,
        "can.cell_period_s": 0.5,
        "protection.overcurrent_a": 360,
        "contactor.auto_close": rng.random() < 0.5,
    }
    return Installation(module, settings, 0)


class PackScript(Script):
    def __init__(self, rng: random.Random) -> None:
        strings, series = rng.choice(((1, 2), (1, 2), (1, 3), (2, 1), (2, 2)))
        self.nodes = strings * series
        own: dict[str, Table] = {}
        for first in range(0, self.nodes, series):
            for part in ("has_contactor", "has_current_sensor"):
                own.setdefault(str(first + rng.randrange(series)), {})[part] = True
        self.pack = {"strings": strings, "series": series, "nodes": own}
        super().__init__(rng, _site(rng))

    def described(self) -> str:
        return f"a pack of {self.pack['strings']} x {self.pack['series']} modules of {_CELLS} cells"

    def lawful(self, wanted: Table) -> Table:
        """Gentle enough to keep any module inside its limits for a sequence."""
        return (
            {"kind": "steps", "steps": [[1, -60], [1, 60]], "repeat": True} if "steps" in wanted else wanted
        )

    def a_node(self) -> int:
        return self.rng.randrange(self.nodes)

    def perhaps_close(self, at_s: float) -> None:
        self.lasts_until(at_s)
        if self.rng.random() < 0.5:
            self.add(at_s + self.a_while_s() / 2, "ask", to=self.rng.choice(("close", "close", "clear")))


def _in_a_module(do: str, broken: Table, mended: Table, mend: str = "") -> Write:
    def write(script: PackScript, at_s: float) -> None:
        node, mended_s = script.a_node(), at_s + script.a_while_s()
        script.add(at_s, "module", node=node, action={"do": do, **broken})
        script.add(mended_s, "module", node=node, action={"do": mend or do, **mended})
        script.perhaps_close(mended_s)

    return write


def _unplug(script: PackScript, at_s: float) -> None:
    node, back_s = script.a_node(), at_s + script.a_while_s()
    script.add(at_s, "plug", node=node, connected=False)
    script.add(back_s, "plug", node=node, connected=True)
    script.perhaps_close(back_s)


def _overcharge(script: PackScript, at_s: float) -> None:
    nodes: Any = script.pack["nodes"]
    nodes.setdefault(str(script.a_node()), {})["cell_start_v"] = {str(script.a_cell()): 2.68}
    script.load(at_s, script.steady(0.6), script.rng.uniform(2, 5))


def _restart(script: PackScript, at_s: float) -> None:
    script.add(at_s, "power_cut", node=script.a_node(), off_s=0.05)
    script.perhaps_close(at_s + 0.5)


def _open(script: PackScript, at_s: float) -> None:
    script.add(at_s, "ask", to="open")
    script.perhaps_close(at_s + 2)


FAULTS = (
    Episode("pack: open wire", _in_a_module("open_wire", {"wire": 2}, {}, "mend_wires")),
    Episode("pack: interlock", _in_a_module("interlock", {"closed": False}, {"closed": True})),
    Episode("pack: heat", _in_a_module("temperature", {"module_c": 75}, {"module_c": 30})),
    Episode("pack: unplugged", _unplug, weight=2),
    Episode("pack: overcharge", _overcharge, weight=2),
)
EVENTS = (
    Episode("pack: power cut", _restart, weight=2),
    Episode("pack: open", _open),
    Episode("pack: clear", lambda script, at_s: script.add(at_s, "ask", to="clear"), weight=0.5),
)
