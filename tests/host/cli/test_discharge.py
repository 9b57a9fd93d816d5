import json
from dataclasses import replace

import pytest

from tests.support.backup import QUICK, SMALL
from ultracap_hil.plant.spec import PlantSpec

TINY = replace(SMALL, capacitance_f=5, esr_ohm=0.03, current_range_a=20, test_resistor_ohm=3, start_v=1.5)


def watch_lowest(bench):
    lowest_v = []
    bench.cycle_hooks.append(lambda: lowest_v.append(bench.plant.cell_v.min()))
    return lowest_v


def test_it_empties_a_mismatched_module_without_reversing_a_cell(cli, plug_in):
    bench = plug_in(replace(TINY, cell_capacitance_f={2: 4}), QUICK)
    bench.close_contactor()
    lowest_v = watch_lowest(bench)
    outcome = cli("discharge")
    assert outcome.code == 0, outcome.err
    assert "may be shorted" in outcome.out
    assert "cells from" in outcome.err
    assert min(lowest_v) > 0
    bench.run(10)  # the controller holds them there
    assert bench.plant.cell_v.max() < 0.13
    assert not bench.plant.path.closed
    assert json.loads(cli("discharge", "--stop", "--json").out) == {"state": "idle", "may_short": False}
    bench.run(0.2)
    assert bench.plant.outputs_safe


def test_without_a_balancer_it_stops_at_the_first_empty_cell_and_forbids_the_short(cli, plug_in):
    bench = plug_in(replace(TINY, cell_capacitance_f={2: 3.5}, has_balancer=False), QUICK)
    lowest_v = watch_lowest(bench)
    outcome = cli("discharge")
    assert outcome.code == 1
    assert "would reverse cell 2" in outcome.err
    assert "Do NOT short" in outcome.err
    assert min(lowest_v) > 0


@pytest.mark.parametrize("state", ["open", "stuck"])
def test_a_faulty_resistor_is_named(cli, plug_in, state):
    plug_in(replace(SMALL, test_resistor_w=5), QUICK).plant.path.resistor.state = state
    outcome = cli("discharge")
    assert outcome.code == 1
    assert f"test_resistor_{state}" in outcome.err


def test_bleed_resistors_take_each_cell_down_by_itself(cli, plug_in):
    spec = replace(TINY, cells=12, front_end="ltc6811", test_resistor_ohm=0, bleed_ohm=2, start_v=2)
    bench = plug_in(spec, QUICK)
    lowest_v = watch_lowest(bench)
    outcome = cli("discharge")
    assert bench.plant.cell_v.max() < 1.1
    assert min(lowest_v) > 0
    # The chips that switch them may lose their supply first, and then it must not call the module empty.
    assert (outcome.code == 0) == (bench.plant.cell_v.max() < 0.12) == ("Do NOT short" not in outcome.err)


def test_it_is_refused_with_nothing_to_discharge_by_or_during_a_trip(cli, plug_in):
    plug_in(PlantSpec(cells=4))
    assert "needs capacitor cells, and a test resistor or bleed resistors" in cli("discharge").err
    bench = plug_in(SMALL)
    bench.plant.interlock_closed = False
    bench.run(0.1)
    assert "a trip forbids the discharge: interlock_open" in cli("discharge").err


def test_a_request_to_close_ends_it(plug_in):
    bench = plug_in(SMALL, QUICK)
    client = bench.serial_client()
    client.request("discharge", value=1)
    assert bench.run(15, lambda: bench.plant.path.resistor.siemens)
    bench.close_contactor()
    assert (client.info("discharge_state"), bench.plant.path.resistor.siemens) == (0, 0)
