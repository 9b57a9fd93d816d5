"""One C99 header for the vehicle's side. Its numbers and layouts come from the protocol's tables."""

from collections.abc import Iterable

from ultracap_protocol import messages, pack
from ultracap_protocol.backup import REASONS
from ultracap_protocol.checksums import CRC8_POLYNOMIAL
from ultracap_protocol.commands import OPERATIONS, PROTOCOL_VERSION, RESULTS
from ultracap_protocol.faults import FAULTS, TRIP
from ultracap_protocol.layout import Field, Message

_COUNTED = (messages.LIMITS, messages.FAULTS, messages.VOLTAGE_LIMITS, messages.STACK, messages.WIDE_CURRENT)
_HEARD = (*_COUNTED[:-1], messages.REPLY, messages.POWER, messages.ENERGY, messages.BACKUP, _COUNTED[-1])
_STRUCTS = [message for message in _HEARD if message is not messages.FAULTS]
_FRAMING = ("check", "checksum", "counter", "filler")
_IN_THOUSANDTHS = {"A": "_ma", "V": "_mv", "As": "_mas"}
# Two periods of a pack's limits, or one and the longest erase of the flash.
_TIMEOUT_MS = 700


def _member(field: Field) -> tuple[str, str, str]:
    """Its C type, its name, and the factor and offset that make it a whole number of its unit."""
    if field.unit == "V" and field.offset:  # a cell's level
        return "int32_t", f"{field.name}_mv", f" / {round(0.001 / field.scale)} - {-1000 * field.offset:g}"
    if field.unit == "degC" and field.scale == 0.1:
        return "int16_t", f"{field.name}_tenths_c", ""
    if field.unit in _IN_THOUSANDTHS:
        return "int32_t", field.name + _IN_THOUSANDTHS[field.unit], f" * {round(1000 * field.scale)}"
    if field.unit == "s" and field.scale < 1:
        return "int32_t", f"{field.name}_ms", f" * {round(1000 * field.scale)}"
    if field.unit == "W":
        return "int32_t", field.key, f" * {field.scale}"
    if field.unit == "s":
        return "uint16_t", f"{field.name}_h", ""
    if field.offset:
        return "int16_t", field.key, f" - {-field.offset:g}"
    bits = next(8 * size for size in (1, 2, 4, 8) if size >= field.size)
    return f"{'' if field.limits[0] else 'u'}int{bits}_t", field.key, ""


def _members(message: Message) -> list[tuple[int, Field]]:
    return [(at, field) for at, field in message.placed_fields() if field.name not in _FRAMING]


def _comment(field: Field) -> str:
    if field.name == "cause":
        return f"the number of its ULTRACAP_FAULT_ bit; {field.unknown} for none"
    if field.choices:
        return f"an ULTRACAP_{field.name.upper()}_ value"
    if field.unknown is not None and not field.name.endswith("node"):
        return f"{field.unknown + field.offset:g} if unknown"
    return field.meaning


def _struct(message: Message) -> str:
    lines = [
        "    {} {};".format(*_member(field)).ljust(33) + f"/* {_comment(field)} */"
        for _, field in _members(message)
    ]
    return "\n".join(("typedef struct {", *lines, f"}} ultracap_{message.name};"))


def _assignments(message: Message, owner: str = "module") -> str:
    lines = []
    for at, field in _members(message):
        c_type, name, conversion = _member(field)
        raw = f"ultracap_{'signed' if field.limits[0] else 'unsigned'}(data + {at}, {field.size})"
        value = f"((int32_t){raw}{conversion})" if conversion else raw
        place = name if message is messages.FAULTS else f"{message.name.removeprefix('pack_')}.{name}"
        lines.append(f"        {owner}->{place} = ({c_type}){value};")
    return "\n".join(lines)


def _enum(prefix: str, names: Iterable[str]) -> str:
    rows = ",\n".join(f"    ULTRACAP_{prefix}_{name.upper()} = {number}" for number, name in enumerate(names))
    return f"enum {{\n{rows}\n}};"


