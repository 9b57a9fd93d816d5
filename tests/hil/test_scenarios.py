from dataclasses import replace

import pytest

from ultracap_hil.rig.report import failures
from ultracap_hil.rig.run import run_scenario
from ultracap_hil.rig.scenario import built_in_names, find_scenario
from ultracap_hil.targets import TargetChoice

SCENARIOS = [find_scenario(name) for name in built_in_names()]


def cases(longest_s):
    return [
        pytest.param(
            scenario, id=scenario.name, marks=[pytest.mark.long] * (scenario.module_seconds > longest_s)
        )
        for scenario in SCENARIOS
    ]


def expect_pass(scenario, target):
    result = run_scenario(scenario, target)
    if result.skipped:
        pytest.skip(result.skipped)
    assert result.passed, "\n".join(failures(result))


@pytest.mark.parametrize("scenario", cases(65))
def test_scenario_passes_on_cpython(scenario):
    expect_pass(scenario, TargetChoice("cpython"))


@pytest.mark.parametrize("scenario", cases(5))
def test_scenario_passes_on_micropython(scenario):
    expect_pass(scenario, TargetChoice("micropython"))


@pytest.mark.long
@pytest.mark.parametrize("seed", [2, 3, 4, 5])
@pytest.mark.parametrize(
    "scenario", [scenario for scenario in SCENARIOS if scenario.module_seconds <= 310], ids=lambda s: s.name
)
def test_scenario_passes_on_other_seeds(scenario, seed):
    """The longer ones take an hour together; `ultracap hil run --seed N` runs them."""
    expect_pass(replace(scenario, seed=seed), TargetChoice("cpython"))
