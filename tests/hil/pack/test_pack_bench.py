from dataclasses import replace

import numpy as np
import pytest

from tests.support.chips import SMALL_CAPACITORS
from tests.support.modules import scaled
from tests.support.packs import SMALL_MODULE, small_pack
from ultracap.pack.balancing import BLEEDING, RECHARGING, CommonTargets
from ultracap.pack.bus_load import expected_load_percent
from ultracap.pack.layout import PackLayout
from ultracap_hil.pack.bench import PackBench
from ultracap_hil.pack.sort_cycle import sort_speeds
from ultracap_hil.plant import loads
from ultracap_protocol.messages import CELL_ESTIMATE


@pytest.mark.parametrize(
    ("cycle", "metres", "top_km_h", "stops_s"), [(1, 520, 40, 60), (2, 920, 50, 60), (3, 1450, 60, 40)]
)
def test_the_sort_cycles_have_their_lengths_speeds_and_stops(cycle, metres, top_km_h, stops_s):
    times_s, speeds_m_s = sort_speeds(cycle)
    means_m_s = (speeds_m_s[1:] + speeds_m_s[:-1]) / 2
    assert np.diff(times_s) @ means_m_s == pytest.approx(metres)
    assert 3.6 * speeds_m_s.max() == pytest.approx(top_km_h)
    assert np.diff(times_s)[means_m_s == 0].sum() == pytest.approx(stops_s)
    assert (np.diff(speeds_m_s) / np.diff(times_s)).min() == pytest.approx(-0.8)


def test_strings_divide_a_step_by_conductance_and_a_lasting_current_by_capacitance():
    exact = replace(SMALL_MODULE, capacitance_spread=0, esr_spread=0, capacitance_rise=0, esr_ohm=200e-6)
    other = replace(exact, esr_ohm=600e-6)
    with PackBench(PackLayout(2, 1), [exact, other]) as bench:
        bench.close_contactors()
        bench.set_load(loads.constant_current(-100))
        for duration_s, expected_a in ((0.04, [-75, -25]), (4, [-50, -50])):
            bench.run(duration_s)
            assert [module.plant.current_a for module in bench.modules] == pytest.approx(expected_a, abs=1.5)


def test_one_open_contactor_stops_its_whole_string_and_the_other_takes_the_load():
    with small_pack(2, 2) as bench:
        bench.close_contactors()
        bench.set_load(loads.constant_current(-100))
        bench.modules[1].plant.interlock_closed = False
        bench.run(0.2)
        assert [module.plant.current_a for module in bench.modules] == pytest.approx([0, 0, -100, -100])
        assert bench.summary()["stopped_by"] == ["node 1: tripped"]
        assert bench.summary()["discharge_2s_w"] == bench.summary()["charge_10s_w"] == 0


def test_an_open_string_is_not_counted():
    with small_pack(2, 1) as bench:
        bench.close_contactors()
        bench.run(1.8)  # until then, the stated power is still rising from its cautious start
        both_w = bench.summary()["discharge_10s_w"]
        bench.modules[1].serial_client().set_contactor(False)
        bench.run(0.3)
        assert bench.summary()["discharge_10s_w"] == pytest.approx(both_w / 2, rel=0.03)
        assert bench.summary()["notes"] == ["Open, and not counted: string 2."]


def learned(bench):
    estimates = [module.heard.latest(CELL_ESTIMATE, 3) for module in bench.modules]
    return all(estimate["capacitance_f"] and estimate["esr_ohm"] for estimate in estimates)


@pytest.mark.long
@pytest.mark.parametrize("key", ["discharge_10s_w", "charge_2s_w"])
def test_the_stated_power_can_be_drawn_from_unequal_modules(key):
    specs = [
        replace(SMALL_MODULE, start_v=2.4),
        replace(SMALL_MODULE, start_v=2.1, cell_capacitance_f={2: 1650}),
        replace(SMALL_MODULE, start_v=2.25, esr_ohm=700e-6),
        replace(SMALL_MODULE, start_v=2.25),
    ]
    sign, duration_s = (1, 2) if key == "charge_2s_w" else (-1, 10)
    with PackBench(PackLayout(2, 2), specs, {"balancing.enabled": False}) as bench:
        bench.close_contactors()
        bench.set_load(loads.steps([(2, -400), (2, 0), (2, 400)]))
        assert bench.run(30, lambda: learned(bench))
        bench.run(0.5)
        bench.set_load(loads.constant_power(sign * bench.summary()[key]))
        volts = []
        bench.run(
            duration_s, lambda: volts.extend(v for module in bench.modules for v in module.plant.cell_v)
        )
        assert not bench.summary()["stopped_by"]
    assert min(volts) >= 1.35
    assert max(volts) <= 2.7
    assert max(volts) > 2.62 if sign > 0 else min(volts) < 1.55


@pytest.mark.parametrize("start_spread_s", [0, 0.01])
def test_two_controllers_with_one_number_are_noticed_even_in_perfect_step(start_spread_s):
    with small_pack(1, 3, own_settings={2: {"can.node": 1}}, start_spread_s=start_spread_s) as bench:
        bench.run(1)
        summary = bench.summary()
        assert [module["condition"] for module in summary["modules"]] == ["ok", "duplicate", "silent"]
        assert summary["discharge_2s_w"] == 0
        assert bool(bench.bus.collisions) or start_spread_s

        bench.ports[2].plugged = False
        bench.run(6)
        assert bench.summary()["modules"][1]["condition"] == "ok"


