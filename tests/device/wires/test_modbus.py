"""Modbus RTU at the UART. Frames and checksums are pymodbus's, and two real masters read the virtual port."""

import os
import select
import shutil
import socket
import struct
import subprocess
import threading
from contextlib import contextmanager

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymodbus import FramerType
from pymodbus.client import ModbusTcpClient
from pymodbus.framer import FramerRTU

from ultracap.boards import read_board
from ultracap.flashing.package import BOARD_FILE
from ultracap.settings_file import parse_table
from ultracap_hil.bench import Bench, matching_settings
from ultracap_hil.plant.loads import constant_current
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.virtual.server import VirtualPort
from ultracap_hil.wiring.flash_image import flash_with
from ultracap_protocol.modbus import CELLS, MODULE

SPEC = PlantSpec(cells=3, start_spread_v=0.1)
ON = {"modbus.enabled": True}
OBEYING = ON | {"modbus.allow_commands": True}
DUTY = {"backup.power_w": 50, "backup.duration_s": 5000, "backup.min_v": 4}


def frame(*parts):
    body = b"".join(bytes([part]) if isinstance(part, int) else part for part in parts)
    return body + FramerRTU.compute_CRC(body).to_bytes(2)


def request(function, first, count, address=1):
    return frame(address, function, struct.pack(">HH", first, count))


VERSION_ASKED, VERSION_TOLD = request(4, 0, 1), frame(1, 4, 2, 0, 1)


def exchange(bench, *bursts, wait_s=0.08):
    heard = []
    bench.harness.uart.taps[:] = [heard.append]
    for burst in bursts:
        bench.harness.uart.deliver(burst)
        bench.run(wait_s)
    return b"".join(heard)


def read(bench, first, count, function=4, wait_s=0.08):
    reply = exchange(bench, request(function, first, count), wait_s=wait_s)
    assert reply == frame(1, function, 2 * count, reply[3:-2])
    return list(struct.unpack(f">{count}H", reply[3:-2]))


@pytest.fixture(scope="module")
def slave():
    with Bench(SPEC, OBEYING) as bench:
        bench.run(0.2)
        yield bench


@pytest.mark.parametrize("target", ["cpython", pytest.param("micropython", marks=pytest.mark.long)])
def test_every_register_agrees_with_the_status_on_can(target):
    with Bench(SPEC, ON | DUTY, target=target) as bench:
        bench.close_contactor()
        bench.plant.set_load(constant_current(-20))
        bench.run(1.5)
        words, status = read(bench, 0, 42), bench.status()
        told = {r.name: r.decode(words[r.address :]) for r in MODULE}
        assert told["stack_voltage_v"] == pytest.approx(bench.plant.cell_v.sum(), abs=0.02)
        assert told["current_a"] == pytest.approx(-20, abs=1)
        assert (told["map_version"], told["measuring"], told["trips"], told["faults_0"]) == (1, 1, 0, [])
        compared = told.keys() & status.keys()
        assert len(compared) >= 28
        for key in compared:
            if type(status[key]) in (int, float):
                assert told[key] == pytest.approx(status[key], rel=0.02, abs=int(key.endswith("_c"))), key
            else:
                assert told[key] == status[key], key
        for register in CELLS:
            words = read(bench, register.address, 3 * register.words)
            for number, cell in enumerate(status["cells"]):
                value = register.decode(words[number * register.words :])
                on_can = cell.get(register.name, value)
                assert value == on_can or value == pytest.approx(on_can, rel=0.01), register.name


def test_each_cells_estimates_take_their_own_registers(slave):
    estimates = slave.target.firmware.background.step.monitoring.estimates

    def pretend():
        estimates.esr_100nohm[1], estimates.capacitance_mf[2] = 0x12345, 2_000_000
        estimates.esr_sigmas_bp[0], estimates.capacitance_sigmas_bp[0] = 150, 70

    slave.cycle_hooks.append(pretend)
    assert (read(slave, 202, 2), read(slave, 304, 2)) == ([1, 0x2345], [30, 33920])
    assert (read(slave, 400, 1), read(slave, 500, 1)) == ([150], [70])
    slave.cycle_hooks.remove(pretend)


