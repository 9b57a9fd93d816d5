from itertools import groupby

import numpy as np
import pytest

from tests.support.chips import CHIPS, SMALL_CAPACITORS, chip_bench, faults
from ultracap.client import RefusedError
from ultracap_hil.bench import Bench
from ultracap_hil.plant import loads
from ultracap_hil.plant.scan_trace import pins

CELLS = {**SMALL_CAPACITORS, "cells": 4, "capacitance_spread": 0}


def unit(settings=None, front_end="ltc6811", **module):
    """Its target is 2.5 V."""
    return chip_bench(front_end, settings, **{**CELLS, "charger_a": 1, "start_v": 2.4, **module})


def doing(bench):
    outputs = bench.status()["outputs"]
    charging = bool(bench.plant.outputs & pins.CHARGER_OUTPUT)
    assert not (charging and bench.plant.bleeding.any())
    return (
        "charge" if charging else "balance" if "bleed" in outputs else "ready" if "ready" in outputs else ""
    )


def phases(bench, duration_s, until=None):
    seen = []
    bench.run(duration_s, lambda: seen.append(doing(bench)) or seen[-1] == until)
    return [phase for phase, _ in groupby(filter(None, seen))]


@pytest.mark.parametrize("front_end", CHIPS)
def test_the_unit_charges_balances_charges_and_is_then_ready(front_end):
    bench = unit({"balancing.spread_v": 0.03}, front_end, cell_start_v={2: 2.46})
    assert phases(bench, 15, "ready") == ["charge", "balance", "charge", "ready"]
    assert np.ptp(bench.plant.cell_v) < 0.04
    assert bench.plant.cell_v.max() == pytest.approx(2.5, abs=0.02)


def test_even_cells_are_not_bled_and_charging_begins_again_only_at_the_restart_voltage():
    bench = unit({"charger.restart_v": 2.3})
    assert phases(bench, 5, "ready") == ["charge", "ready"]
    bench.plant.set_load(loads.constant_current(-0.8))
    assert phases(bench, 5, "charge") == ["ready", "charge"]
    assert bench.plant.cells.inner_v.min() == pytest.approx(2.3, abs=0.005)


def test_with_balancing_off_the_first_full_cell_ends_the_charge():
    bench = unit({"balancing.enabled": False}, cell_start_v={2: 2.46})
    assert phases(bench, 5, "ready") == ["charge", "ready"]
    assert np.ptp(bench.plant.cell_v) > 0.05


def test_a_cell_with_a_high_esr_ends_the_charge_before_its_terminals_reach_the_rated_voltage():
    bench, highest_v = unit(start_v=2.2, cell_extra_esr_ohm={3: 0.27}), []
    assert bench.run(5, lambda: highest_v.append(bench.plant.cell_v.max()) or doing(bench) == "ready")
    assert max(highest_v) < 2.7


def test_the_charger_is_off_while_the_readings_are_stale():
    bench = unit(start_v=2.0)
    assert bench.run(0.2, lambda: doing(bench) == "charge")
    bench.plant.chips.fail(1, "hang")
    bench.step()
    assert doing(bench) == ""
    assert bench.run(0.2, lambda: doing(bench) == "charge")


@pytest.mark.parametrize("front_end", CHIPS)
@pytest.mark.parametrize("phase", ["charge", "balance"])
def test_a_trip_ends_the_phase_in_the_same_cycle(front_end, phase):
    bench = unit(front_end=front_end, cell_start_v={2: 2.46})
    assert phases(bench, 3, phase)[-1] == phase
    bench.plant.interlock_closed = False
    assert bench.run(0.1, lambda: not bench.plant.outputs & pins.CONTACTOR_OUTPUT)
    assert not bench.plant.outputs
    assert not bench.plant.bleeding.any()
    assert not bench.run(1, lambda: bench.plant.outputs or bench.plant.bleeding.any())


@pytest.mark.parametrize("front_end", CHIPS)
def test_a_crash_leaves_no_switch_closed(front_end):
    bench = chip_bench(front_end, start_v=2.3, cell_start_v={2: 2.4}, **CELLS)
    assert bench.run(0.2, lambda: bench.plant.bleeding.any())
    bench.harness.crash_next_scan, bench.crashes_expected = True, 1
    bench.step()
    assert not bench.plant.bleeding.any()


def test_without_a_charger_only_nearly_full_cells_bleed_and_only_down_to_the_floor():
    bench = chip_bench("ltc6811", start_v=2.1, cell_start_v={1: 2.2, 2: 2.3}, **CELLS)
    bench.run(4)
    assert bench.plant.cells.inner_v == pytest.approx([2.2, 2.25, 2.1, 2.1], abs=0.004)
    assert not bench.plant.bleeding.any()


