import _thread
import json
import threading
from contextlib import closing
from dataclasses import replace

import cantools
import pytest

from tests.support.packs import SMALL_MODULE, on_a_bus, small_pack
from ultracap.pack.layout import PackLayout
from ultracap.recording.can_log import CanLog
from ultracap_hil.pack.bench import PackBench
from ultracap_hil.plant import loads

WRITABLE = {"can.allow_writes": True}


def stored(bench, key):
    return [module.serial_client().setting(key) for module in bench.modules]


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    """Two strings of two, closed and discharging. Node 3 is unplugged after 2 s."""
    folder = tmp_path_factory.mktemp("pack")
    with small_pack(2, 2) as bench:
        frames = []
        bench.close_contactors()
        bench.taps.append(frames.append)
        bench.set_load(loads.constant_current(-40))
        bench.run(2)
        truth = {
            "strings_v": [
                sum(bench.modules[node].plant.cell_v.sum() for node in nodes) for nodes in ((0, 1), (2, 3))
            ],
            "load_percent": 100 * bench.bus.busy_us / bench.bus.time_us,
        }
        bench.ports[3].plugged = False
        bench.run(1)
    for suffix in (".blf", ".asc", ".log"):
        with closing(CanLog(folder / f"pack{suffix}")) as log:
            for frame in frames:
                log.add(frame)
    return folder, truth


@pytest.mark.parametrize("suffix", [".blf", ".asc", ".log"])
def test_a_log_shows_the_strings_and_the_load(cli, logs, suffix):
    folder, truth = logs
    pack = cli("pack", folder / f"pack{suffix}", "--layout", "2x2", "--at", 2, "--json").json
    assert [string["voltage_v"] for string in pack["strings"]] == pytest.approx(truth["strings_v"], abs=0.04)
    assert sum(string["current_a"] for string in pack["strings"]) == pytest.approx(-40, abs=2)
    assert pack["bus_load_percent"] == pytest.approx(truth["load_percent"], abs=0.5)
    assert pack["discharge_2s_w"] > 0
    assert pack["weakest_cell"] is None


@pytest.mark.parametrize("layout", [("--layout", "2x2"), ()])
def test_a_module_that_falls_silent_sets_the_limits_to_zero(cli, logs, layout):
    pack = cli("pack", logs[0] / "pack.blf", *layout, "--json").json
    assert [pack[f"{way}_{s}s_w"] for way in ("charge", "discharge") for s in (2, 10)] == [0] * 4
    assert (pack["stopped_by"], pack["usable_energy_j"]) == (["node 3: silent"], None)


def test_the_layout_tells_which_modules_are_missing_or_too_many(cli, logs):
    words = ("pack", logs[0] / "pack.blf", "--at", 2, "--layout")
    assert "No power allowed\n  Nodes 4-5: silent." in cli(*words, "2x3").out
    assert "not counted: node 3" in cli(*words, "1x3").out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ((), "give either --can"),
        (("LOG", "--layout", "eleven"), "such as 2x11"),
        (("LOG", "--layout", "3x11"), "1 to 32 modules"),
        (("LOG", "--layout", "0x4"), "1 to 32 modules"),
        (("LOG", "--at", 60), "before --at 60"),
        (("LOG", "--watch"), "until Ctrl-C"),
        (("LOG", "--bitrate", 0), "--bitrate"),
        (("missing.blf",), "no such file"),
        ((__file__,), "not a CAN log"),
    ],
)
def test_bad_usage_is_named(cli, logs, words, cause):
    outcome = cli("pack", *(logs[0] / "pack.log" if word == "LOG" else word for word in words))
    assert outcome.code == 2
    assert cause in outcome.err


def test_an_empty_log_is_called_so(cli, tmp_path):
    (tmp_path / "drive.log").touch()
    assert "is empty" in cli("pack", tmp_path / "drive.log").err


def test_an_empty_bus_is_an_error(cli):
    outcome = cli("pack", "--can", "virtual:nobody")
    assert outcome.code == 1
    assert "no controller is heard" in outcome.err


def test_the_controllers_know_of_a_module_that_was_never_heard(cli):
    with small_pack(2, 2) as bench:
        bench.ports[2].plugged = False
        with on_a_bus(bench) as bus:
            pack = cli("pack", "--can", bus, "--json").json
    assert (pack["layout"], pack["nodes"], pack["discharge_2s_w"]) == ("2x2", [0, 1, 3], 0)
    assert pack["strings"][0]["voltage_v"] == pytest.approx(6 * 2.2, abs=0.04)


def test_controllers_that_disagree_on_the_layout_are_named(cli):
    with small_pack(1, 2, own_settings={1: {"pack.series": 3}}) as bench, on_a_bus(bench) as bus:
        outcome = cli("pack", "--can", bus)
    assert outcome.code == 1
    assert "1x2 on node 0; 1x3 on node 1" in outcome.err


def test_balance_makes_the_lower_module_catch_up_until_ctrl_c(cli):
    with small_pack(1, 2, {"contactor.auto_close": True}) as bench:
        low = bench.modules[1].plant
        for module, volts in zip(bench.modules, (2.498, 2.3), strict=True):
            module.plant.cells.settle_at([volts] * 3)
        interrupted = threading.Event()

        def interrupt_once_balancing():
            if (low.balancer_given_c.sum() > 1.5 or bench.time_s > 20) and not interrupted.is_set():
                interrupted.set()
                _thread.interrupt_main()

        bench.step_hooks.append(interrupt_once_balancing)
        with on_a_bus(bench) as bus:
            outcome = cli("pack", "--can", bus, "--balance")
    assert outcome.code == 0
    assert "Common target: string 1" in outcome.out
    assert low.balanced_cell


