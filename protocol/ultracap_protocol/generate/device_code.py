"""The firmware's share of the protocol: constants, packers and the settings table."""

import re
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

from ultracap_protocol import (
    backup,
    checksums,
    commands,
    crash_place,
    faults,
    framing,
    health,
    messages,
    pack,
    settings,
    storage,
    update,
)
from ultracap_protocol.layout import HEADER, MAGIC, Layout
from ultracap_protocol.setting import Rule

_BANNER = '"""{} Generated from protocol/ by `make generate`: do not edit."""\n'
_MOST_FIELDS = 7
_STORED = (HEADER, storage.SECTOR_HEADER, *storage.STORES)
_READ_ROWS = (HEADER, storage.SECTOR_HEADER, storage.SETTING_ROW, storage.LEARNED_ROW, storage.EVENT_ROW)
# Only read, put together in pieces, or packed by the feature that sends it.
_NEVER_PACKED = (*messages.REQUESTS, messages.EVENT, messages.FAULTS, messages.BACKUP, messages.WIDE_CURRENT)
PACKED = tuple(
    layout
    for layout in (*messages.MESSAGES, *_READ_ROWS)
    if layout not in (*_NEVER_PACKED, storage.SETTING_ROW)
)
READ = (messages.REQUEST, *_READ_ROWS, storage.INTENT_ROW)


def _numbered(prefix: str, names: Iterable[str], start: int = 0) -> dict[str, int]:
    return {prefix + name: number for number, name in enumerate(names, start)}


def _mask(selected: Iterable[bool]) -> int:
    return sum(chosen << bit for bit, chosen in enumerate(selected))


def _release() -> int:
    major, minor, patch = map(int, re.findall(r"\d+", version("ultracap"))[:3])
    return major << 16 | minor << 8 | patch


def wire_module() -> str:
    assert len(faults.FAULTS) <= messages.FRAME_FAULTS, "a further CAN message must carry the later faults"
    assert len(commands.OPERATIONS) <= 30
    plain = {
        commands: "PROTOCOL_VERSION VALUE_LIMIT DEFAULT PLAIN_OPERATIONS",
        messages: "MAX_CELLS ZERO_LEVEL MAX_FAULTS FRAME_FAULTS FIRST_FAULTS DEFAULT_BASE_ID "
        "MOST_CHECKED_KEY",
        framing: "FLAG ESCAPE ESCAPE_XOR CTRL_C MAX_FRAME_BYTES",
        checksums: "CRC24_POLYNOMIAL CRC24_START CRC8_POLYNOMIAL",
        storage: "EVENTS_HELD JOURNAL_MAGIC JOURNAL_VERSION JOURNAL_SECTORS SECTOR_BYTES PAGE_BYTES",
        faults: "CLEARED",
        crash_place: "LINE_BITS FILE_MASK",
    }
    groups = [
        {name: getattr(module, name) for module, names in plain.items() for name in names.split()},
        {"magic": MAGIC},
        {f"{message.name}_type": number for number, message in messages.BY_SERIAL_TYPE.items()},
        {f"{message.name}_id": message.can_base for message in messages.CAN_MESSAGES},
        {f"{layout.name}_bytes": layout.size for layout in (messages.SAMPLE, *_STORED)},
        {f"{store.name}_version": store.version for store in storage.STORES},
        {f"{store.name}_store": number for number, store in enumerate(storage.STORES)},
        {**_numbered("op_", commands.OPERATIONS), "operations": len(commands.OPERATIONS)},
        {
            f"{kind}_operations": _mask(name in getattr(commands, kind) for name in commands.OPERATIONS)
            for kind in ("READING", "STORING", "GUARDED", "UPDATING")
        },
        _numbered("result_", commands.RESULTS),
        _numbered("info_", commands.INFO),
        _numbered("state_", messages.STATES),
        {f"cell_{name}": 1 << bit for bit, name in enumerate(messages.CELL_FLAGS)},
        {f"output_{name}": 1 << bit for bit, name in enumerate(messages.OUTPUTS)},
        _numbered("fault_", faults.FAULT_NAMES),
        {
            "all_faults": len(faults.FAULTS),
            "tripping_faults": _mask(
                f.reaction == faults.TRIP for f in faults.FAULTS[: messages.FIRST_FAULTS]
            ),
        },
        health.CONSTANTS,
        update.CONSTANTS,
        {"firmware_version": _release(), "firmware_build": 0},  # the build writes its own in
        backup.CONSTANTS,
        _numbered("event_", (notice.name for notice in faults.NOTICES), faults.FIRST_NOTICE),
    ]
    blocks = ["".join(f"{name.upper()} = const({value})\n" for name, value in g.items()) for g in groups]
    files = "".join(f'{store.name.upper()}_FILE = "{store.file}"\n' for store in storage.STORES)
    files += f'JOURNAL_FILE = "{storage.JOURNAL_FILE}"\n'
    head = _BANNER.format("The numbers on the wire and in flash.")
    return "\n".join([head, "from micropython import const\n", *blocks, files])


