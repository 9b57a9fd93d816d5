"""Health records of cells that age by a known law."""

import numpy as np

from ultracap.health.record import NOT_YET
from ultracap_protocol import health

YEAR_H = 8766


def blank(_):
    return 0


def ageing_record(esr_rise, capacitance_loss, years=2.0, snapshots=12, noise=0.0, seed=0, cells=20):
    """The two laws take a cell's number and the years run, and give a share of the new cell's value.
    The ESR scatters by `noise`, and the capacitance by a third of it; half of that is common to all cells."""
    rng = np.random.default_rng(seed)
    numbers = range(1, cells + 1)
    new_ohm, new_f = 300e-6 * rng.uniform(0.95, 1.05, cells), 3000 * rng.uniform(0.95, 1.05, cells)

    def scattered(values, share):
        return (values * (1 + share * (rng.normal(size=cells) + rng.normal()) / 2**0.5)).tolist()

    history = [
        {
            "running_h": age * YEAR_H,
            "esr_ohm": scattered(new_ohm * [1 + esr_rise(n, age) for n in numbers], noise),
            "capacitance_f": scattered(new_f * [1 - capacitance_loss(n, age) for n in numbers], noise / 3),
        }
        for age in np.linspace(0, years, snapshots).tolist()
    ]
    return {
        "lifetime": health.read_lifetime(blank) | {"running_h": years * YEAR_H},
        "test": health.read_test(blank),
        "cells": [
            health.read_cell(blank, n, cells)
            | NOT_YET
            | {"baseline_esr_ohm": ohm, "end_esr_ohm": 2 * ohm}
            | {"baseline_capacitance_f": farads, "end_capacitance_f": 0.8 * farads}
            for n, ohm, farads in zip(numbers, new_ohm.tolist(), new_f.tolist(), strict=True)
        ],
        "history": history,
    }


def give_history(bench, record):
    """Writes the snapshots, baselines and running time into the firmware, in the protocol's form."""
    learned, cells = bench.target.firmware.storage.learned, len(record["cells"])

    def packed(value):
        exponent = max(round(value).bit_length() - 10, 0)
        return exponent << 10 | round(value) >> exponent

    head = {"running_s": 3600 * record["lifetime"]["running_h"], "snapshots": len(record["history"])}
    for name, word in (head | {"snapshot_interval_h": 1536}).items():
        learned.record[health.HEAD.index(name)] = round(word)
    for column, key, unit in (("esr", "esr_ohm", 1e-7), ("mf", "capacitance_f", 1e-3)):
        for n, cell in enumerate(record["cells"]):
            for kind, name in (("base", "baseline"), ("end", "end")):
                at = len(health.HEAD) + health.COLUMNS.index(f"{kind}_{column}") * cells + n
                learned.record[at] = round(cell[f"{name}_{key}"] / unit)
    words = []
    for shot in record["history"]:
        pairs = zip(shot["esr_ohm"], shot["capacitance_f"], strict=True)
        words += [
            round(3600 * shot["running_h"]),
            *(packed(r * 1e7) << 15 | packed(c * 1e3) for r, c in pairs),
        ]
    for at, word in enumerate(words, len(health.HEAD) + len(health.COLUMNS) * cells):
        learned.record[at] = word


def no_change(cell, years):
    return 0


def cell_7_doubles_in_five_years(cell, years):
    return years * (0.2 if cell == 7 else 0.05)
