"""Runs the commands of the pages on backup power and on an engine starter, as written."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import replace

import pytest

from tests.support.pages import ROOT, code_blocks
from ultracap.boards import read_board
from ultracap.cli import connection
from ultracap_hil.plant import loads
from ultracap_hil.rig.run import Run
from ultracap_hil.rig.scenario import find_scenario
from ultracap_hil.targets import TargetChoice
from ultracap_hil.wiring.wires import signal_bit

BACKUP, STARTER = ROOT / "docs/backup.md", ROOT / "docs/starter.md"
SHOWN_ADDRESS = "127.0.0.1:5020"


def lines(page, heading):
    return code_blocks(page, "sh", heading)[0].splitlines()


@pytest.mark.parametrize("page", [BACKUP, STARTER], ids=lambda page: page.name)
def test_the_board_file_is_sound(page, tmp_path):
    (tmp_path / "board.toml").write_text(code_blocks(page, "toml")[0])
    assert read_board(str(tmp_path / "board.toml"))


def test_the_duty_needs_eleven_cells(shell):
    assert "11 in series x 1 in parallel" in shell(*lines(BACKUP, "1. Choose the cells"))


@pytest.mark.long
def test_a_new_controller_takes_the_duty_and_is_ready_after_its_first_pulse(shell, new_controller):
    bench = new_controller(find_scenario("backup-years").module)
    bench.plant.set_load(loads.Supply(27.2, 5))
    printed = [shell(line) for line in lines(BACKUP, "3. State the duty")]
    assert "NOT READY" in printed[-1]
    bench.run(35)
    told = " ".join(shell("ultracap status").split())
    shown = " ".join(code_blocks(BACKUP, "text", "3. State the duty")[0].split())
    assert re.sub(r"\d", "", shown) in re.sub(r"\d", "", told)
    assert json.loads(shell("ultracap status --json"))["hold_up_s"] == pytest.approx(25, abs=0.4)


@pytest.mark.long
def test_the_contact_opens_before_the_duty_would_fail(shell):
    assert "1 passed" in shell(*lines(BACKUP, "4. Let the years pass"))


@pytest.mark.long
@pytest.mark.skipif(not (shutil.which("mbpoll") and shutil.which("socat")), reason="needs mbpoll and socat")
def test_mbpoll_reads_the_reason(tmp_path):
    virtual, socat, mbpoll = lines(BACKUP, "5. Read the reason")
    rows = re.findall(r"^\| (\d+) \| (\d+) \|", BACKUP.read_text(encoding="utf-8"), re.MULTILINE)
    shown = {int(register): int(value) for register, value in rows}
    with ExitStack() as running:

        def start(words):
            process = subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE, text=True)
            running.enter_context(process)
            running.callback(process.terminate)
            return process

        words = shlex.split(virtual.replace(SHOWN_ADDRESS, "127.0.0.1:0"))
        served = start([sys.executable, "-m", *words, "--listen", "127.0.0.1:0"]).stdout
        _, modbus = re.findall(r"127\.0\.0\.1:\d+", served.readline() + served.readline())
        start(shlex.split(socat.replace(SHOWN_ADDRESS, modbus)))
        read, deadline_s = {}, time.monotonic() + 900
        while not (read.get(7) == shown[7] and read[9] <= shown[9] + 2):
            assert time.monotonic() < deadline_s, read
            polled = subprocess.run(shlex.split(mbpoll), cwd=tmp_path, capture_output=True, text=True)
            read = {int(at): int(value) for at, value in re.findall(r"\[(\d+)\]:\s+(\d+)", polled.stdout)}
            time.sleep(0.1)
    assert read == shown | {9: pytest.approx(shown[9], abs=2)}


@pytest.mark.long
def test_after_four_years_health_dates_the_end_within_the_fifth(shell, monkeypatch):
    run = Run(replace(find_scenario("backup-years"), checks=[], duration_s=170), TargetChoice("cpython"))
    run.begin()
    run.bench.run(198)
    monkeypatch.setattr(connection, "SerialLink", lambda port: run.bench.serial_client().link)
    record = json.loads(shell("ultracap health --json"))
    assert record["backup"]["left_h"], record["history"]
    assert 0.5 < record["backup"]["left_h"] / 8766 < 1.1
    assert f"The backup duty will be met until about {record['backup']['date'][:4]}" in shell(
        "ultracap health"
    )


def test_the_starter_cranks_and_its_relay_drops_when_it_stalls(shell, new_controller):
    module = find_scenario("crank").module
    wires = ["discharge_allowed", "charge_allowed"]
    bench = new_controller(replace(module, has_contactor=False, has_interlock=False, wires=wires))
    for line in lines(STARTER, "Setting it up"):
        shell(line)
    bench.run(0.5)
    bench.plant.set_load(loads.steps([(0.15, -1200), (2, -500), (1, 0), (2, -1200)]))
    assert not bench.run(3.4, lambda: not bench.plant.signals & signal_bit("discharge_allowed"))
    assert bench.run(1, lambda: not bench.plant.signals & signal_bit("discharge_allowed"))