@pytest.mark.parametrize(
    ("asked", "code"),
    [
        (request(1, 0, 1), 1),
        (frame(1, 17), 1),
        (frame(1, 65, bytes(100)), 1),
        (request(4, 42, 1), 2),
        (request(4, 40, 3), 2),
        (request(4, 100, 4), 2),
        (request(4, 1000, 1), 2),
        (request(4, 65535, 2), 2),
        (request(3, 3, 1), 2),
        (request(3, 100, 1), 2),
        (request(6, 3, 1), 2),
        (frame(1, 16, 0, 0, 0, 123, 246, bytes(246)), 2),
        (request(4, 0, 0), 3),
        (request(4, 0, 126), 3),
        (frame(1, 4, 0, 0), 3),
        (request(6, 0, 2), 3),
        (request(6, 0, 0x101), 3),
        (frame(1, 16, 0, 0, 0, 2, 2, 0, 1), 3),
    ],
)
def test_a_wrong_request_gets_the_exception_that_the_specification_names(slave, asked, code):
    assert exchange(slave, asked) == frame(1, asked[1] | 0x80, code)


@pytest.mark.parametrize(
    "bursts",
    [
        [request(4, 0, 1, address=2)],
        [request(4, 0, 1, address=0)],
        [VERSION_ASKED[:-1] + b"\0"],
        [VERSION_ASKED[:4], VERSION_ASKED[4:]],
        [frame(2, 16, 0, 0, 0, 4, 8, request(6, 0, 1))],  # our command, as another slave's data
        [frame(1, 0x84, 2)],
    ],
)
def test_what_is_no_request_to_this_slave_gets_no_reply(slave, bursts):
    assert exchange(slave, *bursts) == b""
    assert read(slave, 1, 1) == [0]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.binary(max_size=500))
def test_a_request_is_found_close_behind_noise_or_other_frames(slave, noise):
    others = request(3, 0, 1, address=2) + frame(2, 3, 2, 0, 7)
    assert exchange(slave, noise[:480] + others + VERSION_ASKED) == VERSION_TOLD


def test_gaps_are_known_although_the_background_was_away(slave):
    def while_away(*bursts):
        core = slave.target.firmware.background.core
        for burst in bursts:
            slave.harness.uart.deliver(burst)
            for _ in range(4):
                slave.harness.wait_until(core.due_us)
                core.tick()
        return exchange(slave, b"")

    assert while_away(VERSION_ASKED[:4], VERSION_ASKED[4:]) == b""
    assert while_away(b"\1\4noise", frame(1, 17)) == frame(1, 0x91, 1)
    assert while_away(VERSION_ASKED, request(4, 0, 1, address=2)) == b""  # the master has given up


def test_commands_need_their_setting():
    with Bench(SPEC, ON | {"modbus.address": 7}) as bench:
        assert exchange(bench, request(6, 0, 1, address=7)) == frame(7, 0x86, 1)
        assert exchange(bench, request(6, 0, 1, address=0), VERSION_ASKED) == b""
        assert not bench.run(1, lambda: bench.plant.outputs)


def test_a_master_closes_opens_by_broadcast_and_clears():
    with Bench(SPEC, OBEYING) as bench:
        assert exchange(bench, request(6, 0, 1)) == request(6, 0, 1)
        assert bench.run(3, lambda: bench.plant.path.closed)
        assert read(bench, 0, 3, function=3) == [1, 0, 0]
        assert exchange(bench, request(6, 0, 0, address=0), wait_s=0.4) == b""
        assert not bench.plant.outputs
        bench.crashes_expected, bench.harness.crash_next_scan = 1, True
        bench.run(1)
        assert exchange(bench, request(6, 0, 1)) == frame(1, 0x86, 4)
        assert exchange(bench, frame(1, 16, 0, 1, 0, 1, 2, 0, 1), wait_s=1) == request(16, 1, 1)
        assert bench.status()["faults"] == []


