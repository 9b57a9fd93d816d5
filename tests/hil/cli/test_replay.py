import re

import numpy as np
import pytest

from ultracap_hil.replay.pace import Pace
from ultracap_hil.targets.cpython import CPythonTarget

FARADS, OHMS = np.array([1900, 2100.0]), np.array([500e-6, 600e-6])


def write_log(path, rate_hz=100, duration_s=40, change=None, start_s=0, cells=2):
    """Ideal cells under a current that is smooth enough for any of the sample rates."""
    times_s = np.arange(0, duration_s, 1 / rate_hz)
    driven_s = np.maximum(times_s - 4, 0)
    current_a, charge_c = 150 * np.sin(driven_s), 150 * (1 - np.cos(driven_s))
    volts = 2 + np.outer(charge_c, 1 / np.resize(FARADS, cells)) + np.outer(current_a, np.resize(OHMS, cells))
    table = np.column_stack([times_s + start_s, current_a, volts, np.full(len(times_s), 25)])
    if change:
        table = change(table)
    header = ",".join(["time_s", "current_a", *(f"cell_{n + 1}_v" for n in range(cells)), "temperature_c"])
    np.savetxt(path, table, "%.6f", ",", header=header, comments="")
    return path


def setting(column, value, *spans_s):
    def change(table):
        for start_s, end_s in spans_s:
            table[(table[:, 0] >= start_s) & (table[:, 0] < end_s), column] = value
        return table

    return change


def assert_estimates(result, cells=2):
    assert [cell["esr_ohm"] for cell in result["cells"]] == pytest.approx(np.resize(OHMS, cells), rel=0.01)
    assert [cell["capacitance_f"] for cell in result["cells"]] == pytest.approx(
        np.resize(FARADS, cells), rel=0.01
    )
    assert result["events"] == []


@pytest.mark.parametrize("rate_hz", [5, 33, 100, 128, 1000])
def test_any_sample_rate_gives_the_same_cells(cli, tmp_path, rate_hz):
    assert_estimates(cli("replay", write_log(tmp_path / "log.csv", rate_hz, start_s=1.7e9), "--json").json)


def test_31_cells_and_a_log_that_ends_in_mid_window(cli, tmp_path):
    assert_estimates(
        cli("replay", write_log(tmp_path / "log.csv", duration_s=15, cells=31), "--json").json, 31
    )


def test_no_estimate_spans_a_gap(cli, tmp_path):
    log = write_log(tmp_path / "log.csv", change=lambda table: np.delete(table, slice(1500, 1800), axis=0))
    assert_estimates(cli("replay", log, "--json").json)


def test_micropython_gives_the_same_document(cli, tmp_path):
    log = write_log(tmp_path / "log.csv", duration_s=50, change=setting(1, 390, (45, 46)))
    assert cli("replay", log, "--target", "micropython", "--json").json == cli("replay", log, "--json").json


@pytest.mark.parametrize(
    ("column", "value", "kind", "cell"),
    [
        (3, 2.9, "overvoltage", 2),
        (2, -0.3, "reverse_voltage", 1),
        (1, -500, "overcurrent", None),
        (4, 70, "overtemperature", None),
        (2, 0, "open_wire", 1),
    ],
)
def test_a_fault_is_one_event_each_time_it_sets_in(cli, tmp_path, column, value, kind, cell):
    log = write_log(
        tmp_path / "log.csv", duration_s=5, start_s=100, change=setting(column, value, (101, 102), (103, 104))
    )
    events = [event for event in cli("replay", log, "--json").json["events"] if event["kind"] == kind]
    assert [event["cell"] for event in events] == [cell, cell]
    assert [int(event["time_s"]) for event in events] == [101, 103]


def test_a_limit_can_be_set(cli, tmp_path):
    result = cli(
        "replay",
        write_log(tmp_path / "log.csv", duration_s=8),
        "--set",
        "protection.overcurrent_a=100",
        "--json",
    )
    assert result.json["events"][0]["kind"] == "overcurrent"


def test_a_log_at_rest_gives_voltages_and_no_estimates(cli, tmp_path):
    log = write_log(tmp_path / "log.csv", duration_s=3)
    cell = cli("replay", log, "--json").json["cells"][0]
    assert [cell[key] for key in ("voltage_v", "esr_ohm", "esr_code", "capacitance_f", "weak")] == [
        2,
        None,
        None,
        None,
        False,
    ]
    assert "no estimate" in cli("replay", log).out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--set", "cell.rated=2"], "cell.rated_v"),
        (["--set", "cell.rated_v=3.5"], "3.0 V"),
        (["--set", "module.cells=5"], "2 cells"),
    ],
)
def test_bad_settings_are_named(cli, tmp_path, words, cause):
    result = cli("replay", write_log(tmp_path / "log.csv", duration_s=1), *words)
    assert (result.code, result.out) == (2, "")
    assert cause in result.err


