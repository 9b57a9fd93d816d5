"""A scenario that has a [pack]. Its checks see the bus, the host's view of it, and the plants' truth."""

import heapq
import itertools
from collections import deque
from collections.abc import Callable
from typing import Any

import can
import numpy as np

from ultracap.design.cell import Floats
from ultracap_hil.bench import matching_settings
from ultracap_hil.invariants.pack import PackInvariants
from ultracap_hil.pack.bench import PackBench
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.rig.checks import INVARIANTS, Verdict, Watch
from ultracap_hil.rig.module_run import ERROR_COUNTERS, TRACE_POINTS, faults_verdict
from ultracap_hil.rig.script import Scenario
from ultracap_hil.targets import TargetChoice, TargetUnavailableError
from ultracap_hil.wiring.flash_image import settings_in_force
from ultracap_protocol.commands import DEFAULT
from ultracap_protocol.faults import describe_event
from ultracap_protocol.messages import EVENT, STATUS, identify_can
from ultracap_protocol.settings import SETTINGS

_SUMMARY_S = 0.1
_LOAD_STEPS = 100  # a second


def _own_parts(spec: PlantSpec, usual: PlantSpec) -> dict[str, object]:
    """The settings that tell a node of parts that it has and the others lack, or the other way round."""
    common = matching_settings(usual)
    return {
        key: value
        for key, value in matching_settings(spec).items()
        if key.startswith("fitted.") and value != common[key]
    }


class ModuleRun:
    """What the actions on one module need of a run."""

    def __init__(self, bench: PackBench, node: int, period_us: int) -> None:
        self.plant = bench.modules[node].plant
        self.expected: dict[str, float] = {}  # the faults not yet on the bus, and when each began
        self.fault_delays_s: list[float] = []
        self._module = bench.modules[node]
        self._start_us = bench.starts_us[node]
        self._period_us = period_us
        self._undo: list[tuple[int, Callable[[], None]]] = []
        self._module.cycle_hooks.append(self._after_cycle)

    def after_cycles(self, cycles: int, call: Callable[[], None]) -> None:
        self._undo.append((cycles, call))

    def expect(self, fault: str) -> None:
        """A fault is injected between cycles, but could have begun just after the last cycle read its first
        cell and been seen no sooner. So it counts from the start of that cycle."""
        cycle_start_us = self._module.harness.time_us // self._period_us * self._period_us
        self.expected.setdefault(fault, (self._start_us + cycle_start_us) * 1e-6)

    def hear_faults(self, faults: list[str], time_s: float) -> None:
        for fault in self.expected.keys() & faults:
            self.fault_delays_s.append(time_s - self.expected.pop(fault))

    def _after_cycle(self) -> None:
        if self._undo:
            for cycles, call in self._undo:
                if cycles == 1:
                    call()
            self._undo = [(cycles - 1, call) for cycles, call in self._undo if cycles > 1]


