import re

import numpy as np
import pytest

from ultracap.design.characterize import characterize

REAL = {
    "C_A3_DUT1_V2_Kyocera": (27.34, 0.0296),
    "C_A4_DUT1_V1_EATON": (25.83, 0.0187),
    "C_A4_DUT1_V1_Maxwell": (26.50, 0.0259),
    "C_A4_DUT1_V1_WuerthElektronik": (29.09, 0.0299),
    "C_B1_DUT1_V1_Kyocera": (27.25, 0.0221),
    "C_B1_DUT1_V1_Vishay": (27.53, 0.0282),
}
OHM = 0.02
IEC = [(0, 5), (-2, 35)]
CYCLES = [(0, 2), *[(2, 20), (-2, 20)] * 3]


@pytest.fixture
def log(tmp_path):
    """A cell of `farad + rise * U` behind 20 mΩ, driven through (amperes, seconds) steps at 50 Hz."""

    def write(steps, start_v=2.7, farad=30.0, rise=0.0, noise=0.0, logged=np.positive, name="log.csv"):
        random = np.random.default_rng(0)
        amps = np.concatenate([np.broadcast_to(current, round(50 * seconds)) for current, seconds in steps])
        charge = farad * start_v + rise * start_v**2 / 2 + np.cumsum(amps) / 50
        volts = 2 * charge / (farad + np.sqrt(farad**2 + 2 * rise * charge)) + OHM * amps
        columns = {
            "time_s": np.arange(len(amps)) / 50,
            "voltage_v": volts + random.normal(0, noise, len(amps)),
        }
        if logged:
            columns["current_a"] = logged(amps) + random.normal(5 * noise, 10 * noise, len(amps))
        np.savetxt(
            tmp_path / name, np.transpose(list(columns.values())), "%.6f", ",", header=",".join(columns)
        )
        return tmp_path / name

    return write


@pytest.mark.parametrize("name", REAL)
def test_real_cells_as_saved(cli, real_data, name):
    result = cli("characterize", real_data / "discharge" / f"{name}_25F_cut.csv", "--json").json
    assert result["capacitance_f"] == pytest.approx(REAL[name][0], rel=0.01)
    assert result["esr_ohm"] == pytest.approx(REAL[name][1], rel=0.08)


@pytest.mark.parametrize("name", REAL)
def test_real_cells_with_the_set_current_in_every_row(cli, real_data, tmp_path, name):
    lines = (real_data / "discharge" / f"{name}_25F_cut.csv").read_text().splitlines()
    stated = dict(line.split(",") for line in lines[:25] if line)
    rows = [f"{line.rpartition(',')[0]},-{stated['I_dc']}" for line in lines[26:]]
    (tmp_path / "log.csv").write_text("\n".join(["time_s,voltage_v,current_a", *rows]))
    result = cli("characterize", tmp_path / "log.csv", "--json").json
    assert result["capacitance_f"] == pytest.approx(REAL[name][0], rel=0.01)
    assert result["esr_ohm"] == pytest.approx(REAL[name][1], rel=0.1)


def test_takes_nothing_from_the_results_in_a_real_header(cli, real_data, tmp_path):
    path = real_data / "discharge" / "C_A4_DUT1_V1_Maxwell_25F_cut.csv"
    lines = path.read_text().splitlines()
    (tmp_path / path.name).write_text("\n".join(["U_R;3,0", "I_dc;3,0", *lines[25:]]))
    assert (
        cli("characterize", tmp_path / path.name, "--json").json == cli("characterize", path, "--json").json
    )


@pytest.mark.parametrize("noise", [0, 0.001])
@pytest.mark.parametrize(
    ("steps", "start_v"),
    [
        pytest.param(IEC, 2.7, id="discharge"),
        pytest.param([(2, 30), (0, 60), (-2, 35), (0, 20)], 0.7, id="charge, rest, discharge, rest"),
        pytest.param([(2, 30), (2 * np.exp(-np.arange(5000) / 30), 100), (-2, 35)], 0.66, id="hold"),
        pytest.param([(0, 5), (np.linspace(0, -2, 10), 0.2), (-2, 35)], 2.7, id="soft start"),
        pytest.param([(-2, 35), (0, 10)], 2.7, id="starts under load"),
        pytest.param([(0, 5), (2, 35)], 0.2, id="charge only"),
        pytest.param(CYCLES, 1.35, id="cycles"),
    ],
)
def test_finds_a_known_cell(cli, log, steps, start_v, noise):
    result = cli("characterize", log(steps, start_v, noise=noise), "--rated-voltage", 2.7, "--json").json
    assert result["capacitance_f"] == pytest.approx(30, rel=0.005)
    assert result["esr_ohm"] == pytest.approx(OHM, rel=0.04)