def test_a_log_too_slow_for_estimates_still_gives_its_events(cli, tmp_path):
    rows = [f"{3600 * hour},0,{2.9 if hour == 5000 else 2.5}" for hour in range(8760)]
    (tmp_path / "year.csv").write_text("\n".join(["time_s,current_a,cell_1_v", *rows[4900:5100]]))
    outcome = cli("replay", tmp_path / "year.csv", "--json")
    [trip] = (event for event in outcome.json["events"] if event["kind"] == "overvoltage")
    assert trip["time_s"] == pytest.approx(3600 * (4999 + 0.35 / 0.4), abs=2)
    assert "3600 s apart give no estimates" in outcome.err


def pulses(path, interval_s, farads=(100, 100, 80), ohms=(0.01, 0.01, 0.02), amps=5, pulse_s=6, start_v=2):
    """Rest, discharge, rest, charge, five times. Each step comes just before a row."""
    rows = round(pulse_s / interval_s)
    current_a = np.append(0, np.tile(np.repeat([0, -amps, 0, amps], rows), 5))
    volts = start_v + np.outer(np.cumsum(current_a) * interval_s, 1 / np.array(farads))
    table = np.column_stack(
        [interval_s * np.arange(len(volts)), current_a, volts + np.outer(current_a, ohms)]
    )
    table[:, 2:] -= np.outer(current_a * interval_s, 1 / np.array(farads))
    header = ",".join(["time_s", "current_a", *(f"cell_{n + 1}_v" for n in range(len(farads)))])
    np.savetxt(path, table, "%.4f", ",", header=header, comments="")
    return path


SHEET = ("--set", "cell.capacitance_f=100", "--set", "cell.esr_ohm=0.01")


def column(result, key):
    return [cell[key] for cell in result["cells"]]


def test_a_coarse_log_says_how_far_its_esr_is_open(cli, tmp_path):
    outcome = cli("replay", pulses(tmp_path / "log.csv", 1), *SHEET, "--json")
    assert column(outcome.json, "capacitance_f") == pytest.approx([100, 100, 80], rel=0.015)
    errors = np.subtract(column(outcome.json, "esr_ohm"), (0.01, 0.01, 0.02))
    assert (np.abs(errors) < 2.1 * np.array(column(outcome.json, "esr_uncertainty_ohm"))).all()
    assert "1 s apart leave the ESR open by ± 6.2" in outcome.err


def test_a_row_every_11_s_gives_the_capacitance(cli, tmp_path):
    log = pulses(tmp_path / "log.csv", 11, (400, 400, 320), amps=2, pulse_s=110)
    result = cli(
        "replay", log, "--set", "cell.capacitance_f=400", "--set", "cell.esr_ohm=0.01", "--json"
    ).json
    assert column(result, "capacitance_f") == pytest.approx([400, 400, 320], rel=0.015)


def test_a_managers_row_of_zeros_changes_nothing(cli, tmp_path):
    log = pulses(tmp_path / "log.csv", 0.2, farads=(100, 100, 75), pulse_s=3)
    lines = log.read_text().splitlines()
    lines[50] = ",".join([*lines[50].split(",")[:2], "0", "0", "0"])
    log.write_text("\n".join(lines))
    outcome = cli("replay", log, *SHEET, "--json")
    assert column(outcome.json, "capacitance_f") == pytest.approx([100, 100, 75], rel=0.005)
    assert column(outcome.json, "worn_out") == [False, False, True]
    assert "line 51" in outcome.err


def test_an_event_of_a_log_with_dates_is_printed_with_its_date(cli, tmp_path):
    rows = [f"03/25/2024 02:00:{second:02d} PM,0,{2.5 + 0.5 * (second > 9)}" for second in range(20)]
    (tmp_path / "log.csv").write_text("\n".join(["Time,current_a,cell_1_v", *rows]))
    assert re.search(r"2024-03-25 14:00:\d\d.\d\d +overvoltage ", cli("replay", tmp_path / "log.csv").out)


