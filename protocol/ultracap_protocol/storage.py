"""What the controller keeps in flash: stores of equal rows, and the journal of the rows that changed."""

from collections.abc import Mapping
from functools import cache

from construct import BytesInteger, Int8ul, Int16ul, Int32sl, Int32ul

from ultracap_protocol import health
from ultracap_protocol.checksums import crc24
from ultracap_protocol.framing import CRC
from ultracap_protocol.layout import Field, Layout, Store
from ultracap_protocol.messages import EVENT_FIELDS, FRAME_FAULTS

EVENTS_HELD = 64

SETTING_ROW = Store(
    "setting_row",
    "One for each setting that the firmware knew when it saved, and each that it found and did not know",
    (Field("key", Int16ul, "The setting's number"), Field("value", Int32sl, "Its value, or DEFAULT")),
    file="settings",
    version=1,
)
LEARNED_ROW = Store(
    "learned_row",
    "One for each cell",
    (
        Field("esr", Int32ul, "0 for no estimate", "ohm", 1e-7),
        Field("capacitance", Int32ul, "0 for no estimate", "F", 1e-3),
        Field("capacitance_at", Int16ul, "The voltage that it holds for", "V", 1e-4, -1),
        Field("esr_weight", Int16ul, "The evidence behind the ESR"),
        Field("capacitance_weight", Int16ul, "The evidence behind the capacitance"),
        Field("aged", Int32ul, "Equivalent time at rated voltage and temperature", "s"),
    ),
    file="learned",
    version=1,
)
EVENT_ROW = Store(
    "event_row",
    f"One for each of the last {EVENTS_HELD} events, oldest first",
    (
        Field("number", Int32ul, "Counts every event"),
        Field("uptime", Int32ul, "Whole seconds since the start", "s"),
        Field("fraction", Int16ul, "The rest of that time", "s", 1e-3),
        Field("boot", Int32ul, "The start that it belongs to"),
        *EVENT_FIELDS,
    ),
    file="events",
    version=1,
)
LOCKOUT_ROW = Store(
    "lockout_row",
    "At most one",
    (Field("cell", Int8ul, "The lithium-ion cell that was deeply discharged; 0 for none"),),
    file="lockout",
    version=1,
)
LATCH_ROW = Store(
    "latch_row",
    f"One for each {FRAME_FAULTS} faults",
    (
        Field(
            "faults",
            BytesInteger(FRAME_FAULTS, swapped=True),
            "A byte for each fault: 0 unless it is latched, else 1 plus the first cell concerned",
        ),
    ),
    file="latches",
    version=1,
)
INTENT_ROW = Store(
    "intent_row",
    "At most one: what was asked of the contactor, and what its tries have cost",
    (
        Field("open", Int8ul, "1 while a request to open stands"),
        Field("timeouts", Int8ul, "Of the precharge, since the last closing or clear"),
        Field("heat", Int32ul, "In the precharge resistor; 16777216 is one time-out into a short circuit"),
        Field("ratchet", Int16ul, "What tries to close may raise a high cell to; 0 for none", "V", 1e-4, -1),
    ),
    file="intent",
    version=1,
)
# The journal names a store by its position: only append.
STORES = (SETTING_ROW, LEARNED_ROW, EVENT_ROW, LOCKOUT_ROW, LATCH_ROW, *health.STORES, INTENT_ROW)

JOURNAL_FILE = "journal"
JOURNAL_MAGIC = 0x4A55  # "UJ"
JOURNAL_VERSION = 1
JOURNAL_SECTORS = 32
SECTOR_BYTES = 4096
PAGE_BYTES = 256
SECTOR_HEADER = Layout(
    "sector_header",
    "Begins each file of the journal, and is followed by its CRC-24",
    (
        Field("magic", Int16ul, "The letters UJ"),
        Field("version", Int8ul, "The journal's format version"),
        Field("sector", Int8ul, "The number in the file's name"),
        Field("generation", Int32ul, "Sectors are filled in the order of this number"),
    ),
)


@cache
def empty_journal() -> Mapping[str, bytes]:
    """Its files, as the firmware makes them at its first start."""
    files = {}
    for number in range(JOURNAL_SECTORS):
        head = SECTOR_HEADER.build(
            {"magic": JOURNAL_MAGIC, "version": JOURNAL_VERSION, "sector": number, "generation": number}
        )
        files[f"{JOURNAL_FILE}.{number}"] = (head + CRC.build(crc24(head))).ljust(SECTOR_BYTES, b"\xff")
    return files
