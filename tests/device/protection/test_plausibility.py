"""The checks that hold the cells' voltages against the current. The cells are ideal ones of 2000 F."""

import pytest

from tests.support.firmware import Assessed
from ultracap_hil.bench import Bench
from ultracap_hil.plant import loads
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.port import load


class Watched(Assessed):
    """`current_a` is what the sensor reads, and `flowing_a` what flows into each cell."""

    def __init__(self, settings=None):
        self.flowing_a, self.balanced_cell = [0] * 4, 0
        super().__init__({"cell.esr_ohm": 2e-5, "current.range_a": 400, **(settings or {})})

    def rebuild(self):
        super().rebuild()
        self.plausibility = load("protection.plausibility").Plausibility(
            self.storage.settings,
            self.storage.learned,
            self.faults,
            self.measured,
            self.estimates,
            self.parts.switches,
        )

    def step(self):
        farads = self.storage.settings.capacitance_mf / 1000
        self.volts = [
            v + amperes * 0.01 / farads for v, amperes in zip(self.volts, self.flowing_a, strict=True)
        ]
        super().step()
        self.measured.balanced_cell = self.balanced_cell
        self.plausibility.step()


@pytest.mark.parametrize(
    ("read_a", "true_a", "trips"),
    [(100, 100, False), (-100, -60, False), (0, 100, True), (100, 0, True), (-100, 100, True)],
    ids=["right", "cells larger than their data sheet", "dead", "stuck", "reversed"],
)
def test_a_sensor_that_the_cells_contradict_trips_in_3_to_5_s(read_a, true_a, trips):
    module = Watched()
    module.current_a, module.flowing_a = read_a, [true_a] * 4
    delay_s = module.seconds_until("current_implausible", 6)
    assert 3 <= delay_s <= 5 if trips else delay_s is None


def test_a_gap_in_the_measurement_is_not_taken_for_a_current():
    module = Watched()
    for _ in range(5):
        module.volts = [voltage_v + 0.1 for voltage_v in module.volts]
        module.plausibility.restart()
        module.run(1)
    assert module.active == []


@pytest.mark.parametrize(("follows", "named"), [(False, [2]), (True, [])])
def test_an_empty_cell_that_does_not_follow_a_charge_has_an_open_wire(follows, named):
    module = Watched()
    module.volts[1] = 0.0
    module.rebuild()  # as at a start, when no leap is seen
    module.current_a, module.flowing_a = 100, [100, 100 * follows, 100, 100]
    module.run(6)
    assert [cell for _, cell, _ in module.events("open_wire")] == named


@pytest.mark.parametrize(("leaks_a", "named"), [([0.1, 0.1, 0.8, 0.1], [3]), ([0.4, 0.5, 0.8, 0.5], [])])
def test_only_a_cell_that_leaks_much_faster_than_the_others_is_named(leaks_a, named):
    module = Watched({"cell.capacitance_f": 200})
    module.flowing_a = [-amperes for amperes in leaks_a]
    module.run(21)
    assert [cell for _, cell, _ in module.events("self_discharge")] == named
    assert not module.faults.trips


@pytest.mark.parametrize(("leak_a", "named"), [(0.5, [3]), (0, [])])
def test_a_leak_that_the_balancer_makes_up_for_is_named_and_a_cell_that_gains_is_not(leak_a, named):
    module = Watched({"cell.capacitance_f": 50})
    for module.balanced_cell in (3, 0) * 35:
        module.flowing_a[2] = bool(module.balanced_cell) - leak_a
        module.run(0.7)
    assert [cell for _, cell, _ in module.events("self_discharge")] == named


def test_a_current_too_small_for_the_sensor_shows_a_weld_by_moving_the_cells():
    module = Watched({"contactor.feedback": False, "cell.capacitance_f": 500})
    module.parts.wishes.disconnected = module.parts.switches.settled_open = True
    module.flowing_a = [-30] * 4
    assert module.seconds_until("contactor_welded", 6)


