"""The flashed firmware on the emulated Pico. A start takes seconds, so some tests share one."""

import struct
from collections import deque

import numpy as np
import pytest

from ultracap.flashing.user_file import USER_FILE
from ultracap.links.serial_port import PacketDecoder
from ultracap.settings_file import parse_table
from ultracap_hil.bench import Bench, matching_settings
from ultracap_hil.emulator.cache import FlashCache
from ultracap_hil.emulator.pico import Pico
from ultracap_hil.emulator.repl import execute
from ultracap_hil.emulator.storage import with_stored_files
from ultracap_hil.plant import loads
from ultracap_hil.plant.plant import Plant
from ultracap_hil.plant.scan_trace import pins, trace_of
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.wiring.flash_image import flash_with
from ultracap_hil.wiring.harness import Harness
from ultracap_protocol import messages
from ultracap_protocol.commands import OPERATIONS
from ultracap_protocol.framing import encode_frame

SCANS_PER_CYCLE = 5
CLOCK_BYTES = 6  # a sample begins with its time and its cycle's number


@pytest.fixture(scope="module")
def shared_bench(pico_flash):
    settings = {"protection.overvoltage_delay_s": 0.05, "fan.on_c": 0}
    with Bench(PlantSpec(start_v=2.65), settings, target="rp2040") as bench:
        bench.run(0.05)
        yield bench


def test_every_byte_makes_the_round_trip_over_usb(shared_bench):
    """A request for an unknown key is answered with its own sequence number, key and value."""
    bench, decoder, replies = shared_bench, PacketDecoder(), []
    bench.serial_taps.append(
        lambda data: replies.extend(p.data for p in decoder.feed(data, 0) if p.message is messages.REPLY)
    )
    operation = list(OPERATIONS).index("get_info")
    everything = bytes(range(256)) + bytes(4)
    payloads = [everything[at : at + 5] for at in range(0, 256, 5)]
    requests = [struct.pack("<B2sB3sB", operation, p[:2], 0x03, p[2:], 0x03) for p in payloads]
    for request in requests:
        bench.harness.serial_in += encode_frame(messages.REQUEST.serial_type, request)
        bench.run(0.015)
    bench.run(2, until=lambda: len(replies) == len(requests))
    bench.serial_taps.clear()
    assert [reply[1:] for reply in replies] == [request[1:] for request in requests]
    assert bench.can_client().info("missed_deadlines") == 0


def test_with_usb_unread_and_can_unplugged_no_cycle_is_late_and_a_trip_is_on_time(shared_bench):
    bench, harness = shared_bench, shared_bench.harness
    bench.close_contactor()
    harness.serial_blocked = harness.can_blocked = True
    harness.longest_unfed_us = 0  # files were saved while it was open
    bench.run(0.2)
    bench.plant.cells.settle_cell(3, 2.9)
    assert not bench.run(0.04, until=lambda: not bench.plant.outputs & pins.CONTACTOR_OUTPUT)
    assert bench.run(0.04, until=lambda: not bench.plant.outputs & pins.CONTACTOR_OUTPUT)
    assert harness.longest_unfed_us < 11_000
    harness.serial_blocked = harness.can_blocked = False
    bench.run(0.05)
    assert bench.can_client().info("missed_deadlines") == 0
    assert bench.serial_client().info("serial_dropped") > 50
    assert bench.serial_client().info("can_dropped") > 20


def test_ctrl_c_reaches_the_repl_with_every_output_off(shared_bench):
    pico, wiring = shared_bench.target.pico, shared_bench.target.wiring
    assert wiring.outputs
    pico.usb.write(b"\x03")
    pico.run_until(lambda: pico.usb.read().endswith(b">>> "), 1, "a prompt")
    pico.run(2)
    assert pico.pins.levels == 1 << 17  # the CAN chip's select, which is active low
    assert (pico.resets, pico.watchdog_armed) == (0, False)


def at_full_scale(codes, trace, turn, rng):
    """The largest swing that is still a cell's, with the current at either rail; then any codes at all."""
    if turn >= 16:
        return rng.choice([0, 4095, *rng.integers(0, 4096, 2)], len(codes)).astype(codes.dtype)
    codes[trace.bus_at[6:]] = np.resize([3900] * 3 + [200] * 3, len(trace.bus_at) - 6)
    codes[trace.current_at] = 4095 * (turn >> 2 & 1)
    return codes


