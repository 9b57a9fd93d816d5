"""The core by itself, and a background that runs late."""

import random

import pytest

from tests.support.modules import event_kinds, of_cells
from ultracap.files import device_folder
from ultracap.settings_file import parse_table
from ultracap_hil.bench import Bench
from ultracap_hil.plant import loads
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.port import load
from ultracap_protocol.crash_place import file_code
from ultracap_protocol.firmware_files import FIRMWARE_FILES
from ultracap_protocol.messages import STACK, STATUS, can_identifier


def run_core_alone(bench, cycles):
    core = bench.target.firmware.background.core
    for _ in range(cycles):
        bench.harness.wait_until(core.due_us)
        core.tick()
        assert core.error is None


def run_late_at_random(bench, duration_s, most_cycles):
    rng, end_s = random.Random(1), bench.time_s + duration_s
    while bench.time_s < end_s:
        run_core_alone(bench, rng.randint(0, most_cycles))
        bench.step()
        while bench.target.firmware.background.missing_cycles() <= 0:
            bench.step()


def closed(**spec):
    bench = Bench(PlantSpec(cells=3, **spec), {"balancing.enabled": False})
    bench.close_contactor()
    return bench


def test_a_background_that_runs_late_at_random_learns_the_same():
    found = []
    for most_cycles in (0, 13):
        bench = closed()
        bench.plant.set_load(loads.steps([(1.5, 0), (2, -150), (1, 0), (2, 150), (0.1, 420), (9, 0)]))
        run_late_at_random(bench, 9.5, most_cycles)
        status = bench.status()
        found.append(([*of_cells(status, "esr_ohm"), *of_cells(status, "capacitance_f")], event_kinds(bench)))
    assert min(found[0][0]) > 0
    # The readings are aligned by the learned ESR, which reaches the core a few cycles later.
    assert found[1][0] == pytest.approx(found[0][0], rel=5e-4)
    assert found[1][1] == found[0][1]


def test_the_sensors_offset_does_not_depend_on_when_the_background_ran():
    """The cells confirm a small current as real, and the core then stops learning it as the offset."""
    offsets = []
    for most_cycles in (0, 13):
        bench = closed(capacitance_f=100)
        bench.plant.set_load(loads.steps([(3, 0), (9, -0.8)]))
        run_late_at_random(bench, 8, most_cycles)
        monitoring = bench.target.firmware.background.step.monitoring
        assert monitoring.wishes.confirmed & 1
        offsets.append(monitoring.sensing.current.offset_q18())
    assert offsets[1] == offsets[0]


@pytest.mark.parametrize("fault", ["interlock_open", "overvoltage", "overcurrent"])
def test_the_core_trips_and_tells_without_the_background(fault):
    bench = closed(start_v=2.6)
    if fault == "interlock_open":
        bench.plant.interlock_closed = False
    elif fault == "overvoltage":
        bench.plant.cells.settle_cell(2, 3.06)
    else:
        bench.plant.set_load(loads.constant_current(-2000))
    run_core_alone(bench, 8)
    assert bench.plant.outputs_safe
    assert (bench.heard.reported("state"), bench.heard.reported("faults")) == ("tripped", [fault])


def test_a_trip_that_has_passed_before_the_background_runs_is_not_undone():
    bench = closed()
    bench.plant.interlock_closed = False
    run_core_alone(bench, 3)
    bench.plant.interlock_closed = True
    run_core_alone(bench, 8)
    assert bench.plant.outputs_safe
    assert not bench.run(3, lambda: not bench.plant.outputs_safe)
    assert {"interlock_open", "interlock_open_cleared"} <= set(event_kinds(bench))


def test_the_core_alone_skips_no_stack_frame():
    bench, counters = closed(), []
    bench.can_taps.append(lambda at, data: at == bench.identifier(STACK, 0) and counters.append(data[3]))
    run_core_alone(bench, 12)
    assert counters == [(counters[0] + n) % 256 for n in range(12)]


def test_a_background_that_catches_up_sends_no_older_status_after_a_trip_that_has_passed():
    bench, states = closed(), []
    bench.run(0.3)
    bench.can_taps.append(
        lambda at, _: at == can_identifier(STATUS, 0) and states.append(bench.status()["state"])
    )
    run_core_alone(bench, 10)
    bench.plant.interlock_closed = False
    run_core_alone(bench, 3)
    bench.plant.interlock_closed = True
    run_core_alone(bench, 2)
    bench.run(0.3)
    assert "closed" not in states[states.index("tripped") :]