def test_cells_that_are_not_all_measured_accuse_no_sensor():
    module = Watched()
    module.volts[1], module.current_a = 0.0, 100  # a wire has opened
    module.run(4.5)
    assert "current_implausible" not in module.active


def test_lithium_ion_cells_accuse_no_sensor():
    module = Watched({"module.front_end": "ltc6811", "module.chemistry": "lithium_ion", "cell.rated_v": 4.2})
    module.current_a = -300
    assert module.seconds_until("current_implausible", 4.5) is None


def test_a_dead_sensor_is_found_while_cells_are_bled():
    spec = PlantSpec(cells=6, front_end="ltc6811", start_v=2.6, cell_start_v={1: 2.5})
    with Bench(spec, {"balancing.bleed_above_v": 1.5}) as bench:
        bench.close_contactor()
        bench.run(2)
        assert (bench.plant.bleeding.sum(), bench.heard.reported("faults")) == (5, [])
        bench.plant.sensors.current_gain = 0.0
        bench.plant.set_load(loads.constant_current(-150))
        assert bench.run(5, lambda: "current_implausible" in bench.heard.reported("faults"))


def stepped(module, steps_v, cell=2, every_s=1.0):
    for step_v in steps_v:
        module.volts[cell - 1] += step_v
        module.run(every_s)
    module.run(1.2)
    return [cell for _, cell, _ in module.events("cell_implausible")]


@pytest.mark.parametrize(
    ("steps_v", "named"),
    [([-0.012] * 4, [2]), ([-0.03, 0.03], []), ([-0.3, 0.3], []), ([0.2], [2]), ([0.75], [])],
    ids=["small steps add up", "there and back", "a glitch", "upwards", "to above the rating"],
)
def test_a_step_that_no_charge_explains_names_its_cell(steps_v, named):
    module = Watched()
    module.run(1.2)
    assert stepped(module, steps_v) == named


def test_a_small_cell_under_load_is_plausible_and_a_step_still_shows():
    module = Watched()
    module.current_a, module.flowing_a = -100, [-100, -200, -100, -100]
    module.run(2.2)
    assert stepped(module, []) == []
    assert stepped(module, [-0.25], cell=3) == [3]


def test_small_steps_add_up_across_a_change_of_settings():
    module = Watched()
    module.run(1.2)
    assert stepped(module, [-0.03]) == []
    module.rebuild()
    assert stepped(module, [-0.03]) == [2]


@pytest.mark.parametrize(("gain", "trips"), [(1, False), (-1, True)])
def test_the_edges_of_short_pulses_show_which_way_round_the_sensor_is(gain, trips):
    module = Watched({"cell.esr_ohm": 5e-4})
    for true_a in (-100, 0, 100, 0) * 2:
        module.volts = [2 + 5e-4 * true_a] * 4
        module.current_a = gain * true_a
        module.run(0.25)
    assert ("current_implausible" in module.active) == trips


@pytest.mark.parametrize(("recharged", "named"), [(True, []), (False, [3])])
def test_charge_that_spreads_after_a_recharge_and_a_restart_is_no_leak(recharged, named):
    module = Watched({"cell.capacitance_f": 50})
    module.balanced_cell, module.flowing_a[2] = 3 * recharged, recharged
    module.run(2)
    module.storage.writer.file_all()
    module.storage = load("store.storage").Storage(module.storage._board)
    module.rebuild()
    module.faults._events = module.storage.events
    module.balanced_cell, module.flowing_a[2] = 0, -0.2
    module.run(18)
    assert [cell for _, cell, _ in module.events("self_discharge")] == named


@pytest.mark.parametrize("by", ["bleeders", "test resistor"])
def test_a_current_of_the_controllers_own_is_no_fault_of_the_sensor(by):
    module = Watched()
    if by == "bleeders":
        module.parts.switches.bleeding = load("common.records").BLEEDS_ANY
    else:
        module.parts.switches.bits = load("boards.board").TEST_RESISTOR_OUTPUT
    module.flowing_a = [-200] * 4
    module.run(5)
    assert "current_implausible" not in module.active
