"""The result of `simulate` in words, for the terminal and the report alike."""

from collections.abc import Mapping
from typing import Any

from ultracap.cli.design_flags import with_prefix
from ultracap_hil.simulate.job import BELOW_MINIMUM, POWER_OUT_OF_REACH, UNCHECKED, Outcome
from ultracap_hil.simulate.module import Module

Outcomes = Mapping[str, Outcome]

LEGEND = (
    "The energy margin is what is left at the lowest voltage, of the usable energy of a full module. "
    "End of life is 80 % of the capacitance and twice the ESR. The figures end at a trip."
)
_OWN_LIMITS = {
    BELOW_MINIMUM: "the voltage falls below the minimum (cell.minimum_v)",
    POWER_OUT_OF_REACH: "the cells cannot give this power",
    UNCHECKED: "a limit is passed for longer than the firmware was run (see --every-cycle)",
}
_SETTINGS = {"overcurrent": " (protection.overcurrent_a and current.range_a)"}


def label(condition: str, document: Mapping[str, Any]) -> str:
    return {"new": "New", "end_of_life": "End of life", "cold": f"At {document['ambient_c']:g} °C"}[condition]


def module_line(module: Module, duration_s: float) -> str:
    series, strings = module.series, module.strings
    return (
        f"{f'{strings} strings of ' * (strings > 1)}{series} cell{'s' * (series > 1)} of "
        f"{module['cell.capacitance_f']:g} F, {with_prefix(module['cell.esr_ohm'], 'Ω')} and "
        f"{module['cell.rated_v']:g} V, under a profile of {duration_s:g} s. Allowed: "
        f"{series * module['cell.minimum_v']:.4g} to {series * module['cell.rated_v']:.4g} V, "
        f"{strings * module['protection.overcurrent_a']:.4g} A, "
        f"{module['protection.overtemperature_c']:g} °C."
    )


def verdict(outcomes: Outcomes) -> str:
    failed = [condition for condition, outcome in outcomes.items() if not outcome.document["passed"]]
    if "new" in failed:
        return "The module does not do the job."
    if not failed:
        return "The module does the job: when new, at end of life and in the cold."
    places = {"end_of_life": "at end of life", "cold": "in the cold"}
    return f"The module does the job when new, but not {' or '.join(places[each] for each in failed)}."


def findings(outcomes: Outcomes) -> list[str]:
    lines = []
    for condition, (_, document) in outcomes.items():
        for event in sorted([*document["limits"], *document["trips"]], key=lambda event: event["time_s"]):
            kind = event["kind"]
            reaction = "trips on" if event in document["trips"] else "lowers its limits on"
            cell = f" of cell {event['cell']} (all are alike)" * bool(event["cell"])
            what = _OWN_LIMITS.get(kind) or (
                f"the controller {reaction} {kind.replace('_', ' ')}{cell}{_SETTINGS.get(kind, '')}"
            )
            lines.append(f"{label(condition, document)}: after {event['time_s']:g} s {what}.")
    return lines


def table(outcomes: Outcomes) -> tuple[list[str], list[list[str]]]:
    documents = [outcome.document for outcome in outcomes.values()]
    rows = [["Does the job", *("yes" if document["passed"] else "NO" for document in documents)]]
    for name, key, form in (
        ("Start, V", "start_v", ".2f"),
        ("Lowest, V", "lowest_v", "z.2f"),
        ("Highest, V", "highest_v", ".2f"),
        ("Peak current, A", "peak_current_a", ".4g"),
        ("Loss", "loss_j", ""),
        ("Hottest, °C", "hottest_c", "z.1f"),
        ("Energy margin, %", "margin_percent", "z.0f"),
        ("Voltage margin, V", "voltage_margin_v", "z.2f"),
        ("Current margin, A", "current_margin_a", "z.1f"),
    ):
        rows.append(
            [
                name,
                *(
                    format(each[key], form) if form else with_prefix(each[key], "J").replace(" ", "\xa0")
                    for each in documents
                ),
            ]
        )
    return ["", *(label(condition, outcome.document) for condition, outcome in outcomes.items())], rows
