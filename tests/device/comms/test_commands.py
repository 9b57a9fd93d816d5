"""Requests as any program may send them: the host's own checks are left out."""

import pytest

from tests.support.modules import event_kinds
from ultracap.client import RefusedError
from ultracap.settings_file import parse_table
from ultracap_hil.bench import Bench
from ultracap_hil.plant.spec import PlantSpec
from ultracap_protocol.commands import OPERATIONS, RESULTS
from ultracap_protocol.framing import FrameDecoder, encode_frame
from ultracap_protocol.messages import REPLY, REQUEST
from ultracap_protocol.settings import NAMED_SETTINGS, SETTINGS


@pytest.fixture
def bench():
    with Bench(PlantSpec(cells=4)) as running:
        yield running


def refusal(action, *arguments):
    with pytest.raises(RefusedError) as caught:
        action(*arguments)
    return caught.value.result


def frame(operation, sequence, key=0, value=0):
    number = list(OPERATIONS).index(operation) if isinstance(operation, str) else operation
    request = {"operation": number, "sequence": sequence, "key": key, "value": value}
    return encode_frame(REQUEST.serial_type, REQUEST.build(request))


def results_of(bench, *frames):
    """Each is sent when the one before has had its time."""
    decoder, heard = FrameDecoder(), []
    bench.serial_taps.append(lambda data: heard.extend(decoder.feed(data)))
    for data in frames:
        bench.harness.serial_in += data
        bench.run(0.3)
    bench.serial_taps.pop()
    return [list(RESULTS)[f.payload[0]] for f in heard if f.type == REPLY.serial_type]


def test_each_setting_is_refused_just_outside_its_range(bench):
    client = bench.serial_client()
    client.request("begin_settings")
    for setting in (
        *NAMED_SETTINGS,
        SETTINGS["calibration.cell_31_gain"],
        SETTINGS["calibration.cell_1_offset_v"],
    ):
        lowest, highest = setting.steps(setting.minimum), setting.steps(setting.maximum)
        for raw in (lowest - 1, highest + 1, 2**31 - 1, -(2**31)):
            assert refusal(client.request, "stage_setting", setting.number, raw) == "out_of_range", (
                setting.key
            )


@pytest.mark.parametrize(
    "changes",
    [
        {"cell.rated_v": 3.001},
        {"protection.overvoltage_v": 3.025},
        {"cell.rated_v": 3.0, "protection.overvoltage_v": 3.361},
        {"protection.overvoltage_v": 2.6},
        {"balancing.target_v": 2.7},
        {"protection.overcurrent_a": 390},
        {"module.cells": 31, "scan.phase_s": 120e-6},
        {"module.cells": 20, "scan.phase_s": 200e-6},
        {"module.chemistry": "lithium_ion", "cell.rated_v": 4.2},
    ],
    ids=str,
)
def test_settings_that_break_a_rule_change_nothing(bench, changes):
    def stored():
        return {name: data for name, data in bench.harness.flash.items() if name.startswith("settings")}

    before = stored()
    assert refusal(bench.serial_client().change_settings, parse_table(changes)) == "conflict"
    assert before and stored() == before


def test_the_highest_limits_that_may_be_set_are_taken(bench):
    client = bench.serial_client()
    client.change_settings(parse_table({"cell.rated_v": 3.0, "protection.overvoltage_v": 3.36}))
    assert client.setting("protection.overvoltage_v") == 3.36


def test_a_setting_is_in_flash_before_it_is_acknowledged(bench):
    bench.serial_client().change_settings(parse_table({"fan.on_c": 33}))
    bench.power_cycle()
    assert bench.serial_client().setting("fan.on_c") == 33


def test_defaults_follow_the_data_sheet_until_they_are_set(bench):
    client = bench.serial_client()
    assert [client.setting(key) for key in ("protection.overvoltage_v", "balancing.target_v")] == [2.85, 2.5]
    client.change_settings(parse_table({"cell.rated_v": 2.5, "balancing.target_v": 2.4}))
    assert client.setting("protection.overvoltage_v") == pytest.approx(2.5 * 2.85 / 2.7, abs=0.001)
    client.change_settings(parse_table({"cell.rated_v": "default"}))
    assert [client.setting(key) for key in ("protection.overvoltage_v", "balancing.target_v")] == [2.85, 2.4]