def test_capacitance_follows_the_voltage(cli, log):
    result = cli("characterize", log(IEC, farad=24, rise=4), "--json").json
    assert result["capacitance_f"] == pytest.approx(24 + 4 * 0.6 * 2.7, rel=0.01)
    assert len(result["capacitance_over_voltage"]) >= 6
    for point in result["capacitance_over_voltage"]:
        assert point["capacitance_f"] == pytest.approx(24 + 4 * (point["voltage_v"] + 2 * OHM), rel=0.002)


def test_each_cycle_has_its_efficiency(cli, log):
    cycles = cli("characterize", log(CYCLES, 1.35), "--json").json["cycles"]
    mean_v = 1.35 + 2 * 20 / 30 / 2
    expected = 100 * (mean_v - 2 * OHM) / (mean_v + 2 * OHM)
    assert [cycle["efficiency_percent"] for cycle in cycles] == pytest.approx([expected] * 3, abs=0.1)


def test_a_first_charge_from_empty_has_no_efficiency(cli, log):
    [cycle] = cli("characterize", log([(2, 40), (-2, 20)], 0), "--json").json["cycles"]
    assert cycle["efficiency_percent"] is None


@pytest.mark.parametrize(("steps", "start_v"), [(IEC, 2.7), (CYCLES, 1.35)])
@pytest.mark.parametrize(
    ("logged", "flag", "value"),
    [
        (None, "--current", 2),
        (np.negative, "--current-sign", "discharge-positive"),
        (np.abs, "--current-sign", "unsigned"),
    ],
)
def test_a_missing_or_wrong_sign_is_settled_by_the_flag_named(cli, log, steps, start_v, logged, flag, value):
    path = log(steps, start_v, noise=0.0005, logged=logged)
    unflagged = cli("characterize", path)
    assert unflagged.code == (0 if logged else 2)
    assert flag in unflagged.err
    result = cli("characterize", path, flag, value, "--json").json
    assert result["capacitance_f"] == pytest.approx(30, rel=0.005)
    assert result["esr_ohm"] == pytest.approx(OHM, rel=0.04)


@pytest.mark.parametrize("logged", [np.positive, None])
@pytest.mark.parametrize("noise", [0, 0.001])
def test_without_a_step_the_esr_is_unknown(cli, log, logged, noise):
    path = log([(-2, 35)], noise=noise, logged=logged)
    outcome = cli("characterize", path, "--json", *["--current", 2] * (not logged))
    assert outcome.json["esr_ohm"] is None
    assert "no ESR" in outcome.err


@pytest.mark.parametrize("steps", [[(0, 10)], [(0, 1), (-2, 0.04)], [(-2, 0.02)]])
def test_refuses_a_log_without_a_test(cli, log, steps):
    outcome = cli("characterize", log(steps))
    assert outcome.code == 2
    assert "no constant-current" in outcome.err


def test_several_logs_give_a_list_that_group_reads(cli, log, tmp_path):
    logs = [log(IEC, farad=farad, name=f"={farad}.csv") for farad in (29, 30, 32, 33)]
    listed = tmp_path / "cells.csv"
    outcome = cli("characterize", *logs, "--cell-list", listed)
    assert outcome.out == listed.read_text(encoding="utf-8-sig")
    groups = cli("group", listed, "--series", 2, "--parallel", 2, "--json").json["groups"]
    assert [group["cells"] for group in groups] == [["=33", "=29"], ["=32", "=30"]]


def test_prints_a_table_and_plots_but_never_over_its_input(cli, log, tmp_path):
    path = log(CYCLES, 1.35, name="$^$.csv")
    printed = cli("characterize", path, "--plot", tmp_path / "cell.svg").out
    assert re.match(r"Capacitance 30.000 ± 0.001 F, ESR 20.\d+ ± 0.\d+ mΩ", printed)
    assert "dQ/dU" in (tmp_path / "cell.svg").read_text()
    assert "is an input too" in cli("characterize", path, "--cell-list", path).err


def write(path, **columns):
    np.savetxt(path, np.transpose(list(columns.values())), "%.6f", ",", header=",".join(columns), comments="")
    return path


