"""Draws a whole sequence from a seed, as the table of a scenario file."""

import random
from collections.abc import Sequence
from dataclasses import dataclass

from ultracap_hil.invariants import NAMES
from ultracap_hil.search import strings
from ultracap_hil.search.episodes import EVENTS, FAULTS, OPENINGS, Episode
from ultracap_hil.search.installation import draw_installation
from ultracap_hil.search.script import Script, Table

PACK_EVERY = 25  # each seed that this divides draws a coordinated pack

_CHECKS: list[Table] = [{"quantity": name, "equals": "none"} for name in NAMES]
_EXPECTED_ERRORS = ("front_end_errors", "can_dropped")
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


def _write_module(rng: random.Random) -> tuple[Script, list[Episode], list[Episode], Table]:
    """Its script, faults and other episodes, and the keys that its table alone has."""
    script = Script(rng, draw_installation(rng))
    faults = _chosen(script, OPENINGS, rng.random() < _OPENING_SHARE)
    faults += _chosen(script, FAULTS, rng.choice((0, 1, 1, 2)))
    events = _chosen(script, EVENTS, rng.randint(1, 4))
    for episode in faults + events:
        episode.write(script, _start_s(script))
    if not script.site.settings["contactor.auto_close"]:
        script.ask(0.2, "close")
    counters = [{"quantity": "counter", "key": key, "at_least": 0} for key in _EXPECTED_ERRORS]
    return script, faults, events, {"checks": _CHECKS + counters}


def _write_pack(rng: random.Random) -> tuple[Script, list[Episode], list[Episode], Table]:
    script = strings.PackScript(rng)
    faults = _chosen(script, strings.FAULTS, rng.choice((0, 1, 1, 2)))
    events = _chosen(script, strings.EVENTS, rng.randint(1, 2))
    for episode in faults + events:
        episode.write(script, _start_s(script))
    if not script.site.settings["contactor.auto_close"]:
        script.add(0.2, "ask", to="close")
    return script, faults, events, {"pack": script.pack, "checks": _CHECKS}


def draw(seed: int) -> Drawn:
    rng = random.Random(seed)
    script, faults, events, own = (_write_module if seed % PACK_EVERY else _write_pack)(rng)
    duration_s = round(max(script.end_s + rng.uniform(0.1, 1.5), 5), 2)
    script.add(duration_s, "come_back")
    table = {
        "format": 1,
        "duration_s": duration_s,
        "seed": seed % 10**9,
        "start": "open",
        "any_faults": True,
        "module": script.site.module,
        "settings": script.site.settings,
        "load": script.usual_load,
        "actions": sorted(script.actions, key=lambda action: action["at_s"]),
        **own,
    }
    names = [episode.name for episode in faults + events]
    return Drawn(script.described(), names[0] if faults else "none", names, table)