def share_lowest(bench, lowest_v):
    bench.can_client().request("share_lowest", value=round(lowest_v * 1e4))


def test_a_shared_lowest_voltage_holds_for_3_s_and_only_at_rest():
    bench = chip_bench("ltc6811", start_v=2.45, **CELLS)
    share_lowest(bench, 2.3)
    bench.run(2.9)
    assert bench.plant.bleeding.all()
    bench.run(0.2)
    assert not bench.plant.bleeding.any()
    bench.plant.set_load(loads.constant_current(-0.2))
    bench.run(0.1)
    share_lowest(bench, 2.3)
    assert not bench.run(0.3, lambda: bench.plant.bleeding.any())


@pytest.mark.parametrize(("lowest_v", "end_v"), [(0, 2.25), (-100_000, 2.25), (107_374, 2.28)])
def test_no_shared_voltage_takes_a_cell_below_the_floor(lowest_v, end_v):
    bench = chip_bench("ltc6811", start_v=2.28, **CELLS)
    share_lowest(bench, lowest_v)
    bench.run(2)
    assert bench.plant.cells.inner_v == pytest.approx([end_v] * 4, abs=0.004)


def test_a_recharge_balancer_refuses_a_shared_voltage():
    with pytest.raises(RefusedError, match="does not know"):
        share_lowest(Bench(), 2.3)


def overcharged(front_end="ltc6811", **module):
    bench = chip_bench(front_end, start_v=2.62, **{**CELLS, **module})
    bench.plant.cells.settle_cell(2, 2.88)
    assert bench.run(0.6, lambda: "overvoltage" in faults(bench))
    return bench


@pytest.mark.parametrize("front_end", CHIPS)
def test_an_overvoltage_ends_by_bleeding_that_cell_alone_with_the_contactor_open(front_end):
    bench = overcharged(front_end, capacitance_f=3)
    others_v = bench.plant.cells.inner_v[0]
    assert bench.run(3, lambda: "overvoltage" not in faults(bench))
    assert not bench.plant.path.closed
    assert bench.plant.cells.inner_v[0] == pytest.approx(others_v, abs=0.005)


@pytest.mark.parametrize(
    "doubt",
    [
        lambda plant: setattr(plant, "interlock_closed", False),
        lambda plant: plant.chips.fail(1, "dead"),
        lambda plant: setattr(plant, "board_c", 110),
    ],
    ids=["interlock", "stale", "hot"],
)
def test_a_high_cell_is_not_bled_through_other_trouble(doubt):
    bench = overcharged(capacitance_f=100)
    assert bench.run(0.1, lambda: bench.plant.bleeding.any())
    doubt(bench.plant)
    bench.run(1.8)
    assert not bench.run(0.1, lambda: bench.plant.bleeding.any())


def test_bleeding_stops_for_a_stall_of_the_flash():
    bench = overcharged(capacitance_f=100)
    assert bench.run(0.1, lambda: bench.plant.bleeding.any())
    writes = bench.harness.flash_writes
    bench.serial_client().forget_cell(1)
    assert (bench.harness.flash_writes > writes, bench.harness.unsafe_flash_writes) == (True, 0)
    assert bench.run(0.2, lambda: bench.plant.bleeding.any())


@pytest.mark.parametrize(
    ("module", "current_a", "within_s"),
    [
        ({"cells": 3}, 100, 30),
        pytest.param({**CELLS, "bleed_ohm": 1000}, 0.5, 50, marks=pytest.mark.long),
    ],
    ids=["large cells", "small cells"],
)
def test_estimates_come_although_a_cell_always_needs_bleeding(module, current_a, within_s):
    bench = chip_bench("ltc6811", {"scan.period_s": 0.05}, start_v=2.45, cell_start_v={2: 2.55}, **module)
    bench.plant.set_load(loads.steps([(2, 0), (2, -current_a), (2, current_a), (7, 0)] * 4))
    assert bench.run(within_s, lambda: all(cell["capacitance_f"] for cell in bench.status()["cells"]))
    cells, model = bench.status()["cells"], bench.plant.cells.model
    true_f = model.fast_capacitance_f([cell["capacitance_at_v"] for cell in cells])
    assert [cell["capacitance_f"] for cell in cells] == pytest.approx(true_f, rel=0.02)
    assert bench.run(35, lambda: bench.plant.bleeding[1])
