"""The Modbus register map. Only append to it. The firmware lists its values in the order of these tables."""

from typing import Any, NamedTuple

from ultracap_protocol.backup import REASONS
from ultracap_protocol.faults import FAULT_NAMES
from ultracap_protocol.messages import CELL_FLAGS, OUTPUTS, STATES

VERSION = 1
UNKNOWN = 0xFFFF
UNKNOWN_SIGNED = -0x8000


class Register(NamedTuple):
    address: int  # from 0. Of cell 1, where each cell has one
    name: str  # as in `ultracap status --json`, where that has it
    meaning: str
    scale: float = 1
    unit: str = ""
    kind: str = "uint16"  # or int16, or uint32: two registers, the high one first
    unknown: int | None = None
    choices: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()

    @property
    def words(self) -> int:
        return 2 if self.kind == "uint32" else 1

    def decode(self, words: list[int]) -> Any:
        raw = words[0] << 16 | words[1] if self.words == 2 else words[0]
        raw -= (raw & 0x8000) << 1 if self.kind == "int16" else 0
        if raw == self.unknown:
            return None
        if self.flags:
            return [name for bit, name in enumerate(self.flags) if raw >> bit & 1]
        return self.choices[raw] if self.choices else round(raw * self.scale, 9)


def _faults(first: int) -> Register:
    meaning = f"One bit for each of the faults {first} to {first + 15}"
    return Register(12 + first // 16, f"faults_{first}", meaning, flags=FAULT_NAMES[first : first + 16])


# fmt: off
MODULE = (
    Register(0, "map_version", f"This map's version, {VERSION}"),
    Register(1, "state", "The contactor's state", choices=STATES),
    Register(2, "cell_count", "Cells in the module"),
    Register(3, "stack_voltage_v", "The sum of the filtered cell voltages", 0.01, "V"),
    Register(4, "current_a", "The mean of 50 ms; positive when charging", 0.1, "A", "int16"),
    Register(5, "usable_percent", "Of the working window's energy", 1, "%"),
    Register(6, "backup_ready", "1 while the module meets its duty; 0 without a duty"),
    Register(7, "backup_reason", "Why it does not", unknown=UNKNOWN, choices=tuple(REASONS)),
    Register(8, "backup_cell", "The first cell to reach cell.minimum_v", unknown=0),
    Register(9, "hold_up_s", "For so long the cells give backup.power_w", 0.1, "s", unknown=UNKNOWN),
    Register(10, "backup_age_s", "The age of the oldest measured ESR", 3600, "s", unknown=UNKNOWN),
    Register(11, "trips", "How many trips stand"),
    *map(_faults, (0, 16, 32, 48)),
    Register(16, "temperature_c", "The module's", 0.1, "degC", "int16", UNKNOWN_SIGNED),
    Register(17, "board_temperature_c", "The processor's", 0.1, "degC", "int16", UNKNOWN_SIGNED),
    Register(18, "highest_v", "The highest cell's voltage", 0.001, "V", "int16"),
    Register(19, "highest_cell", "That cell, from 1"),
    Register(20, "lowest_v", "The lowest cell's voltage", 0.001, "V", "int16"),
    Register(21, "lowest_cell", "That cell, from 1"),
    Register(22, "charge_limit_a", "0 unless the contactor is closed", 0.1, "A"),
    Register(23, "discharge_limit_a", "The same, as a positive number", 0.1, "A"),
    Register(24, "charge_limit_v", "Charge no higher; 0 unless the contactor is closed", 0.01, "V"),
    Register(25, "discharge_limit_v", "Discharge no lower; 0 likewise", 0.01, "V"),
    Register(26, "outputs", "One bit for each output that is on", flags=OUTPUTS),
    Register(27, "balanced_cell", "The cell being recharged", unknown=0),
    Register(28, "state_of_charge_percent", "Voltage over rated voltage; lithium-ion: by a curve", 1, "%"),
    Register(29, "measuring", "1 once the cells have been read; until then their figures mean nothing"),
    Register(30, "discharge_2s_w", "Can be drawn for 2 s", 1, "W", "uint32"),
    Register(32, "charge_2s_w", "Can be taken for 2 s", 1, "W", "uint32"),
    Register(34, "discharge_10s_w", "Can be drawn for 10 s", 1, "W", "uint32"),
    Register(36, "charge_10s_w", "Can be taken for 10 s", 1, "W", "uint32"),
    Register(38, "usable_energy_j", "Until the first cell reaches its minimum", 1, "J", "uint32"),
    Register(40, "restorable_energy_j", "Until the first cell reaches its rated voltage", 1, "J", "uint32"),
)

CELLS = (
    Register(100, "voltage_v", "Filtered", 0.001, "V", "int16"),
    Register(200, "esr_ohm", "Series resistance", 1e-7, "ohm", "uint32", 0),
    Register(300, "capacitance_f", "dQ/dU", 0.001, "F", "uint32", 0),
    Register(400, "esr_sigma_percent", "One standard deviation of the ESR", 0.01, "%", unknown=0),
    Register(500, "capacitance_sigma_percent", "The same of the capacitance", 0.01, "%", unknown=0),
    Register(600, "flags", "One bit for each finding", flags=CELL_FLAGS),
    Register(700, "state_of_charge_percent", "As the module's", 1, "%"),
    Register(800, "health_percent", "100 as the data sheet, 0 at end of life", 1, "%", unknown=255),
    Register(900, "life_left_percent", "Rated life not yet used", 0.5, "%", unknown=255),
)

COMMANDS = (
    Register(0, "contactor", "1 asks to close, 0 to open. It reads 1 while precharging or closed"),
    Register(1, "clear", "1 clears latched faults. It reads 0"),
    Register(2, "test", "1 asks for the test at standstill, 0 ends it. It reads 0"),
)
# fmt: on
