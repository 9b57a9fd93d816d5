"""The reference pages docs/protocol.md and docs/settings.md, and the faults in docs/troubleshooting.md."""

from collections.abc import Iterable, Sequence

from ultracap_protocol import checksums, commands, faults, framing, messages, pack, settings, storage, update
from ultracap_protocol.layout import HEADER, Field, Layout
from ultracap_protocol.setting import Setting

_BANNER = "<!-- Generated from protocol/ by `make generate`: do not edit. -->"


def _table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headers, ["---"] * len(headers), *rows]
    return "\n".join("| " + " | ".join(str(cell).replace("|", r"\|") for cell in row) + " |" for row in lines)


def _meaning(field: Field) -> str:
    if field.name in ("faults", "operation", "result", "cause"):  # each has a table of its own
        return f"{field.meaning}; see below"
    named = ", ".join(f"{number} `{name}`" for number, name in enumerate(field.choices or field.flags))
    return f"{field.meaning}: {'bit ' * bool(field.flags)}{named}" if named else field.meaning


def _fields(layout: Layout) -> str:
    rows = [
        (
            offset,
            f"`{field.name}`",
            f"{'i' if field.limits[0] else 'u'}{8 * field.size}" if field.size < 8 else f"{field.size} bytes",
            f"{field.scale:g} {field.unit}".strip() + (f", from {field.offset:g}" if field.offset else ""),
            _meaning(field),
        )
        for offset, field in layout.placed_fields()
    ]
    return _table(("Byte", "Field", "Type", "Step", "Meaning"), rows)


def _layouts(layouts: Iterable[Layout]) -> str:
    return "\n\n".join(f"### {layout.name}\n\n{layout.meaning}.\n\n{_fields(layout)}" for layout in layouts)


def _numbered(heading: str, table: dict[str, str]) -> str:
    rows = [(number, f"`{name}`", meaning) for number, (name, meaning) in enumerate(table.items())]
    return _table(("Number", heading, "Meaning"), rows)


def _schedule() -> str:
    rows = [
        (
            f"[{message.name}](#{message.name})",
            f"0x{message.can_base:03X} + node" if message.can_base else "-",
            f"0x{message.serial_type:02X}" if message.serial_type else "-",
            f"`{message.period}` ({settings.SETTINGS[message.period].default_text})"
            if message.period
            else "-",
        )
        for message in messages.MESSAGES
    ]
    return _table(("Message", "CAN identifier", "Serial type", "Period"), rows)


def _faults() -> str:
    rows = [
        (
            number,
            f"`{fault.name}`",
            fault.reaction,
            "yes" if fault.latches else "no",
            f"{fault.scale:g} {fault.unit}" if fault.unit else "-",
            fault.meaning,
        )
        for number, fault in enumerate(faults.FAULTS)
    ]
    return _table(("Bit", "Fault", "Reaction", "Latches", "Step of the event's value", "Meaning"), rows)