def test_lithium_cells_replay_without_estimates_or_a_temperature(cli, tmp_path):
    log = pulses(tmp_path / "log.csv", 1, farads=(9000,) * 3, amps=1, start_v=3.9)
    outcome = cli("replay", log, "--set", "module.chemistry=lithium_ion", "--json")
    assert (outcome.json["events"], column(outcome.json, "capacitance_f")) == ([], [None] * 3)
    assert "get no estimates" in outcome.err
    assert "no temperature" in outcome.err


def test_a_stack_is_not_shown_as_one_clamped_cell(cli, tmp_path):
    outcome = cli("replay", pulses(tmp_path / "log.csv", 0.2, (25,), (0.04,), start_v=8))
    assert outcome.code == 2
    assert re.search(r"reads 7.\d+ V, beyond one cell's range.*characterize", outcome.err, re.S)


def test_a_capacitance_beyond_the_controllers_message_is_shown_whole(cli, tmp_path):
    log = pulses(tmp_path / "log.csv", 0.2, (18000, 20000), (1e-4, 1e-4), amps=300)
    result = cli(
        "replay", log, "--set", "cell.capacitance_f=15000", "--set", "cell.esr_ohm=1e-4", "--json"
    ).json
    assert column(result, "capacitance_f") == pytest.approx([18000, 20000], rel=0.005)
    assert all(column(result, "capacitance_uncertainty_f") + column(result, "capacitance_at_v"))


@pytest.mark.parametrize(("place", "value", "kind"), [(1, -900, "overcurrent"), (3, 7, "overvoltage")])
def test_an_event_beyond_the_firmwares_range_has_the_logs_value(cli, tmp_path, place, value, kind):
    log = write_log(tmp_path / "log.csv", duration_s=3, change=setting(place, value, (2, 3)))
    outcome = cli("replay", log, "--json")
    assert [event["value"] for event in outcome.json["events"] if event["kind"] == kind] == [value]
    assert outcome.json["cells"][1]["voltage_v"] == (7 if place == 3 else pytest.approx(2, abs=0.01))
    assert f"reaches {abs(value)}" in outcome.err


def test_a_pulse_between_a_slow_logs_rows_counts_with_its_charge(cli, tmp_path):
    """A tester logs every 2 s, and faster while a pulse of 1 s lasts."""
    starts_s = 20.5 + 20 * np.arange(12)
    times_s = np.union1d(np.arange(0, 260, 2), starts_s[:, None] + [-0.01, 0, 0.99, 1])
    since_s = times_s[:, None] - starts_s
    signs = (-1) ** np.arange(12)
    current_a = 20 * (((since_s > -0.005) & (since_s < 0.995)) @ signs)
    volts = 2 + 20 * (np.clip(since_s + 0.005, 0, 1) @ signs) / 100 + 0.01 * current_a
    table = np.column_stack([times_s, current_a, volts])
    np.savetxt(tmp_path / "log.csv", table, "%.4f", ",", header="time_s,current_a,cell_1_v")
    [cell] = cli("replay", tmp_path / "log.csv", *SHEET, "--json").json["cells"]
    assert cell["capacitance_f"] == pytest.approx(100, rel=0.02)


def wandering(path, seed, lithium, rows):
    """Three cells, a current and a temperature that linger near their limits and cross them at any pace."""
    random = np.random.default_rng(seed)
    volts = (
        (1.9, 2.79, 2.81, 3.6, 4.19, 4.23, 4.26, 4.4) if lithium else (-0.2, 1, 2.4, 2.67, 2.73, 2.86, 3.1)
    )
    amps = (0, 0, 1, 1.5, -5, -19, -30) if lithium else (0, 0, 100, 355, 365, -370, -500)
    held = [np.repeat(random.choice(each, rows), 2)[:rows] for each in (amps, volts, (-5, 1, 25, 54, 56, 66))]
    cell_v = held[1][:, None] + random.normal(0, 0.02, (rows, 3)) - 0.5 * (random.random((rows, 3)) < 0.1)
    times_s = np.cumsum(random.choice((0.4, 1, 2, 4), rows))
    header = "time_s,current_a,cell_1_v,cell_2_v,cell_3_v,temperature_c"
    np.savetxt(path, np.column_stack([times_s, held[0], cell_v, held[2]]), "%.4f", ",", header=header)
    return path


