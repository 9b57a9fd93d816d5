"""A few of the search's sequences, and what it does with a failure."""

import json
import tomllib
from pathlib import Path

import pytest

from ultracap_hil.plant.plant import Plant
from ultracap_hil.plant.scan_trace import pins
from ultracap_hil.rig.scenario import scenario_from
from ultracap_hil.search import strings
from ultracap_hil.search.episodes import EVENTS, FAULTS, OPENINGS
from ultracap_hil.search.sequence import PACK_EVERY, draw
from ultracap_hil.search.shrink import as_toml
from ultracap_hil.search.trial import Outcome, run_table, run_trial

FOUND = Path(__file__).parent / "found"


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5, 2 * PACK_EVERY])
def test_a_sequence_keeps_the_invariants(seed):
    assert run_trial(seed).failures == []


@pytest.mark.long
@pytest.mark.parametrize("name", sorted(path.stem for path in FOUND.glob("*.toml")))
def test_what_the_search_once_found_stays_mended(name):
    assert run_table(tomllib.loads((FOUND / f"{name}.toml").read_text(encoding="utf-8"))).failures == []


def test_every_episode_is_drawn_and_makes_a_scenario_file():
    unseen = {episode.name for episode in (*OPENINGS, *FAULTS, *EVENTS, *strings.FAULTS, *strings.EVENTS)}
    for drawn in map(draw, [*range(1, 400), *range(400, 1500, PACK_EVERY)]):
        if unseen.intersection(drawn.episodes):
            unseen -= set(drawn.episodes)
            assert scenario_from(Path("drawn.toml"), tomllib.loads(as_toml(drawn.table))).actions
    assert unseen == set()


def test_a_failure_is_shrunk_to_a_file_that_repeats_it(cli, monkeypatch, tmp_path):
    read = Plant.read_inputs  # the interlock's wire is bridged, so the controller cannot notice it
    monkeypatch.setattr(Plant, "read_inputs", lambda plant: read(plant) | pins.INTERLOCK_CLOSED)
    seed = next(seed for seed in range(1000) if opens_the_interlock_early(draw(seed)))

    found = cli("hil", "search", "--seed", seed, "--count", 1, "--out", tmp_path, "--json")
    (outcome,) = json.loads(found.out)["installations"]
    assert (found.code, "an open interlock has not tripped" in outcome["failures"][0]) == (1, True)
    assert f"Seed {seed} fails: {outcome['failures'][0]}" in found.err
    shrunk = tomllib.loads(Path(outcome["scenario_file"]).read_text(encoding="utf-8"))
    assert [action["do"] for action in shrunk["actions"]] == ["interlock"]
    assert shrunk["duration_s"] < 2

    again = cli("hil", "run", outcome["scenario_file"])
    assert (again.code, "an open interlock has not tripped" in again.out) == (1, True)


def test_a_search_without_a_terminal_tells_its_progress(cli, monkeypatch):
    monkeypatch.setattr("ultracap_hil.cli.search.run_trial", Outcome)
    told = cli("hil", "search", "--count", 120, "--jobs", 1).err
    assert told.splitlines() == [f"Tried {n} of 120 sequences; 0 failed." for n in (50, 100)]


def opens_the_interlock_early(drawn):
    times_s = [action["at_s"] for action in drawn.table["actions"] if action["do"] == "interlock"]
    alone = drawn.episodes[0] == "interlock" and len(drawn.episodes) == 2
    return alone and times_s[0] < 2 and all(time_s > times_s[0] + 1 for time_s in times_s[1:])


def test_a_folder_that_is_missing_is_refused_before_the_search(cli, tmp_path):
    outcome = cli("hil", "search", "--out", tmp_path / "none")
    assert (outcome.code, "there is no folder" in outcome.err) == (2, True)
