"""Runs the commands that the README and the first path show, and the API page's examples, as written."""

import io
import shlex
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import cantools
import pytest
from serial.tools import list_ports

from tests.support.pages import ROOT, code_blocks
from ultracap.cli import connection
from ultracap_hil.bench import Bench

SHOWN_ADDRESS = "127.0.0.1:7000"


def commands(heading):
    lines = "".join(code_blocks(ROOT / "docs/getting-started.md", "sh", heading)).splitlines()
    assert lines
    assert all(line.startswith("ultracap ") for line in lines)
    return [line.removeprefix("ultracap ") for line in lines]


@contextmanager
def serving(line):
    """A command that runs until it is stopped. Yields the address that it prints."""
    words = [sys.executable, "-m", "ultracap", *shlex.split(line)]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().partition("://")[2].split()[0].rstrip("./")
        finally:
            process.terminate()


def test_the_readmes_commands_run_the_demo_and_the_tests():
    lines = "".join(code_blocks(ROOT / "README.md", "sh")).splitlines()
    planned = [
        subprocess.check_output([*shlex.split(line, comments=True), "--dry-run", "-s"], cwd=ROOT, text=True)
        for line in lines
    ]
    assert [plan.splitlines()[-1] for plan in planned] == [
        ".venv/bin/ultracap demo",
        '.venv/bin/pytest -n auto -m "not long and not slow"',
    ]


def test_without_hardware(shell, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("ultracap_hil.demo.drive.DURATION_S", 75)  # its own test drives the whole cycle
    address, printed = "127.0.0.1:0", {}
    with ExitStack() as servers:
        for line in commands("1. Without hardware"):
            name, line = line.split()[0], line.replace(SHOWN_ADDRESS, address)
            if name == "virtual":
                address = servers.enter_context(serving(line))
            elif name == "monitor":
                with serving(line) as printed[name]:
                    pass
            else:
                printed[name] = shell(line)
        shell(f"contactor open --port socket://{address}")
        for example in code_blocks(ROOT / "docs/api.md", "python"):
            exec(example.replace(SHOWN_ADDRESS, address), {})
    assert "Weak cells: 7." in printed["demo"]
    assert "closed" in printed["status"]
    assert "200 samples" in printed["record"]
    assert printed["monitor"].startswith("127.0.0.1:")
    assert {"demo.html", "flash", "rest.html", "faults.html"} <= {path.name for path in tmp_path.iterdir()}
    examples = capsys.readouterr().out
    assert examples.startswith("35.0 ")
    assert "None" not in examples


def test_a_bare_pico(shell, pico_image, monkeypatch):
    from ultracap_hil.emulator.bridge import serial_port
    from ultracap_hil.emulator.image import read_image
    from ultracap_hil.emulator.pico import Pico

    # An emulated Pico's second takes as long as this machine needs for it, so no answer is ever overdue.
    monkeypatch.setattr(connection, "DEFAULT_TIMEOUT_S", 3600)
    with serial_port(Pico(read_image(pico_image))) as url:
        pico = SimpleNamespace(device=url, vid=0x2E8A, pid=5, location=None)
        monkeypatch.setattr(list_ports, "comports", lambda: [pico])
        printed = [shell(line) for line in commands("2. A bare Pico")]
    assert "1 passed, 0 failed, 0 skipped" in printed[1]
    assert "tripped" in printed[-1]


def test_a_wired_module(shell, tmp_path, monkeypatch):
    bench = Bench(flash={})
    monkeypatch.setattr(connection, "SerialLink", lambda port: bench.serial_client().link)
    monkeypatch.setattr(sys, "stdin", io.StringIO("".join(f"{volts:.4f}\n" for volts in bench.plant.cell_v)))
    bench.run(1)
    for line in commands("3. A wired module"):
        shell(line)
    assert bench.plant.path.closed
    assert [cell["voltage_v"] for cell in bench.status()["cells"]] == pytest.approx(
        bench.plant.cell_v, abs=0.003
    )
    assert "range_a = 400" in (tmp_path / "module.toml").read_text()
    assert cantools.database.load_file(tmp_path / "ultracap.dbc").get_message_by_frame_id(0x200)
