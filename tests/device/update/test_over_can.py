"""The firmware's side of an update and the host's, together on the bus model."""

import random

import pytest

from tests.support.updates import OTHER_BUILD, host, install, small_image, whole_image
from ultracap.client import RefusedError
from ultracap.errors import DeviceError
from ultracap.flashing.image import installed_files
from ultracap.flashing.package import MAIN, UPDATE_FILES
from ultracap_hil.bench import Bench
from ultracap_hil.pack.update_bus import UpdateBus
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.port import load
from ultracap_protocol import update
from ultracap_protocol.messages import build_request

wire_numbers = load("common.wire")
RETURNED = "the new firmware failed its trial, and the old one has returned"


@pytest.fixture
def short_trial(monkeypatch):
    monkeypatch.setattr(wire_numbers, "UPDATE_PROVING_S", 1)


def modules(count=1, settings=None, bitrate=500_000, **spec):
    wire = UpdateBus(bitrate)
    benches = []
    for node in range(count):
        own = {"can.allow_updates": True, "can.node": node, "can.bitrate": bitrate, **(settings or {})}
        benches.append(Bench(PlantSpec(**{"cells": 2, **spec}), own, seed=node + 1))
        wire.add_bench(benches[-1])
    wire.wait(0.3)
    return wire, *benches


def firmware_files(bench):
    return {name: content for name, content in bench.harness.flash.items() if name in (MAIN, *UPDATE_FILES)}


def when_on_trial(bench, action):
    def hook():
        if bench.harness.on_trial and bench.target.firmware.storage.events.uptime_s == 0:
            bench.cycle_hooks.remove(hook)
            action()

    bench.cycle_hooks.append(hook)


def assert_in_service(bench):
    assert not bench.harness.on_trial and bench.serial_client().setting("can.allow_updates")
    bench.close_contactor()


def test_updates_take_turns_in_two_files_and_are_logged(short_trial):
    wire, bench = modules()
    for name, image in (("update.a", small_image()), ("update.b", small_image(b"second\n"))):
        assert install(wire, image) == ([0], {})
        assert firmware_files(bench) == installed_files(image, name)
    client = bench.serial_client()
    assert [client.event(n)["kind"] for n in client.event_numbers()].count("update_begun") == 2
    assert_in_service(bench)


@pytest.mark.parametrize("from_image", [False, True])
def test_room_is_made_only_of_what_the_running_firmware_does_not_use(from_image):
    wire, bench = modules()
    flash = bench.harness.flash
    flash.update({"lib/ucap/large.mpy": bytes(600_000), "update.b": b"left over"})
    flash.update(installed_files(small_image(), "update.a") if from_image else {})
    _, failures = install(wire, small_image(size=50_000)[: update.BLOCK_BYTES])
    assert ("no room" in failures[0]) == ("lib/ucap/large.mpy" in flash) != from_image
    assert ("update.a" in flash) == from_image and flash.get("update.b") != b"left over"


def test_no_node_is_stopped_unless_all_are_ready():
    wire, _, barred, closed = modules(3)
    barred.serial_client().change_settings({"can.allow_updates": 0})
    closed.close_contactor()
    wire.wait(max(barred.time_s, closed.time_s))
    with pytest.raises(DeviceError) as refusal:
        install(wire, small_image(), range(4))
    for words in ("node 1: updates over CAN are off", "node 2: an update stops", "node 3: no answer"):
        assert words in str(refusal.value)
    assert closed.plant.path.closed and "node 0" not in str(refusal.value)


def test_the_node_itself_refuses_while_closed_and_on_the_serial_link():
    _, bench = modules()
    with pytest.raises(RefusedError, match="takes no updates"):
        bench.serial_client().request("begin_update", 0, 1)
    for operation, value, result in (("store_block", 0, "not_updating"), ("begin_update", 2, "out_of_range")):
        with pytest.raises(RefusedError) as refusal:
            bench.can_client().request(operation, 0, value)
        assert refusal.value.result == result
    bench.close_contactor()
    with pytest.raises(RefusedError, match="contactor must be open"):
        bench.can_client().request("begin_update", 0, 1)


