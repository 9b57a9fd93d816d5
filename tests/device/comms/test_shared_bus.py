"""Checked requests and limits, among the frames of other makers' devices."""

import itertools
import random

import pytest
from crccheck.crc import Crc8SaeJ1850

from ultracap.client import Client
from ultracap_hil.bench import Bench
from ultracap_hil.plant.mcp2515 import Mcp2515Chip
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.port import load
from ultracap_protocol.commands import RESULTS
from ultracap_protocol.faults import FAULT_NAMES
from ultracap_protocol.framing import encode_frame
from ultracap_protocol.messages import REQUEST, build_request

PLAIN, REPLY, CHECKED = 0x601, 0x621, 0x641
SDO_UPLOAD = bytes.fromhex("40 41 60 00 00 00 00 00")


class Node:
    """Node 1, open."""

    def __init__(self, settings=None):
        self.bench = Bench(PlantSpec(cells=3), {"can.node": 1, **(settings or {})})
        self.background = self.bench.target.firmware.background
        self.frames = []
        self.bench.can_taps.append(lambda *frame: self.frames.append(frame))

    def answer(self, identifier, data):
        """The reply's result, or None. It takes none of a cycle's time."""
        self.frames.clear()
        self.bench.send_can(identifier, data)
        self.background._can.let_warnings_fade()
        self.background._commands.poll()
        return next((list(RESULTS)[data[0]] for found, data in self.frames if found == REPLY), None)

    def ask(self, identifier, operation, sequence=1, key=0, value=0):
        checked_id = identifier if identifier == CHECKED else None
        return self.answer(identifier, build_request(operation, sequence, key, value, checked_id))

    @property
    def wanted(self):
        return self.background._storage.intent.wanted

    def stands(self, fault):
        return self.background._faults.stands(FAULT_NAMES.index(fault))


def test_a_checked_request_with_any_bit_wrong_or_for_another_node_does_nothing():
    node, close = Node(), build_request("set_contactor", 1, 0, 1, CHECKED)
    assert close[0] == Crc8SaeJ1850.calc(b"\x41\x06" + close[1:])
    wrong = [(int.from_bytes(close) ^ 1 << bit).to_bytes(8) for bit in range(64)]
    for data in (*wrong, build_request("set_contactor", 1, 0, 1, CHECKED + 1)):
        assert node.answer(CHECKED, data) is None
    assert (node.wanted, node.stands("foreign_can_traffic")) == (False, True)
    assert (node.answer(CHECKED, close), node.wanted) == ("ok", True)


def test_a_stuck_sender_closes_only_once_and_always_opens():
    node = Node()
    for _ in range(2):
        assert node.ask(CHECKED, "set_contactor", 5, value=0) == "ok"
        assert not node.wanted
        node.background._storage.intent.wanted = True
    assert node.ask(CHECKED, "set_contactor", 6, value=1) == "ok"
    node.background._storage.intent.wanted = False  # as a trip leaves it
    assert node.ask(CHECKED, "set_contactor", 6, value=1) == "ok"  # the first reply may have been lost
    assert node.ask(CHECKED, "clear_faults", 7) == "ok"
    assert node.ask(CHECKED, "set_contactor", 6, value=1) == "repeated"
    assert not node.wanted
    assert (node.ask(CHECKED, "set_contactor", 8, value=1), node.wanted) == ("ok", True)


def test_plain_requests_only_read_until_ten_seconds_after_a_foreign_frame():
    node = Node()
    assert node.answer(PLAIN, SDO_UPLOAD) is None
    assert node.ask(PLAIN, "get_info") == "ok"
    for _ in range(495):
        assert node.ask(PLAIN, "set_contactor", value=1) == "foreign_traffic"
    assert node.stands("foreign_can_traffic")
    for _ in range(5):  # of 20 ms
        node.background._can.let_warnings_fade()
    assert not node.stands("foreign_can_traffic")
    assert (node.ask(PLAIN, "set_contactor", value=1), node.wanted) == ("ok", True)


@pytest.mark.parametrize("closed", [False, True])
def test_no_canopen_transfer_switches_or_clears(closed):
    """Block and segmented downloads, after their first frame or met halfway; zeros are the likeliest data."""
    rng, node = random.Random(4), Node()
    node.background._storage.intent.wanted = closed
    node.background._faults.report_once(FAULT_NAMES.index("self_discharge"), 0, 0)
    for first in (b"\xc6\x50\x1f\x01\0\4\0\0", b"\x21\x50\x1f\x01\0\4\0\0", b"\1\0\0\0\0\0\0\0"):
        node.background._can.distrust_us = 0
        node.answer(PLAIN, first)
        for number in range(2, 128):
            for data in (bytes(7), b"\0\0\0\1\0\0\0", rng.randbytes(7)):
                node.answer(PLAIN, bytes([number]) + data)
                assert (node.wanted, node.stands("self_discharge")) == (closed, True)


