"""The CAN messages as a DBC file, built by cantools from the same tables as the firmware's packers."""

from collections.abc import Iterator
from typing import Any

from cantools.database import can
from cantools.database.conversion import BaseConversion

from ultracap_protocol import pack
from ultracap_protocol.commands import PROTOCOL_VERSION
from ultracap_protocol.faults import EVENT_KINDS, FAULTS
from ultracap_protocol.layout import Field
from ultracap_protocol.messages import (
    CAN_MESSAGES,
    DEFAULT_BASE_ID,
    EVENT,
    MAX_CELLS,
    REQUESTS,
    STACK,
    Message,
    can_identifier,
)
from ultracap_protocol.settings.can import DEFAULT_PERIODS_S

_HOST = "Host"
_PUBLISHED_NAMES = {
    ("stack", "stack_voltage"): "U_ist",
    ("stack", "current"): "I_ist",
    ("stack", "temperature"): "T_ist",
    ("extremes", "highest"): "Cell_Voltage_max",
    ("extremes", "lowest"): "Cell_Voltage_min",
}
_FAULT_MEANINGS = {fault.name: fault.meaning for fault in FAULTS}


def message_name(message: Message, node: int = 0) -> str:
    name = "USSI_SpTech" if message is STACK else f"Ultracap_{message.name.title().replace('_', '')}"
    return f"{name}_{node}" if node else name


def _ascii(text: str) -> str:
    """Tools disagree on a DBC's encoding."""
    return text.replace("°", "deg")


def _value_table(message: Message, field: Field) -> Any:
    if message is EVENT and field.name == "kind":
        return {number: kind.name for number, kind in EVENT_KINDS.items()}
    if field.unknown is not None:
        nothing = "none" if field.name in ("balanced_cell", "node", "cause") else "unknown"
        return dict(enumerate(field.choices)) | {field.unknown: nothing}
    return dict(enumerate(field.choices)) or None


def _signals(message: Message, offset: int, field: Field, prefix: str, **common: Any) -> Iterator[can.Signal]:
    if field.flags:
        for bit, name in enumerate(field.flags):
            comment = _ascii(_FAULT_MEANINGS[name]) if field.name == "faults" else None
            yield can.Signal(
                prefix + name, 8 * offset + bit, 1, minimum=0, maximum=1, comment=comment, **common
            )
        return
    low, high = (round(raw * field.scale + field.offset, 9) for raw in field.limits)
    yield can.Signal(
        prefix + _PUBLISHED_NAMES.get((message.name, field.name), field.name),
        8 * offset,
        8 * field.size,
        is_signed=field.limits[0] < 0,
        conversion=BaseConversion.factory(field.scale, field.offset, _value_table(message, field)),
        minimum=low,
        maximum=high,
        unit=field.unit or None,
        comment=_ascii(field.meaning),
        **common,
    )


def _message(message: Message, node: int, base_id: int) -> can.Message:
    controller = f"Ultracap_{node}"
    sender, receiver = (_HOST, controller) if message in REQUESTS else (controller, _HOST)
    if message is pack.POLL:
        sender, receiver = "Ultracap_0", controller
    elif message is pack.STRING_CURRENT:  # whichever module of that string has the sensor
        sender = "Vector__XXX"
    signals: list[can.Signal] = []
    for offset, field in message.placed_fields():
        if not message.multiplexed or offset == 0:
            signals += _signals(
                message, offset, field, "", receivers=[receiver], is_multiplexer=message.multiplexed
            )
            continue
        for cell in range(1, MAX_CELLS + 1):
            selected = {"multiplexer_signal": signals[0].name, "multiplexer_ids": [cell]}
            signals += _signals(message, offset, field, f"cell_{cell}_", receivers=[receiver], **selected)
    period_s = DEFAULT_PERIODS_S.get(message.period, (None,))[0]
    if message in pack.PACK_MESSAGES:
        period_s = pack.PERIOD_S
    return can.Message(
        can_identifier(message, node, base_id),
        message_name(message, node),
        message.size,
        signals,
        comment=_ascii(message.meaning),
        senders=[sender],
        cycle_time=round(period_s * 1000) if period_s else None,
    )


def dbc_text(nodes: int = 1, base_id: int = DEFAULT_BASE_ID) -> str:
    """The file for nodes 0 to `nodes` - 1, with a coordinated pack's messages where its base allows them."""
    listed = [(message, node) for node in range(nodes) for message in CAN_MESSAGES]
    if pack.fits(base_id):
        listed += [(message, 0) for message in pack.PACK_MESSAGES]
        listed += [(message, node) for node in range(nodes * (nodes > 1)) for message in pack.BETWEEN_MODULES]
    database = can.Database(
        [_message(message, node, base_id) for message, node in listed],
        [can.Node(_HOST), *(can.Node(f"Ultracap_{node}") for node in range(nodes))],
        version=f"Ultracap protocol {PROTOCOL_VERSION}",
    )
    return database.as_dbc_string().replace("\r\n", "\n")