def test_a_module_without_a_contactor_must_be_asked_to_open_and_carry_no_current():
    _, bench = modules(has_contactor=False)
    client = bench.can_client()
    with pytest.raises(RefusedError, match="contactor must be open"):
        client.request("begin_update")
    client.set_contactor(False)
    bench.run(1.5)
    client.request("begin_update")
    bench.plant.set_load(lambda *_: 20.0)
    bench.run(0.5)
    with pytest.raises(RefusedError, match="no current may flow"):
        client.request("begin_update")


def test_lost_frames_and_a_foreign_sender_only_cost_time(short_trial):
    wire, *benches = modules(2, {"can.base_id": 0x100}, 250_000)
    draw, image = random.Random(1), small_image(size=8000)
    wire.loses = lambda identifier, listener: draw.random() < 0.1
    send, sent = wire.send, []

    def send_with_a_foreign_frame(identifier, data):
        send(identifier, data)
        sent.append(identifier)
        if len(sent) == 100:
            send(update.DATA_ID - 0x100, bytes(8))

    wire.send = send_with_a_foreign_frame
    assert install(wire, image, range(2), bitrate=250_000, base_id=0x100) == ([0, 1], {})
    assert all(firmware_files(bench) == installed_files(image, "update.a") for bench in benches)


@pytest.mark.long
def test_a_node_that_hears_no_data_drops_out_and_the_other_goes_on(short_trial):
    wire, deaf, _ = modules(2)
    wire.loses = lambda identifier, listener: (identifier, listener) == (update.DATA_ID, 0)
    updated, failures = install(wire, small_image(size=100), range(2))
    assert updated == [1] and "too many frames are lost" in failures[0] and not firmware_files(deaf)


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (small_image()[:4000] + b"?" + small_image()[4001:], "does not match its hash"),
        (small_image()[:34] + b"\2" + small_image()[35:], "of a later format"),
        (small_image(size=700_000)[: update.BLOCK_BYTES], "no room"),
    ],
    ids=["damaged", "later", "large"],
)
def test_a_wrong_image_never_starts(image, cause):
    wire, bench = modules()
    updated, failures = install(wire, image)
    wire.wait(1.5)
    assert not updated and cause in failures[0] and MAIN not in bench.harness.flash
    assert_in_service(bench)


def test_a_flash_that_fails_is_reported():
    wire, bench = modules()
    update = host(wire, on_progress=lambda share: setattr(bench.harness, "flash_broken", True))
    update.check_ready([0])
    assert update.install(small_image()) == [] and "could not be written" in update.failures[0]


def test_a_simulated_controller_cannot_run_another_build_and_says_so():
    wire, bench = modules()
    assert install(wire, small_image(build=OTHER_BUILD)) == ([], {0: RETURNED})
    assert_in_service(bench)


def test_a_firmware_that_trips_on_trial_is_not_kept_but_an_earlier_trip_is_no_bar(short_trial):
    wire, bench = modules()
    when_on_trial(bench, lambda: setattr(bench.plant, "interlock_closed", False))
    assert install(wire, small_image()) == ([], {0: RETURNED + ": it tripped with interlock_open"})
    wire.wait(2)
    assert install(wire, small_image()) == ([0], {})


def test_on_trial_nothing_closes_and_nothing_is_written():
    wire, bench = modules(settings={"contactor.auto_close": True})
    bench.serial_client().set_contactor(False)
    wire.wait(bench.time_s + 1)

    def try_it():
        before = dict(bench.harness.flash)
        with pytest.raises(RefusedError, match="a trip keeps"):
            bench.serial_client().set_contactor(True)
        with pytest.raises(RefusedError, match="could not be written"):
            bench.serial_client().change_settings({"can.node": 5})
        with pytest.raises(RefusedError, match="still on trial"):
            bench.can_client().request("keep_update")
        bench.serial_client().forget_cell(0)
        assert not bench.run(1, lambda: not bench.plant.outputs_safe)
        assert bench.harness.flash == before
        raise KeyboardInterrupt

    when_on_trial(bench, try_it)
    with pytest.raises(KeyboardInterrupt):
        install(wire, small_image())
    wire.wait(3)
    assert not bench.harness.on_trial and bench.harness.flash[MAIN].startswith(b'"""Starts the controller')