def frames_of(target, settings, until):
    """On CAN, and on serial without the clock, which starts elsewhere on each target."""
    on_can, on_serial = [], bytearray()
    with Bench(PlantSpec(cell_start_v={1: 2.0}), settings, target=target) as bench:
        bench.can_taps.append(lambda *frame: on_can.append(frame))
        bench.serial_taps.append(on_serial.extend)
        bench.plant.set_load(loads.steps([(2.5, 0), (1, -200), (1, 300), (0.1, 420), (9, 0)]))
        assert bench.run(12, until)
    packets = PacketDecoder().feed(on_serial, 0)
    on_serial = [(p.message, p.data[CLOCK_BYTES * (p.message is messages.SAMPLE) :]) for p in packets]
    # Where the core's frames fall among the others depends on the time, and so does when a wish reaches it.
    stack_id, status_id = (messages.can_identifier(each, 0) for each in (messages.STACK, messages.STATUS))
    return (
        [data[1:6] for at, data in on_can if at == stack_id],
        [frame for frame in on_can if frame[0] not in (stack_id, status_id)],
        [frame for frame in on_serial if frame[0] is not messages.STACK],
    )


@pytest.mark.parametrize("driven_cycles", [20, pytest.param(1020, marks=pytest.mark.long)])
def test_the_same_codes_give_the_same_frames_as_on_cpython(pico_flash, monkeypatch, driven_cycles):
    scans, rng, plant_scan = deque(), np.random.default_rng(1), Plant.scan

    def record(plant, plans):
        rows = plant_scan(plant, plans)
        for codes, (_, plan) in zip(rows, plans, strict=True):
            turn = len(scans) // SCANS_PER_CYCLE - driven_cycles
            if turn >= 0:
                codes[:] = at_full_scale(codes, trace_of(plan), turn, rng)
            scans.append(codes.copy())
        return rows

    def play(plant, plans):
        return [scans.popleft() for _ in plans]

    settings = {"contactor.auto_close": True, "contactor.feedback": False, "balancing.enabled": False}
    monkeypatch.setattr(Plant, "read_inputs", lambda plant: pins.INTERLOCK_CLOSED)
    # A stall for the flash would cost each target other scans.
    monkeypatch.setattr("ultracap_hil.wiring.harness.PAGE_STALL_US", 0)
    monkeypatch.setattr("ultracap_hil.emulator.peripherals._PAGE_PROGRAM_S", 0)
    monkeypatch.setattr(Plant, "scan", record)
    expected = frames_of(
        "cpython", settings, until=lambda: len(scans) >= SCANS_PER_CYCLE * (driven_cycles + 20)
    )
    monkeypatch.setattr(Plant, "scan", play)
    found = frames_of("rp2040", settings, until=lambda: len(scans) < 3 * SCANS_PER_CYCLE)
    for emulated, on_cpython in zip(found, expected, strict=True):
        assert emulated == on_cpython[: len(emulated)]
        assert len(emulated) > len(on_cpython) - 50  # the background may be 16 cycles behind
    kinds = [message for message, _ in emulated]
    assert kinds.count(messages.EVENT) >= 3  # the start, an overvoltage and an overcurrent
    estimates = [data for message, data in emulated if message is messages.CELL_ESTIMATE]
    assert any(estimates[-1][1:]) == (driven_cycles > 20)


COLLECTING = b"""import gc
calls = [0]
def step(module):
    calls[0] += 1
    for _ in range(0 if calls[0] % 10 else 3):
        gc.collect()
"""


@pytest.mark.parametrize("collecting", [False, True])
def test_a_jump_just_after_a_scan_is_off_the_pins_within_20_ms(pico_flash, figure, collecting):
    spec = PlantSpec(start_v=2.6)
    flash = flash_with(parse_table(matching_settings(spec) | {"protection.overvoltage_delay_s": 10}))
    with Bench(spec, flash=flash | ({USER_FILE: COLLECTING} if collecting else {}), target="rp2040") as bench:
        bench.close_contactor()
        heard_s, stack_s, stack_id = [bench.time_s], [], messages.can_identifier(messages.STACK, 0)
        bench.run(0.3 * collecting)
        bench.serial_taps.append(lambda _: heard_s.append(bench.time_s))
        bench.can_taps.append(lambda at, _: at == stack_id and stack_s.append(bench.time_s))
        bench.run(0.05)
        assert not collecting or bench.run(1.5, lambda: bench.time_s - heard_s[-1] > 0.035)
        plant, scan, set_outputs = bench.plant, bench.plant.scan, bench.plant.set_outputs
        converted_s, off_s, told_s = [], [], []

        def scan_then_jump(plans):
            codes = scan(plans)
            if not converted_s:
                plant.cells.settle_cell(1, 3.06)
            converted_s.append(plans[0][0])
            return codes

        def note_outputs(outputs, *more):
            if not outputs:
                off_s.append(bench.time_s)
            set_outputs(outputs, *more)

        def note_fault(*_):
            if "overvoltage" in bench.status()["faults"]:
                told_s.append(bench.time_s)

        plant.scan, plant.set_outputs = scan_then_jump, note_outputs
        bench.can_taps.append(note_fault)
        assert bench.run(0.1, lambda: told_s)
    off_ms, told_ms = (1000 * (times_s[0] - converted_s[0]) for times_s in (off_s, told_s))
    figure(f"outputs off after {off_ms:.2f} ms, on CAN after {told_ms:.1f} ms, from the scan's start")
    assert 12 < off_ms <= 20
    assert off_ms < told_ms <= min(30, off_ms + 20)
    assert np.diff(stack_s).max() < 0.015  # no stack frame was skipped


