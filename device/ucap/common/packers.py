"""Formats for common/pack.py, and for struct. Generated from protocol/ by `make generate`: do not edit."""

from micropython import const

LIMITS_FIELDS = b"U1U1U2U2U1U1."  # check, counter, charge_limit, discharge_limit, usable, state
STATUS_FIELDS = b"U1U4U1U1S1."  # state, faults, balanced_cell, outputs, board_temperature
STACK_FIELDS = b"U1U2U1S2U1U1."  # checksum, stack_voltage, counter, current, temperature, filler
EXTREMES_FIELDS = b"U2U2U1U1U1U1."  # highest, lowest, highest_cell, lowest_cell, cell_count, state_of_charge
POWER_FIELDS = b"U2U2U2U2."  # discharge_2s, discharge_10s, charge_2s, charge_10s
ENERGY_FIELDS = b"U3U3S2."  # usable_energy, restorable_energy, charge_to_target
VOLTAGE_LIMITS_FIELDS = b"U1U1U2U2U2."  # check, counter, charge_limit, discharge_limit, filler
CELL_STATE_FIELDS = b"U1U2U1U1U1U1U1."  # cell, voltage, esr_code, flags, state_of_charge, health, life_left
CELL_ESTIMATE_FIELDS = b"U1U3U3U1."  # cell, esr, capacitance, capacitance_at
CELL_HEALTH_FIELDS = b"U1U2U2U3."  # cell, esr_uncertainty, capacitance_uncertainty, esr_at_25c
REPLY_FIELDS = b"U1U1U2S4."  # result, sequence, key, value
SAMPLE_FIELDS = b"U4U2S4S2U1."  # time, cycle, current, temperature, cell_count
STORE_HEADER_FIELDS = b"U2U1U1U2."  # magic, version, row_bytes, rows
SECTOR_HEADER_FIELDS = b"U2U1U1U4."  # magic, version, sector, generation
LEARNED_ROW_FIELDS = b"U4U4U2U2U2U4."  # esr, capacitance, capacitance_at, esr_weight, capacitance_weight, aged
EVENT_ROW_FIELDS = b"U4U4U2U4U1U1S4."  # number, uptime, fraction, boot, kind, cell, value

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
