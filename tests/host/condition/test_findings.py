from ultracap.condition.findings import band, event_value_text, judged_health_percent, problems
from ultracap.state import ModuleState
from ultracap_protocol.faults import FAULTS


def test_a_band_goes_by_the_percentage_that_is_shown():
    assert [band(percent) for percent in (79.4, 79.6, -3, None)] == ["high", "full", "empty", None]


def test_a_weak_cell_without_an_estimate_is_not_given_an_esr_of_zero():
    event = {"kind": "weak_cell", "unit": "ohm"}
    assert [event_value_text(event | {"value": ohm}) for ohm in (0, 0.002)] == ["", "0.002 ohm"]


def module(volts, faults):
    state = ModuleState()
    state.cell_count = len(volts)
    status = state.status() | {"faults": faults}
    for cell, voltage_v in zip(status["cells"], volts, strict=True):
        cell["voltage_v"] = voltage_v
    return status


def test_of_several_cells_past_a_limit_the_worst_is_named_and_all_are_counted():
    status = module([2.5, 2.99, 2.87, 2.6], ["overvoltage"])
    kinds = [("overvoltage", 4), ("overvoltage_cleared", None), ("overvoltage", 2), ("overvoltage", 3)]
    events = [{"kind": kind, "cell": cell} for kind, cell in kinds]
    for [found] in (problems(status, events), problems(status, (), {"protection.overvoltage_v": 2.85})):
        assert found.text.startswith("Cell 2, the worst of 2 cells (2, 3): overvoltage.")


def test_without_a_contactor_no_fault_claims_to_have_opened_one():
    status = module([2.5, 2.5], [fault.name for fault in FAULTS])
    alone = {found.fault: found.advice for found in problems(status, (), {"fitted.contactor": False})}
    assert not [fault for fault, advice in alone.items() if "the contactor" in advice["Controller"]]
    assert alone["overvoltage"]["Way back"].startswith("Discharge the module")
    in_string = problems(status, (), {"fitted.contactor": False, "pack.coordinated": True})[0].advice
    assert "string's contactor" in in_string["Controller"] and "ask node 0 to close" in in_string["Way back"]


def test_full_health_takes_both_estimates_and_wear_only_one():
    cell = {"health_percent": 100, "esr_ohm": 1e-4, "capacitance_f": None}
    changes = ({}, {"capacitance_f": 2000}, {"health_percent": 40})
    assert [judged_health_percent(cell | change) for change in changes] == [None, 100, 40]