def test_a_background_that_stalls_trips_in_the_core_and_then_lets_the_watchdog_fire():
    bench = closed()
    run_core_alone(bench, 14)
    assert not bench.plant.outputs_safe
    run_core_alone(bench, 5)
    assert bench.plant.outputs_safe
    run_core_alone(bench, 260)
    bench.harness.feed_watchdog()
    assert bench.harness.longest_unfed_us > 500_000
    bench.run(0.5)
    assert bench.status()["faults"] == ["background_stalled"]
    bench.serial_client().request("clear_faults")
    bench.close_contactor()


@pytest.mark.parametrize("tier", ["core", "background"])
def test_a_crash_in_either_tier_opens_and_gives_its_file_and_line(tier):
    bench = closed()
    bench.crashes_expected = 1
    monitoring = bench.target.firmware.background.step.monitoring
    if tier == "core":
        monitoring.sensing._for_current, path, word = None, "ucap/core/sensing.py", "= self._for_current"
    else:
        monitoring.power, path, word = None, "ucap/monitoring.py", "power.step"
    bench.run(0.3)
    lines = (device_folder() / path).read_text(encoding="utf-8").splitlines()
    [line] = [number for number, text in enumerate(lines, 1) if word in text]
    assert [event["place"] for event in bench.heard.events if event["kind"] == "crash"] == [
        f"{path}, line {line}"
    ]
    assert bench.plant.outputs_safe


def test_each_file_has_its_own_code():
    assert len({file_code(path) for path in FIRMWARE_FILES}) == len(FIRMWARE_FILES)


def test_a_window_that_finds_no_heap_is_lost_and_nothing_trips(monkeypatch):
    def no_room(*_):
        tries.append(1)
        raise MemoryError

    tries = []
    monkeypatch.setattr(load("estimate.solver").Solver, "steps", no_room)
    bench = Bench(PlantSpec(cells=3))
    bench.close_contactor()
    bench.plant.set_load(loads.steps([(1, 0), (0.8, -200), (0.9, 200), (0.1, 420), (20, 0)]))
    assert bench.run(12, lambda: tries)
    bench.run(0.3)
    assert (bench.plant.path.closed, bench.serial_client().info("windows_solved")) == (True, 0)


def test_settings_that_do_not_fit_are_kept_and_the_defaults_start_tripped(monkeypatch):
    def reserve(room):
        if room._cells > 20:
            raise MemoryError

    monkeypatch.setattr(load("common.room").Room, "__enter__", reserve)
    bench = Bench(PlantSpec(cells=31), {"can.node": 3, "fan.on_c": 35})
    bench.run(0.5)
    client = bench.can_client(3)
    assert "settings_damaged" in client.status()["faults"]
    bench.serial_client().change_settings(parse_table({"module.cells": 20}))
    bench.run(0.5)
    assert (client.setting("fan.on_c"), "settings_damaged" in client.status()["faults"]) == (35, False)


def test_cycles_that_were_queued_before_a_cell_was_named_do_not_bring_its_open_wire_back():
    with Bench(PlantSpec(cells=4)) as bench:
        bench.run(0.5)
        bench.plant.cells.settle_cell(4, 0.02)
        bench.run(0.5)
        assert "open_wire" in bench.heard.reported("faults")
        run_core_alone(bench, 14)  # as while a Pico loads the request's code
        client = bench.serial_client()
        client.forget_cell(4)
        client.clear_faults()
        bench.run(0.5)
        assert "open_wire" not in bench.heard.reported("faults")


def test_a_window_that_new_rows_have_reached_is_not_solved(monkeypatch):
    bench = closed()
    estimator = bench.target.firmware.background.step.monitoring.estimator
    bench.plant.set_load(loads.steps([(1, 0), *[(1, -100), (1, 100)] * 30]))
    monkeypatch.setattr(load("estimate.estimator"), "advance", lambda _job: True)  # as if it had no time
    assert bench.run(40, lambda: estimator.windows.closed_rows)
    assert bench.run(10, lambda: not estimator.windows.closed_rows)
    monkeypatch.undo()
    bench.run(5)
    assert bench.serial_client().info("windows_solved") == 0
