"""Rows that no capacitor could give are named and left out; what one can give stays."""

import numpy as np
import pytest

from ultracap.errors import InputError
from ultracap.readers.cell_test import read_cell_test
from ultracap.readers.drive_cycle import read_drive_cycle
from ultracap.readers.module_log import open_module_log
from ultracap.readers.options import ReadOptions
from ultracap.readers.profile import read_profile
from ultracap.readers.spectrum import read_spectrum

TIME, VOLTS, AMPS = range(3)


def discharge(rows=300):
    """25 F and 30 mΩ at 2 A, in 30 s."""
    time_s = np.arange(rows) * 30 / rows
    amps = -2.0 * (time_s >= 2)
    volts = 2.7 + np.cumsum(amps) * 30 / rows / 25 + 0.03 * amps
    return np.column_stack([time_s, (volts + np.random.default_rng(0).normal(0, 5e-4, rows)).round(4), amps])


@pytest.fixture
def saved(tmp_path):
    def save(table, header="time_s,voltage_v,current_a"):
        np.savetxt(tmp_path / "log.csv", table, "%.10g", ",", header=header, comments="")
        return tmp_path / "log.csv"

    return save


@pytest.mark.parametrize("rows", [slice(120, 121), slice(120, 123), slice(21, 22), slice(250, 251)])
@pytest.mark.parametrize(
    ("column", "garble"),
    [
        (VOLTS, lambda volts: volts - 1),
        (VOLTS, lambda volts: volts + 0.2),
        (VOLTS, lambda volts: (volts * 1e4).round()),
        (VOLTS, np.negative),
        (VOLTS, np.zeros_like),
    ],
)
def test_a_garbled_voltage_is_named_and_changes_nothing(cli, saved, rows, column, garble):
    table = discharge()
    table[rows, column] = garble(table[rows, column])
    outcome = cli("characterize", saved(table), "--json")
    assert outcome.json["capacitance_f"] == pytest.approx(25, rel=0.002)
    assert len(outcome.json["cycles"]) == 1
    assert "no capacitor could give" in outcome.err
    assert f" {rows.start + 2}" in outcome.err


@pytest.mark.parametrize("amps", [-200, 2, 0])
def test_so_is_a_current_that_the_voltage_does_not_answer(cli, saved, amps):
    table = discharge()
    table[120, AMPS] = amps
    outcome = cli("characterize", saved(table), "--json")
    assert outcome.json["capacitance_f"] == pytest.approx(25, rel=0.002)
    assert "could give (line 122)" in outcome.err


@pytest.mark.parametrize("row", [0, 2047, 2048, 4999])
@pytest.mark.parametrize("volts", [18317, 9.3])
def test_at_the_ends_and_between_chunks(saved, row, volts):
    table, notes = discharge(5000), []
    table[row, VOLTS] = volts
    test = read_cell_test(saved(table), ReadOptions(note=notes.append))
    assert test.voltage_v.tolist() == np.delete(table[:, VOLTS], row).tolist()
    assert f"(line {row + 2})" in notes[0]


@pytest.mark.parametrize("rows", [slice(30, None, 3), slice(30, 90), slice(30, None)])
def test_too_many_are_refused_with_the_first(cli, saved, rows):
    table = discharge()
    table[rows, VOLTS] = (table[rows, VOLTS] * 1e4).round()
    outcome = cli("characterize", saved(table))
    assert outcome.code == 2
    assert "line 32: the first of" in outcome.err


def test_a_short_pulse_that_the_voltage_answers_stays(saved):
    table = discharge()
    table[100, AMPS], table[100, VOLTS] = -20, table[100, VOLTS] - 0.54
    table[100:, VOLTS] -= 0.072
    assert len(read_cell_test(saved(table)).time_s) == 300
    with open_module_log(saved(table)) as log:
        assert len(next(log.chunks()).time_s) == 300


@pytest.mark.parametrize(("column", "value"), [(VOLTS, 0.83), (VOLTS, 18317), (AMPS, -200)])
def test_a_module_log_loses_the_row_too(saved, column, value):
    table, notes = discharge(), []
    table[120, column] = value
    with open_module_log(saved(table), ReadOptions(note=notes.append)) as log:
        [samples] = log.chunks()
    assert 122 not in samples.lines and len(samples.lines) == 299
    assert "(line 122)" in notes[0]


def test_in_a_module_log_a_fault_of_two_rows_reaches_the_firmware(saved):
    table = discharge()
    table[120:122, VOLTS] = 3.1
    with open_module_log(saved(table)) as log:
        assert next(log.chunks()).cell_v.max() == 3.1


def test_a_time_that_leaps_ahead_is_the_row_named(saved):
    table = discharge()
    table[120, TIME] = 120
    with pytest.raises(InputError, match="line 122: time leaps ahead"):
        read_cell_test(saved(table))


@pytest.mark.parametrize("row", [0, 20, 39])
def test_a_spectrum(saved, row):
    hertz, notes = np.logspace(3, -2, 40), []
    table = np.column_stack([hertz, np.full(40, 0.03), -1 / (2 * np.pi * hertz * 25)])
    table[row, 1] = 300
    spectrum = read_spectrum(
        saved(table, "frequency_hz,z_real_ohm,z_imag_ohm"), ReadOptions(note=notes.append)
    )
    assert spectrum.impedance_ohm.real.tolist() == [0.03] * 39
    assert f"(line {row + 2})" in notes[0]


def test_a_drive_cycle(saved):
    table, notes = np.column_stack([np.arange(20), np.arange(20) * 1.1]), []
    table[9, 1] = 99
    cycle = read_drive_cycle(saved(table, "time_s,speed_m_s"), ReadOptions(note=notes.append))
    assert cycle.length_m == pytest.approx(1.1 * 19**2 / 2)
    assert "(line 11)" in notes[0]


def test_a_profile_keeps_the_row_and_names_it(saved):
    table, notes = discharge()[:, [TIME, AMPS]], []
    table[120, 1] = -200
    assert read_profile(saved(table, "time_s,current_a"), ReadOptions(note=notes.append)).values.min() == -200
    assert "line 122 is 100 times" in notes[0]
