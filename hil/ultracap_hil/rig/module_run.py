"""One scenario on one target: does its actions on time, watches its checks, and ends with the counters."""

import heapq
from collections import Counter
from collections.abc import Callable, MutableMapping
from typing import Any

from ultracap.client import Client
from ultracap.flashing.user_file import USER_FILE
from ultracap_hil.bench import Bench
from ultracap_hil.invariants import Invariants
from ultracap_hil.rig.checks import ASKED, COUNTED, HEARD, INVARIANTS, Verdict, Watch
from ultracap_hil.rig.counters import FrameCounters
from ultracap_hil.rig.script import Scenario
from ultracap_hil.targets import TargetChoice
from ultracap_hil.wiring.flash_image import flash_with, settings_in_force
from ultracap_hil.wiring.harness import TICKS_MASK
from ultracap_protocol import messages
from ultracap_protocol.faults import FAULT_NAMES, FIRST_NOTICE
from ultracap_protocol.framing import FLAG
from ultracap_protocol.storage import EVENT_ROW, SETTING_ROW

ERROR_COUNTERS = ("missed_deadlines", "front_end_errors", "serial_damaged", "serial_dropped", "can_dropped")
WATCHDOG_S = 0.5
SLOW_WATCHDOG_S = 8.0  # with the outputs off, for a file or for new settings
TRACE_POINTS = 1500


def faults_verdict(
    scenario: Scenario, events: list[dict[str, Any]], standing: list[str], end_s: float
) -> Verdict:
    raised = {e["kind"]: e["time_s"] for e in reversed(events) if e["kind"] in FAULT_NAMES}
    raised = dict.fromkeys(standing, end_s) | raised
    possible = raised if scenario.any_faults else scenario.possible_faults
    ignored = set(possible) - set(scenario.faults)
    raised = {kind: time_s for kind, time_s in raised.items() if kind not in ignored}
    surprises_s = [time_s for kind, time_s in raised.items() if kind not in scenario.faults]
    seen, expected = (", ".join(sorted(set(kinds))) or "none" for kinds in (raised, scenario.faults))
    return Verdict("faults raised", seen, "==", expected, seen == expected, min(surprises_s or [end_s]))


def _event_log(logged: int) -> dict[str, bytes]:
    """The files of a controller that has logged so many events, of which it holds the last."""
    if not logged:
        return {}
    row = dict.fromkeys((key.name for key in EVENT_ROW.fields), 0) | {
        "number": logged - 1,
        "kind": FIRST_NOTICE,
    }
    return {EVENT_ROW.file + copy: EVENT_ROW.build_file([row]) for copy in (".a", ".b")}


