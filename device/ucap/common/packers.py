"""Packers that saturate, and formats for struct. Generated from protocol/ by `make generate`: do not edit."""

from micropython import const

from ucap.common.pack import pack

REQUEST_FORMAT = "<BBHl"
STORE_HEADER_FORMAT = "<HBBH"
SECTOR_HEADER_FORMAT = "<HBBL"
SETTING_ROW_FORMAT = "<Hl"
LEARNED_ROW_FORMAT = "<LLHHHL"
EVENT_ROW_FORMAT = "<LLHLBBl"
INTENT_ROW_FORMAT = "<BBLH"
REQUEST_OPERATION_AT = const(0)
REQUEST_SEQUENCE_AT = const(1)
REQUEST_KEY_AT = const(2)
REQUEST_VALUE_AT = const(4)


def pack_limits(buffer: bytearray, check: int, counter: int, charge_limit: int, discharge_limit: int, usable: int, state: int) -> None:
    pack(buffer, b"U1U1U2U2U1U1.", check, counter, charge_limit, discharge_limit, usable, state, 0)


def pack_status(buffer: bytearray, state: int, faults: int, balanced_cell: int, outputs: int, board_temperature: int) -> None:
    pack(buffer, b"U1U4U1U1S1.", state, faults, balanced_cell, outputs, board_temperature, 0, 0)


def pack_stack(buffer: bytearray, checksum: int, stack_voltage: int, counter: int, current: int, temperature: int, filler: int) -> None:
    pack(buffer, b"U1U2U1S2U1U1.", checksum, stack_voltage, counter, current, temperature, filler, 0)


def pack_extremes(buffer: bytearray, highest: int, lowest: int, highest_cell: int, lowest_cell: int, cell_count: int, state_of_charge: int) -> None:
    pack(buffer, b"U2U2U1U1U1U1.", highest, lowest, highest_cell, lowest_cell, cell_count, state_of_charge, 0)


def pack_power(buffer: bytearray, discharge_2s: int, discharge_10s: int, charge_2s: int, charge_10s: int) -> None:
    pack(buffer, b"U2U2U2U2.", discharge_2s, discharge_10s, charge_2s, charge_10s, 0, 0, 0)


def pack_energy(buffer: bytearray, usable_energy: int, restorable_energy: int, charge_to_target: int) -> None:
    pack(buffer, b"U3U3S2.", usable_energy, restorable_energy, charge_to_target, 0, 0, 0, 0)


def pack_voltage_limits(buffer: bytearray, check: int, counter: int, charge_limit: int, discharge_limit: int, filler: int) -> None:
    pack(buffer, b"U1U1U2U2U2.", check, counter, charge_limit, discharge_limit, filler, 0, 0)


def pack_cell_state(buffer: bytearray, cell: int, voltage: int, esr_code: int, flags: int, state_of_charge: int, health: int, life_left: int) -> None:
    pack(buffer, b"U1U2U1U1U1U1U1.", cell, voltage, esr_code, flags, state_of_charge, health, life_left)


def pack_cell_estimate(buffer: bytearray, cell: int, esr: int, capacitance: int, capacitance_at: int) -> None:
    pack(buffer, b"U1U3U3U1.", cell, esr, capacitance, capacitance_at, 0, 0, 0)


def pack_cell_health(buffer: bytearray, cell: int, esr_uncertainty: int, capacitance_uncertainty: int, esr_at_25c: int) -> None:
    pack(buffer, b"U1U2U2U3.", cell, esr_uncertainty, capacitance_uncertainty, esr_at_25c, 0, 0, 0)


def pack_reply(buffer: bytearray, result: int, sequence: int, key: int, value: int) -> None:
    pack(buffer, b"U1U1U2S4.", result, sequence, key, value, 0, 0, 0)


def pack_sample(buffer: bytearray, time: int, cycle: int, current: int, temperature: int, cell_count: int) -> None:
    pack(buffer, b"U4U2S4S2U1.", time, cycle, current, temperature, cell_count, 0, 0)


def pack_store_header(buffer: bytearray, magic: int, version: int, row_bytes: int, rows: int) -> None:
    pack(buffer, b"U2U1U1U2.", magic, version, row_bytes, rows, 0, 0, 0)


def pack_sector_header(buffer: bytearray, magic: int, version: int, sector: int, generation: int) -> None:
    pack(buffer, b"U2U1U1U4.", magic, version, sector, generation, 0, 0, 0)


def pack_learned_row(buffer: bytearray, esr: int, capacitance: int, capacitance_at: int, esr_weight: int, capacitance_weight: int, aged: int) -> None:
    pack(buffer, b"U4U4U2U2U2U4.", esr, capacitance, capacitance_at, esr_weight, capacitance_weight, aged, 0)


def pack_event_row(buffer: bytearray, number: int, uptime: int, fraction: int, boot: int, kind: int, cell: int, value: int) -> None:
    pack(buffer, b"U4U4U2U4U1U1S4.", number, uptime, fraction, boot, kind, cell, value)
