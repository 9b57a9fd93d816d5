"""Follows one module through a run: the plant's truth, what the user asked, and what the controller said."""

import math
import struct
from collections import deque
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from ultracap_hil.bench import Bench
from ultracap_hil.invariants import conditions
from ultracap_hil.invariants.conditions import FLASH
from ultracap_hil.plant.loads import Supply
from ultracap_hil.wiring.flash_image import settings_in_force
from ultracap_protocol import messages
from ultracap_protocol.faults import FAULTS, TRIP
from ultracap_protocol.settings import SETTINGS

TRIPS = frozenset(fault.name for fault in FAULTS if fault.reaction == TRIP)
LATCHING_TRIPS = TRIPS & {fault.name for fault in FAULTS if fault.latches}
INVERTER_LIMITS_ID = 0x351

_KEYS = {setting.number: key for key, setting in SETTINGS.items()}
_INVERTER_LIMITS = struct.Struct("<HhhH")  # in tenths
_INVERTER_LATE_S = 6.0  # 5 s, and the time between two frames
_INVERTER_OVERSHOOT = 1.1
_OFFERED_SHARE = 0.975  # of the current limit; the limits on CAN reach 97 %
_LEAP_V = 0.05
_SAVED_S = 0.2
_SETTLED_S = 0.2  # a reset so soon after closing may be the coil's doing, so that try still counts


class Offer(NamedTuple):
    """The frame 0x351."""

    time_s: float
    charge_v: float
    charge_a: float
    discharge_a: float


class Timer:
    """For how long something has held without a break."""

    def __init__(self, seen: "Observer") -> None:
        self._seen = seen
        self._since_s = math.inf

    def held_s(self, holds: object) -> float:
        self._since_s = min(self._since_s, self._seen.now_s) if holds else math.inf
        return max(0.0, self._seen.now_s - self._since_s)