def _identifiers() -> str:
    return "\n".join(
        f"#define ULTRACAP_{message.name.upper()}_ID(node) "
        f"(ULTRACAP_BASE_ID - 0x{messages.DEFAULT_BASE_ID:03X}u + 0x{message.can_base:03X}u + (node))"
        for message in (*_HEARD, messages.CHECKED_REQUEST)
    )


def _fault_bits() -> str:
    lines = [
        f"#define ULTRACAP_FAULT_{fault.name.upper()} (UINT64_C(1) << {bit})".ljust(66)
        + f"/* {fault.reaction}{', latches' * fault.latches} */"
        for bit, fault in enumerate(FAULTS)
    ]
    trips = sum(1 << bit for bit, fault in enumerate(FAULTS) if fault.reaction == TRIP)
    latching = sum(1 << bit for bit, fault in enumerate(FAULTS) if fault.latches)
    return "\n".join(
        (
            *lines,
            f"#define ULTRACAP_TRIPS UINT64_C(0x{trips:X})",
            f"#define ULTRACAP_LATCHING UINT64_C(0x{latching:X})",
        )
    )


def _receiver(message: Message) -> str:
    name = message.name.upper()
    places = {field.name: at for at, field in message.placed_fields()}
    refusal = ""
    if message is messages.REPLY:
        refusal = f"data[{places['sequence']}] != module->sequence"
    elif message in _COUNTED:
        slot = _COUNTED.index(message)
        check = "ultracap_check_value(id, data)" if message.checked else "ultracap_crc(0xFF, data)"
        refusal = f"data[0] != {check} || !ultracap_is_new(module, {slot}, data[{places['counter']}])"
    heard = "\n        module->heard_ms = now_ms;" if message is messages.LIMITS else ""
    guard = f"        if ({refusal}) return ULTRACAP_GOT_NOTHING;\n" if refusal else ""
    return f"""\
    if (id == ULTRACAP_{name}_ID(module->node)) {{
{guard}{_assignments(message)}{heard}
        return ULTRACAP_GOT_{name};
    }}"""


def _pack_receiver(slot: int, message: Message) -> str:
    name = message.name.upper()
    sound = f"""
        if (data[0] != ultracap_check_value(id, data) || pack->counters[{slot}] == data[1])
            return ULTRACAP_GOT_NOTHING;
        pack->counters[{slot}] = data[1];"""
    heard = "\n        pack->heard_ms = now_ms;" if message is pack.PACK_LIMITS else ""
    return f"""\
    if (id == ULTRACAP_{name}_ID) {{{sound * message.checked}
{_assignments(message, "pack")}{heard}
        return ULTRACAP_GOT_{name};
    }}"""


def _pack_part() -> str:
    newline, checked = "\n", sum(message.checked for message in pack.PACK_MESSAGES)
    identifiers = (
        f"#define ULTRACAP_{message.name.upper()}_ID "
        f"(ULTRACAP_BASE_ID + 0x{message.can_base:03X}u - 0x{messages.DEFAULT_BASE_ID:03X}u)"
        for message in pack.PACK_MESSAGES
    )
    members = (f"    ultracap_{m.name} {m.name.removeprefix('pack_')};" for m in pack.PACK_MESSAGES)
    return f"""\
/* A pack with pack.coordinated, for which node 0 speaks. Use its three functions as those of a module.
 * To close, open or clear the whole pack, send the request of an ultracap_module for node 0. */
{newline.join(identifiers)}

{(2 * newline).join(map(_struct, pack.PACK_MESSAGES))}

typedef struct {{
{newline.join(members)}
    uint32_t heard_ms;
    int16_t counters[{checked}];
}} ultracap_pack;

static inline void ultracap_pack_init(ultracap_pack *pack) {{
    size_t n;
    for (n = 0; n < sizeof *pack; n++) ((unsigned char *)pack)[n] = 0;
    for (n = 0; n < {checked}; n++) pack->counters[n] = -1;
    pack->status.state = ULTRACAP_STATE_SILENT;
}}

static inline int ultracap_pack_receive(ultracap_pack *pack, uint32_t id, const uint8_t *data, size_t length,
                                        uint32_t now_ms) {{
    if (length != 8) return ULTRACAP_GOT_NOTHING;
{newline.join(_pack_receiver(*numbered) for numbered in enumerate(pack.PACK_MESSAGES))}
    return ULTRACAP_GOT_NOTHING;
}}

static inline ultracap_pack_limits ultracap_pack_allowed(ultracap_pack *pack, uint32_t now_ms) {{
    if ((uint32_t)(now_ms - pack->heard_ms) > ULTRACAP_TIMEOUT_MS) {{
        pack->limits.charge_limit_ma = pack->limits.discharge_limit_ma = 0;
        pack->status.state = ULTRACAP_STATE_SILENT;
    }}
    return pack->limits;
}}"""