def test_checked_only_is_deaf_to_the_plain_identifier():
    node = Node({"can.checked_only": True})
    assert (node.ask(PLAIN, "set_contactor", value=1), node.wanted) == (None, False)
    assert node.bench.can_client(1).setting("can.checked_only") is True


def test_the_base_moves_every_identifier():
    moved, usual = Node({"can.base_id": 0x100}), Node()
    for node in (moved, usual):
        node.bench.run(0.25)
        node.bench.can_client(1).info("uptime_s")
    assert {identifier + 0x100 for identifier, _ in moved.frames} == {frame[0] for frame in usual.frames}
    assert moved.ask(CHECKED, "get_info") is None


def test_limits_and_faults_have_a_counter_and_a_check_value_and_hold_the_later_faults():
    node, number = Node(), FAULT_NAMES.index("heartbeat_lost")
    node.background._faults.report(number, 0, 0)
    node.bench.run(0.7)
    for identifier in (0x1A1, 0x1C1, 0x2E1):
        frames = [data for found, data in node.frames if found == identifier]
        assert len(frames) >= 3
        assert [data[1] for data in frames] == list(range(1, len(frames) + 1))
        assert all(
            data[0] == Crc8SaeJ1850.calc(identifier.to_bytes(2, "little") + data[1:]) for data in frames
        )
    assert number >= 32
    assert int.from_bytes(dict(node.frames)[0x1C1][2:], "little") == 1 << number


def test_a_flood_on_either_link_starves_neither_the_other_nor_checked_requests():
    node = Node()
    bench, ping = node.bench, encode_frame(REQUEST.serial_type, build_request("get_info", 0, 0, 0))

    def flood():
        bench.harness.serial_in += ping * (not bench.harness.serial_in)
        for _ in range(40):
            bench.send_can(PLAIN, SDO_UPLOAD)

    bench.cycle_hooks.append(flood)
    bench.run(0.3)
    for client in (bench.can_client(1), bench.serial_client()):
        began_s = bench.time_s
        assert client.setting("module.cells") == 3
        assert bench.time_s - began_s < 0.1


def test_the_host_asks_with_checked_requests_and_falls_back_for_a_firmware_that_knows_none():
    bench, sent = Node().bench, []
    bench.sent_taps.append(lambda identifier, data: sent.append(identifier))
    bench.can_client(1).set_contactor(False)
    assert sent == [CHECKED]

    link = bench.can_client(1).link
    receive = link.receive
    link.receive = lambda timeout_s: [packet for packet in receive(timeout_s) if not packet.message.checked]
    bench.harness.can_accepted = (PLAIN,)
    client = Client(link)
    assert [client.setting("module.cells"), client.setting("can.node")] == [3, 1]
    assert sent[1:] == [CHECKED, PLAIN, PLAIN]


def test_a_flood_of_plain_requests_cannot_fill_the_can_chips_buffer_for_checked_ones():
    clock_us = itertools.count(step=20)
    chip = Mcp2515Chip(lambda: 1e-6 * next(clock_us), 16_000_000, 500_000)

    def exchange(buffer, start, end):
        chip.select(0)
        buffer[start:end] = bytes(chip.exchange(byte) for byte in buffer[start:end])
        chip.select(1)

    driver, heard = load("drivers.mcp2515").Mcp2515(exchange, 16_000_000), []
    driver.start(500_000, Node().bench.harness.can_accepted)
    for cycle in range(30):
        for identifier in (PLAIN, PLAIN, PLAIN, *[CHECKED] * (cycle % 3 == 0), PLAIN):
            chip.deliver(identifier, SDO_UPLOAD)
        heard.append(driver.receive(bytearray(8)))
    assert heard.count(CHECKED) == 10


@pytest.mark.parametrize(("telemetry", "warns"), [(True, True), (False, False)])
def test_another_device_on_the_stack_frames_identifier_is_a_warning_that_bars_no_request(telemetry, warns):
    node = Node({"can.telemetry": telemetry})
    node.answer(0x201, bytes.fromhex("03e8 fc18 0000 0000"))  # currents for four motors
    assert node.stands("foreign_can_traffic") == warns
    assert (node.ask(PLAIN, "set_contactor", value=1), node.wanted) == ("ok", True)


def test_a_twins_stack_frame_is_not_foreign():
    node = Node()
    node.bench.run(0.2)
    node.answer(0x201, next(data for identifier, data in node.frames if identifier == 0x201))
    assert not node.stands("foreign_can_traffic")
