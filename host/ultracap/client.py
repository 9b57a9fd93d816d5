"""Talks to one controller over any link: its state, settings, events and contactor."""

import random
from collections.abc import Callable, Mapping
from typing import Any

from ultracap.errors import DeviceError
from ultracap.links.link import Link, Packet
from ultracap.settings_file.conflicts import explain_conflict
from ultracap.state import ModuleState
from ultracap_protocol.commands import DEFAULT, INFO, OPERATIONS, PLAIN_OPERATIONS, PROTOCOL_VERSION, RESULTS
from ultracap_protocol.faults import FAULT_NAMES, describe_event
from ultracap_protocol.messages import (
    CHECKED_REQUEST,
    EXTREMES,
    FIRST_FAULTS,
    REPLY,
    REQUEST,
    STATUS,
    build_request,
)
from ultracap_protocol.setting import Rule, Setting, Value
from ultracap_protocol.settings import CONSTRAINTS, SETTINGS
from ultracap_protocol.settings.backup import DUTY_KEYS
from ultracap_protocol.storage import EVENT_ROW

ORIGINS = ("default", "user", "new", "absent")
DEFAULT_TIMEOUT_S = 3.0  # outlasts two flash stalls of 400 ms, with room for repeats after them
_ATTEMPTS = 10
# A coordinated module's CAN chip is full in cycles that recur evenly. Repeats at round intervals would
# all meet one of those, so each comes three quarters of a cycle later.
_OUT_OF_STEP_S = 0.0076
_REBUILD_TIMEOUTS = 4  # new settings stop the controller for seconds, and may start it anew
_STATUSES_WITHOUT_CELLS = 10
_KEYS = {setting.number: key for key, setting in SETTINGS.items()}
_WORD_BYTES = 2
_NUMBER_BYTES = EVENT_ROW.fields[0].size


class RefusedError(DeviceError):
    """The controller answered, and said no. `result` is a name in the protocol's RESULTS, and `value`
    the reply's value."""

    def __init__(self, result: str, text: str, value: int = 0) -> None:
        super().__init__(text)
        self.result = result
        self.value = value


