"""The messages. All numbers are little-endian, and saturate rather than wrap.

Each 8-byte message travels on CAN as its base identifier plus the node number, and on the serial link as
a frame whose first byte is its type. The sample travels on the serial link alone, and the checked request on
CAN alone.
"""

from typing import Any

from construct import BytesInteger, Int8sl, Int8ul, Int16sl, Int16ul, Int24ul, Int32sl, Int32ul

from ultracap_protocol import health
from ultracap_protocol.backup import BACKUP as BACKUP
from ultracap_protocol.checksums import crc8
from ultracap_protocol.commands import OPERATIONS, RESULTS
from ultracap_protocol.faults import FAULT_NAMES
from ultracap_protocol.layout import Field, FormatError
from ultracap_protocol.layout import Message as Message

MAX_CELLS = 31
MAX_NODES = 32
MAX_FAULTS = 64
FRAME_FAULTS = 48  # the message `faults` has room for so many, and so has a row of latches
STATUS_FAULTS = 32  # the status has room for the first of them
FIRST_FAULTS = 30  # and a reply's value, or a mask on the device, for these
DEFAULT_BASE_ID = 0x200
MOST_CHECKED_KEY = 0x3FF
# A cell voltage is a "level": steps of 0.1 mV from -1 V, so that it is never negative.
LEVELS_PER_V = 10_000
ZERO_LEVEL = 10_000

STATES = ("open", "precharging", "closed", "tripped")
# Bleed and ready, which is the charger's, have no pin.
OUTPUTS = ("contactor", "precharge", "fan", "charger", "bleed", "ready", "test_resistor")
CELL_FLAGS = ("weak", "worn_out", "mismatched", "balancing", "self_discharging", "open_wire")


def _level(name: str, meaning: str) -> Field:
    return Field(name, Int16ul, meaning, "V", 1 / LEVELS_PER_V, -ZERO_LEVEL / LEVELS_PER_V)


def _power(name: str, meaning: str) -> Field:
    return Field(name, Int16ul, meaning, "W", 2)


_CELL = Field("cell", Int8ul, "The cell, from 1")
_STATE = Field("state", Int8ul, "The contactor's state", choices=STATES)
_CHECK = Field("check", Int8ul, "CRC-8 SAE J1850 of the CAN identifier, low byte first, and bytes 1 to 7")
_COUNTER = Field("counter", Int8ul, "Counts each frame of this message, and wraps")
_BALANCED = Field("balanced_cell", Int8ul, "The cell being recharged; 0 for none", unknown=0)
_CELLS = Field("cell_count", Int8ul, "Cells in the module")
_EXCHANGE = (
    Field("sequence", Int8ul, "Chosen by the host; a request repeated at once is answered, not run again"),
    Field("key", Int16ul, "The setting, cell or row concerned"),
    Field("value", Int32sl, "See the operation"),
)
EVENT_FIELDS = (
    Field("kind", Int8ul, "What happened"),
    Field("cell", Int8ul, "The cell concerned; 0 for none"),
    Field("value", Int32sl, "What was measured, in the kind's own scale"),
)

