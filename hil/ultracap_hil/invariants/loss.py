"""What was stored or asked for is not lost."""

from ultracap_hil.invariants.conditions import DEFECTS, FLASH
from ultracap_hil.invariants.dead_end import BEGINS_WITHIN_S
from ultracap_hil.invariants.observer import LATCHING_TRIPS, Observer, Timer
from ultracap_hil.plant.scan_trace import pins
from ultracap_hil.wiring.flash_image import settings_in_force

_ENDING = ("clear_faults", "forget_cell")  # the requests that may end a latched fault
_SAVED_CYCLES = 3
_SLACK_S = 0.6


class Loss:
    def __init__(self, seen: Observer) -> None:
        self._seen = seen
        self._latched_s: dict[str, float] = {}  # when each was first heard
        self._heard_s = 0.0
        self._tripped_s = -1.0
        self._on, self._open = Timer(seen), Timer(seen)
        self._changed: set[str] = set()
        self._torn: str | None = None
        self._begun_s = 0.0
        seen.answer_hooks.append(self._answered)

    def breach(self) -> str | None:
        return next(filter(None, (self.lost_latch(), self._request(), self._torn)), None)

    def lost_setting(self) -> str | None:
        """This asks the controller, for each key that a host has tried to change."""
        seen = self._seen
        client, stored = seen.bench.serial_client(), settings_in_force(seen.chosen)
        for key in sorted(self._changed & stored.keys()):
            if client.raw_setting(key) != stored[key]:
                return f"{key} is {client.setting(key)}, and was stored as {seen.settings[key]}"
        return None

    def _answered(self, operation: str, _key: int, result: str) -> None:
        """A change that a reset cut short has either been stored whole, or not at all."""
        seen = self._seen
        if operation == "begin_settings":
            self._begun_s = seen.now_s
        if operation != "commit_settings":
            return
        self._changed |= seen.staged.keys()
        if result != "ok" and seen.started_s >= self._begun_s:
            client = seen.bench.serial_client()
            if all(client.raw_setting(key) == raw for key, raw in seen.staged.items()):
                seen.adopt(seen.staged)
            self._torn = self._torn or self.lost_setting()

    def lost_latch(self) -> str | None:
        seen = self._seen
        if seen.faults is None:
            return None
        heard_s, self._heard_s = self._heard_s, seen.now_s
        ended_s = max(seen.answered_s.get(operation, -1.0) for operation in _ENDING)
        lost = None
        for fault in sorted(self._latched_s.keys() - seen.trips):
            since_s = self._latched_s.pop(fault)
            unsaved = seen.started_s >= since_s and (
                seen.started_s < since_s + _SAVED_CYCLES * seen.settings["scan.period_s"]
                or seen.gone_s(FLASH) <= seen.now_s - since_s + _SLACK_S
            )
            retried = fault == "precharge_timeout" and seen.settings["contactor.auto_close"]
            if not (unsaved or retried or seen.asking in _ENDING or ended_s > heard_s - _SLACK_S):
                lost = f"the latched {fault} is forgotten"
        for fault in seen.trips & LATCHING_TRIPS:
            self._latched_s.setdefault(fault, seen.now_s)
        return lost

    def _request(self) -> str | None:
        seen = self._seen
        if seen.trips or seen.faults is None or "heartbeat_lost" in seen.faults:
            self._tripped_s = seen.now_s
        on = seen.plant.outputs & ~pins.FAN_OUTPUT or seen.state == "closed"
        waited_s = self._on.held_s(on and seen.wish is False and seen.asking != "set_contactor")
        if waited_s and seen.now_s - seen.wished_s > seen.settings["contactor.open_wait_s"] + _SLACK_S:
            return "it is on, though it was asked to open"
        asked = seen.wish and seen.wished_s > self._tripped_s and not seen.conditions & DEFECTS
        if self._open.held_s(asked and not seen.just_rebuilt and seen.state == "open") > BEGINS_WITHIN_S:
            return "it stays open with no trip, though it was asked to close"
        return None
