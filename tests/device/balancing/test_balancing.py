from dataclasses import replace

import numpy as np
import pytest

from tests.support.modules import event_kinds
from ultracap_hil.bench import Bench
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.port import load
from ultracap_protocol.storage import LEARNED_ROW

EXACT = {"gain_spread": 0, "rectifier_spread_v": 0, "capacitance_spread": 0, "balancer_spread": 0}


def near_the_target(low_v, **settings):
    """Five small cells, the third one low. The balancer is a fifth stronger than nominal."""
    spec = PlantSpec(cells=5, capacitance_f=200, esr_ohm=3e-3, start_v=2.5, cell_start_v={3: low_v}, **EXACT)
    bench = Bench(spec, settings)
    bench.plant.balancer_a = 1.2
    bench.close_contactor()
    return bench


def test_only_the_low_cell_is_served_and_never_past_the_target():
    bench, highest_v = near_the_target(2.44), []
    bench.cycle_hooks.append(lambda: highest_v.append(bench.plant.cells.inner_v[2]))
    bench.run(25)
    assert np.flatnonzero(bench.plant.balancer_given_c).tolist() == [2]
    assert 2.494 <= max(highest_v) <= 2.5


def test_the_leads_drop_does_not_show_in_the_readings():
    bench = near_the_target(2.3)
    bench.plant.balancer_a = 1.0
    bench.run(5)
    assert bench.plant.balanced_cell == 3
    read_v = [cell["voltage_v"] for cell in bench.status()["cells"]]
    assert read_v == pytest.approx(bench.plant.cell_v, abs=0.004)


def test_a_trip_stops_the_balancer_with_the_contactor_and_zeroes_the_limits():
    bench = near_the_target(2.3)
    assert bench.run(3, lambda: bench.plant.balanced_cell)
    bench.plant.interlock_closed = False
    assert bench.run(0.1, lambda: not bench.plant.outputs)
    assert bench.plant.balanced_cell == 0
    assert not bench.run(3, lambda: bench.plant.balanced_cell)
    assert bench.status()["discharge_2s_w"] == 0


@pytest.mark.parametrize(("low_v", "settings"), [(0.1, {}), (2.3, {"balancing.enabled": False})])
def test_nothing_goes_into_a_cell_that_looks_empty_or_with_balancing_off(low_v, settings):
    bench = near_the_target(low_v, **settings)
    assert not bench.run(4, lambda: bench.plant.balanced_cell)


def test_a_balancer_that_delivers_nothing_warns_and_stops():
    bench = near_the_target(2.44)
    bench.plant.balancer_a = 0
    assert bench.run(25, lambda: "balancer_failed" in event_kinds(bench))
    assert not bench.run(2, lambda: bench.plant.balanced_cell)
    assert bench.plant.path.closed


def test_at_equal_voltages_the_larger_cell_gets_what_the_load_will_not_bring_it():
    farads = [200, 200, 240, 200, 200]
    by_cell = dict(enumerate(farads, 1))
    bench = Bench(
        PlantSpec(cells=5, capacitance_f=200, esr_ohm=3e-3, start_v=2.3, cell_capacitance_f=by_cell, **EXACT)
    )
    known = {
        "esr": 30_000,
        "capacitance_at": 30_000,
        "esr_weight": 60_000,
        "capacitance_weight": 60_000,
        "aged": 0,
    }
    rows = [known | {"capacitance": 1000 * farad} for farad in farads]
    bench.harness.flash["learned.a"] = LEARNED_ROW.build_file(rows)
    bench.power_cycle()
    bench.close_contactor()
    bench.run(14)
    # 40 F more lack 8 C over the last 0.2 V, and a little more as the capacitance rises.
    assert bench.plant.balancer_given_c == pytest.approx([0, 0, 8, 0, 0], abs=1)


def small_cells(capacitance_f, delay_s, settings=None):
    """Under 1 A, their bursts are about as long as the 40 ms that the firmware allows for the delay."""
    spec = PlantSpec(
        cells=3,
        capacitance_f=capacitance_f,
        esr_ohm=0.6 / capacitance_f,
        leakage_ohm=6e6 / capacitance_f,
        current_range_a=capacitance_f / 2,
        current_noise_a=capacitance_f / 2000,
        current_offset_a=capacitance_f / 500,
        precharge_ohm=10,
        link_f=1e-3,
        start_v=2.5,
        cell_start_v={2: 2.45, 3: 2.47},
        balancer_delay_s=delay_s,
        **EXACT,
    )
    bench = Bench(spec, {"balancing.delay_s": 0.04} | (settings or {}))
    bench.close_contactor()
    return bench


@pytest.mark.parametrize("delay_s", [0.024, 0.04, 0.056])
@pytest.mark.parametrize("capacitance_f", [3, 10])
def test_small_cells_are_balanced_though_the_current_starts_late(capacitance_f, delay_s):
    bench = small_cells(capacitance_f, delay_s)
    bench.run(20)
    assert "balancer_failed" not in event_kinds(bench)
    assert np.ptp(bench.plant.cells.inner_v) < 0.012


def test_the_standstill_test_counts_no_charge_before_the_current_starts():
    """40 ms of a burst of 0.16 s would make the cells read a third too large."""
    bench = small_cells(10, 0.04, {"balancing.enabled": False, "standstill.mean_s": 2})
    bench.serial_client().request("run_test", value=1)
    bench.run(18)
    found_f = [cell["capacitance_f"] for cell in bench.status()["cells"]]
    assert found_f == pytest.approx(bench.plant.cells.capacitance_f, rel=0.06)


def test_a_trip_stops_the_balancer_while_its_relay_is_still_closing():
    bench = near_the_target(2.3, **{"balancing.delay_s": 0.2})
    assert bench.run(3, lambda: bench.plant.balanced_cell)
    bench.plant.interlock_closed = False
    assert bench.run(0.15, lambda: "interlock_open" in bench.heard.reported("faults"))
    assert bench.plant.balanced_cell == 0


def test_a_trip_of_the_background_stops_it_then_too():
    """The core knows nothing of such a trip, and so does not overrule the wish for the balancer."""
    bench = near_the_target(2.3, **{"balancing.delay_s": 0.2})
    assert bench.run(3, lambda: bench.plant.balanced_cell)
    bench.target.firmware.background._faults.report_once(load("common.wire").FAULT_CONTACTOR_STUCK_OPEN, 0, 0)
    assert bench.run(0.1, lambda: not bench.plant.path.closed)
    assert bench.plant.balanced_cell == 0


@pytest.mark.parametrize("leak_a", [0.2, 0.4])
def test_a_balancer_that_only_keeps_up_with_a_leak_has_not_failed(leak_a):
    spec = PlantSpec(cells=3, capacitance_f=100, esr_ohm=6e-3, start_v=2.49, **EXACT)
    bench = Bench(replace(spec, cell_leakage_ohm={2: 2.49 / leak_a}))
    bench.close_contactor()
    bench.run(40)
    assert "balancer_failed" not in event_kinds(bench)
    assert np.ptp(bench.plant.cells.inner_v) < 0.02
