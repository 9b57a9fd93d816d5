"""The CAN messages of a pack that runs itself: those between its modules, and those that speak for the whole.

They are sent only with pack.coordinated, so `identify_can` does not claim their identifiers.
"""

from construct import Int8ul, Int16sl, Int16ul, Int24sl, Int24ul

from ultracap_protocol.faults import FAULT_NAMES
from ultracap_protocol.layout import Field, Layout, Message
from ultracap_protocol.messages import DEFAULT_BASE_ID, LIMITS, MAX_NODES, SAMPLE_LEVEL, STATES, check_value

VERSION = 1  # of the messages between modules. A module does not answer a poll of another version
LEAST_BASE_ID = 0x120
NO_CAUSE = 63
NO_NODE = 255
NO_TARGET = 0xFFFF
ENERGY_STEP_J = 16

_CHECK, _COUNTER = LIMITS.fields[:2]
_CAUSE = Field(
    "cause", Int8ul, f"The fault's number; {NO_CAUSE} for none", unknown=NO_CAUSE, choices=FAULT_NAMES
)


def _node(name: str, meaning: str) -> Field:
    return Field(name, Int8ul, meaning, unknown=NO_NODE)


def _level(name: str, meaning: str) -> Field:
    return Field(name, Int16ul, meaning, "V", SAMPLE_LEVEL.scale, SAMPLE_LEVEL.offset)


def _message(name: str, meaning: str, identifier: int, *fields: Field) -> Message:
    return Message(name, meaning, fields, serial_type=0, can_base=identifier, checked=fields[0] is _CHECK)


PACK_LIMITS = _message(
    "pack_limits",
    "The currents that the pack allows; also sent when its state changes",
    0x0F0,
    *(_CHECK, _COUNTER),
    Field("charge_limit", Int24ul, "0 unless a string is closed", "A", 0.01),
    Field("discharge_limit", Int24ul, "The same, as a positive number", "A", 0.01),
)
PACK_STATUS = _message(
    "pack_status",
    "The pack's state, and what keeps a string open; also sent when they change",
    0x0F1,
    *(_CHECK, _COUNTER),
    Field("state", Int8ul, "Closed while any string is", choices=STATES),
    Field("closed_strings", Int8ul, "How many strings are closed"),
    _node("node", f"The module that has the cause; {NO_NODE} for none"),
    _CAUSE,
    Field("usable", Int16ul, "Of the working window's energy", "%"),
)
PACK_STACK = _message(
    "pack_stack",
    "Of the closed strings. While none is, of all that are heard whole",
    0x0F2,
    *(_CHECK, _COUNTER),
    Field("voltage", Int24ul, "The mean of the strings", "V", 0.001),
    Field("current", Int24sl, "The sum of the strings; positive when charging", "A", 0.01),
)
PACK_VOLTAGE_LIMITS = _message(
    "pack_voltage_limits",
    "The pack's voltages at which the first cell is full, and empty",
    0x0F3,
    *(_CHECK, _COUNTER),
    Field("charge_limit", Int24ul, "Charge no higher", "V", 0.001),
    Field("discharge_limit", Int24ul, "Discharge no lower", "V", 0.001),
)
PACK_ENERGY = _message(
    "pack_energy",
    "Stored energy. Each module counts as the one that has least",
    0x0F4,
    *(_CHECK, _COUNTER),
    Field("usable_energy", Int24ul, "Until the first cell reaches its minimum", "J"),
    Field("restorable_energy", Int24ul, "Until the first cell reaches its rated voltage", "J"),
)
PACK_EXTREMES = _message(
    "pack_extremes",
    "The highest and the lowest cell of all modules that are heard",
    0x0F5,
    _level("highest", "The highest cell's voltage"),
    _node("highest_node", "Its module"),
    Field("highest_cell", Int8ul, "Its number there, from 1"),
    _level("lowest", "The lowest cell's voltage"),
    _node("lowest_node", "Its module"),
    Field("lowest_cell", Int8ul, "Its number there, from 1"),
)
PACK_HEALTH = _message(
    "pack_health",
    "The cell in worst health, and the hottest module",
    0x0F6,
    Field("health", Int8ul, "100 as the data sheet, 0 at end of life; 255 if unknown", "%", unknown=255),
    _node("weakest_node", "That cell's module"),
    Field("weakest_cell", Int8ul, "Its number there, from 1"),
    Field("temperature", Int16sl, "Of the hottest module; -32768 if unknown", "degC", 0.1, unknown=-32768),
    _node("hottest_node", "That module"),
    Field("filler", Int16ul, "Always 0xFFFF"),
)
# Node 0 sends these in turn, one every 20 ms.
PACK_MESSAGES = (
    *(PACK_LIMITS, PACK_STATUS, PACK_STACK, PACK_VOLTAGE_LIMITS),
    *(PACK_ENERGY, PACK_EXTREMES, PACK_HEALTH),
)
PERIOD_S = 0.02 * len(PACK_MESSAGES)

