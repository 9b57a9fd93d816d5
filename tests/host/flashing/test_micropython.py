"""`ultracap flash` and `verify`, through the real mpremote and the emulated Pico's serial port."""

import json
import socket
import subprocess
import sys
import threading

import pytest

from ultracap.files import device_folder
from ultracap.flashing import differing_files, flash, micropython
from ultracap.flashing.compiler import build
from ultracap_hil.bench import Bench
from ultracap_hil.emulator.bridge import serial_port
from ultracap_hil.emulator.controller import EmulatedController
from ultracap_hil.emulator.image import read_image
from ultracap_hil.emulator.pico import Pico
from ultracap_hil.emulator.repl import execute
from ultracap_hil.emulator.storage import stored_files, with_stored_files
from ultracap_hil.emulator.wiring import Wiring
from ultracap_hil.listener import Listener
from ultracap_hil.plant.plant import Plant
from ultracap_hil.wiring.harness import Harness
from ultracap_protocol import messages

WATCHDOG_S = 0.5
ARMV6M_MPY = 4 << 10 | 3 << 8 | 6
GOOD_BOARD = micropython.Survey("micropython", [1, 28, 0], ARMV6M_MPY, "Pico with RP2040", {}, None)
OLDER_FILES = {
    place: b"older" for place in ("lib/ucap/scheduler.mpy", "lib/ucap/solver.mpy", "lib/ucap/gone.py")
}


@pytest.mark.parametrize(
    ("difference", "words"),
    [
        ({"implementation": "circuitpython"}, "--circuitpython DRIVE"),
        ({"machine": "Generic module with ESP32"}, "needs an RP2040 or an RP2350"),
        ({"version": [1, 22, 2]}, "MicroPython 1.22.2; install 1.23 or later"),
        ({"version": [2, 0, 0], "mpy": 4 << 10 | 7}, "cannot load what this mpy-cross compiles"),
        ({"machine": "Pico2 with RP2350-RISCV", "mpy": 11 << 10 | 3 << 8 | 6}, "install the Arm build"),
    ],
)
def test_a_wrong_board_is_refused_and_restarted_unchanged(cli, monkeypatch, difference, words):
    calls = []

    def run_scripts(port, scripts, then_reset=False):
        calls.append(scripts if then_reset else "survey")
        return [json.dumps(GOOD_BOARD._replace(**difference))]

    monkeypatch.setattr(micropython, "run_scripts", run_scripts)
    monkeypatch.setattr(micropython, "build", lambda hil: {"main.py": b""})
    outcome = cli("flash", "--port", "loop://")
    assert (outcome.code, words in outcome.err) == (1, True)
    assert calls == ["survey", ["pass"]]


def test_a_file_that_arrives_damaged_keeps_the_firmware_from_starting(cli, monkeypatch):
    def run_scripts(port, scripts, on_line=None, then_reset=False):
        assert not then_reset
        return [json.dumps(GOOD_BOARD._replace(hashes={"main.new": "0" * 64}))]

    monkeypatch.setattr(micropython, "run_scripts", run_scripts)
    monkeypatch.setattr(micropython, "build", lambda hil: {"main.py": b""})
    outcome = cli("flash", "--port", "loop://")
    assert (outcome.code, "main.new is damaged after copying" in outcome.err) == (1, True)


def test_a_port_that_vanishes_gives_one_line(cli, monkeypatch):
    def hang_up():
        for _ in ("the first look", "mpremote"):
            with listener.accept()[0] as client:
                client.recv(1)

    monkeypatch.setattr(micropython, "build", lambda hil: {})
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=hang_up, daemon=True).start()
        outcome = cli("flash", "--port", f"socket://127.0.0.1:{listener.getsockname()[1]}")
    assert (outcome.code, len(outcome.err.splitlines())) == (1, 1)
    assert "lost socket://127.0.0.1" in outcome.err


