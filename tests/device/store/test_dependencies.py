"""What becomes of learned values when a setting that they rest on changes."""

import pytest

from tests.support.firmware import board_with, level
from ultracap.settings_file import parse_table
from ultracap_hil.port import load
from ultracap_protocol import health
from ultracap_protocol.settings import SETTINGS

wire = load("common.wire")
BEFORE = {"module.cells": 2, "current.range_a": 400}


def taught(by_load=True):
    """Two cells of 2000 F and 500 µΩ with their baselines, a snapshot, and a day of age."""
    board = board_with(BEFORE)
    storage = load("store.storage").Storage(board)
    learned = storage.learned
    evidence = load("estimate.evidence").Evidence(learned)
    history = load("estimate.history").History(learned, True)
    for cell in range(2):
        evidence.add_capacitance(storage.settings, cell, 2_000_000, level(2.7), 50, 50, True)
        learned.record[learned.at(wire.COLUMN_BASE_MF, cell)] = 1_900_000
        if by_load:
            evidence.add(0, cell, 5000, 50, 50, 0, True)
            learned.record[learned.at(wire.COLUMN_BASE_ESR, cell)] = 5000
        learned.aged_s[cell] = 86_400
        history.note(cell, 5000, 1_900_000)
    history.end()
    learned.record[wire.AT_LOADED] = by_load
    storage.writer.file_all()
    return board, storage


def settings_with(storage, changes):
    steps = {SETTINGS[key].number: value for key, value in parse_table(changes).items()}
    return load("store.settings_file").changed(storage.settings, steps)


def after_a_restart(board):
    """Cell 1's capacitance, its baseline and snapshot, its ESR and baseline, and its age."""
    learned = load("store.storage").Storage(board).learned
    record = health.read_record(learned.record.__getitem__)
    cell, snapshots = record["cells"][0], record["history"] or [{"capacitance_f": [0]}]
    farads = (
        learned.capacitance_mf[0] / 1000,
        cell["baseline_capacitance_f"],
        snapshots[0]["capacitance_f"][0],
    )
    micro_ohms = (learned.esr_100nohm[0] / 10, 1e6 * (cell["baseline_esr_ohm"] or 0))
    return [value or 0 for value in (*farads, *micro_ohms, learned.aged_s[0])]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"fan.on_c": 30}, [2000, 1900, 1900, 500, 500, 86_400]),
        ({"current.range_a": 420}, [2100, 1995, 1995, 476.2, 476.2, 86_400]),
        ({"current.range_a": 600}, [0, 0, 0, 0, 0, 86_400]),
        ({"calibration.cell_1_gain": 1.05}, [1905, 1810, 1810, 525, 525, 86_400]),
        ({"cell.capacitance_rise_percent": 0}, [2000, 2000, 2000, 500, 500, 86_400]),
        ({"cell.life_temperature_c": 75}, [2000, 1900, 1900, 500, 500, 43_200]),
        ({"balancing.current_a": 2}, [2000, 1900, 1900, 500, 500, 86_400]),
        ({"cell.capacitance_f": 3000}, [0, 0, 0, 0, 0, 0]),
    ],
    ids=str,
)
def test_values_are_rescaled_or_dropped_with_their_setting(changes, expected):
    board, storage = taught()
    storage.store_settings(settings_with(storage, changes))
    assert after_a_restart(board) == pytest.approx(expected, rel=0.002)


@pytest.mark.parametrize(
    ("changes", "kept_f"), [({"balancing.current_a": 2}, 0), ({"current.range_a": 600}, 2000)]
)
def test_what_only_the_standstill_test_has_measured_rests_on_the_balancer(changes, kept_f):
    board, storage = taught(by_load=False)
    storage.store_settings(settings_with(storage, changes))
    assert after_a_restart(board)[0] == kept_f


def test_an_esr_from_the_cold_follows_the_curve_that_moved_it():
    """It was 1100 µΩ at -40 °C."""
    board, storage = taught()
    storage.learned.record[wire.AT_COLD_Q10] = round(2.2 * 1024)
    storage.store_settings(settings_with(storage, {"cell.cold_esr_percent": 275}))
    assert after_a_restart(board)[3] == pytest.approx(400, rel=0.002)


def test_a_power_cut_between_the_settings_and_the_learned_values_leaves_none_that_is_wrong():
    board, storage = taught()
    load("store.settings_file").save_settings(board, settings_with(storage, {"current.range_a": 420}))
    assert after_a_restart(board) == [0, 0, 0, 0, 0, 86_400]