STATUS = Message(
    "status",
    "State and faults; also sent at once when they change",
    (
        _STATE,
        Field(
            "faults", Int32ul, "One bit for each of the first 32 faults", flags=FAULT_NAMES[:STATUS_FAULTS]
        ),
        _BALANCED,
        Field("outputs", Int8ul, "One bit for each output that is on", flags=OUTPUTS),
        Field("board_temperature", Int8sl, "The processor's temperature", "degC"),
    ),
    serial_type=0x10,
    can_base=0x1E0,
    period="can.status_period_s",
)
STACK = Message(
    "stack",
    "The frame USSI_SpTech of the HyHEELS final report (2008)",
    (
        Field("checksum", Int8ul, "CRC-8 SAE J1850 of bytes 1 to 7"),
        Field("stack_voltage", Int16ul, "U_ist: the sum of the filtered cell voltages", "V", 0.002),
        Field("counter", Int8ul, "Counts each frame, and wraps"),
        Field("current", Int16sl, "I_ist: the mean of 50 ms; positive when charging", "A", 0.05),
        Field("temperature", Int8ul, "T_ist: the module's; 255 if unknown", "degC", 1, -40, unknown=255),
        Field("filler", Int8ul, "Always 0xFF"),
    ),
    serial_type=0x11,
    can_base=0x200,
    period="can.stack_period_s",
)
EXTREMES = Message(
    "extremes",
    "The highest and the lowest cell",
    (
        _level("highest", "Cell_Voltage_max"),
        _level("lowest", "Cell_Voltage_min"),
        Field("highest_cell", Int8ul, "The highest cell, from 1"),
        Field("lowest_cell", Int8ul, "The lowest cell, from 1"),
        _CELLS,
        Field(
            "state_of_charge", Int8ul, "Stack voltage over its rated voltage; lithium-ion: by a curve", "%"
        ),
    ),
    serial_type=0x12,
    can_base=0x220,
    period="can.status_period_s",
)
POWER = Message(
    "power",
    "Constant power that the module can hold, set by the cell that limits first",
    (
        _power("discharge_2s", "Can be drawn for 2 s"),
        _power("discharge_10s", "Can be drawn for 10 s"),
        _power("charge_2s", "Can be taken for 2 s"),
        _power("charge_10s", "Can be taken for 10 s"),
    ),
    serial_type=0x13,
    can_base=0x240,
    period="can.status_period_s",
)
ENERGY = Message(
    "energy",
    "Stored energy, without the loss in the ESR",
    (
        Field("usable_energy", Int24ul, "Until the first cell reaches its minimum", "J"),
        Field("restorable_energy", Int24ul, "Until the first cell reaches its rated voltage", "J"),
        Field("charge_to_target", Int16sl, "Until the first cell reaches the balancing target", "As", 0.5),
    ),
    serial_type=0x14,
    can_base=0x260,
    period="can.status_period_s",
)
LIMITS = Message(
    "limits",
    "The currents that the module allows; also sent when the state changes or a direction is barred or freed",
    (
        _CHECK,
        _COUNTER,
        Field("charge_limit", Int16ul, "0 unless the contactor is closed", "A", 0.05),
        Field("discharge_limit", Int16ul, "The same, as a positive number", "A", 0.05),
        Field(
            "usable", Int8ul, "Of the working window's energy; 0 when the first cell is at its minimum", "%"
        ),
        _STATE,
    ),
    serial_type=0x1A,
    can_base=0x1A0,
    period="can.limits_period_s",
    checked=True,
)
FAULTS = Message(
    "faults",
    "All faults; sent in every second period, and when they change",
    (
        _CHECK,
        _COUNTER,
        Field(
            "faults",
            BytesInteger(FRAME_FAULTS // 8, swapped=True),
            "One bit for each fault",
            flags=FAULT_NAMES,
        ),
    ),
    serial_type=0x1B,
    can_base=0x1C0,
    period="can.limits_period_s",
    checked=True,
)
VOLTAGE_LIMITS = Message(
    "voltage_limits",
    "The stack's voltages at which the first cell is full, and empty; sent in every second period",
    (
        _CHECK,
        _COUNTER,
        Field("charge_limit", Int16ul, "Charge no higher; 0 unless the contactor is closed", "V", 0.002),
        Field("discharge_limit", Int16ul, "Discharge no lower; 0 likewise", "V", 0.002),
        Field("filler", Int16ul, "Always 0xFFFF"),
    ),
    serial_type=0x1C,
    can_base=0x2E0,
    period="can.limits_period_s",
    checked=True,
)
WIDE_CURRENT = Message(
    "wide_current",
    "Sent only where current.range_a is above the 1638 A at which the stack's frame saturates",
    (
        _CHECK,
        _COUNTER,
        Field("current", Int32sl, "The mean of 50 ms; positive when charging", "A", 1e-3),
        Field("filler", Int16ul, "Always 0xFFFF"),
    ),
    serial_type=0x1E,
    can_base=0x380,
    period="can.status_period_s",
    checked=True,
)
CELL_STATE = Message(
    "cell_state",
    "One cell's voltage and condition; the cells take turns",
    (
        _CELL,
        _level("voltage", "Filtered"),
        Field("esr_code", Int8ul, "ESR in steps of 0.02 mOhm, 0 to 250; 255 if unknown", unknown=255),
        Field("flags", Int8ul, "One bit for each finding", flags=CELL_FLAGS),
        Field("state_of_charge", Int8ul, "Voltage over rated voltage; lithium-ion: by a curve", "%"),
        Field("health", Int8ul, "100 as the data sheet, 0 at end of life; 255 if unknown", "%", unknown=255),
        Field(
            "life_left", Int8ul, "Rated life not yet used by voltage and temperature", "%", 0.5, unknown=255
        ),
    ),
    serial_type=0x15,
    can_base=0x280,
    period="can.cell_period_s",
    multiplexed=True,
)
CELL_ESTIMATE = Message(
    "cell_estimate",
    "One cell's learned values; 0 means no estimate",
    (
        _CELL,
        Field("esr", Int24ul, "Series resistance", "ohm", 1e-7, unknown=0),
        Field("capacitance", Int24ul, "dQ/dU", "F", 1e-3, unknown=0),
        Field("capacitance_at", Int8ul, "The voltage that the capacitance holds for", "V", 0.02, unknown=0),
    ),
    serial_type=0x16,
    can_base=0x2A0,
    period="can.cell_period_s",
    multiplexed=True,
)
EVENT = Message(
    "event",
    "Sent once, as an event is logged",
    (Field("number", Int16ul, "The low 16 bits of the event's number"), *EVENT_FIELDS),
    serial_type=0x17,
    can_base=0x2C0,
)
REQUEST = Message(
    "request",
    "To the controller",
    (Field("operation", Int8ul, "What is asked", choices=tuple(OPERATIONS)), *_EXCHANGE),
    serial_type=0x20,
    can_base=0x600,
)
CHECKED_REQUEST = Message(
    "checked_request",
    "To the controller, and safe on a shared bus",
    (
        _CHECK,
        Field("sequence", Int8ul, "The counter: another for each request; a repeat is not run again"),
        Field(
            "operation", Int8ul, "What is asked, plus 64 times the key's high byte", choices=tuple(OPERATIONS)
        ),
        Field("key", Int8ul, "The key's low byte"),
        _EXCHANGE[-1],
    ),
    serial_type=0,
    can_base=0x640,
    checked=True,
)
REPLY = Message(
    "reply",
    "The answer, on the link that asked",
    (Field("result", Int8ul, "How it ended", choices=tuple(RESULTS)), *_EXCHANGE),
    serial_type=0x21,
    can_base=0x620,
)
SAMPLE = Message(
    "sample",
    "Every cycle's measurement, calibrated and unfiltered; one 16-bit level follows for each cell",
    (
        Field("time", Int32ul, "When the cycle began; wraps at 2**30 us", "s", 1e-6),
        Field("cycle", Int16ul, "Counts each cycle, and wraps"),
        Field("current", Int32sl, "Positive when charging", "A", 1e-3),
        Field("temperature", Int16sl, "The module's; -32768 if unknown", "degC", 0.1, unknown=-32768),
        _CELLS,
    ),
    serial_type=0x30,
)
SAMPLE_LEVEL = _level("voltage", "One cell")

REQUESTS = (REQUEST, CHECKED_REQUEST)
CELL_MESSAGES = (CELL_STATE, CELL_ESTIMATE, *health.MESSAGES)
CAN_MESSAGES = (
    *(LIMITS, FAULTS, STATUS, STACK, EXTREMES, POWER, ENERGY, VOLTAGE_LIMITS),
    *CELL_MESSAGES,
    *(WIDE_CURRENT, BACKUP),
    *(EVENT, *REQUESTS, REPLY),
)
MESSAGES = (*CAN_MESSAGES, SAMPLE)
BY_SERIAL_TYPE = {message.serial_type: message for message in MESSAGES if message.serial_type}
_BY_CAN_BASE = {message.can_base: message for message in CAN_MESSAGES}


def can_identifier(message: Message, node: int, base_id: int = DEFAULT_BASE_ID) -> int:
    if message.can_base is None or not 0 <= node < MAX_NODES:
        raise FormatError(f"{message.name} has no CAN identifier for node {node}")
    return message.can_base + node + base_id - DEFAULT_BASE_ID


def identify_can(identifier: int, base_id: int = DEFAULT_BASE_ID) -> tuple[Message, int] | None:
    """The message and node behind an 11-bit identifier, or None if it is not ours."""
    identifier += DEFAULT_BASE_ID - base_id
    node = identifier % MAX_NODES
    message = _BY_CAN_BASE.get(identifier - node)
    return None if message is None else (message, node)


def check_value(identifier: int, data: bytes) -> int:
    """What a checked frame's first byte must be. With the identifier in it, no other message passes."""
    return crc8(identifier.to_bytes(2, "little") + data[1:])


def build_request(
    operation: str, sequence: int, key: int, value: int, checked_id: int | None = None
) -> bytes:
    """A request; or, given the identifier that it will travel under, a checked one."""
    number = list(OPERATIONS).index(operation)
    if checked_id is None:
        return REQUEST.build({"operation": number, "sequence": sequence, "key": key, "value": value})
    key_high, key_low = divmod(min(key, MOST_CHECKED_KEY), 256)  # no key is that large, so it is refused
    data = CHECKED_REQUEST.build(
        {
            "check": 0,
            "sequence": sequence,
            "operation": number + 64 * key_high,
            "key": key_low,
            "value": value,
        }
    )
    return bytes([check_value(checked_id, data)]) + data[1:]


def decode(message: Message, data: bytes) -> dict[str, Any]:
    """A message's physical values. A sample has its cells' under `voltages_v`."""
    if message is not SAMPLE:
        return message.decode(data)
    values = SAMPLE.decode(data[: SAMPLE.size])
    levels, count = data[SAMPLE.size :], values["cell_count"]
    if len(levels) != count * SAMPLE_LEVEL.size:
        raise FormatError(f"a sample of {count} cells cannot have {len(levels)} bytes of levels")
    values["voltages_v"] = [SAMPLE_LEVEL.physical(raw) for raw in SAMPLE_LEVEL.format[count].parse(levels)]
    return values
