"""Cuts a failing sequence down to what its failure needs, and writes that as a scenario file.

A run takes a third of a second, so each step is chosen for this format. A general shrinker, such as that of
hypothesis, takes hundreds of runs.
"""

import json
from collections.abc import Iterator
from typing import Any

from ultracap.errors import InputError
from ultracap_hil.search.script import Table
from ultracap_hil.search.trial import kind_of, run_table

_MOST_RUNS = 120
_LONGEST_PAUSE_S = 3.0
# Without one of these, a careful user's installation is still one.
_SPARE_KEYS = {
    "module": (
        *(
            "start_spread_v",
            "ambient_c",
            "current_gain_error",
            "current_lag_s",
            "current_remanence",
            "link_ohm",
        ),
        *(
            "has_thermistor",
            "has_interlock",
            "has_balancer",
            "has_fixed_reference",
            "charger_a",
            "cell_start_v",
        ),
    ),
    "settings": ("contactor.feedback", "contactor.auto_close"),
}


def _without(table: Table, key: str) -> Table:
    return {name: value for name, value in table.items() if name != key}


def _ending_at(table: Table, end_s: float) -> Table:
    return table | {"duration_s": end_s, "actions": [a for a in table["actions"] if a["at_s"] <= end_s]}


def _with_action(table: Table, number: int, *actions: Table) -> Table:
    return table | {"actions": [*table["actions"][:number], *actions, *table["actions"][number + 1 :]]}


class _Shrinker:
    def __init__(self, table: Table, failure: str) -> None:
        self.table, self.failure = table, failure
        self._runs = 0

    def _take(self, table: Table) -> bool:
        """If it fails in the same way."""
        if self._runs == _MOST_RUNS:
            return False
        self._runs += 1
        try:
            same = [f for f in run_table(table).failures if kind_of(f) == kind_of(self.failure)]
        except InputError:
            return False
        if same:
            self.table, self.failure = table, same[0]
        return bool(same)

    def cut_the_end(self) -> None:
        if self.failure.startswith("at "):
            end_s = round(float(self.failure.split()[1]) + 0.2, 1)
            if end_s < self.table["duration_s"]:
                self._take(_ending_at(self.table, end_s))

    def drop_actions(self) -> None:
        before = None
        while before is not self.table:
            before = self.table
            for number in reversed(range(len(self.table["actions"]))):
                self._take(_with_action(self.table, number))

    def simplify_loads(self) -> None:
        if not self._take(_without(self.table, "load")) and self.table["load"]["kind"] == "inverter":
            self._take(self.table | {"load": self.table["load"]["load"]})
        for number, action in enumerate(self.table["actions"]):
            if action["do"] == "load" and action["load"]["kind"] == "inverter":
                self._take(_with_action(self.table, number, action | {"load": action["load"]["load"]}))

    def drop_keys(self) -> None:
        for part, keys in _SPARE_KEYS.items():
            for key in (key for key in keys if key in self.table[part]):
                self._take(self.table | {part: _without(self.table[part], key)})

    def shorten_pauses(self) -> None:
        for number in range(len(self.table["actions"])):
            actions = self.table["actions"]
            pause_s = actions[number]["at_s"] - (actions[number - 1]["at_s"] if number else 0)
            for kept_s in (kept_s for kept_s in (0.5, _LONGEST_PAUSE_S) if pause_s > kept_s + 0.5):
                moved = [a | {"at_s": round(a["at_s"] - pause_s + kept_s, 2)} for a in actions[number:]]
                end_s = round(self.table["duration_s"] - pause_s + kept_s, 2)
                if self._take(self.table | {"duration_s": end_s, "actions": actions[:number] + moved}):
                    break


def shrink(table: Table, failure: str) -> Table:
    """A table that fails in the same way, and says how in `about`."""
    shrinker = _Shrinker(table, failure)
    shrinker.cut_the_end()
    shrinker.drop_actions()
    shrinker.simplify_loads()
    shrinker.drop_keys()
    shrinker.drop_actions()
    shrinker.shorten_pauses()
    shrinker.cut_the_end()
    return {"format": 1, "about": f"Found by the search: {shrinker.failure}."} | shrinker.table


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_inline(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return json.dumps(value)


def _lines(table: Table) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, list):
            yield from (f"{key} = [", *(f"  {_inline(item)}," for item in value), "]")
        else:
            yield f"{key} = {_inline(value)}"


def as_toml(table: Table) -> str:
    """One line for each action, as in the built-in files. tomli-w would give each a paragraph."""
    return "\n".join(_lines(table)) + "\n"