def protocol_page() -> str:
    notices = [
        (number, f"`{notice.name}`", notice.meaning)
        for number, notice in enumerate(faults.NOTICES, faults.FIRST_NOTICE)
    ]
    stores = [
        (f"`{store.file}`", f"[{store.name}](#{store.name})", store.version) for store in storage.STORES
    ]
    pack_rows = [
        (f"[{m.name}](#{m.name})", f"0x{m.can_base:03X}" + " + n" * (m in pack.BETWEEN_MODULES))
        for m in (*pack.PACK_MESSAGES, *pack.BETWEEN_MODULES)
    ]
    return f"""{_BANNER}
# Protocol, version {commands.PROTOCOL_VERSION}

All numbers are little-endian, and saturate rather than wrap. Current is positive when charging.
`ultracap dbc` prints the CAN messages as a DBC file.

{_schedule()}

CAN frames have 11-bit identifiers and 8 bytes. The node is the setting `can.node`, 0 to {messages.MAX_NODES - 1}. The setting
`can.base_id` moves all identifiers by its distance from 0x{messages.DEFAULT_BASE_ID:03X}. [A vehicle](vehicle.md) says how to use the messages.

## Serial frames

A frame is 0x{framing.FLAG:02X}, the type, the message, a CRC, and 0x{framing.FLAG:02X} again. Between the two flags, each of the
bytes 0x{framing.FLAG:02X}, 0x{framing.ESCAPE:02X} and 0x{framing.CTRL_C:02X} is sent as 0x{framing.ESCAPE:02X} and then the byte XOR 0x{framing.ESCAPE_XOR:02X}. So a receiver is in step at
the next flag, and a bare 0x{framing.CTRL_C:02X} remains Ctrl-C. Before escaping, a frame holds at most {framing.MAX_FRAME_BYTES} bytes.

The CRC is CRC-24/OPENPGP (polynomial 0x{checksums.CRC24_POLYNOMIAL:06X}, start 0x{checksums.CRC24_START:06X}) of the type and the message, high
byte first.

## Messages

{_layouts(messages.MESSAGES)}

## A coordinated pack

These travel on CAN alone, and only with `pack.coordinated`. [Packs](packs.md) says how they are used. Node 0 sends
each of the first {len(pack.PACK_MESSAGES)} every {pack.PERIOD_S:g} s.

{_table(("Message", "CAN identifier"), pack_rows)}

{_layouts((*pack.PACK_MESSAGES, *pack.BETWEEN_MODULES, *pack.PAGES))}

## Requests

The controller serves one request a cycle. Send one, and repeat it unchanged until the reply with its sequence
number comes. The value DEFAULT is {commands.DEFAULT}. [Settings](settings.md) gives each setting's number and step.
On CAN, a key or value that the operation does not use must be 0, and operations from {commands.PLAIN_OPERATIONS} on need a checked request.

{_numbered("Operation", commands.OPERATIONS)}

{_numbered("Result", commands.RESULTS)}

The value of a `conflict` is the number of the [rule](settings.md#rules) that was broken.

{_numbered("Information", commands.INFO)}

## Updates

[Boards and flashing](boards.md#updating-over-can) says how an update runs. The host sends the image in blocks of {update.BLOCK_BYTES} bytes, all under
the identifier 0x{update.DATA_ID:03X}, which moves with `can.base_id`. A frame holds its 16-bit number in the image, and {update.FRAME_BYTES} bytes. Frames
follow each other by at least 1 ms, since an MCP2515 holds only two. After each block the host asks each node to
`store_block`, and sends again the groups of {update.GROUP_FRAMES} frames that any node has missed. It then waits for all replies and {update.REPLY_PAUSE_US // 1000} ms
more, so no frame comes while a node writes its flash.

This is not ISO-TP, because ISO-TP carries a long message to one receiver only. 22 modules would take 22 times the
frames, and two more identifiers each. One lost frame would also end its whole message.

An image is the SHA-256 of all that follows, this header, the compiled files, and the start file. A node keeps it as
`update.a` or `update.b`, and the start file as `main.py`.

{_layouts((update.IMAGE_HEADER,))}

## Faults and events

An event's kind is the fault's bit number when it sets in, and that plus {faults.CLEARED} when it ends.

{_faults()}

{_table(("Kind", "Notice", "Meaning"), notices)}

## Flash

Each file is a header, its rows, and the CRC-24 of both. It is kept twice, as NAME.a and NAME.b.

{_table(("File", "Rows", "Version"), stores)}

{_layouts((HEADER, *storage.STORES))}

## The journal

[Saving](saving.md) says when it is written. It is {storage.JOURNAL_SECTORS} files of {storage.SECTOR_BYTES} bytes, from `{storage.JOURNAL_FILE}.0`. The first page of
{storage.PAGE_BYTES} bytes holds the header. Each other page is erased (all 0xFF), or holds rows and ends with the CRC-24 of all
before it. A row follows three bytes: its store's position in the table above, from 0; its own position in that
store; and its length. A first byte of 0xFF ends the rows. The last copy of a row replaces that in the store's file.

{_layouts((storage.SECTOR_HEADER,))}
"""


def _fault_entry(fault: faults.Kind) -> str:
    severity = {faults.TRIP: "Trip", faults.LIMIT: "Limit", faults.WARN: "Warning"}[fault.reaction]
    advice = "".join(f"- **{label}:** {text}\n" for label, text in fault.advice.items())
    return f"### {fault.name}\n\n{fault.meaning}. *{severity}{', latched' * fault.latches}.*\n\n{advice}"


def with_fault_entries(page: str) -> str:
    """Keeps what stands above the banner, which is written by hand."""
    entries = map(_fault_entry, sorted(faults.FAULTS))
    return "\n".join([page.partition(_BANNER)[0] + _BANNER + "\n", *entries])


def _setting_row(setting: Setting, key: str, number: object) -> tuple[object, ...]:
    step = f"{setting.scale:g} {setting.unit}".strip()
    return f"`{key}`", setting.default_text, setting.range_text, setting.meaning, number, step


def settings_page() -> str:
    rows = [_setting_row(setting, setting.key, setting.number) for setting in settings.NAMED_SETTINGS]
    rows += [
        _setting_row(setting, setting.key.replace("_1_", "_N_"), f"{setting.number - 1} + N")
        for setting in settings.CALIBRATION_SETTINGS[:2]
    ]
    rules = [(number, rule.words) for number, rule in settings.CONSTRAINTS.items()]
    return f"""{_BANNER}
# Settings

[Configuring a controller](configuring.md) shows how to read and change them. A default given in words follows
the settings that it depends on, until you set it; the value `default` makes it follow again. On the wire a
setting is its number, and its value a whole count of steps; a choice is its position, from 0.

{_table(("Key", "Default", "Range", "Meaning", "Number", "Step"), rows)}

## Rules

The controller refuses a set of changes that would break one of these, and keeps its old settings.

{_table(("Number", "Rule"), rules)}
"""
