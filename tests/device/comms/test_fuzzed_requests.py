"""Fuzzed input all the way to the settings: what the serial parser lets through, and any CAN frame."""

import random

import pytest

from tests.support.fuzzing import damaged
from ultracap_hil.bench import Bench
from ultracap_hil.plant.spec import PlantSpec
from ultracap_protocol.commands import OPERATIONS
from ultracap_protocol.framing import encode_frame
from ultracap_protocol.messages import REQUEST, can_identifier
from ultracap_protocol.settings import SETTINGS


def request(operation, key=0, value=0):
    number = list(OPERATIONS).index(operation)
    return REQUEST.build({"operation": number, "sequence": number, "key": key, "value": value})


def answer_all(bench):
    """As the cycle would, without the time that its measurement takes."""
    background = bench.target.firmware.background
    while bench.harness.serial_in or bench.harness.can_in:
        background._commands.poll()
        background._serial.flush()


@pytest.mark.parametrize("inputs", [5000, pytest.param(1_000_000, marks=pytest.mark.long)])
def test_no_can_frame_crashes_the_controller_or_changes_a_setting(inputs):
    rng, bench = random.Random(5), Bench(PlantSpec(cells=4))
    stored = dict(bench.harness.flash)
    for _ in range(inputs):
        data = bytearray(rng.randbytes(8))
        if rng.random() < 0.8:  # a known operation, and often a key and a value that could be meant
            data[0] = rng.randrange(len(OPERATIONS))
            for at in rng.sample(range(2, 8), rng.randrange(7)):
                data[at] = 0
        bench.harness.deliver_can(can_identifier(REQUEST, 0), bytes(data))
        answer_all(bench)
    assert bench.harness.flash == stored
    assert bench.can_client().setting("module.cells") == 4


def test_a_damaged_change_stores_no_other_value_and_the_next_good_one_is_stored():
    rng, bench = random.Random(6), Bench(PlantSpec(cells=4))
    key = SETTINGS["fan.on_c"].number
    storage = bench.target.firmware.storage
    before = dict(storage.settings.chosen)
    begin, stage, commit = (
        encode_frame(REQUEST.serial_type, data)
        for data in (
            request("begin_settings"),
            request("stage_setting", key, 300),
            request("commit_settings", 0, 1),
        )
    )
    for _ in range(1000):
        spoiled = damaged(rng, stage)
        if stage[1:-1] not in spoiled:
            for frame in (begin, spoiled, commit):
                bench.harness.serial_in += frame
                answer_all(bench)
            assert storage.settings.chosen == before
    for frame in (begin, stage, commit):
        bench.harness.serial_in += frame
        answer_all(bench)
    assert storage.settings.chosen == before | {key: 300}
