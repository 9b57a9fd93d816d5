"""What both drivers must do alike."""

import numpy as np
import pytest

from tests.support.chips import CHIPS, LITHIUM, chip_bench, faults
from tests.support.modules import event_kinds, of_cells
from ultracap.links.serial_port import PacketDecoder
from ultracap_hil.plant import loads
from ultracap_protocol.messages import SAMPLE

pytestmark = pytest.mark.parametrize("front_end", CHIPS)

# Each data sheet's largest error at 2.5 V, and three times the noise of one sample.
ERROR_V = {"max11068": 0.0025 * 2.5 + 0.005 + 0.003, "ltc6811": 0.0012 + 0.001}


def sample_errors_v(bench):
    """A list that gathers, for each sample sent, its largest distance from the cells as they then are."""
    errors_v, decoder = [], PacketDecoder()

    def hear(data):
        for packet in decoder.feed(data, 0):
            if packet.message is SAMPLE:
                errors_v.append(abs(packet.decode()["voltages_v"] - bench.plant.cell_v).max())

    bench.serial_taps.append(hear)
    return errors_v


def restarts(bench):
    return event_kinds(bench).count("front_end_restarted")


@pytest.mark.parametrize("cells", [6, 12, 20, 31])
def test_each_cell_is_read_in_its_place_and_no_command_is_refused(front_end, cells):
    start_v = {cell: 2.0 + 0.015 * cell for cell in range(1, cells + 1)}
    bench = chip_bench(front_end, cells=cells, cell_start_v=start_v)
    bench.run(1.4)
    assert of_cells(bench.status(), "voltage_v") == pytest.approx(bench.plant.cell_v, abs=ERROR_V[front_end])
    assert bench.plant.chips.refusals == []
    assert [bench.serial_client().info(key) for key in ("front_end_errors", "missed_deadlines")] == [0, 0]


@pytest.mark.parametrize("chip", [1, 2])
@pytest.mark.parametrize("failure", ["hang", "reset", "garbled", "frozen"])
def test_a_failed_chip_is_restarted_and_its_old_readings_are_never_sent(front_end, failure, chip):
    bench = chip_bench(front_end, start_v=2.3, cell_start_v={5: 2.4})  # one cell bleeds
    errors_v = sample_errors_v(bench)
    bench.step()
    bench.plant.chips.fail(chip, failure)
    bench.plant.cells.inner_v += 0.05
    errors_v.clear()
    bench.step()  # this sends the last good sample
    errors_v.clear()
    for _ in range(20):
        bench.step()
    assert len(errors_v) >= 10
    assert max(errors_v) < ERROR_V[front_end]
    assert (restarts(bench), faults(bench), bench.plant.path.closed) == (1, [], True)


def test_one_bad_answer_costs_one_cycle_and_no_restart(front_end):
    bench = chip_bench(front_end)
    chips = bench.target.firmware.background._controls.front_end
    take_inputs = chips.take_inputs  # the first thing that a cycle does
    for turn in range(12):  # some cycles apart, to meet each turn of the open-wire test
        # A cycle starts a conversion, and then reads it.
        before, after = ("garbled", "good") if turn % 2 else ("good", "garbled")
        bench.plant.chips.fail(2, before)
        chips.take_inputs = lambda state=after: bench.plant.chips.fail(2, state) or take_inputs()
        bench.step()
        chips.take_inputs = take_inputs
        bench.plant.chips.fail(2, "good")
        for _ in range(11):
            bench.step()
    assert (restarts(bench), bench.serial_client().info("front_end_errors")) == (0, 12)


def test_a_lasting_failure_stops_the_bleeding_and_trips_until_it_is_cleared(front_end):
    bench = chip_bench(front_end, start_v=2.3, cell_start_v={17: 2.4})
    assert bench.run(0.2, lambda: bench.plant.bleeding.any())
    bench.plant.chips.fail(1, "dead")  # nothing reaches the chip that bleeds
    assert bench.run(0.05, lambda: not bench.plant.bleeding.any())
    assert bench.run(0.2, lambda: not bench.plant.outputs)
    bench.plant.chips.fail(1, "good")
    bench.run(0.3)
    assert faults(bench) == ["front_end_failed"]
    bench.serial_client().request("clear_faults")
    bench.close_contactor()
    assert restarts(bench) == 1


def test_a_chip_that_freezes_over_nearly_empty_cells_is_noticed(front_end):
    bench = chip_bench(front_end, start_v=0.01)
    bench.plant.chips.fail(2, "frozen")
    assert bench.run(0.2, lambda: restarts(bench))


@pytest.mark.parametrize("module", [{"start_v": 0.5}, {"start_v": 2.2}, LITHIUM], ids=["low", "2.2 V", "Li"])
@pytest.mark.parametrize("wire", [0, 5, 12, 16])
def test_an_open_wire_trips_and_names_a_cell_of_its_own(front_end, wire, module):
    bench = chip_bench(front_end, cells=16, **module)
    bench.plant.chips.open_wire(wire)
    assert bench.run(1.4, lambda: "open_wire" in faults(bench))
    bench.run(0.1)
    named = {event["cell"] for event in bench.heard.events if event["kind"] == "open_wire"}
    assert named
    assert named <= {wire, wire + 1}
    assert not bench.plant.outputs


