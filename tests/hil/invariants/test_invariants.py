"""Each invariant holds on a sound board, and breaks when the board deceives the firmware."""

import tomllib
from dataclasses import replace
from pathlib import Path

import pytest

from ultracap.errors import InputError
from ultracap_hil.invariants import NAMES
from ultracap_hil.plant.plant import Plant
from ultracap_hil.plant.power_path import PowerPath
from ultracap_hil.plant.scan_trace import pins
from ultracap_hil.plant.sensors import Sensors
from ultracap_hil.rig.module_run import faults_verdict
from ultracap_hil.rig.run import run_scenario
from ultracap_hil.rig.scenario import find_scenario, scenario_from
from ultracap_hil.targets import TargetChoice
from ultracap_hil.wiring.harness import Harness

SCENARIO = """
duration_s = 7
start = "open"
any_faults = true
module = { cells = 3 }
settings = { scan.period_s = 0.05, scan.phase_s = 0.0003 }
load = { kind = "within_currents", load = { kind = "current", current_a = -100 } }
actions = [
  { at_s = 0.3, do = "configure", settings = { fan.on_c = 35 } },
  { at_s = 1, do = "power_cut" },
  { at_s = 1.2, do = "close", answer = "any" },
  { at_s = 5, do = "interlock", closed = false },
  { at_s = 7, do = "come_back" },
]
"""


def breaches(**changes):
    checks = [{"quantity": name, "equals": "none"} for name in NAMES]
    if "pack" not in changes:
        checks.append({"quantity": "counter", "key": "front_end_errors", "at_least": 0})
    table = tomllib.loads(SCENARIO) | {"checks": checks} | changes
    result = run_scenario(scenario_from(Path("mine.toml"), table), TargetChoice("cpython"))
    return {check.name: check.value for check in result.checks if not check.passed}


def wire_the_interlock(monkeypatch, reads_closed):
    read = Plant.read_inputs
    monkeypatch.setattr(
        Plant,
        "read_inputs",
        lambda plant: read(plant) & ~pins.INTERLOCK_CLOSED | pins.INTERLOCK_CLOSED * reads_closed(plant),
    )


def test_all_hold_on_a_sound_board():
    assert breaches() == {}


def test_a_danger_that_goes_unnoticed_is_harm(monkeypatch):
    wire_the_interlock(monkeypatch, lambda plant: True)
    found = breaches()
    assert list(found) == ["harm"]
    assert "an open interlock has not tripped" in found["harm"]


def test_a_trip_without_a_cause_is_an_untruth(monkeypatch):
    wire_the_interlock(monkeypatch, lambda plant: plant.interlock_closed and not 4 < plant.time_s < 4.5)
    assert "interlock_open trips without a cause" in breaches()["untruth"]


def test_a_wrong_figure_is_an_untruth(monkeypatch):
    sense = Sensors.current_v
    monkeypatch.setattr(Sensors, "current_v", lambda self, times_s, amps: sense(self, times_s, 2 * amps))
    assert "the current is sent as -20" in breaches()["untruth"].replace("-19", "-20")


def test_a_trip_that_outlasts_its_cause_is_a_dead_end(monkeypatch):
    wire_the_interlock(monkeypatch, lambda plant: plant.time_s < 5.1)
    assert "interlock_open stands although its cause has gone" in breaches()["dead_end"]


def test_a_setting_that_a_restart_undoes_is_a_loss(monkeypatch):
    power_off, first = Harness.power_off, {}

    def forget(harness, duration_s):
        harness.flash.update(first)
        power_off(harness, duration_s)

    write = Harness.write_file

    def remember(harness, name, content):
        first.update(first or harness.flash)
        write(harness, name, content)

    monkeypatch.setattr(Harness, "power_off", forget)
    monkeypatch.setattr(Harness, "write_file", remember)
    assert "fan.on_c is 40" in breaches()["loss"]


def test_any_faults_still_needs_those_that_are_named():
    assert breaches(faults=["crash"], duration_s=0.2, actions=[]) == {"faults raised": "none"}


@pytest.mark.parametrize(("possible", "passed"), [([], False), (["interlock_open", "crash"], True)])
def test_a_possible_fault_may_set_in_or_not(possible, passed):
    scenario = replace(find_scenario("interlock"), faults=[], possible_faults=possible)
    assert faults_verdict(scenario, [], ["interlock_open"], 1).passed == passed


def test_come_back_says_which_check_it_needs():
    with pytest.raises(InputError, match="come_back needs a check of the quantity dead_end"):
        breaches(checks=[], duration_s=0.1, actions=[{"do": "come_back"}])


def test_a_string_that_ignores_a_modules_trip_is_harm(monkeypatch):
    drive = PowerPath.drive  # its coil holds, as no weld on the bench explains
    monkeypatch.setattr(
        PowerPath, "drive", lambda path, at_s, on, relay: drive(path, at_s, on or path.closed, relay)
    )
    found = breaches(
        duration_s=1.2,
        start="closed",
        settings={"pack.coordinated": True, "scan.period_s": 0.025, "scan.phase_s": 0.0003},
        pack={"series": 2, "nodes": {"1": {"has_contactor": False}}},
        load={"kind": "current", "current_a": 0},
        actions=[{"do": "module", "node": 1, "action": {"do": "interlock", "closed": False}}],
    )
    assert "node 1 has a trip, and its string stays closed" in found["harm"]
