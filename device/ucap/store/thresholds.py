"""The rows that the debouncers run: for each a fault, a signal, a level, a release and a delay.

A fault with no row of its own here gets one on its condition, if the protocol's table gives it a delay.
"""

from array import array

from ucap.common import wire
from ucap.common.debounce import (
    BIAS,
    BOARD_HOT_DC,
    BOARD_TEMPERATURE,
    CONDITION,
    DERATING_DC,
    HELD_CELL,
    HIGHEST_CELL,
    LOWEST_CELL,
    MODULE_TEMPERATURE,
    STEP,
    VOLTAGE_APART,
    Debouncer,
)
from ucap.common.fault_table import FAST, FAULT_TABLE
from ucap.common.faults import Faults
from ucap.store.settings import Settings


def table(settings: Settings) -> list:
    """Levels of cells are in 0.1 mV, and each row ends with its delay in ms."""
    rated = 10 * settings.rated_mv
    over = 10 * settings.overvoltage_mv
    hard = settings.hard_level() - wire.ZERO_LEVEL
    midway = (over + hard) // 2
    over_ms = settings.overvoltage_delay_ms
    reverse = 10 * settings.reverse_mv
    hot = settings.overtemperature_dc
    warm = hot - DERATING_DC
    board = BOARD_HOT_DC
    apart = settings.mismatch_percent // 2
    # fmt: off
    rows: list = [
        # fault                          signal              level        release         delay, or its own
        (wire.FAULT_OVERCURRENT,         CONDITION,          0,           -1,             0),
        (wire.FAULT_OVERVOLTAGE,         HELD_CELL,          hard,        over - 500,     0),
        (wire.FAULT_OVERVOLTAGE,         HIGHEST_CELL,       midway,      over - 500,     over_ms // 4),
        (wire.FAULT_OVERVOLTAGE,         HIGHEST_CELL,       over,        over - 500,     over_ms),
        (wire.FAULT_OVERVOLTAGE_WARNING, HIGHEST_CELL,       rated + 200, rated - 200,    None),
        (wire.FAULT_REVERSE_VOLTAGE,     LOWEST_CELL,        reverse,     reverse // 2,   None),
        (wire.FAULT_OVERTEMPERATURE,     MODULE_TEMPERATURE, hot,         hot - 50,       None),
        (wire.FAULT_OVERTEMPERATURE,     BOARD_TEMPERATURE,  board,       board - 100,    1000),
        (wire.FAULT_TEMPERATURE_WARNING, MODULE_TEMPERATURE, warm,        warm - 20,      None),
        (wire.FAULT_MISMATCH,            VOLTAGE_APART,      apart,       apart * 3 // 4, None),
        (wire.FAULT_BACKGROUND_STALLED,  CONDITION,          0,           -1,             0),
    ]
    if settings.module_front_end:  # these chips restart by themselves, and read no negative voltage
        restart_ms = max(200, 6 * settings.period_us // 1000)
        rows.append((wire.FAULT_FRONT_END_FAILED,   CONDITION,          0, -1, restart_ms))
        rows.append((wire.FAULT_REVERSE_VOLTAGE,    CONDITION,          0, -1, None))
    else:  # at least two cycles, since a write to flash may cost a slow scan one
        rows.append((wire.FAULT_FRONT_END_FAILED,   CONDITION, 0, -1, max(20, settings.period_us // 500)))
    if settings.module_chemistry and settings.fitted_thermistor:
        rows.append((wire.FAULT_TOO_COLD_TO_CHARGE, MODULE_TEMPERATURE, 0, 20, None))
    # fmt: on
    listed = [row[0] for row in rows]
    others = [fault for fault in range(wire.ALL_FAULTS) if FAULT_TABLE[3 * fault + 1] and fault not in listed]
    rows = [(fault, CONDITION, 0, -1, None) for fault in others] + rows
    return [row[:4] + (10 * FAULT_TABLE[3 * row[0] + 1] if row[4] is None else row[4],) for row in rows]


def debouncer_for(settings: Settings, faults: Faults, core_fields: "array | None") -> Debouncer:
    """Build the core's debouncer if `core_fields` is given, and else the background's.

    A fault that is active starts with a full counter, so that new settings do not end it.
    """
    rows, fast = array("I"), core_fields is not None
    for fault, signal, level, release, delay_ms in table(settings):
        if bool(FAULT_TABLE[3 * fault] & FAST) == fast:
            delay = STEP * -(-1000 * delay_ms // (settings.period_us if fast else settings.step_us))
            counted = delay + 1 if faults.stands(fault) else 0
            fall = STEP // FAULT_TABLE[3 * fault + 2]
            rows.extend(array("I", (fault, signal, level + BIAS, release + BIAS, delay, counted, fall)))
    if core_fields is None:
        return Debouncer(rows, array("I", [BIAS] * CONDITION), faults.conditions)
    return Debouncer(rows, core_fields, bytearray(wire.ALL_FAULTS))