@pytest.mark.parametrize("shares", [(0.3,), (0.1, 0.6), (0.05, 0.2, 0.5, 0.8)])
@pytest.mark.parametrize("rest_rows", [1, 50])
@pytest.mark.parametrize("logged", ["measured", "set", "none"])
def test_a_load_that_takes_several_samples_to_come_on(cli, tmp_path, shares, rest_rows, logged):
    amps = -2 * np.concatenate([np.zeros(rest_rows), shares, np.ones(3000)])
    volts = 2.7 + np.cumsum(amps) / 100 / 30 + OHM * amps
    current = {"measured": {"current_a": amps}, "set": {"current_a": -2.0 * (amps < 0)}, "none": {}}[logged]
    path = write(tmp_path / "log.csv", time_s=np.arange(len(amps)) / 100, voltage_v=volts, **current)
    result = cli("characterize", path, "--json", *["--current", 2] * (not current)).json
    assert result["esr_ohm"] == pytest.approx(OHM, rel=0.06)


def test_a_leaking_cells_triangle_has_a_step_of_both_currents(cli, tmp_path):
    """10 F and 200 mΩ with 3.3 Ω across, at ± 1 A, and only the voltage logged."""
    up_s, down_s = np.arange(1, 235) / 5, np.arange(298) / 20 + 0.001
    inner_v = 3.3 * (1 - np.exp(-up_s / 33))
    volts = np.append(inner_v + 0.2, (inner_v[-1] + 3.3) * np.exp(-down_s / 33) - 3.3 - 0.2)
    path = write(tmp_path / "log.csv", time_s=np.append(up_s, up_s[-1] + down_s), voltage_v=volts)
    outcome = cli("characterize", path, "--current", 1, "--json")
    assert outcome.json["esr_ohm"] == pytest.approx(0.2, rel=0.02)
    assert "step of current as 2 A" in outcome.err
    assert "the cell leaks" in outcome.err


def test_a_charge_without_a_logged_current(cli, log):
    outcome = cli("characterize", log([(0, 2), (2, 35)], 0.2, logged=None), "--current", "2A", "--json")
    assert (outcome.json["capacitance_f"], outcome.json["esr_ohm"]) == pytest.approx((30, OHM), rel=0.03)
    assert "took it for a charge" in outcome.err


def test_a_discharge_through_a_resistor_is_called_that_and_measured(cli, tmp_path):
    time_s = np.arange(-10, 600) / 10
    volts = np.where(time_s > 0, 2.7 * 2 / 2.05 * np.exp(-(time_s - 0.05) / 20.5), 2.7)
    path = write(tmp_path / "log.csv", time_s=time_s, voltage_v=volts)
    assert (
        "through a resistor (give it with --resistance)" in cli("characterize", path, "--current", 1.35).err
    )
    outcome = cli("characterize", path, "--resistance", "2ohm", "--json")
    assert (outcome.json["capacitance_f"], outcome.json["esr_ohm"]) == pytest.approx((10, 0.05), rel=0.005)
    assert "curve" not in outcome.err


def test_a_constant_current_does_not_suit_a_resistor(cli, log):
    assert "does not suit a resistor" in cli("characterize", log(IEC, logged=None), "--resistance", 1).err


@pytest.mark.parametrize("current", [{}, {"current_a": np.zeros(73)}])
def test_a_self_discharge_gives_the_leakage(cli, tmp_path, current):
    hours = np.arange(73)
    volts = (2.7 * np.exp(-3600 * hours / (10 * 100e3))).round(4)
    path = write(tmp_path / "log.csv", time_h=hours, voltage_v=volts, **current)
    assert "2.700 to 2.083 V in 72 h, time constant 277." in cli("characterize", path).out
    rest = cli("characterize", path, "--capacitance", "10F", "--json").json["self_discharge"]
    assert (rest["leakage_ohm"], rest["leakage_a"]) == pytest.approx((100e3, 2.0835 / 100e3), rel=0.001)


def test_the_uncertainties_cover_the_errors():
    random, errors = np.random.default_rng(0), []
    time_s = np.arange(400) / 10
    for _ in range(60):
        loaded_s = np.maximum(time_s - random.uniform(4.9, 5), 0)
        amps = -2.0 * (loaded_s > 0)
        volts = 2.7 - 2 * loaded_s / 30 + OHM * amps + random.normal(0, 0.002, 400)
        found = characterize(time_s, volts, amps + random.normal(0, 0.005, 400), 2.7)
        errors.append(
            (
                (found.capacitance_f - 30) / found.capacitance_uncertainty_f,
                (found.esr_ohm - OHM) / found.esr_uncertainty_ohm,
            )
        )
    assert np.sqrt(np.mean(np.square(errors), axis=0)) == pytest.approx([1, 1], abs=0.4)


