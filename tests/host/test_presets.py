from itertools import permutations

import pytest

from tests.support.chips import LITHIUM
from ultracap.commissioning.verification import FAILED, running_checks
from ultracap.presets import PRESETS, read_preset
from ultracap.settings_file import parse_table
from ultracap_hil.bench import Bench
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.wiring.flash_image import flash_with, settings_in_force

# Each preset's module, and the voltage on its label.
MODULES = {
    "module-54v": (PlantSpec(), 54),
    "module-16v": (PlantSpec(cells=6, capacitance_f=3000, esr_ohm=290e-6), 16.2),
    "module-48v": (PlantSpec(cells=18, capacitance_f=3000, esr_ohm=350e-6), 48),
    "starter-16v": (PlantSpec(cells=6, capacitance_f=3000, esr_ohm=290e-6, current_range_a=2000), 16.2),
    "backup-24v": (
        PlantSpec(
            cells=12,
            capacitance_f=350,
            esr_ohm=3.2e-3,
            current_range_a=50,
            current_offset_a=0.25,
            current_noise_a=0.06,
        ),
        32.4,
    ),
    "backup-48v": (PlantSpec(cells=20, capacitance_f=3000, esr_ohm=290e-6), 54),
    "unit-48v": (
        PlantSpec(cells=24, front_end="max11068", capacitance_f=350, esr_ohm=3.2e-3, rated_v=2, start_v=1.5),
        48,
    ),
    "lithium-ion": (PlantSpec(cells=12, front_end="ltc6811", **LITHIUM), 50.4),
}


@pytest.mark.parametrize("name", PRESETS)
def test_a_new_controller_takes_the_preset_and_runs_its_module(name):
    spec, label_v = MODULES[name]
    bench = Bench(spec, flash=flash_with({}))
    client = bench.serial_client()
    client.change_settings(read_preset(name) | parse_table({"current.range_a": spec.current_range_a}))
    bench.run(0.5)
    client.request("clear_faults")  # until then it had looked for another front end, or for more cells
    assert client.setting("module.cells") * client.setting("cell.rated_v") == pytest.approx(label_v, abs=0.02)
    assert [check for check in running_checks(client) if check.result == FAILED] == []
    bench.close_contactor()
    assert bench.status()["stack_voltage_v"] == pytest.approx(spec.cells * spec.start_v, rel=0.005)


@pytest.mark.parametrize(("first", "second"), list(permutations(PRESETS, 2)))
def test_nothing_of_the_last_preset_is_left_standing(first, second):
    assert settings_in_force(read_preset(first) | read_preset(second)) == settings_in_force(
        read_preset(second)
    )


def test_a_preset_leaves_what_describes_the_board():
    for name in PRESETS:
        assert not [key for key in read_preset(name) if key.startswith(("can.", "calibration.", "current."))]