@pytest.mark.long
@pytest.mark.parametrize("nodes", [[0], [1], [0, 1]])
def test_a_string_stays_open_while_one_of_it_is_on_trial_and_closes_afterwards(nodes, monkeypatch):
    monkeypatch.setattr(wire_numbers, "UPDATE_PROVING_S", 5)
    wire, benches = UpdateBus(), []
    for node in range(2):
        spec = PlantSpec(cells=4, has_contactor=not node, has_current_sensor=not node)
        settings = {"pack.coordinated": True, "pack.series": 2, "can.node": node, "can.allow_updates": True}
        benches.append(Bench(spec, settings))
        wire.add_bench(benches[-1])
    leader, tried = benches[0], []

    def ask_to_close():
        frame = build_request("set_contactor", len(tried) % 256, 0, 1, 0x640)
        tried.append(leader.plant.outputs_safe)
        wire.send(0x640, frame)

    def pester(share):
        if benches[nodes[0]].harness.on_trial and len(tried) < 4:
            ask_to_close()

    wire.wait(2)
    assert install(wire, small_image(), nodes, on_progress=pester) == (nodes, {})
    assert len(tried) == 4 and all(tried)
    wire.wait(3)
    assert leader.plant.outputs_safe
    ask_to_close()
    wire.wait(1.5)
    assert not leader.plant.outputs_safe
    with pytest.raises(DeviceError, match="contactor must be open"):
        install(wire, small_image(), nodes)


def test_a_node_whose_host_has_gone_returns_by_itself():
    _, bench = modules()
    bench.can_client().request("begin_update", 0, 1)
    assert not bench.run(update.SILENCE_S - 1, lambda: hasattr(bench.target.firmware.background, "step"))
    bench.run(1.5)
    assert not firmware_files(bench)
    assert_in_service(bench)


@pytest.mark.long
def test_a_power_cut_at_each_write_leaves_the_old_firmware_or_the_new(short_trial):
    first, second = small_image(), small_image(b"second\n")
    outcomes = []
    while "whole" not in outcomes:
        wire, bench = modules()
        bench.harness.flash.update(installed_files(first, "update.a"))
        write, left = bench.harness._write_update, [len(outcomes)]

        def cut(*size, harness=bench.harness, write=write, left=left):
            left[0] -= 1
            harness.flash_bytes_to_cut = 0 if left[0] == -1 else None
            write(*size)

        bench.harness._write_update = cut
        install(wire, second)
        wire.wait(2)
        files = firmware_files(bench).items()
        old, new = (
            installed_files(*pair).items() <= files for pair in ((first, "update.a"), (second, "update.b"))
        )
        assert old or new
        outcomes.append("whole" if left[0] >= 0 else "new" if new else "old")
        assert_in_service(bench)
    assert outcomes.count("old") > 10 and "new" in outcomes


@pytest.mark.long
@pytest.mark.parametrize(("count", "lost", "limit_s"), [(1, 0, 120), (22, 0, 600), (22, 0.01, 600)])
def test_the_whole_firmware_arrives_in_time(count, lost, limit_s, figure):
    periods = {"can.stack_period_s": 0.1, "can.status_period_s": 0.2, "can.cell_period_s": 0.2}
    wire, *_ = modules(count, periods)
    draw = random.Random(1)
    wire.loses = lambda identifier, listener: draw.random() < lost
    assert install(wire, whole_image(), range(count)) == (list(range(count)), {})
    figure(f"{wire.now_s():.0f} s for {len(whole_image())} bytes")
    assert wire.now_s() < limit_s
