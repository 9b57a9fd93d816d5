"""What the controller tells of a backup duty, and of a discharge for service. Only append to these tables."""

from construct import Int8ul, Int16ul, Int24ul

from ultracap_protocol.layout import Field, Message

REASONS = {
    "none": "the module meets its duty",
    "starting": "the cells have not been read yet",
    "tripped": "a trip stands",
    "open": "the contactor is not closed",
    "low_charge": "new cells would fall short from this voltage too",
    "current_limit": "the duty's current would pass protection.overcurrent_a",
    "unmeasured": "a cell has no recent measurement, and counts as at its end of life",
    "cold": "the cells would meet the duty at 25 °C",
    "worn": "the cells have lost too much capacitance, or gained too much ESR",
}
NEVER_MEASURED = 0xFFFF

BACKUP = Message(
    "backup",
    "Whether the module would hold its duty; sent twice a second while a duty is set, and when that changes",
    (
        Field("hold_up", Int24ul, "For so long the cells give backup.power_w, at least", "s", 0.01),
        Field("backup_ready", Int8ul, "1 while the module meets its duty"),
        Field("backup_reason", Int8ul, "Why it does not", choices=tuple(REASONS)),
        Field("backup_cell", Int8ul, "The first cell to reach cell.minimum_v", unknown=0),
        Field(
            "backup_age",
            Int16ul,
            "Running time since the ESR was measured, of the cell where that is longest; 65535 if never",
            "s",
            3600,
            unknown=NEVER_MEASURED,
        ),
    ),
    serial_type=0x1F,
    can_base=0x3A0,
)

DISCHARGE_STATES = (
    "idle",
    "resistor",  # it draws from the whole stack
    "cooling",  # the resistor has had its heat
    "lifting",  # the balancer keeps the lowest cell from reversing
    "bleeding",
    "empty",  # every cell is under EMPTY_MV, and is kept there
    "blocked",  # the lowest cell is empty, and nothing can lower the others
)
EMPTY_MV = 120

CONSTANTS = {
    **{f"reason_{name}": number for number, name in enumerate(REASONS)},
    "never_measured": NEVER_MEASURED,
    **{f"discharge_{name}": number for number, name in enumerate(DISCHARGE_STATES)},
    "empty_mv": EMPTY_MV,
}
