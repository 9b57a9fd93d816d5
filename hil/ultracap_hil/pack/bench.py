"""A pack on the bench: each module runs its own firmware, and the host's view of it hears only the bus."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, Self

import can
import numpy as np

from ultracap.errors import DeviceError
from ultracap.links.can_bus import DEFAULT_BITRATE
from ultracap.pack.layout import PackLayout, node_words
from ultracap.pack.state import Pack
from ultracap.pack.summary import summarize
from ultracap.settings_file import parse_table
from ultracap_hil.bench import Bench, matching_settings
from ultracap_hil.pack.bus import Bus, Frame, Port
from ultracap_hil.pack.circuit import Circuit
from ultracap_hil.pack.common_link import CommonLink
from ultracap_hil.pack.receiver import Receiver
from ultracap_hil.plant.loads import Load
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.targets import TargetChoice
from ultracap_hil.wiring.flash_image import settings_in_force
from ultracap_protocol.commands import OPERATIONS
from ultracap_protocol.messages import (
    CHECKED_REQUEST,
    DEFAULT_BASE_ID,
    REPLY,
    build_request,
    can_identifier,
    identify_can,
)
from ultracap_protocol.settings import SETTINGS

_STEP_US = 10_000
_REPEAT_US = 11 * _STEP_US  # in step with none of the periodic frames


class PackBench:
    """`specs` has one module for each node of the layout; `own_settings` are by node, on top of `settings`.

    The controllers are powered together, and start within `start_spread_s` of each other. `own_targets`
    are by node too. With pack.coordinated the strings share one link; else each module precharges its own.
    """

    def __init__(
        self,
        layout: PackLayout,
        specs: Sequence[PlantSpec],
        settings: Mapping[str, Any] | None = None,
        *,
        own_settings: Mapping[int, Mapping[str, Any]] | None = None,
        seed: int = 1,
        target: TargetChoice | str = "cpython",
        own_targets: Mapping[int, TargetChoice | str] | None = None,
        start_spread_s: float = 0.01,
    ) -> None:
        common = {"pack.strings": layout.strings, "pack.series": layout.series, **(settings or {})}
        bitrate = int(common.get("can.bitrate", DEFAULT_BITRATE))
        self.coordinated = bool(SETTINGS["pack.coordinated"].to_raw(common.get("pack.coordinated", False)))
        self.base_id = int(common.get("can.base_id", DEFAULT_BASE_ID))
        self.bus = Bus(bitrate)
        self.pack = Pack(layout, bitrate, self.base_id)
        self.taps: list[Callable[[can.Message], None]] = []  # hear every frame, with its time
        self.step_hooks: list[Callable[[], None]] = []
        self.request_taps: list[Callable[[str, int], None]] = []  # hear each `request`'s operation and value
        self.modules: list[Bench] = []
        self.ports: list[Port] = []
        self.receivers: list[Receiver] = []
        self._periods_us: list[int] = []
        self.starts_us = np.random.default_rng(seed).uniform(0, start_spread_s * 1e6, len(specs)).tolist()
        self.answers: list[str] = []  # the result of each `request`
        self._unanswered: dict[int, tuple[int, bytes]] = {}
        self._time_us = self._sequence = 0
        self._from_others = False
        self._host = self.bus.connect(self._note_other)
        self._host.room = math.inf  # a host waits for room
        self.bus.connect(self._hear)  # on a port of its own, so that it hears the host too
        with ExitStack() as opened:
            for node, spec in zip(layout.nodes, specs, strict=True):
                own = {**common, "can.node": node, **(own_settings or {}).get(node, {})}
                own_target = (own_targets or {}).get(node, target)
                self._join(opened.enter_context(Bench(spec, own, seed=1000 * seed + node, target=own_target)))
                self._periods_us.append(
                    settings_in_force(parse_table(matching_settings(spec) | own))["scan.period_s"]
                )
            self.close = opened.pop_all().close
        strings = [[self.modules[node].plant for node in nodes] for nodes in layout.members]
        self.circuit = CommonLink(strings, _STEP_US * 1e-6, 0.0) if self.coordinated else Circuit(strings)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def time_s(self) -> float:
        return self._time_us * 1e-6

    def set_load(self, load: Load) -> None:
        """On the pack's terminals. Its time counts from now."""
        self.circuit.load, self.circuit.load_start_s = load, self.time_s

    def send(self, identifier: int, data: bytes) -> None:
        """As a host on the bus."""
        self._host.send(identifier, data, self._time_us)

    def request(self, operation: str, value: int = 0, node: int = 0) -> None:
        """As a vehicle does it: the same checked request every 0.11 s, until the module answers."""
        self._sequence = (self._sequence + 1) % 256
        identifier = can_identifier(CHECKED_REQUEST, node, self.base_id)
        self._unanswered[node] = identifier, build_request(operation, self._sequence, 0, value, identifier)
        self.send(*self._unanswered[node])
        for tap in self.request_taps:
            tap(operation, value)

    def asks(self, operation: str) -> bool:
        """Whether such a `request` waits for its answer."""
        number = list(OPERATIONS).index(operation)
        return any(data[2] == number for _, data in self._unanswered.values())

    def string_closed(self, string: int) -> bool:
        """Whether its contacts truly are. Strings count from 1."""
        return all(self.modules[node].plant.path.closed for node in self.pack.members[string - 1])

    def step(self) -> None:
        self._time_us += _STEP_US
        self.circuit.plan(self.time_s)
        for frame in self._unanswered.values() if self._time_us % _REPEAT_US == 0 else ():
            self.send(*frame)
        while True:  # in the order of their cycles, so that each finds what the bus has brought by then
            due_us, node = min((self._due_us(node), node) for node in range(len(self.modules)))
            if due_us >= self._time_us:
                break
            self.bus.run_until(due_us)
            self.modules[node].step()
        self.bus.run_until(self._time_us)
        for hook in self.step_hooks:
            hook()

    def _due_us(self, node: int) -> float:
        return self.starts_us[node] + self.modules[node].harness.time_us + self._periods_us[node]

    def run(self, duration_s: float, until: Callable[[], object] | None = None) -> bool:
        """Returns whether `until` came true, which ends the run early."""
        for _ in range(round(duration_s * 1e6 / _STEP_US)):
            self.step()
            if until and until():
                return True
        return False

    def close_contactors(self) -> None:
        """By requests over the bus."""
        self.run(0.1)
        for node in range(1 if self.coordinated else len(self.modules)):
            self.request("set_contactor", 1, node)
        paths = [module.plant.path for module in self.modules]
        if not self.run(
            8 + 2 * len(self.pack.members) if self.coordinated else 10,
            lambda: all(path.closed and not path.precharging for path in paths),
        ):
            still_open = [node for node, path in enumerate(paths) if not path.closed or path.precharging]
            load = self.pack.meter.percent(self.time_s) or 0
            raise DeviceError(f"{node_words(still_open)} did not close, at a bus load of {load:.0f} %")

    def summary(self) -> dict[str, Any]:
        """The document that `ultracap pack --json` prints."""
        return summarize(self.pack, self.time_s)

    def _join(self, module: Bench) -> None:
        harness, start_us = module.harness, self.starts_us[len(self.modules)]

        receiver = Receiver(module)
        port = self.bus.connect(lambda frame, _time_us: receiver.hear(frame.identifier, frame.data))
        module.can_taps.append(
            lambda identifier, data: port.send(identifier, data, start_us + harness.time_us)
        )
        module.plant.path.load_start_s = -start_us * 1e-6  # so that its load is asked in the pack's time
        self.modules.append(module)
        self.ports.append(port)
        self.receivers.append(receiver)

    def _note_other(self, _frame: Frame, _time_us: float) -> None:
        self._from_others = True

    def _hear(self, frame: Frame, time_us: float) -> None:
        message = can.Message(time_us * 1e-6, frame.identifier, is_extended_id=False, data=frame.data)
        message.is_rx, self._from_others = self._from_others, False  # as the host sees it
        self.pack.take(message, message.timestamp)
        kind, node = identify_can(frame.identifier, self.base_id) or (None, 0)
        if kind is REPLY and node in self._unanswered and frame.data[1] == self._unanswered[node][1][1]:
            del self._unanswered[node]
            self.answers.append(REPLY.decode(frame.data)["result"])
        for tap in self.taps:
            tap(message)
