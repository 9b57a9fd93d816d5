"""The firmware and the plant against the reference circuit in ngspice."""

import json
import shutil
from dataclasses import replace

import pytest

from ultracap.errors import UltracapError
from ultracap_hil.circuit import judge
from ultracap_hil.circuit.case import Case
from ultracap_hil.circuit.cases import cases
from ultracap_hil.circuit.ngspice import simulate

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


@needs_ngspice
@pytest.mark.long
def test_every_case_passes(cli):
    outcome = cli("hil", "circuit", "--json")
    assert [case for case in json.loads(outcome.out)["cases"] if not case["passed"]] == []
    assert [stress["name"] for stress in json.loads(outcome.out)["stresses"] if not stress["passed"]] == []
    assert outcome.code == 0


@needs_ngspice
def test_the_command_reports_a_case_and_fails_with_it(cli, monkeypatch):
    """Diodes 10 K apart read 47 mV wrong, in the circuit and on the plant."""
    warm = Case("warm", (2.5,), 0.02, calibrated=False, gradient_k=10)
    monkeypatch.setattr("ultracap_hil.circuit.cases.cases", lambda short: [warm, replace(warm, limit_v=0.06)])
    monkeypatch.setattr("ultracap_hil.circuit.stresses.stresses", lambda short: [])
    outcome = cli("hil", "circuit", "--short", "--json")
    failed, passed = json.loads(outcome.out)["cases"]
    assert (outcome.code, failed["passed"], passed["passed"]) == (1, False, True)
    assert failed["error_v"] == pytest.approx(0.047, abs=0.003)
    assert failed["plant_error_v"] < 0.002
    assert "1 of 2 cases passed" in cli("hil", "circuit").out


@needs_ngspice
def test_a_plant_that_ignores_the_gradient_fails(monkeypatch):
    volts = judge.Waveforms.of_plant

    def without_gradient(waveforms):
        monkeypatch.setattr(waveforms, "_case", replace(waveforms._case, gradient_k=0))
        return volts(waveforms)

    monkeypatch.setattr(judge.Waveforms, "of_plant", without_gradient)
    result = judge.run_case(Case("warm", (2.5,), 0.06, calibrated=False, gradient_k=10))
    assert result.failures == ("the plant is more than 2 mV from ngspice",)


@needs_ngspice
def test_a_deck_that_ngspice_refuses_is_an_error():
    with pytest.raises(UltracapError, match="ngspice did not finish"):
        simulate("* broken\nD1 a 0 unknown\n.tran 1u 1m\n.end\n", 1e-3)


def test_without_ngspice_it_says_so(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    outcome = cli("hil", "circuit")
    assert (outcome.code, "ngspice on PATH" in outcome.err) == (2, True)


def test_each_case_has_a_name_of_its_own():
    names = [case.name for case in cases(short=False)]
    assert len(set(names)) == len(names)