class PackRun:
    def __init__(
        self, scenario: Scenario, target: TargetChoice, on_frame: Callable[[can.Message], None] | None
    ) -> None:
        assert scenario.pack
        if target.name not in ("cpython", "micropython"):
            raise TargetUnavailableError(
                f"a pack needs many controllers, and the {target.name} target has one"
            )
        self.scenario = scenario
        layout, specs = scenario.pack
        settings = {
            key: SETTINGS[key].from_raw(raw) for key, raw in scenario.settings.items() if raw != DEFAULT
        }
        fitted = {node: _own_parts(spec, scenario.module) for node, spec in enumerate(specs)}
        self.bench = bench = PackBench(
            layout, specs, settings, own_settings=fitted, seed=scenario.seed, target=target
        )
        period_us = settings_in_force(scenario.settings)["scan.period_s"]
        self.modules = [ModuleRun(bench, node, period_us) for node in layout.nodes]
        self.next_module = itertools.cycle(self.modules).__next__
        self.plant = self.modules[0].plant  # for loads that scale with the cells
        self.trace: list[dict[str, Any]] = []
        self.events: list[dict[str, Any]] = []
        self._zero_s = 0.0
        self._due = sorted((action.at_s, n) for n, action in enumerate(scenario.actions))
        self._watches = [Watch(check) for check in scenario.checks]
        self._busy_us = deque([(0.0, 0.0)], _LOAD_STEPS + 1)  # the bus's time, and how much of it was busy
        self._summary: dict[str, Any] = {}
        self._summary_due_s = self._trace_due_s = 0.0
        self._dropped_unplugged = 0
        self._dropped = [0] * len(self.modules)
        bench.taps += filter(None, (self._hear, on_frame))
        bench.step_hooks.append(self._count_traffic)
        self.invariants: PackInvariants | None = None
        if any(check.quantity.func in INVARIANTS for check in scenario.checks):
            self.invariants = PackInvariants(bench, scenario.settings, lambda: self.time_s)

    @property
    def time_s(self) -> float:
        return round(self.bench.time_s - self._zero_s, 6)

    @property
    def summary(self) -> dict[str, Any]:
        """Renewed ten times a second."""
        if self.bench.time_s >= self._summary_due_s:
            self._summary, self._summary_due_s = self.bench.summary(), self.bench.time_s + _SUMMARY_S - 1e-6
        return self._summary

    @property
    def bus_load_percent(self) -> float:
        (first_us, first_busy_us), (last_us, last_busy_us) = self._busy_us[0], self._busy_us[-1]
        return 100 * (last_busy_us - first_busy_us) / max(last_us - first_us, 1)

    @property
    def cell_v(self) -> Floats:
        return np.concatenate([module.plant.cell_v for module in self.modules])

    def reported(self, key: str) -> Any:
        return self.summary[key]

    def begin(self) -> None:
        if self.scenario.start == "closed":
            self.bench.close_contactors()
        self._zero_s = self.bench.time_s
        for event in self.events:
            event["time_s"] = round(event["time_s"] - self._zero_s, 4)
        if self.scenario.load:
            self.bench.set_load(self.scenario.load(self))
        self._act_and_look()

    def step(self) -> None:
        self.bench.step()
        self._act_and_look()

    def close(self) -> None:
        self.bench.close()

    def finish(self) -> list[Verdict]:
        """The scenario's own checks, then those that end every run."""
        while not all(watch.done for watch in self._watches):
            self.step()
        standing = [fault for module in self.summary["modules"] for fault in module["faults"] or ()]
        implied = {"peer_tripped"} - {*self.scenario.faults}  # its cause is judged, on the module that has it
        events = [event for event in self.events if event["kind"] not in implied]
        clients = [module.serial_client() for module in self.bench.modules]
        counts = {
            **{key: sum(client.info(key) for client in clients) for key in ERROR_COUNTERS},
            "frames lost by plugged modules": sum(self._dropped) - self._dropped_unplugged,
            "collisions on the bus": self.bench.bus.collisions,
        }
        return [
            *(watch.verdict() for watch in self._watches),
            faults_verdict(
                self.scenario, events, [kind for kind in standing if kind not in implied], self.time_s
            ),
            *(Verdict(name, count, "<=", 0, count == 0, self.time_s) for name, count in counts.items()),
        ]

    def _hear(self, frame: can.Message) -> None:
        message, node = identify_can(frame.arbitration_id, self.bench.base_id) or (None, 0)
        if message is EVENT:
            raw = EVENT.parse(bytes(frame.data))
            event = describe_event(raw["kind"], raw["cell"], raw["value"])
            self.events.append({"time_s": round(frame.timestamp - self._zero_s, 4), "node": node, **event})
        elif message is STATUS and self.modules[node].expected:
            self.modules[node].hear_faults(STATUS.decode(bytes(frame.data))["faults"], frame.timestamp)

    def _count_traffic(self) -> None:
        self._busy_us.append((self.bench.bus.time_us, self.bench.bus.busy_us))
        for node, port in enumerate(self.bench.ports):
            self._dropped_unplugged += 0 if port.plugged else port.dropped - self._dropped[node]
            self._dropped[node] = port.dropped

    def _act_and_look(self) -> None:
        scenario = self.scenario
        while self._due and self._due[0][0] <= self.time_s:
            at_s, number = heapq.heappop(self._due)
            action = scenario.actions[number]
            if at_s + action.every_s < min(action.until_s, scenario.duration_s):
                heapq.heappush(self._due, (at_s + action.every_s, number))
            action.do(self)
        for watch in self._watches:
            if not watch.done and self.time_s >= watch.check.from_s:
                watch.sample(self, self.time_s)
        if self._trace_due_s <= self.time_s <= scenario.duration_s:
            self._record()

    def _record(self) -> None:
        """Each string's current, the two extreme cells, and the outputs that all modules have on."""
        self._trace_due_s = self.time_s + self.scenario.duration_s / TRACE_POINTS
        cell_v = self.cell_v
        self.trace.append(
            {
                "time_s": self.time_s,
                "current_a": [
                    self.modules[nodes[0]].plant.take_mean_current_a() for nodes in self.bench.pack.members
                ],
                "cell_v": (cell_v.min(), cell_v.max()),
                "outputs": int(np.bitwise_and.reduce([module.plant.outputs for module in self.modules])),
                "balancing": any(module.plant.balanced_cell for module in self.modules),
                **{key: self.reported(key) for key in ("discharge_2s_w", "charge_2s_w")},
            }
        )
