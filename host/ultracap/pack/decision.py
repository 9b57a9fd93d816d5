"""What a coordinated pack says of itself. The rule is node 0's firmware; this only reads its frames."""

import math
from collections.abc import Mapping
from typing import Any

import can

from ultracap_protocol import pack
from ultracap_protocol.layout import Message
from ultracap_protocol.messages import DEFAULT_BASE_ID

SILENT_S = 0.7  # as in the C header
_UNSAID = ("check", "counter", "filler")
_LIMITS = ("charge_limit_a", "discharge_limit_a")
DECIDED_KEYS = [
    field.key for message in pack.PACK_MESSAGES for field in message.fields if field.name not in _UNSAID
]
_CAUSES = {
    "peer_silent": "not heard",
    "duplicate_node": "two controllers have this number; give one another can.node",
    "string_incomplete": "its string lacks a contactor or a current sensor",
    "strings_apart": "its string waits until the closed ones come to its voltage",
}


class Decision:
    """It reads no clock and no link. One thread may `take` while another asks for the `document`."""

    def __init__(self, base_id: int = DEFAULT_BASE_ID) -> None:
        self.base_id = base_id
        self._latest: dict[Message, tuple[bytes, float]] = {}

    def take(self, frame: can.Message, time_s: float) -> None:
        data = bytes(frame.data)
        message = None if frame.is_extended_id else pack.identify(frame.arbitration_id, data, self.base_id)
        # A sender that is stuck repeats its last frame, which is no news.
        if message and (not message.checked or data != self._latest.get(message, (b"",))[0]):
            self._latest = self._latest | {message: (data, time_s)}

    def document(self, now_s: float) -> dict[str, Any] | None:
        """None unless a coordinated pack has been heard. What has stopped coming is None, and a limit 0."""
        latest = self._latest
        if pack.PACK_STATUS not in latest or pack.PACK_LIMITS not in latest:
            return None
        document: dict[str, Any] = (
            dict.fromkeys(DECIDED_KEYS) | dict.fromkeys(_LIMITS, 0.0) | {"state": "silent"}
        )
        for message in pack.PACK_MESSAGES:
            data, heard_s = latest.get(message, (b"", -math.inf))
            if now_s - heard_s <= SILENT_S:
                document |= {key: value for key, value in message.decode(data).items() if key in document}
        if document["health_percent"] is None:
            document |= {"weakest_node": None, "weakest_cell": None}
        return document | {"reason": _reason(document)}


def _reason(document: dict[str, Any]) -> str | None:
    """What keeps a string open, in words."""
    if document["state"] == "silent":
        return "node 0, which speaks for the pack: not heard, so every string opens"
    cause = document["cause"]
    return cause and f"node {document['node']}: {_CAUSES.get(cause, cause.replace('_', ' '))}"


def decision_lines(said: Mapping[str, Any]) -> list[str]:
    """A `document` for people."""

    def shown(key: str, unit: str) -> str:
        return f"{'-' if said[key] is None else format(round(said[key], 1) + 0, '.1f')} {unit}"

    strings = f", on {said['closed_strings']} strings" * ((said["closed_strings"] or 0) > 1)
    return [
        f"The pack is {said['state']}{strings}: {shown('voltage_v', 'V')}, {shown('current_a', 'A')}",
        f"It allows {shown('discharge_limit_a', 'A')} out, down to {shown('discharge_limit_v', 'V')}, "
        f"and {shown('charge_limit_a', 'A')} in, up to {shown('charge_limit_v', 'V')}",
    ]
