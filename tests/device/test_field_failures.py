"""Failures from the field that need many variants, or a hand on the clock, and so are no scenario files."""

import pytest

from tests.support.modules import event_kinds, of_cells
from ultracap_hil.bench import Bench
from ultracap_hil.plant import loads
from ultracap_hil.plant.spec import PlantSpec


@pytest.mark.parametrize("looks_empty", [False, True])
@pytest.mark.parametrize("wire", range(5))
def test_any_one_open_wire_trips_and_its_cells_get_no_charge(wire, looks_empty):
    bench = Bench(PlantSpec(cells=4, start_v=2.5, gain_spread=0, rectifier_spread_v=0))
    bench.close_contactor()
    bench.plant.bus.open_wire(wire, looks_empty)
    assert bench.run(0.06, lambda: not bench.plant.outputs)
    bench.run(1)
    named = {event["cell"] for event in bench.heard.events if event["kind"] == "open_wire"}
    assert named == {wire, wire + 1} - {0, 5}
    assert not bench.plant.balancer_given_c.any()


def test_skipped_cycles_end_the_window_though_the_scans_went_on():
    bench = Bench(PlantSpec(cells=3), {"balancing.enabled": False})
    bench.close_contactor()
    bench.plant.set_load(loads.steps([(1, 0), (3, 100)]))
    bench.run(2)
    windows = bench.target.firmware.background.step.monitoring.estimator.windows
    assert windows._rows > 4
    bench.harness.time_us += 20_000
    bench.run(0.5)
    assert windows._rows == 0  # and the next waits for the pores to settle


def test_no_estimate_spans_a_stall():
    """The cells take an eighth of their charge unseen, which would make them seem that much too small."""
    bench = Bench(PlantSpec(cells=3, start_v=1.8), {"balancing.enabled": False})
    bench.close_contactor()
    bench.plant.set_load(loads.steps([(3, 0), (3, 200), (3, 0), (3, -200)]))
    bench.run(4)
    bench.harness.stall(400_000)
    bench.run(18)
    status = bench.status()
    true_f = bench.plant.cells.model.fast_capacitance_f(of_cells(status, "capacitance_at_v"))
    assert of_cells(status, "capacitance_f") == pytest.approx(true_f, rel=0.02)
    assert event_kinds(bench) == ["started", "contactor_closed"]
