"""The commands against a pack that `ultracap virtual` serves."""

import pytest

from tests.support.packs import served


@pytest.mark.long
def test_one_request_closes_the_pack_and_pack_shows_what_it_decides(cli):
    with served("string-3x16v") as (bench, address):
        refusal = cli("contactor", "close", "--can", address, "--node", "2")
        assert refusal.code == 1 and "only node 0" in refusal.err
        assert cli("contactor", "close", "--can", address, "--node", "0").code == 0
        assert bench.string_closed(1)
        shown = cli("pack", "--can", address, "--json").json
        text = cli("pack", "--can", address).out
        assert "not needed" in cli("pack", "--can", address, "--balance").err
    said = shown["decision"]
    assert (said["state"], shown["stopped_by"], said["current_a"]) == ("closed", [], pytest.approx(-5, abs=1))
    assert shown["usable_energy_j"] == said["usable_energy_j"] > 0
    assert 0 < shown["discharge_2s_w"] <= said["discharge_limit_a"] * said["voltage_v"] + 1
    assert "The pack is closed" in text


def test_a_pack_needs_a_bus_and_keeps_no_flash(cli, tmp_path):
    assert "give --can" in cli("virtual", "--scenario", "string-3x16v").err
    outcome = cli("virtual", "--scenario", "string-3x16v", "--can", "virtual:none", "--state", tmp_path)
    assert outcome.code == 2 and "--state" in outcome.err
