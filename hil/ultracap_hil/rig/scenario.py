"""Reads a scenario file. docs/scenarios.md describes the format."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from ultracap.errors import InputError
from ultracap.flashing.user_file import checked_user_code, read_user_file
from ultracap.pack.layout import PackLayout
from ultracap.settings_file import parse_table, read_toml
from ultracap_hil.bench import matching_settings
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.rig.actions import ACTIONS, RawSettings
from ultracap_hil.rig.checks import ASKED, AT_THE_END, Check
from ultracap_hil.rig.loads import LoadTable
from ultracap_hil.rig.pack_words import PACK_ACTIONS, PACK_QUANTITIES
from ultracap_hil.rig.quantities import QUANTITIES
from ultracap_hil.rig.registry import (
    Amount,
    Cell,
    Celsius,
    Context,
    Count,
    FaultName,
    Number,
    Positive,
    Volts,
    between,
    convert,
    convert_table,
    known,
)
from ultracap_hil.rig.script import Action, Scenario
from ultracap_hil.wiring.flash_image import settings_in_force
from ultracap_protocol.messages import MAX_CELLS

__all__ = ["BUILT_IN", "SOAK", "Scenario", "built_in_names", "find_scenario", "read_scenario"]

FORMAT = 1
BUILT_IN = Path(__file__).parents[1] / "scenarios"
LONGEST_S = 86_400
SOAK = "soak"  # built in, but it runs only when it is asked for

Entry = TypeVar("Entry")


def _by_cell(kind: Any) -> Any:
    def check(table: dict[str, Any], context: Context) -> dict[int, Any]:
        if not all(key.isdecimal() and len(key) < 9 for key in table):
            raise InputError("its keys must be cell numbers, as in { 7 = 0.5 }")
        return {convert(int(key), Cell, context): convert(table[key], kind, context) for key in table}

    return Annotated[dict, check]


def _user_code(text: str, context: Context) -> bytes:
    return checked_user_code(text, "the code") if "\n" in text else read_user_file(context.folder / text)


_Share = Annotated[float, between(0, 0.9)]
_POSITIVE = (
    "capacitance_f",
    "esr_ohm",
    "rated_v",
    "capacity_ah",
    "bleed_ohm",
    "leakage_ohm",
    "thermal_k_per_w",
    "thermal_j_per_k",
)
_NOT_NEGATIVE: dict[Any, Any] = {float: Amount, int: Count}
# A field of PlantSpec is a key of [module]. A number may not be negative, unless it is listed here.
_MODULE_KEYS: dict[str, Any] = {
    **{key.name: _NOT_NEGATIVE.get(key.type, key.type) for key in fields(PlantSpec)},
    **{key.name: _Share for key in fields(PlantSpec) if key.name.endswith("_spread")},
    **dict.fromkeys((*_POSITIVE, "current_range_a", "precharge_ohm", "link_f"), Positive),
    "cells": Annotated[int, between(1, MAX_CELLS)],
    **dict.fromkeys(("current_gain_error", "link_gain_error"), Annotated[float, between(-0.9, 0.9)]),
    "current_remanence": _Share,
    "start_v": Volts,
    "cell_ambient_c": _by_cell(Celsius),
    "esr_at_c": Celsius,
    "pore_share": Annotated[float, between(0, 0.5)],
    "electrolyte_k": Annotated[float, between(0, 4000)],
    "ambient_c": Celsius,
    "wide_code_steps": Annotated[int, between(0, 30)],
    "cell_capacitance_f": _by_cell(Positive),
    "cell_extra_esr_ohm": _by_cell(Amount),
    "cell_leakage_ohm": _by_cell(Positive),
    "cell_start_v": _by_cell(Volts),
}
_TOP_KEYS = {
    "format": int,
    "about": str,
    "duration_s": Annotated[float, between(0.01, LONGEST_S)],
    "seed": Count,
    "start": Literal["closed", "open"],
    "clock_wraps_s": Annotated[float, between(0, 1000)],
    "logged_events": Count,
    "faults": list[FaultName],
    "possible_faults": list[FaultName],
    "any_faults": bool,
    "user_code": Annotated[str, _user_code],
    "module": dict,
    "pack": dict,
    "settings": RawSettings,
    "load": LoadTable,
    "actions": list[dict],
    "checks": list[dict],
}
_ACTION_KEYS = {"at_s": Amount, "every_s": Annotated[float, between(0.01, LONGEST_S)], "until_s": Amount}
_CHECK_KEYS = {
    "name": str,
    **dict.fromkeys(("at_s", "from_s", "to_s", "within_s", "not_before_s"), Amount),
    **dict.fromkeys(("at_least", "at_most"), Number),
    "equals": Any,
}


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml") if path.stem != SOAK)


def find_scenario(name: str) -> Scenario:
    """A file's path, or a built-in scenario's name."""
    if name in (*built_in_names(), SOAK):
        return read_scenario(BUILT_IN / f"{name}.toml")
    if not Path(name).suffix and not Path(name).exists():
        try:
            known(name, built_in_names())
        except InputError as error:
            hint = str(error).partition("; there are")[0]
            raise InputError(f"the scenario {hint} (see ultracap hil list)") from error
    return read_scenario(Path(name))


def read_scenario(path: Path) -> Scenario:
    table = read_toml(path)
    try:
        return scenario_from(path, table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def scenario_from(path: Path, table: dict[str, Any]) -> Scenario:
    """As if a file at this path held the table."""
    if str(table.get("format", FORMAT)) != str(FORMAT):
        raise InputError(f"it has format {table['format']!r}; this version of ultracap reads format {FORMAT}")
    module = table.get("module", {})
    cells = module.get("cells", PlantSpec.cells) if isinstance(module, dict) else None
    context = Context(path.parent, cells if isinstance(cells, int) else MAX_CELLS)
    values = convert_table(table, _TOP_KEYS, context)
    values.pop("format", None)
    if "duration_s" not in values:
        raise InputError("the key 'duration_s' is missing")
    try:
        spec = values["module"] = PlantSpec(**convert_table(module, _MODULE_KEYS, context))
        chosen = values.get("settings", {})
        matching = {key: value for key, value in matching_settings(spec).items() if key not in chosen}
        values["settings"] = parse_table(matching) | chosen
    except InputError as error:
        raise InputError(f"module: {error}") from error
    settings_in_force(values["settings"])
    if "pack" in values:
        values["pack"] = _numbered("pack", _pack, values, context)
        context = replace(context, nodes=len(values["pack"][1]))
    for key, read in (("actions", _action), ("checks", _check)):
        values[key] = [
            _numbered(f"{key[:-1]} {number}", read, entry, context, values["duration_s"])
            for number, entry in enumerate(values.get(key, []), 1)
        ]
    return Scenario(path.stem, **values)


def _pack(values: Mapping[str, Any], context: Context) -> tuple[PackLayout, list[PlantSpec]]:
    keys = convert_table(values["pack"], {"strings": Count, "series": Count, "nodes": dict}, context)
    refused = {"user_code", "clock_wraps_s", "logged_events", "can.node", "pack.strings", "pack.series"}
    if given := refused & {*values, *values["settings"]}:
        raise InputError(f"it does not go with {min(given)}")
    layout = PackLayout(keys.get("strings", 1), keys.get("series", 1))
    specs = [values["module"]] * len(layout.nodes)
    own_keys = {key: kind for key, kind in _MODULE_KEYS.items() if key != "cells"}
    for node, table in keys.get("nodes", {}).items():
        number = int(known(node, list(map(str, layout.nodes))))
        own = _numbered(f"node {node}", convert_table, convert(table, dict, context), own_keys, context)
        specs[number] = replace(values["module"], **own)
    return layout, specs


def _numbered(place: str, read: Callable[..., Entry], *arguments: Any) -> Entry:
    try:
        return read(*arguments)
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def _refuse_late(times: Mapping[str, Any], duration_s: float) -> None:
    for key in ("at_s", "from_s", "to_s"):
        if times.get(key, 0) > duration_s:
            raise InputError(f"{key}: {times[key]:g} s is after the end, at duration_s = {duration_s:g}")


def _action(table: dict[str, Any], context: Context, duration_s: float) -> Action:
    do, times = (PACK_ACTIONS if context.nodes else ACTIONS).bind(table, context, _ACTION_KEYS)
    _refuse_late(times, duration_s)
    return Action(do, **times)


def _check(table: dict[str, Any], context: Context, duration_s: float) -> Check:
    quantity, keys = (PACK_QUANTITIES if context.nodes else QUANTITIES).bind(table, context, _CHECK_KEYS)
    _refuse_late(keys, duration_s)
    if ("equals" in keys) == ("at_least" in keys or "at_most" in keys):
        raise InputError("it needs either equals, or at_least and/or at_most")
    equals = keys.get("equals", 0)
    if not isinstance(equals, int | float | str) or (isinstance(equals, float) and not math.isfinite(equals)):
        raise InputError(f"equals: must be a number, a text, true or false, not {equals!r:.40}")
    if "not_before_s" in keys and "within_s" not in keys:
        raise InputError("not_before_s needs within_s")
    spans = keys.keys() & {"from_s", "to_s", "within_s"}
    if spans and ("at_s" in keys or quantity.func in ASKED):
        raise InputError(f"{min(spans)} does not go with {'at_s' if 'at_s' in keys else table['quantity']}")
    if "at_s" in keys or (quantity.func in AT_THE_END and not spans):
        keys["from_s"] = keys["to_s"] = keys.pop("at_s", duration_s)
    keys = {"from_s": 0.0, "to_s": duration_s} | keys
    if keys["from_s"] > keys["to_s"]:
        raise InputError("from_s is after to_s")
    words = " ".join(map(str, (table["quantity"], *quantity.keywords.values())))
    keys.setdefault("name", f"delay of {words}, s" if "within_s" in keys else words)
    return Check(quantity=quantity, **keys)
