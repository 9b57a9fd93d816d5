"""What a controller's messages say of its module, folded into the document that `status` prints."""

from collections.abc import Mapping
from typing import Any

from ultracap_protocol import messages
from ultracap_protocol.faults import FAULT_NAMES
from ultracap_protocol.health import CELL_HEALTH
from ultracap_protocol.messages import CELL_FLAGS, MAX_CELLS, Message

_FIRST_KEYS = {
    messages.STACK.name: ("stack_voltage_v", "current_a", "temperature_c"),
    **{
        message.name: tuple(field.key for field in message.fields)
        for message in (messages.STATUS, messages.EXTREMES, messages.POWER, messages.ENERGY)
    },
}
_LATER_KEYS = {  # of messages that the first firmware does not send
    messages.LIMITS.name: ("charge_limit_a", "discharge_limit_a", "usable_percent"),
    messages.VOLTAGE_LIMITS.name: ("charge_limit_v", "discharge_limit_v"),
    messages.FAULTS.name: (),
}
_USUAL_KEYS = _FIRST_KEYS | _LATER_KEYS
_MODULE_KEYS = _USUAL_KEYS | {messages.BACKUP.name: tuple(field.key for field in messages.BACKUP.fields)}
MESSAGE_OF_KEY = {
    key: message for message in messages.CAN_MESSAGES for key in _MODULE_KEYS.get(message.name, ())
}
_SATURATED_A = 1638.35  # in the stack's frame
_LATER_FAULTS = FAULT_NAMES[messages.STATUS_FAULTS :]
_CELL_KEYS = (
    "voltage_v",
    "esr_ohm",
    "esr_code",
    "capacitance_f",
    "capacitance_at_v",
    "state_of_charge_percent",
    "health_percent",
    "life_left_percent",
)


def _share(value: float | None, percent: float | None) -> float | None:
    return None if value is None or percent is None else float(f"{value * percent / 100:.4g}")


def all_faults(status: Mapping[str, Any] | None, faults: Mapping[str, Any] | None) -> list[str] | None:
    """From the latest of both messages. The status is the fresher, but has no room for them all."""
    if not status:
        return None
    return [
        *status["faults"],
        *(name for name in (faults["faults"] if faults else ()) if name in _LATER_FAULTS),
    ]


class ModuleState:
    """Keeps the latest of each message. It reads no clock and no link."""

    def __init__(self) -> None:
        self._latest: dict[tuple[str, int], Mapping[str, Any]] = {}
        self.cell_count = 0
        self.expects_limits = False  # even before one of the checked messages has shown that they come
        self.expects_backup = False  # a duty is set

    def update(self, message: Message, values: Mapping[str, Any]) -> None:
        """Take a message's decoded values. Those that say nothing of the state are ignored."""
        if message.multiplexed:
            self._latest[message.name, values["cell"]] = values
        elif message.name in _MODULE_KEYS or message is messages.WIDE_CURRENT:
            self._latest[message.name, 0] = values
        self.cell_count = min(values.get("cell_count", self.cell_count), MAX_CELLS)

    def emptied(self) -> "ModuleState":
        """Of the same module, with nothing heard."""
        fresh = ModuleState()
        fresh.cell_count, fresh.expects_limits = self.cell_count, self.expects_limits
        fresh.expects_backup = self.expects_backup
        return fresh

    def expect_backup(self, expected: bool) -> None:
        """The verdict on a duty that is no longer set is dropped."""
        self.expects_backup = expected
        if not expected:
            self._latest.pop((messages.BACKUP.name, 0), None)

    @property
    def complete(self) -> bool:
        """Each message has been heard, for each cell."""
        later = self.expects_limits or any((name, 0) in self._latest for name in _LATER_KEYS)
        names = _MODULE_KEYS if self.expects_backup else _USUAL_KEYS if later else _FIRST_KEYS
        return all((name, 0) in self._latest for name in names) and all(
            self._cell_heard(cell, later) for cell in range(1, self.cell_count + 1)
        )

    def _cell_heard(self, cell: int, with_health: bool) -> bool:
        """The uncertainties are sent only of a cell that has an estimate."""
        estimate = self._latest.get((messages.CELL_ESTIMATE.name, cell))
        if estimate is None or (messages.CELL_STATE.name, cell) not in self._latest:
            return False
        due = with_health and (estimate["esr_ohm"] or estimate["capacitance_f"])
        return not due or (CELL_HEALTH.name, cell) in self._latest

    def status(self) -> dict[str, Any]:
        """A new document. What has not been heard, or is not known to the controller, is None."""
        document: dict[str, Any] = {"cells": [self._cell(cell) for cell in range(1, self.cell_count + 1)]}
        for name, keys in _MODULE_KEYS.items():
            values = self._latest.get((name, 0), {})
            document.update({key: values.get(key) for key in keys})
        if document["backup_ready"] is not None:
            document["backup_ready"] = bool(document["backup_ready"])
        wide = self._latest.get((messages.WIDE_CURRENT.name, 0))
        if wide and abs(document["current_a"] or 0) >= _SATURATED_A:
            document["current_a"] = max(wide["current_a"], document["current_a"], key=abs)
        document["faults"] = all_faults(
            self._latest.get((messages.STATUS.name, 0)), self._latest.get((messages.FAULTS.name, 0))
        )
        return document

    def _cell(self, cell: int) -> dict[str, Any]:
        values = {
            **self._latest.get((messages.CELL_STATE.name, cell), {}),
            **self._latest.get((messages.CELL_ESTIMATE.name, cell), {}),
        }
        flags = values.get("flags")
        health = self._latest.get((CELL_HEALTH.name, cell), {})
        esr_ohm, capacitance_f = values.get("esr_ohm"), values.get("capacitance_f")
        return {
            "cell": cell,
            **{key: values.get(key) for key in _CELL_KEYS},
            "esr_uncertainty_ohm": _share(esr_ohm, health.get("esr_uncertainty_percent")),
            "capacitance_uncertainty_f": _share(capacitance_f, health.get("capacitance_uncertainty_percent")),
            "esr_at_25c_ohm": esr_ohm and health.get("esr_at_25c_ohm"),
            **{flag: None if flags is None else flag in flags for flag in CELL_FLAGS},
        }
