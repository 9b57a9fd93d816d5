"""The signals and switches, at the pins. The scenarios key-switch and signals have their ordinary work."""

import json
from itertools import pairwise
from typing import get_args

import pytest

from ultracap.boards import read_board
from ultracap.boards.pin_map import SIGNALS, SWITCHES
from ultracap.flashing.package import BOARD_FILE
from ultracap.settings_file import parse_table
from ultracap_hil.bench import Bench, matching_settings
from ultracap_hil.plant.scan_trace import pins
from ultracap_hil.plant.spec import PlantSpec, Signal, Switch
from ultracap_hil.wiring.flash_image import flash_with
from ultracap_hil.wiring.wires import signal_bit, switch_bit

HEALTHY = ["ok", "no_warning", "ready", "charge_allowed", "discharge_allowed"]
DUTY = {"backup.power_w": 50, "backup.duration_s": 5, "backup.min_v": 4}
SMALL = {"cells": 3, "capacitance_f": 100, "esr_ohm": 0.01, "start_v": 2.5, "current_range_a": 40}
QUIET = {"current_noise_a": 0.05, "current_offset_a": 0.1, "has_contactor": False}


def high(bench):
    return [name for name in SIGNALS if name != "heartbeat" and bench.plant.signals & signal_bit(name)]


def healthy(target="cpython"):
    bench = Bench(PlantSpec(cells=3, has_contactor=False, wires=[*HEALTHY, "heartbeat"]), DUTY, target=target)
    assert bench.run(3, lambda: high(bench) == HEALTHY)
    return bench


def test_the_board_file_the_bench_and_the_firmware_agree_on_the_names():
    assert (get_args(Signal), get_args(Switch)) == (SIGNALS, SWITCHES)
    for name in SIGNALS[:-3]:
        assert signal_bit(name) == getattr(pins, f"{name.upper()}_SIGNAL")
    assert sum(map(signal_bit, SIGNALS)) == pins.ALL_SIGNALS < pins.ENABLE_CLOSED << pins.SWITCHES_SHIFT
    assert [switch_bit(name) for name in SWITCHES] == [
        pins.ENABLE_CLOSED,
        pins.CLEAR_CLOSED,
        pins.TEST_CLOSED,
    ]


def test_a_crash_drops_every_signal():
    with healthy() as bench:
        bench.crashes_expected, bench.harness.crash_next_scan = 1, True
        assert not bench.run(1, lambda: high(bench))


def test_the_core_drops_the_signals_while_the_background_hangs():
    with healthy() as bench:
        core = bench.target.firmware.background.core
        for _ in range(110):  # 16 cycles of the queue, and 1 s with no output on
            assert "ok" in high(bench)
            bench.harness.wait_until(core.due_us)
            core.tick()
        for _ in range(15):
            bench.harness.wait_until(core.due_us)
            core.tick()
        assert high(bench) == []


def test_an_erase_stops_the_charger_and_leaves_the_other_signals():
    with healthy() as bench:
        seen = []
        bench.target.firmware.background._while_paused(lambda: seen.extend(high(bench)))
        assert seen == [name for name in HEALTHY if name != "charge_allowed"]


@pytest.mark.parametrize("target", ["cpython", pytest.param("rp2040", marks=pytest.mark.long)])
def test_the_heartbeat_toggles_each_cycle_even_while_tripped(target, request):
    if target == "rp2040":
        request.getfixturevalue("pico_flash")
    with healthy(target) as bench:
        bench.plant.interlock_closed = False
        bench.run(0.1)
        assert high(bench) == []
        beats, start_s = [], bench.time_s
        while bench.time_s < start_s + 0.3:
            bench.step()
            beats.append(bench.plant.signals & pins.HEARTBEAT_SIGNAL)
        assert sum(a != b for a, b in pairwise(beats)) in (28, 29, 30)


@pytest.mark.long
@pytest.mark.parametrize("period_s", [0.01, 0.05])
def test_the_heartbeat_goes_on_between_the_erases_of_a_save(pico_flash, period_s):
    """By the circuit: 5 ms low and then 0.7 ms high restart its watchdog, which may run out in 0.57 s."""
    spec = PlantSpec(cells=3, wires=["ok", "heartbeat"])
    with Bench(spec, {"scan.period_s": period_s, "can.cell_period_s": 0.2}, target="rp2040") as bench:
        bench.harness.flash_stall_us = 400_000
        bench.close_contactor()
        pico, changes = bench.target.pico, [(0.0, 0)]

        def note(signals):
            if signals & pins.HEARTBEAT_SIGNAL != changes[-1][1]:
                changes.append((pico.time_s, signals & pins.HEARTBEAT_SIGNAL))

        bench.target.wiring.on_signals = note
        bench.serial_client().set_contactor(False)  # after which it saves its files
        bench.run(3)
    times_s = [time_s for time_s, _ in changes]
    pulses = zip(times_s[0::2], times_s[1::2], times_s[2::2], strict=False)
    restarts_s = [rise for fall, rise, end in pulses if rise - fall > 0.005 and end - rise > 0.0007]
    waits_s = [b - a for a, b in pairwise(restarts_s)]
    assert max(waits_s) < 0.57
    assert sum(wait_s > 0.4 for wait_s in waits_s) >= 2


