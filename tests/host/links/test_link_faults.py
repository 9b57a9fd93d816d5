"""The field failures of a link: each ends after bounded retries, in one line and exit 1."""

import os
import socket
import sys
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import can
import pytest
from can.interfaces.virtual import VirtualBus

from ultracap.client import Client
from ultracap.errors import DeviceError, InputError
from ultracap.links import serial_port
from ultracap.links.can_bus import packet_from
from ultracap.links.link import Link, Packet
from ultracap_protocol.framing import encode_frame
from ultracap_protocol.messages import REPLY, REQUEST


def assert_one_line(outcome, cause, code=1):
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (code, "", 1)
    assert cause in outcome.err


@contextmanager
def peer(behave):
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            with server.accept()[0] as connection:
                behave(connection)

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield f"socket://127.0.0.1:{server.getsockname()[1]}"
        thread.join(5)


def test_the_port_vanishes_in_the_middle_of_a_reply(cli):
    def half_a_reply(connection):
        connection.recv(100)
        connection.sendall(encode_frame(REPLY.serial_type, bytes(8))[:6])

    with peer(half_a_reply) as port:
        assert_one_line(cli("status", "--port", port), f"lost {port}")


def test_a_silent_device_is_asked_ten_times(cli):
    received = bytearray()

    def only_listen(connection):
        while data := connection.recv(100):
            received.extend(data)

    with peer(only_listen) as port:
        assert_one_line(cli("events", "--port", port, "--timeout", 0.2), "no answer")
    assert received.count(0x7E) == 2 * 10


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_another_program_holds_the_port(cli):
    ends = os.openpty()
    with serial_port.SerialLink(os.ttyname(ends[1])) as holder:
        assert_one_line(cli("status", "--port", holder.name), "another program holds it")
    for end in ends:
        os.close(end)


def test_a_port_that_is_not_there(cli, tmp_path):
    assert_one_line(cli("status", "--port", tmp_path / "ttyACM9"), "no such file")


def test_the_can_queue_is_full(cli, monkeypatch):
    attempts = []

    def full(self, frame, timeout=None):
        attempts.append(frame)
        raise can.CanOperationError("Transmit buffer full")

    monkeypatch.setattr(VirtualBus, "send", full)
    assert_one_line(cli("status", "--can", "virtual:full"), "Transmit buffer full")
    assert len(attempts) == 5


def test_the_can_adapter_is_unplugged(cli, monkeypatch):
    def gone(self, timeout):
        raise OSError("No such device")

    monkeypatch.setattr(VirtualBus, "_recv_internal", gone)
    assert_one_line(cli("status", "--can", "virtual:gone"), "lost virtual:gone: No such device")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--can", "can0"), "INTERFACE:CHANNEL"),
        (("--can", "sockcan:can0"), "no interface"),
        (("--can", "virtual:x", "--node", 32), "0 to 31"),
        (("--port", "loop://", "--node", 1), "--node needs --can"),
        (("--port", "sock://x"), "not a port"),
        (("--port", "socket://127.0.0.1"), "not a URL"),
        (("--port", "loop://", "--timeout", "nan"), "not a time"),
    ],
)
def test_a_badly_named_link_is_bad_usage(cli, words, cause):
    assert_one_line(cli("status", *words), cause, code=2)


def usb_port(device, vid=None, pid=None, location=None):
    return SimpleNamespace(device=device, vid=vid, pid=pid, location=location, serial_number="E66")


@pytest.mark.parametrize("identity", [(0x239A, 0x80F4), (0x2E8A, 0x000B)], ids=["Pico", "Pico 2"])
def test_of_circuitpythons_two_ports_the_data_port_is_found(monkeypatch, identity):
    ports = [usb_port("COM3", *identity, "1-4:x.2"), usb_port("COM4", *identity, "1-4:x.0")]
    monkeypatch.setattr(serial_port.list_ports, "comports", lambda: ports)
    assert serial_port.find_port() == "COM3"


def test_a_pico_is_found_only_when_it_is_alone(monkeypatch):
    ports = [usb_port("COM1")]
    monkeypatch.setattr(serial_port.list_ports, "comports", lambda: ports)
    with pytest.raises(DeviceError, match="no Pico"):
        serial_port.find_port()
    ports += [usb_port(f"COM{pid}", 0x2E8A, pid) for pid in (5, 12)]  # 12: a debug probe
    assert serial_port.find_port() == "COM5"
    ports.append(usb_port("COM7", 0x2E8A, 5))
    with pytest.raises(InputError, match="COM5, COM7"):
        serial_port.find_port()


@pytest.mark.parametrize(
    "frame",
    [
        can.Message(arbitration_id=0x1E0, is_extended_id=True, data=bytes(8)),
        can.Message(arbitration_id=0x1E0, is_extended_id=False, data=bytes(7)),
        can.Message(arbitration_id=0x100, is_extended_id=False, data=bytes(8)),
        can.Message(arbitration_id=0x200, is_extended_id=False, data=bytes(8)),  # a wrong checksum
    ],
)
def test_other_can_traffic_is_passed_over(frame):
    assert packet_from(frame, 0) is None


class Stalled(Link):
    """Loses what is sent in two flash stalls; then answers an old request, another host, and this one."""

    def __init__(self):
        self.time_s, self.sent, self.waiting = 0.0, [], []

    def now_s(self):
        return self.time_s

    def send(self, message, data):
        self.sent.append(data)
        if self.time_s >= 0.8:
            ours = {**REQUEST.parse(data), "result": 0, "value": 20}
            strays = {"sequence": (ours["sequence"] - 1) % 256, "value": 1}, {"key": 999, "value": 2}
            self.waiting = [Packet(REPLY, REPLY.build(ours | other), 0) for other in (*strays, {})]

    def receive(self, timeout_s):
        self.time_s += 0.01
        return self.waiting

    def close(self):
        pass


def test_a_request_outlasts_a_stall_unchanged_and_takes_only_its_own_reply():
    link = Stalled()
    assert Client(link).setting("module.cells") == 20
    assert len(link.sent) > 1 and len(set(link.sent)) == 1


class Crowded(Stalled):
    """A coordinated module's CAN chip is full when a poll and the string's current meet: one cycle in six."""

    def send(self, message, data):
        if round(self.time_s / 0.01) % 6:
            self.waiting = [Packet(REPLY, REPLY.build({**REQUEST.parse(data), "result": 0, "value": 20}), 0)]

    def receive(self, timeout_s):
        self.time_s += timeout_s + 1e-9
        return self.waiting


def test_repeats_do_not_keep_step_with_a_packs_own_traffic():
    assert Client(Crowded()).setting("module.cells") == 20
