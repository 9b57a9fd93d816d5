from dataclasses import replace

import pytest

from ultracap_hil.bench import Bench
from ultracap_hil.plant.spec import PlantSpec
from ultracap_protocol.settings import SETTINGS
from ultracap_protocol.storage import SETTING_ROW


def test_a_setting_survives_a_power_cycle_and_moves_the_defaults_that_follow_it(cli, plug_in):
    bench = plug_in(PlantSpec(), flash={})
    assert cli("config", "set", "cell.rated_v=3").code == 0
    bench.power_cycle()
    assert cli("config", "get", "cell.rated_v", "--json").json == {"cell.rated_v": 3.0}
    assert float(cli("config", "get", "cell.minimum_v").out) == 1.5


def test_a_contradiction_is_refused_by_its_rule_and_changes_nothing(cli, plug_in):
    plug_in()
    refused = cli("config", "set", "fan.on_c=30", "protection.overvoltage_v=3.5")
    assert refused.code == 1 and "1.12 times" in refused.err
    assert cli("config", "--json", "get", "fan.on_c").json == {"fan.on_c": 40}


def test_nothing_is_stored_while_the_contactor_is_closed(cli, plug_in):
    plug_in().close_contactor()
    refused = cli("config", "set", "fan.on_c=30")
    assert refused.code == 1 and "contactor must be open" in refused.err


@pytest.mark.parametrize("words", [("get", "fan.on"), ("set", "fan.on_c=hot"), ("import", "absent.toml"), ()])
def test_bad_input_is_refused_before_a_port_is_opened(cli, words):
    assert cli("config", *words, "--port", "absent").code == 2


def test_a_commit_outlasts_two_flash_stalls_and_is_stored_once(cli, plug_in):
    bench = plug_in()
    bench.harness.flash_stall_us = 400_000
    assert cli("config", "set", "fan.on_c=30").code == 0
    assert [event["kind"] for event in cli("events", "--json").json["events"]] == [
        "started",
        "settings_changed",
    ]


def test_an_export_makes_another_board_the_same_and_defaults_keep_following(cli, plug_in, tmp_path):
    plug_in(settings={"fan.on_c": 33.5, "calibration.cell_4_gain": 1.0021, "contactor.feedback": False})
    assert cli("config", "export", tmp_path / "a.toml").code == 0
    plug_in(settings={"cell.minimum_v": 1.0, "calibration.cell_1_offset_v": 0.01})
    assert cli("config", "import", tmp_path / "a.toml").code == 0
    assert cli("config", "export").out == (tmp_path / "a.toml").read_text()
    cli("config", "set", "cell.rated_v=2.8")
    assert cli("config", "get", "cell.minimum_v", "--json").json == {"cell.minimum_v": 1.4}


def test_an_import_can_leave_a_boards_calibration_alone(cli, plug_in, tmp_path):
    plug_in(settings={"calibration.cell_1_gain": 1.002})
    (tmp_path / "a.toml").write_text("fan.on_c = 30\ncalibration.cell_1_gain = 0.99")
    assert cli("config", "import", tmp_path / "a.toml", "--no-calibration").code == 0
    values = cli("config", "get", "fan.on_c", "calibration.cell_1_gain", "--json").json
    assert values == {"fan.on_c": 30, "calibration.cell_1_gain": 1.002}


def test_keys_that_an_older_firmware_did_not_save_are_listed(cli, plug_in):
    saved = SETTING_ROW.parse_file(plug_in().harness.flash["settings.a"])
    older = SETTING_ROW.build_file([row for row in saved if row["key"] != 60])
    plug_in(flash={"settings.a": older, "settings.b": older})
    listed = cli("config", "list", "--json")
    assert [row["key"] for row in listed.json["settings"] if row["origin"] == "new"] == ["fan.on_c"]
    assert "fan.on_c" in listed.err
    assert "new since the last save, at their defaults: fan.on_c" in cli("verify").out


def test_over_can_each_node_answers_for_itself_and_is_read_only_until_allowed(cli, pack):
    address = pack(
        Bench(PlantSpec(cells=2)), Bench(PlantSpec(cells=3), {"can.node": 5, "can.allow_writes": True})
    )
    refused = cli("config", "set", "fan.on_c=30", "--can", address)
    assert refused.code == 1 and "can.allow_writes" in refused.err
    assert cli("config", "set", "fan.on_c=30", "--can", address, "--node", 5).code == 0
    assert len(cli("status", "--json", "--can", address, "--node", 5).json["cells"]) == 3
    assert "no answer from node 9" in cli("status", "--can", address, "--node", 9, "--timeout", 0.2).err


def test_an_older_firmware_can_be_exported_and_verified_before_its_update(cli, plug_in, monkeypatch):
    plug_in()
    newer = replace(SETTINGS["fan.on_c"], key="fan.newer_c", number=999)
    monkeypatch.setitem(SETTINGS, newer.key, newer)
    monkeypatch.setattr("ultracap.cli.config._NAMED_KEYS", ["fan.on_c", newer.key])
    monkeypatch.setattr("ultracap.commissioning.verification.NAMED_SETTINGS", list(SETTINGS.values()))
    assert cli("config", "export", "--no-calibration", "--json").json == {"fan.on_c": 40}
    assert "older, and lacks fan.newer_c" in cli("verify").out


def test_set_shows_the_defaults_that_followed_and_leaves_out_what_the_user_chose(cli, plug_in):
    plug_in(PlantSpec(cells=2), settings={"cell.minimum_v": 1.0})
    lines = cli("config", "set", "cell.rated_v=3").out.splitlines()
    assert lines[0] == "cell.rated_v = 3.0" and "protection.overvoltage_v = 3.166  # followed" in lines
    assert not [line for line in lines if "minimum" in line or "fan" in line]


def test_a_large_calibration_is_stored_with_the_trip_level_that_it_implies(cli, plug_in):
    plug_in(PlantSpec(cells=2))
    stored = cli("config", "set", "calibration.cell_2_gain=0.92")
    assert stored.code == 0 and "cell 2" in stored.err and "3.10 V" in stored.err


@pytest.mark.parametrize(
    ("changes", "cure"),
    [
        (["protection.overvoltage_v=3.5"], "lower protection.overvoltage_v from 3.5 V to at most 3.024 V"),
        (["cell.minimum_v=2.6"], "raise balancing.target_v from 2.5 V to at least 2.601 V"),
        (
            ["current.range_a=100", "protection.overcurrent_a=190"],
            "raise current.range_a from 100 A to at least 200 A, or lower protection.overcurrent_a "
            "from 190 A to at most 95 A",
        ),
        (["module.chemistry=lithium_ion"], "The rule: "),
    ],
)
def test_a_contradiction_says_which_setting_to_change_and_to_what(cli, plug_in, changes, cure):
    plug_in()
    assert cure in cli("config", "set", *changes).err