def keyed(**settings):
    bench = Bench(PlantSpec(cells=3, wires=["enable", "clear"]), settings)
    bench.plant.switches = pins.ENABLE_CLOSED
    assert bench.run(3, lambda: bench.plant.path.closed)
    return bench


def test_a_key_that_stays_on_closes_after_neither_a_trip_nor_new_settings():
    with keyed() as bench:
        bench.plant.interlock_closed = False
        bench.run(0.3)
        bench.plant.interlock_closed = True
        bench.run(0.3)
        bench.serial_client().change_settings(parse_table({"can.allow_writes": True}))
        assert not bench.run(3, lambda: bench.plant.outputs)


def test_a_key_that_is_on_at_the_start_overrules_no_stored_request_to_open():
    with keyed(**{"contactor.auto_close": True}) as bench:
        bench.serial_client().request("set_contactor", 0, 0)
        bench.run(1)
        bench.power_cycle()
        assert not bench.run(2, lambda: bench.plant.outputs)


def test_a_bouncing_key_does_not_open():
    with keyed() as bench:
        for _ in range(5):
            bench.plant.switches = 0
            bench.run(0.025)
            bench.plant.switches = pins.ENABLE_CLOSED
            bench.run(0.05)
            assert bench.plant.outputs & pins.CONTACTOR_OUTPUT


def test_a_stuck_button_clears_nothing():
    with Bench(PlantSpec(cells=3, wires=["clear"])) as bench:
        bench.plant.switches = pins.CLEAR_CLOSED
        bench.run(0.2)
        bench.crashes_expected, bench.harness.crash_next_scan = 1, True
        bench.run(0.8)
        assert bench.status()["faults"] == ["crash"]


@pytest.mark.long
def test_the_button_pulses_the_resistors_pin_on_the_emulated_pico_and_the_scan_cuts_it(pico_flash):
    with Bench(PlantSpec(**SMALL, **QUIET, test_resistor_ohm=1, wires=["test"]), target="rp2040") as bench:
        bench.run(0.5)
        bench.plant.switches = pins.TEST_CLOSED
        assert bench.run(15, lambda: bench.plant.current_a < -5)
        bench.plant.sense_errors_v[1] = 0.9
        assert bench.run(0.02, lambda: not bench.plant.outputs & pins.TEST_RESISTOR_OUTPUT)


def on_the_pico(spec, board_file):
    flash = flash_with(parse_table(matching_settings(spec))) | {BOARD_FILE: board_file}
    return Bench(spec, flash=flash, target="rp2040")


@pytest.mark.long
def test_a_board_file_that_was_stored_before_there_were_wires_still_works(pico_flash):
    stored = json.loads(read_board("pico-can-b").stored())
    for key in ("TEST_RESISTOR", "SIGNALS", "SWITCHES", "RS485_DRIVER"):
        del stored["pins"][key]
    with on_the_pico(PlantSpec(cells=3), json.dumps(stored).encode()) as bench:
        bench.close_contactor()
        assert bench.status()["faults"] == []


def test_parts_that_are_not_fitted_free_their_pins(pico_flash, tmp_path):
    (tmp_path / "bare.toml").write_text(
        "outputs = { ok = 17, discharge_allowed = 28 }\ninputs = { enable = 0 }\n"
        "square_wave = { first_line = 3, bus = 26 }"
    )
    absent = ("contactor", "current_sensor", "thermistor", "interlock", "balancer")
    spec = PlantSpec(cells=3, **{f"has_{part}": False for part in absent})
    with on_the_pico(spec, read_board(str(tmp_path / "bare.toml")).stored()) as bench:
        bench.run(0.5)
        assert high(bench) == ["ok"]
        bench.plant.switches = pins.ENABLE_CLOSED
        assert bench.run(0.3, lambda: high(bench) == ["ok", "discharge_allowed"])