def pack_wire_module() -> str:
    """Apart from the rest, since only a coordinated pack loads it."""
    all_messages = (*pack.PACK_MESSAGES, *pack.BETWEEN_MODULES)
    words = [field.name for page in pack.PAGES for field in page.fields]
    groups = [
        {
            name: getattr(pack, name)
            for name in ["VERSION", "NO_CAUSE", "NO_NODE", "NO_TARGET", "ENERGY_STEP_J"]
        },
        {f"{message.name}_id": message.can_base for message in all_messages},
        {f"order_{name}": 1 << bit for bit, name in enumerate(pack.ORDERS)},
        {f"mark_{name}": 1 << bit for bit, name in enumerate(pack.MARKS)} | {"cause_shift": len(pack.MARKS)},
        {f"{m.name}_{f.name}_at": at for m in (pack.ALARM, pack.POLL) for at, f in m.placed_fields()},
        {**_numbered("word_", words), "words": len(words), "pages": len(pack.PAGES)},
    ]
    blocks = ["".join(f"{name.upper()} = const({value})\n" for name, value in g.items()) for g in groups]
    formats = "".join(f'{message.name.upper()}_FIELDS = b"{_sizes(message)}."\n' for message in all_messages)
    head = _BANNER.format("The numbers of a coordinated pack's messages.")
    return "\n".join([head, "from micropython import const\n", *blocks, formats])


def _sizes(layout: Layout) -> str:
    assert len(layout.fields) <= _MOST_FIELDS, f"{layout.name} has too many fields for the firmware's packer"
    return "".join(f"{'US'[field.limits[0] < 0]}{field.size}" for field in layout.fields)


def fault_table_module() -> str:
    lines = [_BANNER.format("How each fault is judged."), "from micropython import const", ""]
    lines += ["TRIPS = const(1)", "LATCHES = const(2)", "FAST = const(4)", ""]
    lines += ["# For each fault: those flags, its delay in 10 ms, and its decay.", "FAULT_TABLE = ("]
    for fault in faults.FAULTS:
        row = _mask((fault.reaction == faults.TRIP, fault.latches, fault.fast)), round(100 * fault.delay_s)
        spelled = "".join(f"\\x{byte:02x}" for byte in bytes((*row, fault.decay)))
        lines.append(f'    b"{spelled}"  # {fault.name}')
    return "\n".join([*lines, ")", ""])


def firmware_files_module() -> str:
    """For the host, which names the file of a crash."""
    device = Path(__file__).parents[3] / "device"
    paths = sorted(path.relative_to(device).as_posix() for path in device.glob("ucap/**/[!_]*.py"))
    rows = "".join(f'    "{path}",\n' for path in paths)
    return _BANNER.format("The firmware's files.") + f"\nFIRMWARE_FILES = (\n{rows})\n"


def _packed_fields(layout: Layout) -> str:
    names = ", ".join(field.name for field in layout.fields)
    return f'{layout.name.upper()}_FIELDS = b"{_sizes(layout)}."  # {names}'


def packers_module() -> str:
    formats = [*map(_packed_fields, PACKED), ""]
    for layout in READ:
        formats.append(
            f'{layout.name.upper()}_FORMAT = "<{"".join(f.format.fmtstr[1] for f in layout.fields)}"'
        )
    for offset, field in messages.REQUEST.placed_fields():
        formats.append(f"REQUEST_{field.name.upper()}_AT = const({offset})")
    head = _BANNER.format("Formats for common/pack.py, and for struct.")
    return "\n".join([head, "from micropython import const\n", *formats, ""])


def _on_settings(rule: Rule) -> str:
    names = "|".join(setting.device_name for setting in settings.NAMED_SETTINGS)
    return re.sub(rf"\b({names})\b", r"s.\1", rule.expression)


def setting_names_module() -> str:
    gain, offset = settings.CALIBRATION_SETTINGS[:2]
    lines = [_BANNER.format("The settings' names."), "from micropython import const", ""]
    lines += [f"GAIN_BASE = const({settings.GAIN_BASE})", f"OFFSET_BASE = const({settings.OFFSET_BASE})"]
    lines.append(f"PERIOD_KEY = const({settings.SETTINGS['scan.period_s'].number})")
    lines.append(f"ALLOW_UPDATES_KEY = const({settings.SETTINGS['can.allow_updates'].number})")
    for name, setting in (("GAIN", gain), ("OFFSET", offset)):
        assert not isinstance(setting.default, Rule)
        lines.append(f"{name}_RANGE = ({setting.steps(setting.minimum)}, {setting.steps(setting.maximum)})")
        lines.append(f"{name}_DEFAULT = const({setting.steps(setting.default)})")
    for setting in settings.NAMED_SETTINGS:
        if setting.key.startswith("module.") or setting.key == "can.inverter":
            lines += [f"{name.upper()} = const({number})" for number, name in enumerate(setting.choices)]
    lines += ["", "", "class SettingNames:"]
    lines += [f"    {setting.device_name}: int  # {setting.key}" for setting in settings.NAMED_SETTINGS]
    return "\n".join([*lines, ""])


def settings_module() -> str:
    lines = [_BANNER.format("The settings' ranges, defaults and rules.")]
    lines += ["from ucap.store.setting_names import SettingNames", "", "TYPE_CHECKING = False"]
    lines += ["if TYPE_CHECKING:", "    from typing import Callable", "", "RANGES = {"]
    for setting in settings.NAMED_SETTINGS:
        lowest, highest = setting.steps(setting.minimum), setting.steps(setting.maximum)
        lines.append(f"    {setting.number}: ({lowest}, {highest}),  # {setting.key}")
    lines += ["}", "", "", 'def resolve_all(s: SettingNames, resolve: "Callable") -> None:']
    for setting in settings.NAMED_SETTINGS:
        rule = setting.default
        default = _on_settings(rule) if isinstance(rule, Rule) else setting.steps(rule)
        lines.append(f"    s.{setting.device_name} = resolve({setting.number}, {default})")
    lines += ["", "", "def broken_rule(s: SettingNames) -> int:"]
    for number, rule in settings.CONSTRAINTS.items():
        lines += [f"    if not ({_on_settings(rule)}):", f"        return {number}"]
    return "\n".join([*lines, "    return -1", ""])