def test_a_wire_that_was_open_at_the_start_is_found_and_can_be_mended(front_end):
    bench = chip_bench(front_end)
    bench.plant.chips.open_wire(7)
    bench.plant.chips.float_wire(7, -3)
    bench.power_cycle()
    assert bench.run(0.5, lambda: "open_wire" in faults(bench))
    bench.plant.chips.open_wires.clear()
    bench.run(2)  # the next test of the wires, and the saves that delay it
    bench.serial_client().request("clear_faults")
    bench.close_contactor()
    assert faults(bench) == []


def test_bleeding_is_muted_while_the_cells_are_measured(front_end):
    """0.24 A through leads of 0.2 ohm would show as 48 mV."""
    high_v = {3: 2.4, 4: 2.4, 13: 2.4}
    settings = {"balancing.spread_v": 0.03}  # more than the uncalibrated channels differ
    bench = chip_bench(front_end, settings, start_v=2.3, cell_start_v=high_v, balancer_lead_ohm=0.2)
    errors_v, bled = sample_errors_v(bench), set()
    bench.run(1, lambda: bled.update(np.flatnonzero(bench.plant.bleeding) + 1))
    assert bled == high_v.keys()
    assert max(errors_v) < ERROR_V[front_end]


def test_a_cell_that_is_discharged_to_zero_trips_although_the_chips_read_nothing_lower(front_end):
    bench = chip_bench(front_end, cells=6, start_v=0.4, cell_start_v={4: 0.05})
    bench.plant.set_load(loads.constant_current(-50))
    assert bench.run(2, lambda: "reverse_voltage" in faults(bench))
    assert bench.plant.cell_v[3] > -0.1


def test_the_estimator_learns_esr_and_capacitance_through_the_chips(front_end):
    bench = chip_bench(front_end, {"balancing.enabled": False}, cells=6, cell_extra_esr_ohm={2: 200e-6})
    bench.plant.set_load(loads.steps([(1, 0), (2, -250), (1.5, 0), (2, 250)]))
    bench.run(13)
    bench.plant.set_load(loads.constant_current(0))
    bench.run(8)  # a rest ends the window
    status, cells = bench.status(), bench.plant.cells
    assert of_cells(status, "esr_ohm") == pytest.approx(cells.model.fast_ohm, rel=0.03)
    assert of_cells(status, "capacitance_f") == pytest.approx(cells.capacitance_f, rel=0.04)


@pytest.mark.parametrize("cells", [13, 31])
def test_chips_may_share_the_cells_evenly(front_end, cells):
    module = {"start_v": 2.3, "start_spread_v": 0.002, "cell_start_v": {cells - 1: 2.4}}
    settings = {"module.chip_wiring": "even", "balancing.spread_v": 0.05}  # over the channels' errors
    bench = chip_bench(front_end, settings, cells=cells, chips_share_evenly=True, **module)
    bled_cycles = np.zeros(cells)
    bench.cycle_hooks.append(lambda: np.add(bled_cycles, bench.plant.bleeding, out=bled_cycles))
    bench.run(1.7)
    assert of_cells(bench.status(), "voltage_v") == pytest.approx(bench.plant.cell_v, abs=ERROR_V[front_end])
    assert faults(bench) == []
    assert np.argmax(bled_cycles) == cells - 2
    assert bled_cycles[-1] <= 2  # the MAX11068's test for open wires closes each switch briefly


def test_the_longest_cycle_still_finds_an_open_wire(front_end):
    bench = chip_bench(front_end, {"scan.period_s": 0.05}, cells=12)
    bench.plant.chips.open_wire(12)
    assert bench.run(3.5, lambda: "open_wire" in faults(bench))


def test_the_longest_cycle_leaves_a_chip_the_time_to_restart(front_end):
    bench = chip_bench(front_end, {"scan.period_s": 0.05}, cells=12)
    for _ in range(2):  # the second finds the first's count not yet run down
        bench.plant.chips.fail(1, "hang")
        bench.run(0.6)
    assert "front_end_restarted" in event_kinds(bench)
    assert faults(bench) == []


def test_a_chip_that_its_cells_feed_stops_under_its_least_supply_and_comes_back(front_end):
    least_v = {"ltc6811": 11, "max11068": 6}[front_end]
    bench = chip_bench(front_end, cells=12, chip_supply="auto", start_v=(least_v + 0.3) / 12)
    bench.plant.cells.settle_at(np.full(12, (least_v - 0.1) / 12))
    assert bench.run(0.4, lambda: "front_end_failed" in faults(bench))
    bench.plant.cells.settle_at(np.full(12, (least_v + 0.3) / 12))
    bench.run(0.6)
    bench.serial_client().clear_faults()
    assert bench.run(0.2, lambda: not faults(bench))


def test_a_wire_that_had_floated_part_of_the_way_at_the_start_can_be_mended(front_end):
    bench = chip_bench(front_end, {"scan.period_s": 0.02}, cells=12)
    bench.plant.chips.open_wire(7)
    bench.plant.chips.float_wire(7, 0.5)
    bench.power_cycle()
    assert bench.run(1.5, lambda: "open_wire" in faults(bench))
    bench.plant.chips.open_wires.clear()
    bench.run(2)
    assert "open_wire" not in bench.serial_client().clear_faults()
