"""Simulate the reference circuit in ngspice under the firmware's own scan plan, and give the waveforms to the
firmware's own measuring code.

Each case holds the readings to the true cells, and the bench's plant to ngspice. Stresses, such as plugging
in a full module, hold each part to its ratings. All take about ten minutes; --short takes about 25 s.
docs/hardware.md describes the circuit and the cases.
"""

import argparse
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from ultracap.cli.output import add_json_flag, figure, print_json, print_table, progress

if TYPE_CHECKING:
    from ultracap_hil.circuit.ratings import StressResult


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--short", action="store_true", help="one case or two of each kind")
    add_json_flag(parser)


def _stress_document(result: "StressResult") -> dict[str, Any]:
    checks = [limit._asdict() | {"passed": limit.passed} for limit in (*result.outcomes, *result.ratings)]
    return {"name": result.name, "passed": not result.failures, "checks": checks}


def _stress_row(result: "StressResult") -> tuple[str, ...]:
    outcome, nearest = result.outcomes[0], result.ratings[0]
    return (
        result.name,
        f"{outcome.name}: {round(outcome.value, 3) + 0:.3g}",
        f"{nearest.name}: {nearest.value:.3g} of {nearest.highest:g}",
        "; ".join(f"{limit.name}: {limit.value:.3g}" for limit in result.failures) or "passed",
    )


def run(args: argparse.Namespace) -> int:
    from ultracap_hil.circuit.cases import cases
    from ultracap_hil.circuit.judge import run_case
    from ultracap_hil.circuit.ngspice import find_ngspice
    from ultracap_hil.circuit.ratings import run_stress
    from ultracap_hil.circuit.stresses import stresses

    find_ngspice()
    due, stresses_due = cases(args.short), stresses(args.short)
    results, borne = [], []
    with progress("ngspice", len(due) + len(stresses_due)) as advance:
        for case in due:
            results.append(run_case(case))
            advance(len(results))
        for stress in stresses_due:
            borne.append(run_stress(stress))
            advance(len(results) + len(borne))
    passed, withstood = sum(each.passed for each in results), sum(not each.failures for each in borne)
    code = int(passed < len(results) or withstood < len(borne))
    if args.json:
        documents = [asdict(result) | {"passed": result.passed} for result in results]
        print_json({"cases": documents, "stresses": [_stress_document(result) for result in borne]})
        return code
    rows = [
        (
            result.name,
            figure(result.error_v, 1, 1e3),
            figure(result.limit_v, 0, 1e3),
            figure(result.plant_error_v, 1, 1e3),
            figure(result.found_s, 0, 1e3),
            "; ".join(result.failures) or "passed",
        )
        for result in results
    ]
    print_table(("Case", "Error, mV", "Limit, mV", "Plant's error, mV", "Found, ms", "Result"), rows)
    print()
    print_table(
        ("Stress", "Outcome", "Nearest to its rating", "Result"), [_stress_row(each) for each in borne]
    )
    print(f"\n{passed} of {len(results)} cases passed, and {withstood} of {len(borne)} stresses.")
    print("All is simulated: the circuit has not been built.")
    return code
