"""The stresses find a circuit that lacks what protects it. `hil circuit` runs them on the sound one."""

import json
import shutil
from dataclasses import replace

import pytest

from ultracap_hardware.board import board
from ultracap_hardware.passives import resistor
from ultracap_hil.circuit import stresses
from ultracap_hil.circuit.ratings import run_stress

pytestmark = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


def spoiled(monkeypatch, name, roles, part):
    """The stress of that name, with the components of these roles changed for the part, or left out."""
    circuit = board(20)
    changed = (replace(each, part=part) if each.role in roles else each for each in circuit.components)
    circuit.components = [each for each in changed if each.part]
    monkeypatch.setattr(stresses, "board", lambda *_, **__: circuit)
    (stress,) = (each for each in stresses.stresses(short=True) if name in each.name)
    return stress


@pytest.mark.parametrize(
    ("name", "roles", "part", "failure"),
    [
        ("sense plug", ("series A", "lower series A"), resistor(0.01, "1206"), "(rectifier), A"),
        ("coil", ("coil's clamp",), None, "(coil switch), V"),
        ("heartbeat", ("timer's resistor",), resistor(220e3), "changes of the contactor"),
        ("cut-off", ("threshold's start",), None, "on after the first beat"),
        ("cut-off", ("hysteresis",), resistor(10e6), "on again at"),
    ],
)
def test_a_weaker_circuit_fails(monkeypatch, name, roles, part, failure):
    result = run_stress(spoiled(monkeypatch, name, roles, part))
    assert any(failure in limit.name for limit in result.failures)


def test_the_command_names_the_part_and_fails(cli, monkeypatch):
    stress = spoiled(monkeypatch, "coil", ("coil's clamp",), None)
    monkeypatch.setattr(stresses, "stresses", lambda short: [stress])
    monkeypatch.setattr("ultracap_hil.circuit.cases.cases", lambda short: [])
    outcome = cli("hil", "circuit", "--json")
    failed = [
        check["name"] for check in json.loads(outcome.out)["stresses"][0]["checks"] if not check["passed"]
    ]
    assert (outcome.code, failed) == (1, ["Q1 (coil switch), V"])
    assert "0 of 1 stresses" in cli("hil", "circuit").out
