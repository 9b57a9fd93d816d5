import json
import re

import pytest

SMALL = ["--set=module.cells=2", "--set=cell.capacitance_f=100", "--set=cell.esr_ohm=0.005"]
LONG = pytest.mark.long


@pytest.fixture
def profile(tmp_path):
    def write(steps, column="current_a"):
        """(seconds, value) one after another."""
        rows, now_s = [f"time_s,{column}"], 0
        for seconds, value in steps:
            rows += [f"{now_s:g},{value}", f"{now_s + seconds:g},{value}"]
            now_s += seconds
        (tmp_path / "job.csv").write_text("\n".join(rows))
        return tmp_path / "job.csv"

    return write


def test_pulses_that_the_module_bears(cli, profile, tmp_path):
    path = profile([(3, 0), (3, -20), (3, 0), (3, 20)] * 5)
    words = ["--set=module.cells=6", "--set=cell.capacitance_f=350", "--set=cell.esr_ohm=0.0033"]
    outcome = cli("simulate", path, *words, "--start-voltage", 14, "--json")
    new, worn, cold = outcome.json, outcome.json["end_of_life"], outcome.json["cold"]
    assert (outcome.code, new["trips"], new["limits"], new["peak_current_a"]) == (0, [], [], 20)
    for result, farads, ohms in ((new, 350, 0.0033), (worn, 280, 0.0066), (cold, 350, 2.2 * 0.0033)):
        assert 14 - result["lowest_v"] == pytest.approx(6 * (60 / farads + 20 * ohms), rel=0.04)
        assert result["loss_j"] == pytest.approx(6 * 400 * ohms * 30, rel=0.01)
    assert new["margin_percent"] > cold["margin_percent"] > worn["margin_percent"] > 0


def test_the_report_is_one_page_with_the_verdict_and_a_plot(cli, profile, tmp_path):
    outcome = cli("simulate", profile([(4, -20)]), *SMALL, "--report", tmp_path / "job.html")
    page = (tmp_path / "job.html").read_text(encoding="utf-8")
    assert outcome.out.splitlines()[0] in page and "data:image/png" in page


def test_a_job_that_fails_only_at_end_of_life_exits_1_when_strict(cli, profile):
    path = profile([(11, -10)])
    outcome = cli("simulate", path, *SMALL)
    assert outcome.code == 0 and "when new, but not at end of life." in outcome.out
    assert re.search(r"End of life: after (9|10)\.\d+ s the voltage falls below", outcome.out)
    assert cli("simulate", path, *SMALL, "--strict").code == 1


def test_a_profile_that_charges_first_starts_low_enough(cli, profile):
    result = cli("simulate", profile([(5, 10), (5, -10)]), *SMALL, "--json").json
    assert result["passed"] and result["highest_v"] == pytest.approx(2 * 0.99 * 2.7, abs=0.02)
    assert result["start_v"] == pytest.approx(2 * (2.673 - 50 / 103 - 0.05), abs=0.05)


@LONG
def test_an_overcharge_trips_when_the_charge_says(cli, profile):
    words = [*SMALL, "--set=cell.capacitance_rise_percent=0", "--start-voltage", 5, "--json"]
    outcome = cli("simulate", profile([(10, 20)]), *words)
    result = json.loads(outcome.out)
    [trip], [limit] = result["trips"], result["limits"]
    assert (outcome.code, trip["kind"], limit["kind"]) == (1, "overvoltage", "overvoltage_warning")
    assert trip["cell"] in (1, 2)
    assert trip["time_s"] == pytest.approx((2.85 - 2.5 - 0.1) * 100 / 20 + 0.4, abs=0.15)
    assert result["highest_v"] < 2 * 2.96


def test_a_power_beyond_the_cells_is_called_that(cli, profile):
    outcome = cli("simulate", profile([(1, 0), (1, -2000)], "power_w"), *SMALL)
    assert outcome.code == 1 and "New: after 1 s the cells cannot give this power" in outcome.out


def test_a_pack_shares_the_load(cli, profile):
    one = cli("simulate", profile([(3, -50)], "power_w"), *SMALL, "--json").json
    words = [*SMALL, "--set=pack.series=3", "--set=pack.strings=2", "--json"]
    pack = cli("simulate", profile([(3, -300)], "power_w"), *words).json
    for key, times in (("lowest_v", 3), ("peak_current_a", 2), ("loss_j", 6)):
        assert pack[key] == pytest.approx(times * one[key], rel=1e-4)