# A poll's orders to a string. The two lowest bits are its state.
ORDERS = ("state_0", "state_1", "wanted", "settled", "matched", "source", "cure_high", "cure_low")
# A module's condition. Node 0 ORs these over each string. The six bits above them are 1 plus its own fault.
MARKS = (
    *("off", "precharging", "closed", "unsettled"),  # of its contactor, if it has one
    *("sensor", "no_sensor", "cure_high", "cure_low", "blocked", "asks_open"),
)

ALARM = _message(
    "alarm",
    "Opens a string at once; sent in three cycles running. The identifier counts the sender",
    0x100,
    *(_CHECK, _COUNTER),
    _node("node", "The module that has the cause, and whose string is to open"),
    _CAUSE,
    Field("filler", Int16ul, "Always 0xFFFF"),
    Field("more_filler", Int16ul, "Always 0xFFFF"),
)
STRING_CURRENT = _message(
    "string_current",
    "For modules without a sensor, in every second cycle. The identifier counts the string, from 0",
    0x120,
    *(_CHECK, _COUNTER),
    Field("earlier", Int24sl, "The mean of the cycle before the last", "A", 0.001),
    Field("later", Int24sl, "The mean of the last cycle", "A", 0.001),
)
POLL = _message(
    "poll",
    "From node 0 to one module in each cycle. The identifier counts the module that is asked",
    0x140,
    _CHECK,
    Field("layout", Int8ul, "pack.series, plus 64 times the version of these messages"),
    Field("orders", Int8ul, "For its string; the two lowest bits are that string's state", flags=ORDERS),
    Field("requests", Int8ul, "The count of requests to close, plus 16 times that of requests to clear"),
    _node("node", "The module that keeps the string open"),
    Field("cause", Int8ul, f"Its fault, or {NO_CAUSE}; plus 128 where the target is a voltage to bleed to"),
    Field("target", Int16ul, "The string's least `lack` or `lowest`, for balancing", unknown=NO_TARGET),
)
REPORT = _message(
    "report",
    "A module's answer to its poll. Page 0 comes every second time, and the others in turn",
    0x160,
    _CHECK,
    Field("page", Int8ul, "Says what the three words are"),
    *(Field(f"word_{n}", Int16ul, "See the page") for n in (1, 2, 3)),
)
PAGES = (
    Layout(
        "page_0",
        "The module now",
        (
            Field("stack", Int16ul, "The sum of its cells", "V", 0.002),
            Field("current", Int16ul, "The mean of 50 ms", "A", 0.1, -3276.8),
            Field("marks", Int16ul, "Its condition; bits 10 to 15 are 1 plus its own fault", flags=MARKS),
        ),
    ),
    Layout(
        "page_1",
        "What it allows",
        (
            Field("charge", Int16ul, "Its charge limit", "A", 0.05),
            Field("discharge", Int16ul, "Its discharge limit", "A", 0.05),
            Field("lack", Int16ul, "Until its first cell reaches the balancing target", "As", 0.5, -16384),
        ),
    ),
    Layout(
        "page_2",
        "Its extreme cells",
        (
            _level("highest", "The highest"),
            _level("lowest", "The lowest"),
            Field("cells", Int16ul, "The highest one's number, plus 256 times the lowest one's"),
        ),
    ),
    Layout(
        "page_3",
        "Its voltage limits",
        (
            Field("top", Int16ul, "The stack's voltage when its first cell is full", "V", 0.002),
            Field("bottom", Int16ul, "The same when it is empty", "V", 0.002),
            Field("weakest", Int16ul, "The number of its cell in worst health, plus 256 times that health"),
        ),
    ),
    Layout(
        "page_4",
        "Its energy",
        (
            Field("usable", Int16ul, "Until its first cell is empty", "J", ENERGY_STEP_J),
            Field("restorable", Int16ul, "Until it is full", "J", ENERGY_STEP_J),
            Field("temperature", Int16ul, "The module's; 0 if unknown", "degC", 0.1, -3276.8, unknown=0),
        ),
    ),
)
BETWEEN_MODULES = (ALARM, STRING_CURRENT, POLL, REPORT)
_BY_IDENTIFIER = {message.can_base: message for message in PACK_MESSAGES}


def fits(base_id: int) -> bool:
    """Whether a pack with this can.base_id can be coordinated. The chips' masks need whole blocks."""
    return base_id >= LEAST_BASE_ID and base_id % MAX_NODES == 0


def identifier(message: Message, number: int = 0, base_id: int = DEFAULT_BASE_ID) -> int:
    """`number` is the node or the string, for a message between modules."""
    assert message.can_base
    return message.can_base + number + base_id - DEFAULT_BASE_ID


def identify(can_id: int, data: bytes, base_id: int = DEFAULT_BASE_ID) -> Message | None:
    """The one of PACK_MESSAGES that this frame is, if its length and its check value fit."""
    message = _BY_IDENTIFIER.get(can_id + DEFAULT_BASE_ID - base_id)
    if message is None or len(data) != message.size:
        return None
    return message if not message.checked or data[0] == check_value(can_id, data) else None
