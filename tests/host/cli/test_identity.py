"""`status` and `verify` tell the firmware and the chip, on both links."""

import json
from importlib.metadata import version

import pytest

from ultracap.client import RefusedError
from ultracap.flashing.package import firmware_build
from ultracap.identity import Identity, odd_nodes, read_identity
from ultracap_hil.bench import Bench
from ultracap_hil.plant.spec import PlantSpec

SERIAL = "e6614103e74ff2fa"


def module(node=0, **settings):
    bench = Bench(PlantSpec(cells=2), {"can.node": node, **settings}, seed=node + 1)
    bench.run(0.2)
    return bench


@pytest.mark.parametrize("words", [["status"], ["verify", "--no-files"]])
def test_a_command_gives_the_version_and_the_serial(cli, plug_in, words):
    plug_in().harness.serial_number = bytes.fromhex(SERIAL)
    document = cli(*words, "--json").json
    assert (document["firmware_version"], document["serial"]) == (version("ultracap"), SERIAL)
    assert int(document["firmware_build"], 16) == firmware_build()
    assert SERIAL in cli(*words).out


def test_both_links_give_the_same():
    bench = module()
    assert read_identity(bench.can_client()) == read_identity(bench.serial_client()) != Identity()


def test_verify_all_names_the_node_that_differs(cli, pack):
    modules = [module(node, **{"can.status_period_s": 0.1}) for node in range(3)]
    modules[0].harness.firmware_build = 0xABCDEF0
    outcome = cli("verify", "--can", pack(*modules), "--all", "--json")
    document = json.loads(outcome.out)
    (check,) = [check for check in document["checks"] if check["name"] == "firmware"]
    assert outcome.code == 1 and "(build abcdef0) on node 0;" in check["detail"]
    assert len({node["serial"] for node in document["nodes"]}) == 3


def test_the_first_release_differs_from_the_later_ones():
    later = Identity("0.2.0", "1234567")
    assert odd_nodes({0: later, 1: Identity(), 2: later}) == {"0.1.0": [1]}
    assert odd_nodes({0: later}) == odd_nodes({}) == {}


@pytest.mark.parametrize("allowed", [False, True])
def test_updates_are_allowed_and_barred_over_usb_alone(allowed):
    bench = module(**{"can.allow_writes": True, "can.allow_updates": allowed})
    with pytest.raises(RefusedError, match="only over USB"):
        bench.can_client().change_settings({"can.allow_updates": int(not allowed)})
    bench.can_client().change_settings({"can.allow_updates": int(allowed)})  # as an imported file would
    assert bench.serial_client().setting("can.allow_updates") is allowed
    bench.serial_client().change_settings({"can.allow_updates": int(not allowed)})
    assert bench.serial_client().setting("can.allow_updates") is not allowed