def test_an_upload_to_a_working_controller_outlasts_the_watchdog_with_the_outputs_off(cli, pico_flash):
    settings = {"fan.on_c": 0, "calibration.cell_3_gain": 1.002}
    with Bench(settings=settings, target="rp2040") as bench:
        pico, wiring = bench.target.pico, bench.target.wiring
        bench.close_contactor()
        assert pico.watchdog_armed
        stored = stored_files(pico.flash)
        changes, pass_outputs = [], wiring.on_outputs
        wiring.on_outputs = lambda *state: changes.append((pico.time_s, state)) or pass_outputs(*state)
        pico.mcu.flash[: len(pico_flash)] = with_stored_files(pico.flash, stored | OLDER_FILES)
        writes_s = []
        pico.flash_chip.on_write = lambda: pico.resets or writes_s.append(pico.time_s)
        pico.flash_chip.erase_s = 0.4  # the slowest that the chip may be
        with serial_port(pico) as port:
            done = cli("flash", "--port", port, "--json").json
            link = ("--port", port, "--timeout", 30, "--json")
            assert cli("config", "get", "calibration.cell_3_gain", *link).json == {
                "calibration.cell_3_gain": 1.002
            }
    assert (done["copied"], done["files"], done["micropython"][:2]) == (3, len(build()), "1.")
    assert writes_s[-1] - writes_s[0] > 3 * WATCHDOG_S
    assert [state for time_s, state in changes if time_s < writes_s[0]][-1] == (0, 0)
    assert not [time_s for time_s, _ in changes if writes_s[0] < time_s < writes_s[-1]]
    assert (pico.resets, pico.watchdog_timeouts, pico.watchdog_armed) == (1, 0, True)
    assert stored_files(pico.flash)["settings.a"] == stored["settings.a"]


def test_an_interrupted_flash_starts_nothing_and_can_be_repeated(pico_flash):
    def pull_the_cable(fraction):
        raise KeyboardInterrupt

    mine = {"main.py": b"print('mine')", "settings.a": b"kept"}
    pico = Pico(with_stored_files(pico_flash, OLDER_FILES | mine))
    with serial_port(pico) as port, pytest.raises(KeyboardInterrupt):
        flash(port, on_progress=pull_the_cable)
    pico.cut_power()
    driven = []
    pico.pins.on_directions = driven.append
    assert execute(pico, "import os; print('main.py' in os.listdir())") == "False\n"
    assert not any(driven)
    with serial_port(pico) as port:
        assert flash(port, wait=False).copied in (1, 2)
    assert stored_files(pico.flash) == {"main.py.bak": mine["main.py"], "settings.a": b"kept"}


@pytest.mark.long
def test_verify_passes_a_flashed_pico_and_names_a_changed_file(cli, pico_flash):
    with Bench(target="rp2040") as bench, serial_port(bench.target.pico) as port:
        checks = cli("verify", "--port", port, "--timeout", 60, "--json").json["checks"]
    assert {check["name"] for check in checks if check["passed"]} >= {"files", "timing", "cell 20", "faults"}
    pico = Pico(
        with_stored_files(pico_flash, {"lib/ucap/control/lithium.mpy": b"", "lib/ucap/extra.py": b""})
    )
    Wiring(pico)
    pico.run_until(lambda: pico.usb.enumerated, 5, "USB")  # mpremote waits by the wall clock
    with serial_port(pico) as port:
        assert differing_files(port) == ["lib/ucap/control/lithium.mpy", "lib/ucap/extra.py"]


@pytest.mark.long
@pytest.mark.parametrize("own", [True, False], ids=["device", "flash --package"])
def test_a_package_that_mip_installs_measures_the_cells(cli, pico_image, tmp_path, own):
    assert own or cli("flash", "--package", tmp_path).code == 0
    pico = mip_installed(pico_image, (device_folder() if own else tmp_path) / "package.json")
    harness, heard = Harness(Plant(), stored_files(bytes(pico.flash))), Listener(messages.DEFAULT_BASE_ID)
    harness.on_can = lambda identifier, data: heard.hear_can(identifier, data, 0)
    controller = EmulatedController(bytes(pico.flash), harness)
    for _ in range(150):
        controller.step()
    status = heard.state().status()
    assert (status["faults"], status["stack_voltage_v"]) == (
        [],
        pytest.approx(harness.plant.cell_v.sum(), abs=0.3),
    )


def mip_installed(image, manifest):
    pico = Pico(read_image(image))
    with serial_port(pico) as port:
        subprocess.run(
            [sys.executable, "-m", "mpremote", "connect", port, "mip", "install", manifest], check=True
        )
    return Pico(pico.flash)


@pytest.mark.long
def test_the_source_on_an_rp2040_says_that_it_does_not_fit(pico_image):
    pico = mip_installed(pico_image, device_folder() / "source.json")
    pico.run_until(lambda: b"too little memory" in pico.usb.read(), 8, "the refusal")
    assert (pico.pins.levels, pico.resets) == (0, 0)
