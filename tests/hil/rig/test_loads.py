"""The current that each kind of load draws."""

from types import SimpleNamespace

import numpy as np
import pytest

from ultracap_hil.plant.plant import Plant
from ultracap_hil.rig.scenario import read_scenario

CLOSED = "module = { cells = 3 }\n"


def currents_a(scenario, load, times_s):
    wanted = read_scenario(scenario(f"duration_s = 1\nload = {load}")).load(SimpleNamespace(plant=Plant()))
    return np.array([wanted(time_s, 44.0, 0.01) for time_s in times_s])


def test_steps_end_or_repeat(scenario):
    steps, times_s = 'kind = "steps", steps = [[1, 10], [2, -20]]', (0.5, 2.9, 3.5, 5)
    assert currents_a(scenario, f"{{ {steps} }}", times_s).tolist() == [10, -20, 0, 0]
    assert currents_a(scenario, f"{{ {steps}, repeat = true }}", times_s).tolist() == [10, -20, 10, -20]


def test_a_power_is_that_at_the_terminals(scenario):
    (current_a,) = currents_a(scenario, '{ kind = "power", power_w = -4000 }', [0])
    assert current_a * (44 + 0.01 * current_a) == pytest.approx(-4000)


def test_a_drive_cycle_draws_while_speeding_up_takes_the_braking_and_gains_nothing_by_repeating(
    scenario, tmp_path
):
    (tmp_path / "trip.csv").write_text("time_s,speed_m_s\n100,0\n105,0\n115,12\n135,12\n145,0\n150,0\n")
    lap_s = np.arange(0, 50, 0.05)
    load = '{ kind = "drive", file = "trip.csv", peak_a = 120 }'
    first_a, later_a = currents_a(scenario, load, [*lap_s, *(5000 + lap_s)]).reshape(2, -1)
    for lap_a in (first_a, later_a):
        assert (lap_a[lap_s < 4.9] == 0).all()
        assert lap_a[(lap_s > 6) & (lap_s < 14)].max() < 0 < lap_a[(lap_s > 36) & (lap_s < 44)].min()
    assert np.abs([first_a, later_a]).max() == pytest.approx(120, rel=0.02)
    assert abs(later_a.sum()) < 0.01 * np.abs(later_a).sum()


def test_a_recorded_log_beside_the_scenario_is_played_from_its_first_row(cli, scenario, tmp_path):
    rows = [f"{50 + n / 10:.1f},{-100 * (n >= 5)},2.2" for n in range(11)]
    (tmp_path / "ride.csv").write_text("\n".join(["time_s,current_a,cell_1_v", *rows]))
    text = """duration_s = 1.2
    load = { kind = "log", file = "ride.csv" }
    checks = [
      { quantity = "current_a", equals = 0, to_s = 0.39 },
      { quantity = "current_a", equals = -100, from_s = 0.53, to_s = 0.99 },
      { quantity = "current_a", equals = 0, from_s = 1.02 },
    ]"""
    outcome = cli("hil", "run", scenario(text, head=CLOSED))
    assert outcome.code == 0, outcome.out


@pytest.mark.parametrize(("column", "amps"), [("current_a", -440), ("power_w", -10.0228)])
def test_a_profile_without_any_voltage_is_a_load(scenario, tmp_path, column, amps):
    (tmp_path / "job.csv").write_text(f"time_s,{column}\n0,0\n1,0\n1,-440\n2,-440\n")
    drawn_a = currents_a(scenario, '{ kind = "log", file = "job.csv" }', [0.5, 1.5])
    assert drawn_a == pytest.approx([0, amps], rel=1e-4)


def test_a_bad_file_gets_no_hint_at_a_flag(cli, scenario, tmp_path):
    (tmp_path / "job.csv").write_text("time_s,torque\n0,0\n1,0\n")
    outcome = cli("hil", "run", scenario('duration_s = 1\nload = { kind = "log", file = "job.csv" }'))
    assert "no column for current" in outcome.err
    assert " --" not in outcome.err
