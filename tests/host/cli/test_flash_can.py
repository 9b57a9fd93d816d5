"""`ultracap flash --can`, on one of python-can's buses."""

import json
import threading
from contextlib import ExitStack, closing

import pytest

from tests.support.packs import unused_channel
from tests.support.updates import small_image
from ultracap.cli import flash_can
from ultracap_hil.bench import Bench
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.port import load
from ultracap_hil.virtual.can_side import VirtualCan
from ultracap_hil.virtual.server import VirtualPort


@pytest.fixture
def serve():
    """As `ultracap virtual --can` does, for each of these settings. Returns the bus's address."""
    address = f"virtual:{unused_channel()}"

    def start(*all_settings):
        for settings in all_settings:
            bench = Bench(PlantSpec(cells=2), settings)
            cleanup.enter_context(closing(VirtualCan(bench, address)))
            server = VirtualPort(bench, "127.0.0.1", 0)
            thread = threading.Thread(target=server.serve, daemon=True)
            thread.start()
            cleanup.callback(thread.join)
            cleanup.callback(server.stop)
        return address

    with ExitStack() as cleanup:
        yield start


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--can virtual:x", "needs --node N or --all"),
        ("--all", "need --can"),
        ("--can virtual:x --node 32", "31"),
        ("--can virtual:x --node 1 --all", "not allowed with"),
        ("--can virtual:x --node 0 --board pico", "--board does not go with --can"),
        ("--can virtual:x --all --hil", "--hil does not go with --can"),
    ],
)
def test_wrong_flags_are_named(cli, words, cause):
    outcome = cli("flash", *words.split())
    assert outcome.code == 2 and cause in outcome.err


def test_a_module_refuses_by_default(cli, serve):
    outcome = cli("flash", "--can", serve({}), "--node", 0)
    assert outcome.code == 1 and "can.allow_updates is set over USB" in outcome.err


@pytest.mark.long
def test_all_that_are_heard_are_updated_and_a_missing_one_is_named(cli, serve, monkeypatch):
    monkeypatch.setattr(load("common.wire"), "UPDATE_PROVING_S", 1)
    monkeypatch.setattr(flash_can, "build", dict)
    monkeypatch.setattr(flash_can, "pack_image", lambda files, build: small_image())
    bus = serve(*({"can.node": node, "can.allow_updates": True, "pack.series": 3} for node in (0, 2)))
    outcome = cli("flash", "--can", bus, "--all", "--json")
    document = json.loads(outcome.out)
    assert document["updated"] == [0, 2] and [row["node"] for row in document["failed"]] == [1]
    assert outcome.code == 1 and "node 1: not heard" in outcome.err
