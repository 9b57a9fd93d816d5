from dataclasses import replace

import pytest

from tests.support.modules import scaled
from ultracap_hil.bench import Bench
from ultracap_hil.plant import loads
from ultracap_hil.plant.spec import PlantSpec

LEVEL = PlantSpec(cells=3, capacitance_spread=0, gain_spread=0, rectifier_spread_v=0, start_v=2.42)


@pytest.mark.parametrize("lack", [0, -30_000])
def test_no_shared_figure_takes_a_cell_past_the_target(lack):
    with Bench(replace(scaled(LEVEL, 200), start_v=2.47)) as bench:
        bench.close_contactor()
        client, volts = bench.can_client(), []
        for _ in range(28):
            client.request("share_target", value=lack)
            bench.run(1, lambda: volts.append(bench.plant.cells.inner_v.max()))
        assert bench.plant.cells.inner_v.min() > 2.485
        assert max(volts) < 2.503


def test_a_load_voids_the_shared_figure():
    with Bench(LEVEL) as bench:
        bench.close_contactor()
        bench.plant.set_load(loads.constant_current(-20))
        bench.run(0.1)
        bench.can_client().request("share_target", value=0)
        assert not bench.run(2, lambda: bench.plant.balanced_cell)


def test_charge_to_target_follows_the_load_during_a_burst():
    with Bench(replace(LEVEL, cell_start_v={1: 2.2})) as bench:
        bench.close_contactor()
        assert bench.run(2, lambda: bench.plant.balanced_cell)
        before_as = bench.status()["charge_to_target_as"]
        bench.plant.set_load(loads.steps([(2, -100)]))
        bench.run(3)
        assert bench.plant.balanced_cell == 1
        assert bench.status()["charge_to_target_as"] - before_as == pytest.approx(200, rel=0.1)
