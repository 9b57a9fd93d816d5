"""The hold-up time and the ESRs after one standstill test with the resistor, against the plant's truth."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.backup import Backup, duty
from ultracap_hil.plant.spec import PlantSpec

pytestmark = pytest.mark.long

# Each with its duty and its charger's current.
MODULES = (
    (
        PlantSpec(
            cells=12,
            capacitance_f=350,
            esr_ohm=3.2e-3,
            start_v=2.27,
            leakage_ohm=20_000,
            current_range_a=50,
            current_noise_a=0.06,
            current_offset_a=0.25,
            test_resistor_ohm=2.2,
        ),
        duty(200, 8, 19),
        5,
    ),
    (PlantSpec(cells=6, start_v=2.4, test_resistor_ohm=0.3, test_resistor_w=200), duty(1000, 5, 7), 20),
)
CONDITIONS = {
    "new": lambda spec: spec,
    "worn": lambda spec: replace(spec, capacitance_f=0.8 * spec.capacitance_f, esr_ohm=2 * spec.esr_ohm),
    "mismatched": lambda spec: replace(
        spec, cell_capacitance_f={2: 0.7 * spec.capacitance_f}, cell_extra_esr_ohm={5: spec.esr_ohm}
    ),
    "at -30 °C": lambda spec: replace(spec, ambient_c=-30, esr_at_c=25),
}


@pytest.mark.parametrize("condition", CONDITIONS)
def test_the_hold_up_time_is_at_most_the_truth_and_within_a_tenth(condition, figure):
    shares, esr_errors = [], []
    for spec, settings, charger_a in MODULES:
        sheet = {"cell.capacitance_f": spec.capacitance_f, "cell.esr_ohm": spec.esr_ohm}
        for seed in (1, 2):
            bench = Backup(CONDITIONS[condition](spec), settings | sheet, charger_a, seed)
            bench.pulse()
            shares.append(bench.share())
            told_ohm = [cell["esr_ohm"] for cell in bench.status()["cells"]]
            esr_errors.append(abs(np.array(told_ohm) / bench.plant.cells.model.fast_ohm - 1).max())
    figure(f"{condition}: hold-up {min(shares):.1%} to {max(shares):.1%}, ESR within {max(esr_errors):.1%}")
    assert 0.9 <= min(shares) <= max(shares) <= 1
    assert max(esr_errors) < 0.05