@pytest.mark.parametrize(
    ("steps", "column", "start_v", "more", "trip"),
    [
        pytest.param([(0.3, 0), (0.5, -100)], "current_a", 5, [], "overcurrent"),
        pytest.param(
            [(1, 0), (0.05, -75), (1, 0), (0.05, -75), (1, 5)], "current_a", 5, [], None, marks=LONG
        ),
        pytest.param([(0.1, -110), (0.05, 0)] * 10, "current_a", 5, [], "overcurrent", marks=LONG),
        pytest.param([(2, -30), (8, 25)], "current_a", 5, [], "overvoltage", marks=LONG),
        pytest.param([(8, -40)], "current_a", 3, [], "reverse_voltage", marks=LONG),
        pytest.param([(3, -80), (1, 0), (3, 60)], "power_w", 5, [], None, marks=LONG),
        pytest.param(
            [(9, -110)], "power_w", 5, ["--set=protection.overcurrent_a=35"], "overcurrent", marks=LONG
        ),
        pytest.param(
            [(0.5, -40), (0.5, 40)] * 12,
            "current_a",
            4.4,
            ["--heat-capacity", 1.5],
            "overtemperature",
            marks=LONG,
        ),
    ],
)
def test_the_fast_path_agrees_with_the_firmware_in_every_cycle(
    cli, profile, monkeypatch, steps, column, start_v, more, trip
):
    monkeypatch.setattr("ultracap.design.duty.DutyCell.conditions", lambda cell, _: {"new": cell})
    words = ["simulate", profile(steps, column), *SMALL, "--start-voltage", start_v, *more, "--json"]
    fast, whole = (json.loads(cli(*words, *flag).out) for flag in ([], ["--every-cycle"]))
    assert [event["kind"] for event in whole["trips"]] == [trip] * bool(trip)
    for events in ("trips", "limits"):
        assert [event["kind"] for event in fast[events]] == [event["kind"] for event in whole[events]]
        times_s = [[event["time_s"] for event in each[events]] for each in (fast, whole)]
        assert times_s[0] == pytest.approx(times_s[1], abs=0.1)
    for key in ("lowest_v", "highest_v"):
        assert fast[key] == pytest.approx(whole[key], abs=0.01 * start_v)
    for key in ("peak_current_a", "loss_j", "hottest_c"):
        assert fast[key] == pytest.approx(whole[key], rel=0.05 if trip else 0.01)


@pytest.mark.parametrize(
    ("steps", "column", "words"),
    [
        (
            [(0.8, -60), (0.4, 30)],
            "current_a",
            ["--voltage", 16, "--cell-capacitance", 10, "--cell-esr", "8m"],
        ),
        pytest.param([(2, -25000)], "power_w", ["--voltage", 48, "--min-voltage", 40], marks=LONG),
        pytest.param(
            [(9, -30000), (5, 20000)], "power_w", ["--voltage", 160, "--cell-capacitance", 400], marks=LONG
        ),
    ],
)
@pytest.mark.parametrize("strict", [[], pytest.param(["--strict"], marks=LONG)])
def test_the_answer_of_size_passes_and_one_cell_fewer_does_not(
    cli, profile, tmp_path, steps, column, words, strict
):
    path, settings = profile(steps, column), tmp_path / "module.toml"
    sized = cli("size", "profile", path, *words, *strict, "--settings", settings, "--json").json
    assert cli("simulate", path, "--settings", settings, *strict).code == 0
    if (fewer := sized["parallel"] - 1) and strict:
        cell = sized["cell"]
        less = [
            f"--set=cell.capacitance_f={fewer * cell['capacitance_f']}",
            f"--set=cell.esr_ohm={cell['esr_ohm'] / fewer}",
        ]
        assert cli("simulate", path, "--settings", settings, *strict, *less).code == 1


@pytest.mark.parametrize(
    ("steps", "words", "cause"),
    [
        ([(1, 0)], [], "zero throughout"),
        ([(1e6, -1)], [], "a week"),
        ([(1, -1)], ["--start-voltage", 400], "far above the 54 V"),
        ([(1, -1)], ["--set", "module.chemistry=lithium_ion"], "for capacitors"),
    ],
)
def test_bad_input_is_one_line(cli, profile, steps, words, cause):
    outcome = cli("simulate", profile(steps), *words)
    assert (outcome.code, outcome.err.count("\n")) == (2, 1) and cause in outcome.err