def test_a_fault_is_on_can_before_saving_it_stalls_the_processor(pico_flash):
    with Bench(target="rp2040") as bench:
        bench.run(0.3)  # the contactor has then been open long enough for a save
        pico, writes_s, told_s = bench.target.pico, [], []
        pass_write = pico.flash_chip.on_write
        pico.flash_chip.on_write = lambda: writes_s.append(pico.time_s) or pass_write()
        bench.can_taps.append(lambda *_: bench.status()["faults"] and told_s.append(bench.time_s))
        offset_s = pico.time_s - bench.time_s
        bench.plant.bus.open_wire(20, False)
        assert bench.run(1, lambda: writes_s and told_s)
    assert told_s[0] + offset_s < writes_s[0] + 0.001  # a frame that the chip holds still leaves


def test_a_scan_that_stalls_trips_before_the_watchdog_must_act(pico_flash):
    with Bench(settings={"contactor.auto_close": True}, target="rp2040") as bench:
        assert bench.run(1, lambda: bench.plant.outputs)
        bench.target.pico.stall_pio()
        assert bench.run(0.1, lambda: "front_end_failed" in bench.status()["faults"])
        assert (bench.plant.outputs, bench.target.pico.watchdog_timeouts) == (0, 0)


def test_without_an_image_the_error_says_how_to_give_one(cli, monkeypatch):
    def offline(*_):
        raise OSError("no network")

    monkeypatch.delenv("ULTRACAP_PICO_IMAGE", raising=False)
    for download in (offline, lambda *_: None):
        monkeypatch.setattr("rp2040py.utils.firmware_retrieve.retrieve", download)
        outcome = cli("bench", "--target", "rp2040")
        assert (outcome.code, outcome.out, len(outcome.err.splitlines())) == (2, "", 1)
        assert "--image or ULTRACAP_PICO_IMAGE" in outcome.err


def uf2_block(family=0xE48BFF56, count=1):
    header = (0x0A324655, 0x9E5D5157, 0x2000, 0x10000000, 256, 0, count, family)
    return struct.pack("<8I476sI", *header, b"", 0x0AB16F30)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "is not a file"),
        (b"", "it has 0 bytes"),
        (bytes(512), "is not a UF2 image"),
        (uf2_block(family=0xE48BFF59), "not built for the Pico (RP2040)"),
        (uf2_block(count=2), "holds 1 of 2 blocks"),
    ],
    ids=["missing", "empty", "other format", "pico 2", "cut short"],
)
def test_a_wrong_image_is_refused(cli, tmp_path, content, words):
    if content is not None:
        (tmp_path / "image.uf2").write_bytes(content)
    outcome = cli("bench", "--image", tmp_path / "image.uf2")
    assert (outcome.code, words in outcome.err) == (2, True)


def test_the_heap_holds_the_largest_settings_and_a_change_to_them(pico_flash):
    everything = {
        "module.cells": 31,
        "cell.capacitance_f": 100,
        "can.inverter": "victron",
        "can.heartbeat_s": 1,
        "fitted.link_divider": True,
    }
    with Bench(target="rp2040") as bench:
        client = bench.serial_client()
        for settings in (everything, {"fan.on_c": 35}, {"module.front_end": "ltc6811"}):
            client.change_settings(parse_table(settings))
            assert all(client.setting(key) == value for key, value in settings.items())
        assert bench.target.pico.resets == 0


def test_one_change_of_settings_after_another_needs_no_restart(pico_flash):
    with Bench(target="rp2040") as bench:
        client = bench.serial_client()
        for on_c in (35, 36, 37):
            client.change_settings(parse_table({"fan.on_c": on_c}))
            assert client.setting("fan.on_c") == on_c
        assert [event["kind"] for event in bench.heard.events].count("started") == 1


@pytest.mark.parametrize("size", [100, 900, 4096])
def test_a_file_write_takes_the_bench_as_long_as_the_emulated_pico(pico_flash, size):
    pico = Pico(with_stored_files(pico_flash, {"main.py": b""}))
    FlashCache(pico)
    script = f"""import time
for _ in range(32):
    start = time.ticks_us()
    with open('f', 'wb') as file: file.write(bytes({size}))
    print(time.ticks_us() - start)"""
    harness = Harness(Plant())
    for _ in range(32):
        harness.write_file("f", bytes(size))
    assert harness.time_us == pytest.approx(sum(map(int, execute(pico, script).split())), rel=0.2)
