"""What the controller tells of its cells' health: a message, three requests, and the record that it keeps.

The record is an array of words under 2**30: the HEAD, one word for each cell in each of the COLUMNS, and then
the history. It is stored as it is, and `read_health` answers with one word of it.
"""

from collections.abc import Callable
from typing import Any

from construct import Int8ul, Int16ul, Int24ul, Int32ul

from ultracap_protocol.layout import Field, FormatError, Message, Store

CELL_HEALTH = Message(
    "cell_health",
    "How far one cell's estimates may be off, as one standard deviation; 0 means no estimate. "
    "Once a cell has an estimate, this and cell_estimate take turns",
    (
        Field("cell", Int8ul, "The cell, from 1"),
        Field("esr_uncertainty", Int16ul, "As a share of the ESR", "%", 0.01, unknown=0),
        Field("capacitance_uncertainty", Int16ul, "As a share of the capacitance", "%", 0.01, unknown=0),
        Field("esr_at_25c", Int24ul, "The ESR that health is judged by", "ohm", 1e-7, unknown=0),
    ),
    serial_type=0x18,
    can_base=0x320,
    period="can.cell_period_s",
    multiplexed=True,
)
MESSAGES = (CELL_HEALTH,)

OPERATIONS = {
    "accept_baseline": "Take today's estimates of cell `key` (0: all) as its baseline",
    "run_test": "`value` 1 starts the standstill test as soon as the module rests, 0 stops it",
    "read_health": "Word number `value` of the health record",
}
RESULTS = {
    "no_estimate": "a cell has no estimate yet; run a load that changes first",
    "cannot_test": "the standstill test is for capacitor cells",
}

HEALTH_ROW = Store(
    "health_row",
    "Eight words of the health record: baselines, leakage, lifetime figures and history",
    tuple(Field(f"word_{n}", Int32ul, "One word") for n in range(8)),
    file="health",
    version=1,
)
STORES = (HEALTH_ROW,)

SNAPSHOTS = 16
RISE_BITS = 6
SIGNED_ZERO = 1 << 29  # is added to a word that may be negative; a word of 0 is then "not known"
PARTS = 3_600_000  # mAs in an Ah, and mJ in a Wh
# Each counter is two words: whole Ah or Wh, and then the parts of the next one.
_COUNTERS = ("charge_in_ah", "charge_out_ah", "energy_in_wh", "energy_out_wh")
HEAD = (
    *(name + part for name in _COUNTERS for part in ("", "_parts")),
    "layout",  # the store's version times 256, plus the number of cells
    "running_s",
    "highest_level",
    "highest_cell",
    "highest_charge_ma",
    "highest_discharge_ma",
    "highest_dc",  # signed
    "cold_q10",  # the stored ESRs over those at 25 °C; 0 if their temperature is not known
    "snapshots",
    "snapshot_interval_h",
    "test_state",
    "test_cell",
    "tested_s",  # running_s at the end of the last test, plus 1
    "balancer_q12",  # its true current over the nominal one; 0 until a load has shown it
    "loaded",  # 1 if a load has given capacitances since the last test
    "test_outcome",
    # What the learned values rest on: 2**29, a digest of the settings, and in the lowest RISE_BITS the
    # capacitance's rise in percent plus 1, where that has been learned.
    "basis",
)
COLUMNS = (
    "esr_bias",  # the part of the uncertainty that repeating a load does not shrink, in 0.01 %
    "capacitance_bias",
    "marks",  # above MEASURED_SHIFT: running_s when the ESR was last measured, over 2**6, plus 1
    "base_esr",  # in 0.1 µΩ at 25 °C, without the link
    "end_esr",  # with it
    "link_esr",
    "base_mf",  # at 70 % of rated voltage
    "end_mf",
    "leakage_ua",  # signed, and known only if the contactor was open
    "excess_ua",  # signed: over the median cell's
)
TEST_STATES = ("idle", "waiting_for_rest", "capacitance", "settling", "leakage", "resistor")
# Why the last test left figures out. All but "whole" and "unsteady" mean that it measured leakage alone.
TEST_OUTCOMES = ("whole", "contactor_open", "no_room", "no_current", "unsteady", "no_reserve")
# A cell that the user has "replaced" may be recharged although it looks empty. In one that was lately
# "recharged", charge still spreads.
MARKS = ("esr_shown", "capacitance_shown", "accepted", "replaced", "recharged")