class Run:
    """Whoever steps the bench drives it. Its clock starts at `begin`, and leaves out time switched off."""

    def __init__(
        self, scenario: Scenario, target: TargetChoice, flash: MutableMapping[str, bytes] | None = None
    ) -> None:
        self.scenario = scenario
        flash = {} if flash is None else flash
        if not any(name.startswith(SETTING_ROW.file) for name in flash):
            flash.update(flash_with(scenario.settings) | _event_log(scenario.logged_events))
        if scenario.user_code:
            flash[USER_FILE] = scenario.user_code
        wraps_s = scenario.clock_wraps_s
        ticks_us = 0 if wraps_s is None else -round(wraps_s * 1e6) & TICKS_MASK
        self.bench = Bench(scenario.module, seed=scenario.seed, target=target, flash=flash, ticks_us=ticks_us)
        self.plant = self.bench.plant
        self.node = settings_in_force(scenario.settings)["can.node"]
        self.answers: list[Verdict] = []
        self.heard_s = {"can": 0.0, "serial": 0.0}
        self.started_s = [0.0]  # each start of the controller
        self.trace: list[dict[str, Any]] = []
        self.events: list[dict[str, Any]] = []  # on the scenario's clock
        self._zero_s = 0.0
        self._due = sorted((action.at_s, n) for n, action in enumerate(scenario.actions))
        self._undo: list[tuple[int, Callable[[], None]]] = []
        self._watches = [Watch(check) for check in scenario.checks]
        self._earlier_counts: Counter[str] = Counter()
        self._clients: dict[str, Client] = {}
        self._cycles = 0
        self._asking = False
        self._trace_due_s = 0.0
        self._faults: Verdict | None = None  # judged at the end; the requests after it take time
        self._stack_id = self.bench.identifier(messages.STACK, self.node)
        self.bench.can_taps.append(self._hear_can)
        self.bench.serial_taps.append(self._hear_serial)
        if any(check.quantity.func in COUNTED for check in scenario.checks):
            self.counters = FrameCounters(self.bench)  # only then, as it slows the run
        self.invariants: Invariants | None = None
        if any(check.quantity.func in INVARIANTS for check in scenario.checks):
            self.invariants = Invariants(self.bench, scenario.settings, lambda: self.time_s)

    @property
    def time_s(self) -> float:
        return round(self.bench.time_s - self._zero_s, 7)  # else a time on the grid could come a cycle late

    @property
    def outputs_changed_s(self) -> float:
        return self.plant.outputs_changed_s - self._zero_s

    def begin(self) -> None:
        if self.scenario.start == "closed":
            self.bench.close_contactor()
        self._zero_s = self.bench.time_s
        self.started_s[0] = -self._zero_s
        for event in self.events:
            event["time_s"] = round(event["time_s"] - self._zero_s, 4)
        if self.scenario.load:
            self.plant.set_load(self.scenario.load(self))
        self.bench.cycle_hooks.append(self._after_cycle)
        self._after_cycle()

    def step(self) -> None:
        self.bench.step()

    def close(self) -> None:
        self.bench.close()

    def client(self, over: str = "serial") -> Client:
        if over not in self._clients:
            bench = self.bench
            self._clients[over] = bench.can_client(self.node) if over == "can" else bench.serial_client()
        return self._clients[over]

    def reported(self, key: str) -> Any:
        return self.bench.heard.reported(key)

    def counter(self, key: str) -> int:
        return self._earlier_counts[key] + self.client().info(key)

    def after_cycles(self, cycles: int, call: Callable[[], None]) -> None:
        self._undo.append((self._cycles + cycles, call))

    def power_cycle(self, off_s: float) -> None:
        if not self.bench.harness.serial_blocked:
            self._earlier_counts = Counter({key: self.counter(key) for key in ERROR_COUNTERS})
        self.cut_power(off_s)

    def cut_power(self, off_s: float) -> None:
        before_s = self.bench.time_s
        self.bench.power_cycle(off_s)
        skipped_s = self.bench.time_s - before_s
        self._zero_s += skipped_s
        self.plant.path.load_start_s += skipped_s
        self.started_s.append(self.time_s)

    def finish(self) -> list[Verdict]:
        """The scenario's own checks, then those that end every run."""
        while not all(watch.done for watch in self._watches):
            self.step()
        self.bench.cycle_hooks.remove(self._after_cycle)
        harness, end_s = self.bench.harness, round(self.time_s, 4)
        assert self._faults
        closing = [self._faults]

        harness.serial_blocked = False
        own = {
            check.quantity.keywords.get("key")
            for check in self.scenario.checks
            if check.quantity.func in ASKED
        }
        limits: list[tuple[str, float, float]] = [
            *((key, self.counter(key), 0) for key in ERROR_COUNTERS if key not in own),
            ("flash stalls under load", harness.unsafe_flash_writes, 0),
            ("longest wait of the watchdog, s", harness.longest_unfed_us / 1e6, WATCHDOG_S),
            ("the same while it is slowed, s", harness.longest_slowed_us / 1e6, SLOW_WATCHDOG_S),
        ]
        closing += [Verdict(name, value, "<=", most, value <= most, end_s) for name, value, most in limits]
        return [*self.answers, *(watch.verdict() for watch in self._watches), *closing]

    def _hear_can(self, identifier: int, _data: bytes) -> None:
        if identifier == self._stack_id:
            self.heard_s["can"] = self.bench.time_s
        for event in self.bench.heard.events[len(self.events) :]:
            self.events.append(event | {"time_s": round(self.time_s, 4)})
        for watch in self._watches:
            if watch.waiting and watch.check.quantity.func in HEARD:
                watch.sample(self, self.time_s)

    def _hear_serial(self, data: bytes) -> None:
        if bytes((FLAG, messages.SAMPLE.serial_type)) in data:
            self.heard_s["serial"] = self.bench.time_s

    def _leave_out_reloading(self) -> None:
        """The scenario's clock stands while a board loads code, as at a start. The plant's goes on."""
        harness = self.bench.harness
        reloading_s, harness.reloading_us = harness.reloading_us * 1e-6, 0
        if reloading_s:
            self._zero_s += reloading_s
            self.plant.path.load_start_s += reloading_s
            self.started_s[-1] -= reloading_s

    def _after_cycle(self) -> None:
        """A request runs the bench while it waits, and so comes back here. Other requests then wait too."""
        self._cycles += 1
        self._leave_out_reloading()
        for due in [due for due in self._undo if due[0] <= self._cycles]:
            self._undo.remove(due)
            due[1]()
        if not self._faults and self.time_s >= self.scenario.duration_s:
            standing = self.reported("faults") or []
            self._faults = faults_verdict(self.scenario, self.events, standing, round(self.time_s, 4))
        nested, self._asking = self._asking, True
        try:
            if not nested:
                self._act()
            for watch in self._watches:
                if watch.done or self.time_s < watch.check.from_s:
                    continue
                if not (nested and watch.check.quantity.func in ASKED):
                    watch.sample(self, self.time_s)
        finally:
            self._asking = nested
        if self._trace_due_s <= self.time_s <= self.scenario.duration_s:
            self._record()

    def _act(self) -> None:
        while self._due and self._due[0][0] <= self.time_s:
            at_s, number = heapq.heappop(self._due)
            action = self.scenario.actions[number]
            if at_s + action.every_s < min(action.until_s, self.scenario.duration_s):
                heapq.heappush(self._due, (at_s + action.every_s, number))
            for watch in self._watches:  # a request takes time, which is part of the delay
                watch.begin(self.time_s)
            action.do(self)

    def _record(self) -> None:
        self._trace_due_s = self.time_s + self.scenario.duration_s / TRACE_POINTS
        plant = self.plant
        self.trace.append(
            {
                "time_s": self.time_s,
                "current_a": plant.take_mean_current_a(),
                "cell_v": plant.cell_v,
                "outputs": plant.outputs,
                "balancing": bool(plant.balanced_cell or plant.bleeding.any()),
                "discharge_2s_w": self.reported("discharge_2s_w"),
                "charge_2s_w": self.reported("charge_2s_w"),
            }
        )
