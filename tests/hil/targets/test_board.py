"""The `board` target, through the emulated Pico's serial port."""

from collections import deque

import pytest

from ultracap.errors import DeviceError
from ultracap_hil.bench import Bench
from ultracap_hil.emulator.bridge import serial_port
from ultracap_hil.emulator.pico import Pico
from ultracap_hil.plant.plant import Plant
from ultracap_hil.plant.spec import PlantSpec
from ultracap_hil.targets import TargetChoice, TargetUnavailableError
from ultracap_hil.targets.board import BoardTarget
from ultracap_hil.wiring.harness import Harness
from ultracap_protocol import messages
from ultracap_protocol.framing import encode_frame


class ScriptedPort:
    """Each write is followed by the next answer."""

    def __init__(self, waiting, *answers):
        self.waiting, self.answers, self.written, self.closed = waiting, deque(answers), b"", False

    def read(self, size):
        data, self.waiting = self.waiting[:size], self.waiting[size:]
        return data

    def write(self, data):
        self.written += data
        if data and self.answers:
            self.waiting += self.answers.popleft()

    def close(self):
        self.closed = True


def test_a_controller_at_work_is_refused_and_left_undisturbed():
    port = ScriptedPort(encode_frame(messages.STATUS.serial_type, bytes(8)))
    with pytest.raises(TargetUnavailableError, match="run ultracap flash --hil"):
        BoardTarget(port, "COM3", Harness(Plant()), "controller")
    assert (port.written, port.closed) == (b"", True)


@pytest.mark.parametrize(
    ("answers", "error", "words"),
    [
        ((), DeviceError, "COM3 does not answer"),
        (
            (b">>> ", b"MPY: soft reboot\r\nMicroPython\r\n>>> "),
            TargetUnavailableError,
            "lacks the test build",
        ),
    ],
)
def test_a_silent_or_bare_board_is_named(answers, error, words):
    with pytest.raises(error, match=words):
        BoardTarget(ScriptedPort(b"", *answers), "COM3", Harness(Plant()), "controller")


def everything_said(target):
    """A hard overvoltage, and then a power cycle, which finds the board waiting for readings."""
    said = []
    with Bench(PlantSpec(start_v=2.65), {"fan.on_c": 0}, target=target) as bench:
        bench.can_taps.append(lambda *frame: said.append(frame))
        bench.serial_taps.append(said.append)
        bench.run(0.105)  # not at a cycle's edge: a board's clock is only read once its first cycle has run
        bench.plant.cells.settle_cell(3, 3.2)
        bench.run(0.3)
        bench.power_cycle()
        bench.run(0.105)
        return said, bench.plant.outputs, bench.harness.flash


@pytest.mark.long
def test_the_test_build_says_what_cpython_says_and_drives_no_pin(cli, pico_flash):
    pico, driven = Pico(pico_flash), []
    with serial_port(pico) as port:
        assert cli("flash", "--hil", "--port", port, "--json").json["hil"]
        pico.pins.on_directions = driven.append
        said, outputs, flash = everything_said(TargetChoice("board", port=port))
    assert (said, outputs, flash) == everything_said("cpython")
    assert outputs
    assert not any(driven)