class Observer:
    """Its clock leaves out the time switched off."""

    def __init__(self, bench: Bench, settings: Mapping[str, int]) -> None:
        self.bench = bench
        self.plant = plant = bench.plant
        self.now_s = self.step_s = 0.0
        self.started_s = 0.0  # by power or after a crash
        self.rebuilt_s = 0.0  # that, or by new settings

        # The truth.
        self.current_a = 0.0  # the mean of the last cycle
        self.cell_v: list[float] = plant.cell_v.tolist()  # at that current
        self.inner_v: list[float] = plant.cells.inner_v.tolist()
        self.raised_v = 0.0  # a high cell, above the lowest that it has stood since it became one
        self.conditions: set[str] = set()
        self._last_s: dict[str, float] = {}  # of each condition

        # What the user asked.
        self.chosen = dict(settings)  # raw
        self.staged: dict[str, int] = {}
        self.settings: dict[str, Any] = {}
        self.wish: bool | None = None  # to be closed; None if no request stands
        self.wished_s = -math.inf
        self.wish_is_known = True  # not after a reset that may have come before the request was saved
        self._wish_is_kept = False  # through a reset
        self.asking = ""  # the operation that waits for its answer
        self._asked_s = 0.0
        self.answered_s: dict[str, float] = {}  # when each operation was last done
        self.answer_hooks: list[Callable[[str, int, str], None]] = []  # the operation, key and result
        self.adopt({})

        # What the controller said. `faults` and `state` are None while it has not just said them.
        self.faults: frozenset[str] | None = None
        self.trips: frozenset[str] = frozenset()
        self.state: str | None = None
        self.frames: dict[int, bytes] = {}  # of the last cycle
        self.offers: deque[Offer] = deque()
        self._heard_s: dict[int, float] = {}

        self._bench_s, self._plant_s, self._passed_c = bench.time_s, plant.time_s, plant.passed_c
        self._crashes = 0
        self._link: object = None
        self._tries = 0  # to precharge, since the contacts were last closed
        self._closed = Timer(self)
        self._precharging = False
        self._coming: dict[int, bytes] = {}
        bench.can_taps.append(self._coming.__setitem__)
        bench.request_taps.append(self._hear_request)
        bench.start_hooks.append(self._power_is_back)

    def identifier(self, message: messages.Message) -> int:
        return self.bench.identifier(message, int(self.settings["can.node"]))

    def gone_s(self, names: Collection[str]) -> float:
        """The time since one of these conditions was last present."""
        return self.now_s - max((self._last_s.get(name, -math.inf) for name in names), default=-math.inf)

    def mark(self, name: str) -> None:
        """A condition that has no duration."""
        self._last_s[name] = self.now_s

    def adopt(self, changes: Mapping[str, int]) -> None:
        self.chosen |= changes
        self.settings = {k: SETTINGS[k].from_raw(raw) for k, raw in settings_in_force(self.chosen).items()}
        self.rebuilt_s = self.now_s

    @property
    def closes_alone(self) -> bool:
        return self.wish_is_known and self.wish is not False and self.settings["contactor.auto_close"]

    @property
    def just_rebuilt(self) -> bool:
        return self.now_s <= self.rebuilt_s + 2 * self.step_s

    def inverter_may(self, current_a: float) -> bool:
        """Whether an inverter that is late, and overshoots, could draw this."""
        offered_a = (offer.charge_a if current_a > 0 else offer.discharge_a for offer in self.offers)
        return abs(current_a) <= _INVERTER_OVERSHOOT * max(offered_a, default=0)

    def look(self) -> None:
        """After each cycle."""
        self.step_s, self._bench_s = self.bench.time_s - self._bench_s, self.bench.time_s
        self.now_s += self.step_s
        if len(self.bench.harness.crashes) > self._crashes:
            self._crashes = len(self.bench.harness.crashes)
            self.mark("crash")
            self._start()
        self._look_at_plant()
        self._listen()

    def _look_at_plant(self) -> None:
        plant = self.plant
        if plant.time_s > self._plant_s:
            self.current_a = (plant.passed_c - self._passed_c) / (plant.time_s - self._plant_s)
        self._plant_s, self._passed_c = plant.time_s, plant.passed_c
        self.cell_v = (plant.cell_v + plant.cells.series_ohm * (self.current_a - plant.current_a)).tolist()
        before_v, self.inner_v = self.inner_v, plant.cells.inner_v.tolist()
        moves_v = [now - before for now, before in zip(self.inner_v, before_v, strict=True)]
        self.conditions = conditions.present(self.bench, self.settings, self.cell_v)
        if (
            max(moves_v) - min(moves_v)
            > _LEAP_V + self.step_s * abs(self.current_a) / plant.spec.capacitance_f
        ):
            self.conditions.add("leap")
        raised_v = self.raised_v + max(self.inner_v) - max(before_v)
        self.raised_v = max(0.0, raised_v) if "high cell" in self.conditions else 0.0
        if self._closed.held_s(plant.path.closed) > _SETTLED_S + _SAVED_S:
            self._tries = 0
        self._tries += plant.path.precharging > self._precharging
        self._precharging = plant.path.precharging
        if self._tries > 1:  # which share the heat of one time-out
            self.conditions.add("earlier tries")
        link = plant.path.link_f, plant.path.link_ohm, isinstance(plant.path.load, Supply) and plant.path.load
        if self._link not in (None, link):
            self.mark("new link")
        self._link = link
        high = abs(self.current_a) > _OFFERED_SHARE * self.settings["protection.overcurrent_a"]
        if high and not self.inverter_may(self.current_a):
            self.conditions.add("high current")
        self._last_s.update(dict.fromkeys(self.conditions, self.now_s))

    def _listen(self) -> None:
        self.frames = dict(self._coming)
        self._coming.clear()
        self._heard_s.update(dict.fromkeys(self.frames, self.now_s))
        if data := self.frames.get(INVERTER_LIMITS_ID):
            self.offers.append(Offer(self.now_s, *(n / 10 for n in _INVERTER_LIMITS.unpack(data)[:3])))
        while len(self.offers) > 1 and self.offers[1].time_s < self.now_s - _INVERTER_LATE_S:
            self.offers.popleft()
        # A change is sent at once, so what was heard stays true until the bus is blocked.
        if self.bench.harness.can_blocked:
            self._heard_s.clear()
        if all(self.identifier(message) in self._heard_s for message in (messages.STATUS, messages.FAULTS)):
            self.faults = frozenset(self.bench.heard.reported("faults"))
            self.state = self.bench.heard.reported("state")
        else:
            self.faults = self.state = None
        self.trips = TRIPS & (self.faults or set())

    def _hear_request(self, operation: str, key: int, value: int, result: str | None) -> None:
        self.asking = "" if result else operation
        if not result:
            self._asked_s = self.now_s
        if result == "ok":
            self.answered_s[operation] = self.now_s
            if operation == "set_contactor":
                self._wish(bool(value))
            elif operation == "begin_settings":
                self.staged = {}
            elif operation == "stage_setting":
                self.staged[_KEYS[key]] = value
            elif operation == "commit_settings":
                self.adopt(self.staged)
        for hook in self.answer_hooks if result else ():
            hook(operation, key, result or "")

    def _wish(self, closed: bool) -> None:
        settings = self.settings
        self.wish, self.wished_s, self.wish_is_known = closed, self.now_s, True
        closes_alone = settings["contactor.auto_close"] or not settings["fitted.contactor"]
        self._wish_is_kept = not closed and closes_alone and settings["contactor.remember_open"]
        if self.started_s >= self._asked_s > 0:  # the answer may be from before that start
            self.wish, self.wish_is_known, self._wish_is_kept = None, False, False

    def _power_is_back(self, in_write: bool) -> None:
        plant = self.plant
        self._bench_s, self._plant_s, self._passed_c = self.bench.time_s, plant.time_s, plant.passed_c
        self.inner_v = plant.cells.inner_v.tolist()
        self._coming.clear()
        if self.bench.harness.watchdog_fired:
            self.mark("crash")
        if in_write:
            self.mark("cut write")
        self._start()

    def _start(self) -> None:
        self.started_s = self.rebuilt_s = self.now_s
        unsaved = self.now_s < self.wished_s + _SAVED_S or self.gone_s(FLASH) < self.now_s - self.wished_s
        if self.asking == "set_contactor" or (unsaved and self.wished_s >= 0):
            self.wish_is_known = self._wish_is_kept = False
        self.wish = False if self._wish_is_kept else None
        self._heard_s.clear()