class Client:
    """For one thread. `on_packet` hears all that arrives, also while a request waits for its reply."""

    def __init__(
        self,
        link: Link,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        on_packet: Callable[[Packet], None] | None = None,
    ) -> None:
        self.link = link
        self.on_packet = on_packet
        self._timeout_s = timeout_s
        self._sequence = random.randrange(256)  # so that it is not taken for the last program's repeat
        self._heard = False
        self._timeouts = 1  # that the next request may take
        self._takes_checked: bool | None = None  # not known at first

    def check_version(self) -> None:
        version = self.info("protocol_version")
        if version != PROTOCOL_VERSION:
            raise DeviceError(
                f"{self.link.name} speaks protocol {version} and this program {PROTOCOL_VERSION}; "
                "run ultracap flash, or use the version that flashed it"
            )

    def listen(self, timeout_s: float) -> list[Packet]:
        packets = self.link.receive(timeout_s)
        self._heard |= bool(packets)
        if not self._takes_checked and any(packet.message.checked for packet in packets):
            self._takes_checked = True
        if self.on_packet:
            for packet in packets:
                self.on_packet(packet)
        return packets

    def request(self, operation: str, key: int = 0, value: int = 0) -> int:
        """The reply's value. A request is repeated under its sequence number, so it runs only once."""
        self._sequence = (self._sequence + 1) % 256
        self._heard = False
        timeouts, self._timeouts = self._timeouts, 1
        for _ in range(timeouts * _ATTEMPTS):
            checked = self._send(operation, key, value)
            deadline_s = self.link.now_s() + self._timeout_s / _ATTEMPTS + _OUT_OF_STEP_S
            while (left_s := deadline_s - self.link.now_s()) > 0:
                for reply in (packet.decode() for packet in self.listen(left_s) if packet.message is REPLY):
                    if reply["sequence"] != self._sequence:
                        continue
                    self._takes_checked = self._takes_checked or checked
                    if reply["result"] != "ok":
                        raise self._refusal(operation, reply)
                    if reply["key"] == key:  # else it answers another host on the same bus
                        return int(reply["value"])
            if self._heard and not self._takes_checked:  # it may be a firmware that knows plain ones alone
                self._takes_checked = None if self._takes_checked is False else False
        hint = "it sends but does not reply" if self._heard else "is the firmware running?"
        raise DeviceError(f"no answer from {self.link.name} in {timeouts * self._timeout_s:g} s; {hint}")

    def _send(self, operation: str, key: int, value: int) -> bool:
        """True if it left as a checked request."""
        plain = self._takes_checked is False and list(OPERATIONS).index(operation) < PLAIN_OPERATIONS
        checked_id = None if plain else self.link.checked_id
        data = build_request(operation, self._sequence, key, value, checked_id)
        self.link.send(REQUEST if checked_id is None else CHECKED_REQUEST, data)
        return checked_id is not None

    def _refusal(self, operation: str, reply: Mapping[str, Any]) -> RefusedError:
        result = reply["result"]
        reason = RESULTS.get(result, result)
        if result == "conflict" and reply["value"] in CONSTRAINTS:
            reason += f": {CONSTRAINTS[reply['value']].words}"
        elif (
            result in ("unknown_key", "out_of_range")
            and operation.endswith("_setting")
            and reply["key"] in _KEYS
        ):
            reason += f" ({_KEYS[reply['key']]})"
        return RefusedError(result, f"{self.link.name} refused: {reason}", reply["value"])

    def info(self, name: str) -> int:
        """A row of the protocol's INFO table."""
        return self.request("get_info", list(INFO).index(name))

    def status(self) -> dict[str, Any]:
        """Listen until every cell has had its turn, or a fault shows why the cells are not reported."""
        state = ModuleState()
        state.cell_count = int(self.setting("module.cells"))
        state.expects_limits = self.origin("can.limits_period_s") != "absent"
        state.expect_backup(self.duty() is not None)
        turn_s = float(self.setting("can.cell_period_s")) * state.cell_count
        heard_s = start_s = self.link.now_s()
        unmeasured = 0
        while not state.complete and unmeasured < _STATUSES_WITHOUT_CELLS:
            for packet in self.listen(0.1):
                values = packet.decode()
                state.update(packet.message, values)
                heard_s = self.link.now_s()
                if packet.message is STATUS and values["faults"]:
                    unmeasured += 1
                elif packet.message is EXTREMES:
                    unmeasured = 0
            # An emulated controller runs slower than the clock, so only a silence ends the wait early.
            now_s = self.link.now_s()
            if now_s - heard_s > self._timeout_s or now_s - start_s > 2 * turn_s + 5 * self._timeout_s:
                raise DeviceError(f"{self.link.name} stopped before it had sent its whole state")
        return state.status()

    def duty(self) -> dict[str, float] | None:
        """The backup duty's three settings, by key. None unless all are set."""
        if self.origin(DUTY_KEYS[0]) != "user":
            return None
        duty = {key: float(self.setting(key)) for key in DUTY_KEYS}
        return duty if all(duty.values()) else None

    def wait_for_status(self, wanted: Callable[[dict[str, Any]], bool], timeout_s: float) -> dict[str, Any]:
        """The first status message that is wanted, or else the last one in that time."""
        deadline_s = self.link.now_s() + timeout_s
        status = None
        while (left_s := deadline_s - self.link.now_s()) > 0:
            for status in (packet.decode() for packet in self.listen(left_s) if packet.message is STATUS):
                if wanted(status):
                    return status
        if status is None:
            raise DeviceError(f"{self.link.name} sent no status in {timeout_s:g} s")
        return status

    def raw_setting(self, key: str) -> int:
        return self.request("get_setting", SETTINGS[key].number)

    def setting(self, key: str) -> Value:
        """The value in force, in the key's unit."""
        return SETTINGS[key].from_raw(self.raw_setting(key))

    def origin(self, key: str) -> str:
        """One of ORIGINS. A "new" key was not known to the firmware that last saved; an "absent" one is not
        known to this firmware."""
        try:
            return ORIGINS[self.request("get_origin", SETTINGS[key].number)]
        except RefusedError as error:
            if error.result == "unknown_key":
                return "absent"
            raise

    def change_settings(self, changes: Mapping[str, int]) -> None:
        """Store and apply {key: raw}, all or none."""
        self.request("begin_settings")
        for key, raw in changes.items():
            self.request("stage_setting", SETTINGS[key].number, raw)
        try:
            self.request("commit_settings", value=len(changes))
        except RefusedError as error:
            if error.result != "conflict" or error.value not in CONSTRAINTS:
                raise
            reason = explain_conflict(error.value, changes, self._stored)
            raise RefusedError(error.result, f"{self.link.name} refused: {reason}", error.value) from error
        self._timeouts = _REBUILD_TIMEOUTS

    def _stored(self, setting: Setting) -> int:
        """The raw value, or DEFAULT where it follows other settings."""
        origin = self.origin(setting.key)
        follows = origin != "user" and isinstance(setting.default, Rule)
        return DEFAULT if follows or origin == "absent" else self.raw_setting(setting.key)

    def event_numbers(self) -> range:
        """The events that the controller holds, oldest first."""
        return range(self.info("first_event"), self.info("next_event"))

    def event(self, number: int) -> dict[str, Any] | None:
        """None if newer events have pushed it out. `time_s` counts from the start numbered `boot`."""
        record = number.to_bytes(_NUMBER_BYTES, "little")  # known, so its words are not asked for
        try:
            for word in range(_NUMBER_BYTES // _WORD_BYTES, EVENT_ROW.size // _WORD_BYTES):
                record += (self.request("read_event", word, number) & 0xFFFF).to_bytes(_WORD_BYTES, "little")
        except RefusedError as error:
            if error.result in ("out_of_range", "unknown_key"):
                return None
            raise
        row = EVENT_ROW.parse(record)
        return {
            "number": number,
            "boot": row["boot"],
            "time_s": round(row["uptime"] + row["fraction"] / 1000, 3),
            **describe_event(row["kind"], row["cell"], row["value"]),
        }

    def set_contactor(self, closed: bool) -> None:
        """Only asks: closing begins with a precharge."""
        self.request("set_contactor", value=int(closed))

    def clear_faults(self) -> list[str]:
        """The faults that remain."""
        remaining = self.request("clear_faults")
        try:
            remaining |= self.info("more_faults") << FIRST_FAULTS
        except RefusedError as error:
            if error.result != "unknown_key":  # from a firmware that has no more
                raise
        return [name for bit, name in enumerate(FAULT_NAMES) if remaining >> bit & 1]

    def forget_cell(self, cell: int) -> None:
        """Drop what was learned of a cell; 0 means all."""
        self.request("forget_cell", cell)