def fading(path, farads, amps=None):
    """Cycles between 0 and 1 V behind 200 mΩ, a hundred rows each way."""
    amps = amps or [0.1] * len(farads)
    steps_s = np.repeat(np.divide(farads, amps) / 100, 200)
    current_a = np.concatenate([np.repeat([each, -each], 100) for each in amps])
    volts = np.cumsum(np.sign(current_a)) / 100 + 0.2 * current_a
    return write(path, time_s=np.cumsum(steps_s), voltage_v=volts, current_a=current_a)


def test_a_cycling_tests_result_is_its_fade(cli, tmp_path):
    path = fading(tmp_path / "log.csv", np.linspace(1, 0.7, 30))
    result = cli("characterize", path, "--json").json
    ends = [result[key] for key in ("first_capacitance_f", "last_capacitance_f", "retention_percent")]
    assert ends == pytest.approx([1, 0.7, 70], rel=0.001)
    assert len(result["cycles"]) == 30
    printed = cli("characterize", path).out
    assert re.match(r"Capacitance 1.0.* in cycle 1 and 0.7.* in cycle 30: retention 70.0 %", printed)
    assert "12 of 30 cycles" in printed


def test_a_cycle_at_another_current_is_no_fade(cli, tmp_path):
    path = fading(tmp_path / "log.csv", [1, 0.9, 0.6], amps=[0.1, 0.1, 0.2])
    assert cli("characterize", path, "--json").json["retention_percent"] == pytest.approx(90, abs=0.1)


@pytest.mark.parametrize(
    "stated",
    [
        "Cathodic Current (A) = 5e-3\nAnodic Current (A) = 2e-2",
        "Charge current: 20 mA\nDischarge current: 5 mA",
    ],
)
def test_currents_that_stand_above_the_header(cli, tmp_path, stated):
    amps = np.tile(np.repeat([0.02, -0.005], [40, 160]), 3)
    volts = np.cumsum(amps) * 0.1 / 0.1 + 2 * amps
    rows = "".join(f"{(row + 1) / 10}, {each:.4f}\n" for row, each in enumerate(volts))
    (tmp_path / "log.csv").write_text(f"Chronopotentiometry\n{stated}\n\nTime/sec, Potential/V\n{rows}")
    outcome = cli("characterize", tmp_path / "log.csv", "--json")
    assert outcome.json["capacitance_f"] == pytest.approx(0.1, rel=0.002)
    assert outcome.json["cycles"][0]["step_a"] == pytest.approx(0.025)
    assert "0.02 A in and 0.005 A out" in outcome.err


def test_the_slopes_of_a_bent_curve_tell_no_current(cli, tmp_path):
    time_s = np.arange(1, 751) / 50

    def response_v(after_s):
        return (after_s > 0) * (0.02 + 0.1 * after_s + 0.33 * -np.expm1(-2 * np.maximum(after_s, 0)))

    path = write(
        tmp_path / "log.csv", time_s=time_s, voltage_v=response_v(time_s) - 2 * response_v(time_s - 8)
    )
    outcome = cli("characterize", path, "--current", "1mA", "--json")
    assert outcome.json["cycles"][0]["step_a"] == pytest.approx(0.002)
    assert "a charge at the same current" in outcome.err


def test_the_slopes_of_a_straight_one_do(cli, log):
    outcome = cli("characterize", log([(0.5, 80), (-2, 20)], 1.3, logged=None), "--current", 2, "--json")
    assert outcome.json["cycles"][0]["step_a"] == pytest.approx(2.5, rel=0.01)
    assert outcome.json["esr_ohm"] == pytest.approx(OHM, rel=0.04)


def test_a_log_without_a_time_needs_its_sample_rate(cli, tmp_path):
    amps = -2.0 * (np.arange(300) >= 20)
    path = write(tmp_path / "log.csv", voltage_v=2.7 + np.cumsum(amps) / 250 + OHM * amps, current_a=amps)
    assert "--sample-rate" in cli("characterize", path).err
    result = cli("characterize", path, "--sample-rate", "10Hz", "--json").json
    assert result["capacitance_f"] == pytest.approx(25, rel=0.001)