def test_nothing_is_stored_while_the_contactor_is_closed(bench):
    client = bench.serial_client()
    client.request("begin_settings")
    client.request("stage_setting", SETTINGS["fan.on_c"].number, 330)
    bench.close_contactor()
    writes = bench.harness.flash_writes
    assert refusal(client.request, "commit_settings", 0, 1) == "unsafe_to_store"
    assert refusal(client.forget_cell, 1) == "unsafe_to_store"
    bench.run(2)
    assert bench.harness.flash_writes == writes
    assert client.setting("fan.on_c") == 40


def test_can_writes_only_once_the_serial_port_has_allowed_them(bench):
    can = bench.can_client()
    assert can.setting("fan.on_c") == 40
    assert refusal(can.change_settings, parse_table({"can.allow_writes": True})) == "read_only"
    bench.serial_client().change_settings(parse_table({"can.allow_writes": True}))
    can.change_settings(parse_table({"fan.on_c": 33}))
    assert can.setting("fan.on_c") == 33


def test_a_commit_that_lacks_one_of_its_changes_is_refused(bench):
    stage = frame("stage_setting", 2, SETTINGS["fan.on_c"].number, 330)
    lost = frame("stage_setting", 3, SETTINGS["cell.rated_v"].number, 2600)[:-4] + b"\x7e"
    results = results_of(bench, frame("begin_settings", 1), stage, lost, frame("commit_settings", 4, 0, 2))
    assert results == ["ok", "ok", "incomplete"]
    assert bench.serial_client().setting("fan.on_c") == 40


@pytest.mark.parametrize("turns", ["ABABAB", "AABBAB", "ABBAAB", "ABBABA", "ABBBAA"])
def test_of_two_hosts_that_change_settings_at_once_one_is_refused(bench, turns):
    key = SETTINGS["fan.on_c"].number
    frames = {
        host: [
            frame("begin_settings", n),
            frame("stage_setting", n + 1, key, raw),
            frame("commit_settings", n + 2, 0, 1),
        ]
        for host, n, raw in (("A", 10, 330), ("B", 90, 350))
    }
    results = results_of(bench, *(frames[host].pop(0) for host in turns))
    commits = dict(zip(turns, results, strict=True))
    assert commits == {"A": "incomplete", "B": "ok"}
    assert bench.serial_client().setting("fan.on_c") == 35


def test_a_host_that_gave_up_half_way_holds_up_no_other(bench):
    first = bench.serial_client()
    first.request("begin_settings")
    first.request("stage_setting", SETTINGS["fan.on_c"].number, 330)
    second = bench.serial_client()
    second.change_settings(parse_table({"cell.rated_v": 2.6, "standstill.interval_h": 0}))
    assert (second.setting("fan.on_c"), second.setting("cell.rated_v")) == (40, 2.6)


def test_a_repeated_commit_is_answered_again_and_runs_once(bench):
    stage, commit = (
        frame("stage_setting", 2, SETTINGS["fan.on_c"].number, 330),
        frame("commit_settings", 3, 0, 1),
    )
    assert results_of(bench, frame("begin_settings", 1), stage, commit, commit) == ["ok"] * 4
    assert event_kinds(bench).count("settings_changed") == 1


def test_a_flash_that_fails_leaves_the_old_settings_in_force(bench):
    bench.harness.flash_broken = True
    client = bench.serial_client()
    assert refusal(client.change_settings, parse_table({"fan.on_c": 33})) == "storage_failed"
    assert client.setting("fan.on_c") == 40


def test_requests_that_make_no_sense_are_refused(bench):
    results = results_of(
        bench,
        frame(200, 1),
        frame("get_setting", 2, 9999),
        frame("get_info", 3, 9999),
        frame("read_event", 4, 0, 5000),
        frame("read_event", 5, 10, 0),
        frame("set_contactor", 6, 0, 2),
        frame("forget_cell", 7, 5),
        frame("commit_settings", 8),
    )
    assert results == ["unknown_operation", *["unknown_key"] * 2, *["out_of_range"] * 4, "incomplete"]