@pytest.mark.parametrize("chemistry", ["capacitor", "lithium_ion"])
@pytest.mark.parametrize(
    ("seeds", "rows"), [([0], 24), pytest.param(range(1, 21), 100, marks=pytest.mark.long)]
)
def test_leaving_out_cycles_changes_no_event(cli, tmp_path, monkeypatch, chemistry, seeds, rows):
    for seed in seeds:
        log = wandering(tmp_path / "log.csv", seed, chemistry != "capacitor", rows)
        words = ("replay", log, "--set", f"module.chemistry={chemistry}", "--current-sign", "charge-positive")
        words += ("--skip-bad-rows",)  # some of its leaps are more than a capacitor could make
        quick = cli(*words, "--json").json["events"]
        with monkeypatch.context() as patch:
            patch.setattr(Pace, "cycles", lambda _, part: np.arange(part.first, part.cycles[-1] + 1))
            whole = cli(*words, "--json").json["events"]
        # The ESR follows the temperature once in each second of the cycles that are run. A cell's reading
        # allows for it, and a current past the sensor's range is judged by it.
        for event in whole:
            if event["unit"] == "V":
                event["value"] = pytest.approx(event["value"], abs=0.001)
            elif event["kind"] == "overcurrent" and abs(event["value"]) > 400:
                event["time_s"] = pytest.approx(event["time_s"], abs=0.015)
                event["value"] = pytest.approx(event["value"], abs=8)  # what the steepest ramp moves in that
        assert quick == whole, f"seed {seed}"
        assert len(quick) > 8


def test_a_quiet_slow_log_takes_about_one_cycle_a_row(cli, tmp_path, monkeypatch):
    steps, step = [], CPythonTarget.step
    monkeypatch.setattr(CPythonTarget, "step", lambda target: steps.append(step(target)))
    assert cli("replay", pulses(tmp_path / "log.csv", 10, amps=0.5, pulse_s=100), *SHEET).code == 0
    assert len(steps) < 3 * 201


def test_micropython_gives_the_same_document_of_a_slow_log(cli, tmp_path):
    words = ("replay", pulses(tmp_path / "log.csv", 1, start_v=2.8), *SHEET, "--json")
    assert cli(*words, "--target", "micropython").json == cli(*words).json


@pytest.mark.parametrize("timed", [True, False])
def test_a_log_of_the_stack_alone_gives_the_mean_cell(cli, tmp_path, timed):
    amps = np.tile(np.repeat([0, -20, 0, 20], 30), 5)
    stack_v = 6 * (2.3 + (np.cumsum(amps) - amps / 2) / 10 / 348 + 0.0033 * amps)
    stack_v[-25:] = 6 * 2.9
    columns = {"time_s": np.arange(600) / 10} if timed else {}
    columns |= {"voltage_v": stack_v, "current_a": amps}
    path = tmp_path / "log.csv"
    np.savetxt(path, np.transpose(list(columns.values())), "%.4f", ",", header=",".join(columns))
    words = ["--set=cell.capacitance_f=350", "--set=cell.esr_ohm=0.0033", *["--sample-rate=10"] * (not timed)]
    assert "module.cells=N" in cli("replay", path, *words).err
    result = cli("replay", path, *words, "--set=module.cells=6", "--json").json
    assert result["stack_only"]
    assert result["cells"][0]["capacitance_f"] == pytest.approx(348, rel=0.02)
    assert result["cells"][0]["esr_ohm"] == pytest.approx(0.0033, rel=0.03)
    assert [event["cell"] for event in result["events"] if event["kind"] == "overvoltage"] == [None]


@pytest.mark.parametrize(("amps", "seconds"), [(0.1, 20), (4, 11), (12, 3)])
def test_one_clean_step_gives_an_esr_with_its_uncertainty_at_any_rate(cli, tmp_path, amps, seconds):
    times_s = np.arange(-30, 100 * seconds) / 100
    current_a, drawn_c = -amps * (times_s >= 0), amps * np.maximum(times_s + 0.005, 0)
    charge_c = 20 * 2.7 + 4 * 2.7**2 / 2 - drawn_c  # dQ/dU is 20 F + 4 F/V
    volts = (np.sqrt(400 + 8 * charge_c) - 20) / 4 + 0.02 * current_a
    table = np.column_stack(
        [times_s, current_a, volts + np.random.default_rng(0).normal(0, 3e-4, len(volts))]
    )
    np.savetxt(tmp_path / "log.csv", table, "%.5f", ",", header="time_s,current_a,cell_1_v")
    words = ["--set=cell.capacitance_f=25", "--set=cell.esr_ohm=0.025", "--json"]
    [cell] = cli("replay", tmp_path / "log.csv", *words).json["cells"]
    assert 0 < cell["esr_uncertainty_ohm"] < 0.002
    assert cell["esr_ohm"] == pytest.approx(0.02, abs=3 * cell["esr_uncertainty_ohm"])
