"""Health does not depend on the voltage that the cells were learned at."""

import pytest

from tests.support.modules import hold_at, of_cells
from ultracap_hil.bench import Bench
from ultracap_hil.plant import loads
from ultracap_hil.plant.spec import PlantSpec


def healths_after(voltages_v):
    """Maker A's capacitance rises by 42 %, where the default setting says 20 %. Cell 2 is worn."""
    spec = PlantSpec(
        cells=2, capacitance_spread=0, capacitance_rise=0.42, cell_capacitance_f={2: 1700}, gain_spread=0
    )
    with Bench(spec, {"balancing.enabled": False}) as bench:
        for voltage_v in voltages_v:
            hold_at(bench, voltage_v)
            bench.close_contactor()
            bench.plant.set_load(loads.steps([[1.5, 0], [2, -150], [1, 0], [2, 150]]))
            bench.run(15)
        return of_cells(bench.status(), "health_percent")


@pytest.mark.parametrize("voltages_v", [(2.5, 1.3), pytest.param((1.3, 2.5), marks=pytest.mark.long)])
def test_the_same_cells_at_two_voltages_get_one_health(voltages_v):
    """At 70 % of rated, cell 2 has 1678 F. Health runs from 1764 F down to 1600 F, so 1 % is 10 points."""
    sound, worn = healths_after(voltages_v)
    assert sound == 100
    assert worn == pytest.approx(100 * (1678 - 1600) / (1764 - 1600), abs=10)