def header_text(base_id: int = messages.DEFAULT_BASE_ID) -> str:
    """For controllers with this can.base_id."""
    newline = "\n"
    return f"""\
/* The vehicle's side of an Ultracap controller's CAN messages, protocol version {PROTOCOL_VERSION}.
 * Printed by `ultracap header`. C99 or C++, with no floating point, heap or library. MIT licence.
 *
 *   ultracap_init(&module, node);                             once for each controller
 *   ultracap_receive(&module, id, data, length, now_ms);      for each data frame with an 11-bit identifier
 *   limits = ultracap_allowed(&module, now_ms);               before each use of the limits
 *   frame = ultracap_close(&module);                          and send it; likewise open, clear, heartbeat
 *
 * Do not call these for one module from an interrupt and from other code at once.
 */
#ifndef ULTRACAP_H
#define ULTRACAP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifndef ULTRACAP_BASE_ID
#define ULTRACAP_BASE_ID 0x{base_id:03X}u /* the setting can.base_id */
#endif
#ifndef ULTRACAP_TIMEOUT_MS
#define ULTRACAP_TIMEOUT_MS {_TIMEOUT_MS}u /* at least can.limits_period_s plus 450 ms */
#endif

{_identifiers()}

{_fault_bits()}

{_enum("STATE", messages.STATES)}
#define ULTRACAP_STATE_SILENT 255 /* no new limits have come for ULTRACAP_TIMEOUT_MS */

{_enum("OPERATION", OPERATIONS)}

{_enum("RESULT", RESULTS)}

{_enum("BACKUP_REASON", REASONS)}

{_enum("GOT", ("nothing", *(message.name for message in (*_HEARD, *pack.PACK_MESSAGES))))}

{(2 * newline).join(map(_struct, _STRUCTS))}

typedef struct {{
    uint16_t id;
    uint8_t data[8];
}} ultracap_frame;

/* The last sound frame of each message. Read the limits through ultracap_allowed. */
typedef struct {{
{newline.join(f"    ultracap_{message.name} {message.name};" for message in _STRUCTS)}
    uint64_t faults; /* ULTRACAP_FAULT_ bits */
    uint32_t heard_ms;
    int16_t counters[{len(_COUNTED)}];
    uint8_t node, sequence, beat;
}} ultracap_module;

static inline uint64_t ultracap_unsigned(const uint8_t *bytes, int count) {{
    uint64_t value = 0;
    while (count--) value = value << 8 | bytes[count];
    return value;
}}

static inline int64_t ultracap_signed(const uint8_t *bytes, int count) {{
    int64_t sign = INT64_C(1) << (8 * count - 1);
    return ((int64_t)ultracap_unsigned(bytes, count) ^ sign) - sign;
}}

static inline uint8_t ultracap_crc_step(uint8_t crc, uint8_t byte) {{
    int bit;
    crc ^= byte;
    for (bit = 0; bit < 8; bit++) crc = (uint8_t)(crc << 1 ^ (crc & 0x80 ? 0x{CRC8_POLYNOMIAL:02X} : 0));
    return crc;
}}

/* CRC-8 SAE J1850, continued over bytes 1 to 7. */
static inline uint8_t ultracap_crc(uint8_t crc, const uint8_t *data) {{
    int n;
    for (n = 1; n < 8; n++) crc = ultracap_crc_step(crc, data[n]);
    return (uint8_t)(crc ^ 0xFF);
}}

static inline uint8_t ultracap_check_value(uint32_t id, const uint8_t *data) {{
    return ultracap_crc(ultracap_crc_step(ultracap_crc_step(0xFF, (uint8_t)id), (uint8_t)(id >> 8)), data);
}}

/* A sender that is stuck repeats its last frame, which is no news. */
static inline bool ultracap_is_new(ultracap_module *module, int slot, uint8_t counter) {{
    bool is_new = module->counters[slot] != counter;
    module->counters[slot] = counter;
    return is_new;
}}

static inline void ultracap_init(ultracap_module *module, uint8_t node) {{
    size_t n;
    for (n = 0; n < sizeof *module; n++) ((unsigned char *)module)[n] = 0;
    for (n = 0; n < {len(_COUNTED)}; n++) module->counters[n] = -1;
    module->node = node;
    module->limits.state = ULTRACAP_STATE_SILENT;
}}

/* Returns an ULTRACAP_GOT_ value: the member that is now new. A reply is that to the last request. */
static inline int ultracap_receive(ultracap_module *module, uint32_t id, const uint8_t *data, size_t length,
                                   uint32_t now_ms) {{
    if (length != 8) return ULTRACAP_GOT_NOTHING;
{newline.join(map(_receiver, _HEARD))}
    return ULTRACAP_GOT_NOTHING;
}}

/* The limits that hold now: zero if the controller is silent, as are then `power` and the
 * backup's verdict. The clock may wrap. */
static inline ultracap_limits ultracap_allowed(ultracap_module *module, uint32_t now_ms) {{
    if ((uint32_t)(now_ms - module->heard_ms) > ULTRACAP_TIMEOUT_MS) {{
        module->limits.charge_limit_ma = module->limits.discharge_limit_ma = 0;
        module->limits.state = ULTRACAP_STATE_SILENT;
        module->power.discharge_2s_w = module->power.discharge_10s_w = 0;
        module->power.charge_2s_w = module->power.charge_10s_w = 0;
        module->backup.hold_up_ms = module->backup.backup_ready = 0;
    }}
    return module->limits;
}}

static inline ultracap_frame ultracap_build(uint8_t node, uint8_t sequence, uint8_t operation, uint16_t key,
                                            int32_t value) {{
    ultracap_frame frame;
    int n;
    if (key > {messages.MOST_CHECKED_KEY}) key = {messages.MOST_CHECKED_KEY}; /* which is refused */
    frame.id = (uint16_t)ULTRACAP_CHECKED_REQUEST_ID(node);
    frame.data[1] = sequence;
    frame.data[2] = (uint8_t)(operation | key >> 8 << 6);
    frame.data[3] = (uint8_t)key;
    for (n = 0; n < 4; n++) frame.data[4 + n] = (uint8_t)((uint32_t)value >> 8 * n);
    frame.data[0] = ultracap_check_value(frame.id, frame.data);
    return frame;
}}

/* A new request. Until its reply comes, send the same frame again every 100 ms: it runs only once. */
static inline ultracap_frame ultracap_request(ultracap_module *module, uint8_t operation, uint16_t key,
                                              int32_t value) {{
    return ultracap_build(module->node, ++module->sequence, operation, key, value);
}}

static inline ultracap_frame ultracap_close(ultracap_module *module) {{
    return ultracap_request(module, ULTRACAP_OPERATION_SET_CONTACTOR, 0, 1);
}}

static inline ultracap_frame ultracap_open(ultracap_module *module) {{
    return ultracap_request(module, ULTRACAP_OPERATION_SET_CONTACTOR, 0, 0);
}}

static inline ultracap_frame ultracap_clear(ultracap_module *module) {{
    return ultracap_request(module, ULTRACAP_OPERATION_CLEAR_FAULTS, 0, 0);
}}

/* Build a new one each time: a repeat does not count. It has no reply. */
static inline ultracap_frame ultracap_heartbeat(ultracap_module *module) {{
    return ultracap_build(module->node, ++module->beat, ULTRACAP_OPERATION_HEARTBEAT, 0, 0);
}}

{_pack_part()}

#endif
"""
