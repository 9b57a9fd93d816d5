"""Runs one sequence as `ultracap hil run` would, and says how it ended."""

import gc
import re
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from ultracap.errors import DeviceError
from ultracap_hil.invariants import NAMES
from ultracap_hil.invariants.observer import TRIPS
from ultracap_hil.rig.module_run import Run
from ultracap_hil.rig.pack_run import PackRun
from ultracap_hil.rig.pack_words import inrush_a
from ultracap_hil.rig.scenario import scenario_from
from ultracap_hil.search.script import Table
from ultracap_hil.search.sequence import draw
from ultracap_hil.targets import TargetChoice


@dataclass
class Outcome:
    seed: int
    installation: str = ""
    mishap: str = "none"  # the first fault that was drawn
    simulated_s: float = 0.0
    inrush_share: float = 0.0  # of the current limit
    trips: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    episodes: list[str] = field(default_factory=list)
    scenario_file: str | None = None  # of a failure that was shrunk


def kind_of(failure: str) -> str:
    """What failures of one kind have in common: their words."""
    return re.sub(r"-?\d[\d.]*(e[-+]\d+)?", "N", re.sub(r"^at \S+ s, ", "", failure))


@cache
def _spare_the_collector() -> None:
    """The firmware collects at each start. Walking the imported modules too took a quarter of the time."""
    gc.collect()
    gc.freeze()


def _start(table: Table) -> Run | PackRun:
    scenario, target = scenario_from(Path("search.toml"), table), TargetChoice("cpython")
    return PackRun(scenario, target, None) if scenario.pack else Run(scenario, target)


def run_table(table: Table) -> Outcome:
    """It ends with the first breach, since what follows would only be its consequence."""
    _spare_the_collector()
    outcome = Outcome(table["seed"])
    with closing(_start(table)) as run:
        assert run.invariants
        breaches = run.invariants.breaches
        try:
            run.begin()
            while run.time_s < run.scenario.duration_s and not breaches:
                run.step()
            verdicts = [] if breaches else run.finish()
            others = [v.failure() for v in verdicts if not v.passed and v.name not in NAMES]
        except DeviceError as error:
            others = [f"at {run.time_s:.2f} s, {str(error).splitlines()[-1]}"]
        outcome.failures = [*breaches.values(), *others]
        outcome.simulated_s = round(run.time_s, 2)
        largest_a = run.plant.path.inrush_a if isinstance(run, Run) else inrush_a(run)
        seen = run.invariants.seen
        limit_a = (seen[0] if isinstance(seen, list) else seen).settings["protection.overcurrent_a"]
        outcome.inrush_share = round(largest_a / limit_a, 3)
        outcome.trips = list(dict.fromkeys(event["kind"] for event in run.events if event["kind"] in TRIPS))
    return outcome


def run_trial(seed: int) -> Outcome:
    drawn = draw(seed)
    outcome = run_table(drawn.table)
    outcome.seed = seed
    outcome.installation, outcome.mishap, outcome.episodes = drawn.installation, drawn.fault, drawn.episodes
    return outcome
