"""The four invariants of a coordinated pack: what its modules must do for each other."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial

from ultracap_hil.invariants import Breaches
from ultracap_hil.invariants.conditions import READING_V, VOLTAGES
from ultracap_hil.invariants.harm import CURABLE
from ultracap_hil.invariants.loss import Loss
from ultracap_hil.invariants.observer import Observer, Timer
from ultracap_hil.invariants.untruth import Untruth
from ultracap_hil.pack.bench import PackBench
from ultracap_hil.pack.common_link import CommonLink

_OPENS_WITHIN_S = 0.8  # a silence of 0.48 s, a few cycles, and the contacts' travel
_LAG_S = 1.0
_SETTLED_S = 2.0


class PackInvariants(Breaches):
    def __init__(self, bench: PackBench, settings: Mapping[str, int], clock: Callable[[], float]) -> None:
        super().__init__(clock)
        self.bench = bench
        members = bench.pack.members
        common = {**settings, "pack.strings": len(members), "pack.series": len(members[0])}
        self.seen = [Observer(module, {**common, "can.node": n}) for n, module in enumerate(bench.modules)]
        self.opened_s = math.inf  # when a request to open that still stands was sent
        self.was_opened = False  # at any time
        self._settings = self.seen[0].settings
        self._judges = [(Untruth(seen), Loss(seen)) for seen in self.seen]
        self._timers: dict[object, Timer] = defaultdict(lambda: Timer(self.seen[0]))
        for node, module in enumerate(bench.modules):
            module.cycle_hooks.append(partial(self._after_cycle, node))
        bench.request_taps.append(self._hear_request)

    def _hear_request(self, operation: str, value: int) -> None:
        if operation == "clear_faults":  # it may be answered between two cycles of another module
            for seen in self.seen:
                seen.answered_s[operation] = seen.now_s + _LAG_S
        if operation == "set_contactor":
            self.was_opened |= not value
            self.opened_s = math.inf if value else self.seen[0].now_s

    def _after_cycle(self, node: int) -> None:
        seen, (untruth, loss) = self.seen[node], self._judges[node]
        seen.look()
        if self.bench.asks("clear_faults"):
            seen.answered_s["clear_faults"] = seen.now_s + _LAG_S  # node 0 passes it on
        lost = not self.bench.ports[node].plugged or seen.just_rebuilt
        for peer in self.seen:
            if lost:
                peer.mark("silent peer")
            if seen.just_rebuilt and seen.plant.spec.has_current_sensor:  # which has lost its zero
                peer.mark("restarted sensor")
            if peer is not seen and (lost or seen.trips - {"peer_tripped"}):
                peer.mark("tripped peer")
        for name, breach in (("untruth", untruth.without_cause()), ("loss", loss.lost_latch())):
            self.note(name, breach and f"node {node}: {breach}")
        self.note("harm", self._left_in_circuit(node))
        if not node:
            self.note("harm", self._inrush())
            self.note("untruth", self._offered_while_open())
            self.note("loss", self._closed_unasked())

    def _closed(self) -> list[bool]:
        return [self.bench.string_closed(n + 1) for n in range(len(self.bench.pack.members))]

    def _left_in_circuit(self, node: int) -> str | None:
        seen = self.seen[node]
        string = next(n for n, nodes in enumerate(self.bench.pack.members) if node in nodes)
        closed = self._closed()[string] and not any("weld" in peer.conditions for peer in self.seen)
        high = max(seen.cell_v) > self._settings["protection.overvoltage_v"] + READING_V
        charged = seen.current_a > self._settings["current.rest_a"] and seen.gone_s(VOLTAGES) > _SETTLED_S
        dangers = {
            "a trip": (seen.trips - CURABLE - {"peer_tripped"}, 0),
            "a cell that is charged past its limit": (high and charged, 0.4),
            "no bus": (not self.bench.ports[node].plugged, 0),
        }
        for danger, (there, delay_s) in dangers.items():
            if self._timers[node, danger].held_s(there and closed) > delay_s + _OPENS_WITHIN_S:
                return f"node {node} has {danger}, and its string stays closed"
        return None

    def _inrush(self) -> str | None:
        link, limit_a = self.bench.circuit, self._settings["protection.overcurrent_a"]
        if isinstance(link, CommonLink) and link.inrush_a > limit_a:
            return f"closing draws {link.inrush_a:.3g} A of {limit_a:g} A"
        return None

    def offers(self) -> bool:
        """Whether the pack's own frames offer a current."""
        decided = self.bench.pack.decision.document(self.bench.time_s) or {}
        return bool(decided.get("charge_limit_a") or decided.get("discharge_limit_a"))

    def _offered_while_open(self) -> str | None:
        if self._timers["offered"].held_s(not any(self._closed()) and self.offers()) > _LAG_S:
            return "the pack offers a current while every string is open"
        return None

    def _closed_unasked(self) -> str | None:
        leader = self.seen[0]
        if leader.just_rebuilt and leader.now_s < self.opened_s + _LAG_S:  # it may not have been saved
            self.opened_s = math.inf
        asked = leader.now_s > self.opened_s and not self.bench.asks("set_contactor")
        closed = any(self._closed()) and not any("weld" in peer.conditions for peer in self.seen)
        if self._timers["open"].held_s(asked and closed) > self._settings["contactor.open_wait_s"] + _LAG_S:
            return "a string is closed, though the pack was asked to open"
        return None
