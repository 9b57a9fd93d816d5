"""The safety page tells of every fault as the firmware has it, and what it names as proof exists."""

import re
from dataclasses import fields

from tests.support.pages import ROOT, code_blocks
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.port import load
from ultracap_hil.rig.scenario import built_in_names, find_scenario
from ultracap_protocol.faults import FAULT_NAMES, FAULTS
from ultracap_protocol.settings.measuring import REFERENCE_MV

SAFETY = (ROOT / "docs/safety.md").read_text(encoding="utf-8")
SCENARIOS = ROOT / "docs/scenarios.md"


def rows(heading):
    section = SAFETY.split(f"\n## {heading}\n")[1].split("\n#")[0]
    return [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("| ")][1:]


def names(text):
    return re.findall(r"`([\w-]+)`", text)


def test_each_fault_has_one_row_with_its_reaction_and_whether_it_latches():
    told = sorted((*names(row[0]), row[2], row[3]) for row in rows("Faults"))
    assert told == sorted((kind.name, kind.reaction, "yes" if kind.latches else "no") for kind in FAULTS)


def test_each_fault_is_raised_by_the_first_scenario_in_its_row():
    for row in rows("Faults"):
        proof = names(row[-1])[0]
        assert proof.startswith("test_") or names(row[0])[0] in find_scenario(proof).faults


def test_every_scenario_and_test_on_the_page_exists():
    sources = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    known = {*re.findall(r"^def (test_\w+)", sources, re.MULTILINE), *built_in_names()}
    proofs = [names(row[-1]) for row in rows("Faults") + rows("Failures from the field")]
    assert len(proofs) == len(FAULT_NAMES) + 18 and all(proofs)
    elsewhere = {name for name in names(SAFETY) if name.startswith("test_") or "-" in name}
    assert elsewhere.union(*proofs) - known - set(FAULT_NAMES) == set()


def test_the_page_and_the_firmware_give_the_reference_channel_the_range_that_verify_does():
    low_mv, high_mv = REFERENCE_MV
    assert f"the 0 V channel outside {low_mv / 1000:g} to {high_mv / 1000:g} V" in SAFETY
    driver = load("drivers.square_wave")
    assert (10 * low_mv, 10 * high_mv) == (driver._LOWEST_DROP, driver._HIGHEST_DROP)


def test_the_example_scenario_passes(cli, tmp_path):
    (tmp_path / "mine.toml").write_text(code_blocks(SCENARIOS, "toml")[0], encoding="utf-8")
    outcome = cli("hil", "run", tmp_path / "mine.toml")
    assert outcome.code == 0, outcome.out


def test_every_key_of_a_module_is_told():
    assert {key.name for key in fields(PlantSpec)} <= set(names(SCENARIOS.read_text(encoding="utf-8")))
