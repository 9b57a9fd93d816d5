"""`ultracap verify --bring-up`, with the bench for a board."""

import json
from dataclasses import replace

import pytest

from tests.support.pages import ROOT
from ultracap.commissioning.bring_up import STEPS, look_at
from ultracap_hil.plant.spec import PlantSpec

SMALL = PlantSpec(cells=4, start_v=2.0)
STEP = {step.name: step for step in STEPS}


class Terminal:
    """Types each answer in turn. A function among them is what the user does first."""

    def __init__(self, *answers):
        self._answers = list(answers)

    def isatty(self):
        return True

    def readline(self):
        while self._answers and callable(self._answers[0]):
            self._answers.pop(0)()
        return self._answers.pop(0) + "\n" if self._answers else ""


def results(outcome):
    return {check["name"]: check["result"] for check in json.loads(outcome.out)["checks"]}


def test_without_a_terminal_it_checks_what_lasts_and_changes_nothing(cli, plug_in):
    bench = plug_in(SMALL)
    outcome = cli("verify", "--bring-up", "--json")
    passed = [name for name, result in results(outcome).items() if result == "passed"]
    assert (outcome.code, passed) == (0, ["firmware", "sensors", "interlock closed", "module"])
    assert bench.status()["state"] == "open"


def test_a_user_mends_a_step_denies_another_and_stops(cli, plug_in, monkeypatch):
    bench = plug_in(SMALL)

    def interlock(closed):
        return lambda: (setattr(bench.plant, "interlock_closed", closed), bench.run(0.5))

    typed = ("", "what", "yes", "s", "", "n", "s", "s", "", interlock(False), "", interlock(True), "", "q")
    monkeypatch.setattr("sys.stdin", Terminal(*typed))
    outcome = cli("verify", "--bring-up", "--json")
    expected = ["passed", "skipped", "failed", "skipped", "passed", "passed", *["skipped"] * 5]
    assert list(results(outcome).values()) == expected
    assert (outcome.code, "failed: the loop is closed" in outcome.err) == (1, True)


def test_a_board_that_does_not_answer_fails_its_step_and_the_walk_goes_on(cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", Terminal("s", "", "s"))
    outcome = cli("verify", "--bring-up", "--port", "loop://", "--timeout", "0.05", "--json")
    assert (results(outcome)["firmware"], "Step 3" in outcome.err) == ("failed", True)


@pytest.mark.parametrize(
    ("name", "module", "result", "detail"),
    [
        ("string", {}, "passed", "4 cells at about 2.0"),
        ("string", {"cell_start_v": {3: 2.25}}, "failed", "cell 3 reads 2.2"),
        ("string", {"start_v": 0.1}, "failed", "about 0.1"),
        ("order", {"cell_start_v": {1: 0.0}}, "passed", "cell 1"),
        ("order", {"cell_start_v": {4: 0.0}}, "failed", "cell 4"),
        ("order", {}, "failed", "no cell"),
        ("coils", {}, "failed", "the state is open"),
        ("cut-off", {}, "failed", "no overvoltage"),
        ("cut-off", {"start_v": 3.0}, "passed", "overvoltage at 1"),
        ("sensors", {"ambient_c": 52}, "warning", "°C"),
        ("interlock open", {"has_interlock": False}, "skipped", "not fitted"),
        ("module", {"cell_start_v": {2: 2.95}}, "failed", "cell 2"),
    ],
)
def test_what_a_step_sees(plug_in, name, module, result, detail):
    bench = plug_in(replace(SMALL, **module))
    bench.run(0.3)
    check = look_at(STEP[name], bench.serial_client())
    assert (check.result, detail in check.detail) == (result, True), check


def test_it_waits_for_the_precharge(plug_in):
    client = plug_in(SMALL).serial_client()
    client.set_contactor(True)
    client.wait_for_status(lambda status: status["state"] == "precharging", 2)
    assert look_at(STEP["coils"], client).result == "passed"


def test_the_manual_has_the_same_steps():
    rows = "".join(f"| {n} | {step.do} | {step.expect} |\n" for n, step in enumerate(STEPS, 1))
    assert rows in (ROOT / "docs/hardware.md").read_text(encoding="utf-8")