def test_import_reaches_every_node_but_leaves_its_number_and_calibration(cli, tmp_path):
    file = tmp_path / "module.toml"
    file.write_text("fan.on_c = 33\ncan.node = 7\ncalibration.cell_1_gain = 1.05\n")
    with small_pack(1, 3, WRITABLE) as bench:
        with on_a_bus(bench) as bus:
            outcome = cli("config", "import", file, "--can", bus, "--all", "--json")
        assert outcome.json == {"stored": ["fan.on_c"], "nodes": [0, 1, 2]}
        assert stored(bench, "fan.on_c") == [33] * 3
        assert stored(bench, "can.node") == [0, 1, 2]
        assert stored(bench, "calibration.cell_1_gain") == [1] * 3


@pytest.mark.parametrize(
    ("own", "assignment", "code", "cause"),
    [
        ({"can.allow_writes": False}, "fan.on_c=33", 1, "nothing was stored: node 1"),
        ({"can.node": 0}, "fan.on_c=33", 1, "share a number, at node 0"),
        ({}, "can.node=4", 2, "belongs to one board"),
        ({}, "can.bitrate=250000", 2, "would jam the bus"),
    ],
)
def test_no_node_is_changed_unless_all_can_be(cli, own, assignment, code, cause):
    with small_pack(1, 2, WRITABLE, own_settings={1: own}) as bench:
        with on_a_bus(bench) as bus:
            outcome = cli("config", "set", assignment, "--can", bus, "--all")
        assert outcome.code == code
        assert cause in outcome.err
        assert stored(bench, "fan.on_c") == [40, 40]
        assert stored(bench, "can.bitrate") == [500_000] * 2


def test_periods_that_would_overload_the_bus_are_refused(cli):
    slow = {"can.bitrate": 125_000, "can.stack_period_s": 0.1, "can.cell_period_s": 0.1}
    with small_pack(1, 3, WRITABLE | slow) as bench:
        with on_a_bus(bench) as bus:
            words = ("can.stack_period_s=default", "can.cell_period_s=0.02", "--bitrate", 125_000)
            outcome = cli("config", "set", *words, "--can", bus, "--all")
        assert stored(bench, "can.stack_period_s") == [0.1] * 3
    assert outcome.code == 2
    assert "the bus load would be about" in outcome.err


def test_balance_refuses_a_pack_with_two_kinds_of_balancer(cli):
    specs = [SMALL_MODULE, replace(SMALL_MODULE, front_end="ltc6811")]
    with PackBench(PackLayout(1, 2), specs) as bench, on_a_bus(bench) as bus:
        outcome = cli("pack", "--can", bus, "--balance")
    assert outcome.code == 1
    assert "monitor chips serve only node 1" in outcome.err


def test_a_node_that_refuses_or_is_missing_is_named_beside_those_that_stored(cli):
    with small_pack(1, 2, WRITABLE, own_settings={1: {"cell.rated_v": 2.5}}) as bench, on_a_bus(bench) as bus:
        refused = cli("config", "set", "balancing.target_v=2.6", "--can", bus, "--all")
        missing = cli("config", "set", "pack.series=3", "--can", bus, "--all")
    assert (refused.code, missing.code) == (1, 1)
    assert "stored on node 0, not on node 1" in refused.err
    assert "stored on nodes 0-1, but the pack of 1x3 also has node 2" in missing.err


def test_verify_checks_the_bus_and_every_node(cli):
    with small_pack(1, 3) as bench, on_a_bus(bench) as bus:
        good = cli("verify", "--can", bus, "--all", "--json").json
        bench.modules[1].plant.interlock_closed = False
        bench.ports[2].plugged = False
        bad = cli("verify", "--can", bus, "--all", "--json")
    passed = [check["name"] for check in good["checks"] if check["result"] == "passed"]
    assert passed == ["bus load", "node numbers", "layout", "firmware", "node 0", "node 1", "node 2"]
    assert bad.code == 1
    failed = [check["name"] for check in json.loads(bad.out)["checks"] if check["result"] == "failed"]
    assert failed == ["layout", "node 1 faults"]


def test_all_needs_a_bus(cli):
    assert "--all needs --can" in cli("verify", "--all").err


@pytest.mark.parametrize("nodes", [3, pytest.param(32, marks=pytest.mark.long)])
def test_the_dbc_decodes_what_the_last_node_sends(cli, nodes):
    database = cantools.database.load_string(cli("dbc", "--nodes", nodes).out)
    with small_pack(1, 1, own_settings={0: {"can.node": nodes - 1}}) as bench:
        frames = []
        bench.taps.append(frames.append)
        bench.run(0.8)
    decoded = {
        database.get_message_by_frame_id(frame.arbitration_id).name: database.decode_message(
            frame.arbitration_id, frame.data
        )
        for frame in frames
    }
    assert all(name.endswith(f"_{nodes - 1}") for name in decoded)
    assert decoded[f"USSI_SpTech_{nodes - 1}"]["U_ist"] == pytest.approx(3 * 2.2, abs=0.03)
    assert database.get_message_by_name("USSI_SpTech").frame_id == 0x200