@contextmanager
def served():
    with Bench(SPEC, ON | DUTY) as bench:
        bench.close_contactor()
        bench.run(1)
        server = VirtualPort(bench, "127.0.0.1", 0)
        port = int(server.add_modbus("127.0.0.1", 0).split(":")[1])
        thread = threading.Thread(target=server.serve)
        thread.start()
        try:
            yield bench, port
        finally:
            server.stop()
            thread.join()


def test_pymodbus_reads_the_virtual_port():
    with served() as (bench, port), ModbusTcpClient("127.0.0.1", port=port, framer=FramerType.RTU) as master:
        assert master.read_input_registers(0, count=3).registers == [1, 2, 3]
        millivolts = master.read_input_registers(100, count=3).registers
        assert millivolts == pytest.approx(1000 * bench.plant.cell_v, abs=10)
        assert master.write_register(0, 0).exception_code == 1


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="install mbpoll, a Modbus master")
def test_mbpoll_reads_the_reason():
    ours, its = os.openpty()
    command = ["mbpoll", "-m", "rtu", "-P", "none", "-t", "3", "-0", "-r", "6", "-c", "2", "-1", "-o", "10"]
    with (
        served() as (_, port),
        socket.create_connection(("127.0.0.1", port)) as line,
        subprocess.Popen([*command, os.ttyname(its)], stdout=subprocess.PIPE, text=True) as master,
    ):
        while master.poll() is None:
            for ready in select.select([ours, line], [], [], 0.05)[0]:
                line.send(os.read(ours, 256)) if ready == ours else os.write(ours, line.recv(256))
        words = master.stdout.read().split()
    os.close(ours)
    os.close(its)
    assert words[-4:] == ["[6]:", "0", "[7]:", "4"]  # low_charge


def test_the_command_prints_the_map(cli):
    assert "hold_up_s" in cli("modbus").out
    assert '"address": 100' in cli("modbus", "--json").out


@pytest.mark.long
def test_the_emulated_pico_answers_on_its_uart_and_frees_the_line_in_time(pico_flash, tmp_path):
    (tmp_path / "own.toml").write_text(
        "outputs = { rs485_driver = 22 }\ninputs = { interlock = 21, current = 27, thermistor = 28 }\n"
        "uart = { tx = 0, rx = 1 }\nsquare_wave = { first_line = 3, bus = 26 }"
    )
    spec = PlantSpec(cells=3, has_contactor=False, has_balancer=False)
    flash = flash_with(parse_table(matching_settings(spec) | ON))
    flash[BOARD_FILE] = read_board(str(tmp_path / "own.toml")).stored()
    with Bench(spec, flash=flash, target="rp2040") as bench:
        bench.run(0.3)
        assert exchange(bench, request(4, 0, 1, address=2), b"noise") == b""
        assert read(bench, 0, 42, wait_s=0.15)[:3] == [1, 2, 3]
        assert read(bench, 100, 3) == pytest.approx(1000 * bench.plant.cell_v, abs=15)

        pico, driven_s, sent_s = bench.target.pico, [], []
        pico.uart.write(request(4, 0, 20))
        for _ in range(1000):
            pico.run(0.0001)
            driven_s += [pico.time_s] * (pico.mcu.pio[1].levels >> 22 & 1)
            sent_s += [pico.time_s] * len(pico.uart.read())
        character_s = 11 / 19200
        assert len(sent_s) == 45
        assert driven_s[0] <= sent_s[0] - 0.9 * character_s
        assert sent_s[-1] <= driven_s[-1] < sent_s[-1] + 3.5 * character_s

        bench.run(0.1)
        bench.serial_client().change_settings(parse_table({"modbus.enabled": False}))
        bench.run(2)
        assert pico.uart.baud_rate == pytest.approx(460_800, rel=0.01)
