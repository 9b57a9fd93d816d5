"""Draws a whole sequence from a seed, as the table of a scenario file."""

import random
from collections.abc import Sequence
from dataclasses import dataclass

from ultracap_hil.invariants import NAMES
from ultracap_hil.search.episodes import EVENTS, FAULTS, OPENINGS, Episode
from ultracap_hil.search.installation import draw_installation
from ultracap_hil.search.script import Script, Table

_OPENING_SHARE = 0.4
_FIRST_S, _LAST_S = 0.3, 9.0  # when episodes begin
_MEETING_SHARE = 0.5  # of the episodes begin just after another's action, since faults hide where two meet


@dataclass(frozen=True)
class Drawn:
    installation: str
    fault: str  # the first, or "none"
    episodes: list[str]
    table: Table


def _chosen(script: Script, episodes: Sequence[Episode], count: int) -> list[Episode]:
    features = script.site.features
    possible = [episode for episode in episodes if features.issuperset(episode.needs)]
    return script.rng.choices(possible, [episode.weight for episode in possible], k=count)


def _start_s(script: Script) -> float:
    rng = script.rng
    if script.actions and rng.random() < _MEETING_SHARE:
        return min(float(rng.choice(script.actions)["at_s"]), _LAST_S) + rng.expovariate(1.5)
    return rng.uniform(_FIRST_S, _LAST_S)


def draw(seed: int) -> Drawn:
    rng = random.Random(seed)
    site = draw_installation(rng)
    script = Script(rng, site)
    faults = _chosen(script, OPENINGS, rng.random() < _OPENING_SHARE)
    faults += _chosen(script, FAULTS, rng.choice((0, 1, 1, 2)))
    episodes = faults + _chosen(script, EVENTS, rng.randint(1, 4))
    for episode in episodes:
        episode.write(script, _start_s(script))
    if not site.settings["contactor.auto_close"]:
        script.ask(0.2, "close")
    duration_s = round(max(script.end_s + rng.uniform(0.1, 1.5), 5), 2)
    script.add(duration_s, "come_back")
    table = {
        "format": 1,
        "duration_s": duration_s,
        "seed": seed % 10**9,
        "start": "open",
        "any_faults": True,
        "module": site.module,
        "settings": site.settings,
        "load": script.usual_load,
        "actions": sorted(script.actions, key=lambda action: action["at_s"]),
        "checks": [
            *({"quantity": name, "equals": "none"} for name in NAMES),
            *(
                {"quantity": "counter", "key": key, "at_least": 0}
                for key in ("front_end_errors", "can_dropped")
            ),
        ],
    }
    names = [episode.name for episode in episodes]
    return Drawn(site.described(), names[0] if faults else "none", names, table)