CONSTANTS = {
    "snapshots": SNAPSHOTS,
    "rise_bits": RISE_BITS,
    "signed_zero": SIGNED_ZERO,
    "measured_shift": 6,
    "head_words": len(HEAD),
    "columns": len(COLUMNS),
    **{f"at_{name}": n for n, name in enumerate(HEAD) if not name.endswith("_parts")},
    **{f"column_{name}": n for n, name in enumerate(COLUMNS)},
    **{f"mark_{name}": 1 << n for n, name in enumerate(MARKS)},
    **{f"test_{name}": n for n, name in enumerate(TEST_STATES)},
    **{f"outcome_{name}": n for n, name in enumerate(TEST_OUTCOMES) if n},
}

Read = Callable[[int], int]  # from a word's number to the word, such as one `read_health` request


def _head(read: Read, name: str) -> int:
    return read(HEAD.index(name))


def _scaled(word: int, scale: float, zero: int = 0) -> float | None:
    return round((word - zero) * scale, 9) if word else None


def _expanded(packed: int) -> int:
    """A snapshot's values have 5 bits of exponent above 10 of mantissa."""
    return (packed & 0x3FF) << (packed >> 10)


def read_cell_count(read: Read) -> int:
    version, cells = divmod(_head(read, "layout"), 256)
    if version != HEALTH_ROW.version:
        raise FormatError(f"the health record has version {version}, not {HEALTH_ROW.version}")
    return cells


def read_lifetime(read: Read) -> dict[str, Any]:
    def counter(name: str) -> float:
        whole, parts = _head(read, name), _head(read, name + "_parts")
        later = _head(read, name)  # the parts may have carried between the first two reads
        return round(later + (parts / PARTS if later == whole else 0), 6)

    return {
        "running_h": round(_head(read, "running_s") / 3600, 4),
        **{name: counter(name) for name in _COUNTERS},
        "highest_cell_v": _scaled(_head(read, "highest_level"), 1e-4, 10_000),
        "highest_cell": _head(read, "highest_cell") or None,
        "highest_charge_a": _head(read, "highest_charge_ma") / 1000,
        "highest_discharge_a": _head(read, "highest_discharge_ma") / 1000,
        "highest_temperature_c": _scaled(_head(read, "highest_dc"), 0.1, SIGNED_ZERO),
    }


def read_test(read: Read) -> dict[str, Any]:
    """`tested_h` is the running time at which the last test ended, with that `outcome`."""
    tested_s = _head(read, "tested_s")
    return {
        "state": TEST_STATES[_head(read, "test_state")],
        "cell": _head(read, "test_cell") or None,
        "tested_h": _scaled(tested_s, 1 / 3600, 1),
        "outcome": TEST_OUTCOMES[_head(read, "test_outcome")] if tested_s else None,
        "balancer_share": _scaled(_head(read, "balancer_q12"), 1 / 4096),
    }


def read_cell(read: Read, cell: int, cells: int) -> dict[str, Any]:
    """`cell` counts from 1. ESRs hold at 25 °C, and capacitances at 70 % of rated voltage."""

    def word(column: str) -> int:
        return read(len(HEAD) + COLUMNS.index(column) * cells + cell - 1)

    base, link = word("base_esr"), word("link_esr")
    return {
        "cell": cell,
        "baseline_accepted": bool(word("marks") & CONSTANTS["mark_accepted"]),
        "baseline_esr_ohm": _scaled(base and base + link, 1e-7),
        "end_esr_ohm": _scaled(word("end_esr"), 1e-7),
        "link_ohm": _scaled(link, 1e-7),
        "baseline_capacitance_f": _scaled(word("base_mf"), 1e-3),
        "end_capacitance_f": _scaled(word("end_mf"), 1e-3),
        "leakage_a": _scaled(word("leakage_ua"), 1e-6, SIGNED_ZERO),
        "excess_leakage_a": _scaled(word("excess_ua"), 1e-6, SIGNED_ZERO),
    }


def read_history(read: Read, cells: int) -> list[dict[str, Any]]:
    """The snapshots, oldest first. Each is its running time in seconds, and a word for each cell."""
    history = []
    for number in range(min(_head(read, "snapshots"), SNAPSHOTS)):
        start = len(HEAD) + len(COLUMNS) * cells + number * (cells + 1)
        running_s, *words = (read(start + n) for n in range(cells + 1))
        history.append(
            {
                "running_h": round(running_s / 3600, 4),
                "esr_ohm": [_scaled(_expanded(word >> 15), 1e-7) for word in words],
                "capacitance_f": [_scaled(_expanded(word & 0x7FFF), 1e-3) for word in words],
            }
        )
    return history


def read_record(read: Read) -> dict[str, Any]:
    cells = read_cell_count(read)
    return {
        "lifetime": read_lifetime(read),
        "test": read_test(read),
        "cells": [read_cell(read, cell, cells) for cell in range(1, cells + 1)],
        "history": read_history(read, cells),
    }