@pytest.mark.long
def test_thirty_two_nodes_fit_one_bus():
    periods = {"can.stack_period_s": 0.04, "can.status_period_s": 0.12, "can.cell_period_s": 0.1}
    with small_pack(4, 8, periods) as bench:
        bench.run(0.5)  # the nodes announce themselves
        before_us = bench.bus.busy_us
        bench.run(2)
        summary = bench.summary()
    assert (summary["nodes"], summary["stopped_by"]) == (list(range(32)), [])
    assert summary["bus_load_percent"] == pytest.approx((bench.bus.busy_us - before_us) / 2e4, abs=0.5)
    assert summary["bus_load_percent"] < 70
    periods["can.limits_period_s"] = 0.24  # by default
    expected_percent = 32 * expected_load_percent(periods | {"scan.period_s": 0.01}, 500_000)
    assert summary["bus_load_percent"] == pytest.approx(expected_percent, rel=0.04)
    assert not any(port.dropped for port in bench.ports)


def test_an_overloaded_bus_loses_frames_and_the_pack_says_so():
    with small_pack(1, 5, {"can.bitrate": 125_000}) as bench:
        bench.run(1)
        assert "bus load is above 70 %" in bench.summary()["notes"][-1]
        assert any(port.dropped for port in bench.ports)


STRING_MODULE = replace(
    scaled(SMALL_MODULE, 100), balancer_a=2.0, balancer_lead_ohm=0.01, gain_spread=0, rectifier_spread_v=0
)


def unequal_string(**options):
    specs = [replace(STRING_MODULE, start_v=start_v) for start_v in (2.35, 2.2)]
    bench = PackBench(PackLayout(1, 2), specs, **options)
    bench.close_contactors()
    return bench


def coordinate(bench, duration_s, shared=RECHARGING):
    targets = CommonTargets(bench.pack, shared)
    for _ in range(round(4 * duration_s)):
        bench.run(0.25)
        for frame in targets.frames(bench.time_s):
            bench.send(*frame)


def cell_v(bench):
    return np.concatenate([module.plant.cells.inner_v for module in bench.modules])


@pytest.mark.long
@pytest.mark.parametrize("common", [True, False])
def test_a_common_target_makes_the_modules_of_a_string_full_together(common):
    with unequal_string() as bench:
        bench.set_load(loads.steps([(2, -15), (1.5, 0), (2, 15), (1.5, 0)] * 2))  # to learn the capacitances
        if common:
            coordinate(bench, 70)
        else:
            bench.run(25)
        given_c = [module.plant.balancer_given_c.sum() for module in bench.modules]
        bench.set_load(loads.constant_current(5))
        assert bench.run(10, lambda: cell_v(bench).max() >= 2.5)
        assert np.ptp(cell_v(bench)) < 0.015 if common else np.ptp(cell_v(bench)) > 0.12
        assert given_c[0] < 0.1 * 3 * 15  # little is spent on the module that was ahead


@pytest.mark.parametrize("target", ["cpython", pytest.param("micropython", marks=pytest.mark.long)])
def test_balancing_towards_the_string_ends_when_the_host_goes_silent(target):
    with unequal_string(target=target) as bench:
        coordinate(bench, 5)
        assert bench.modules[1].plant.balanced_cell
        bench.run(15)
        plant = bench.modules[1].plant
        # What is left is the module's own balancing, which never raises its fullest cell.
        fullest_v = plant.cells.inner_v.max()
        assert fullest_v < 2.33
        bench.run(10)
        assert plant.cells.inner_v.max() <= fullest_v + 0.005


def test_a_module_that_can_no_longer_measure_shows_no_old_readings():
    with PackBench(PackLayout(1, 2), [replace(SMALL_MODULE, front_end="ltc6811")] * 2) as bench:
        bench.run(1.2)
        assert all(module["highest_v"] for module in bench.summary()["modules"])
        bench.modules[1].plant.chips.fail(1, "dead")
        bench.run(3.5)
        summary = bench.summary()
    sound, failed = summary["modules"]
    assert (failed["condition"], failed["faults"]) == ("tripped", ["front_end_failed"])
    assert (failed["stack_voltage_v"], failed["current_a"], failed["highest_v"]) == (None, None, None)
    assert sound["stack_voltage_v"] and summary["strings"][0]["voltage_v"] is None


def test_modules_with_monitor_chips_bleed_down_to_the_lowest_of_their_string():
    module = replace(SMALL_MODULE, front_end="ltc6811", **SMALL_CAPACITORS)
    specs = [replace(module, start_v=start_v) for start_v in (2.45, 2.4)]
    with PackBench(PackLayout(1, 2), specs, target="micropython") as bench:
        bench.close_contactors()
        lowest_v = cell_v(bench).min()
        coordinate(bench, 7, BLEEDING)
        assert np.ptp(cell_v(bench)) < 0.012
        assert cell_v(bench).min() > lowest_v - 0.002
